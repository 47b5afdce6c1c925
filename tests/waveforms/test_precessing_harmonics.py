"""Where a precessing model's harmonics come from, against the generators' own polarizations."""

import os

import bilby
import lal
import lalsimulation as lalsim
import numpy as np
import pandas as pd
import pytest
from bilby.core.prior import Uniform
from bilby.gw.conversion import convert_to_lal_binary_black_hole_parameters

import bilby_gprmarg as gprmarg
from bilby_gprmarg.waveforms.precessing.rotations import compose, from_angles, wigner_column
from bilby_gprmarg.waveforms.precessing.views import view_equations
from tests import precessing
from tests.precessing import ACCURATE, DURATION, RATE, SOURCE, generator, mismatch, polarizations

pytestmark = pytest.mark.filterwarnings("ignore::bilby_gprmarg.WaveformErrorWarning")
TWO_POINTS = pd.DataFrame([SOURCE, SOURCE | {"a_1": 0.3, "theta_jn": 2.0, "mass_ratio": 0.9}])


@pytest.mark.parametrize("ell, k", [(2, 2), (3, -2), (4, 1), (5, 0), (5, 5)])
def test_wigner_matrices_are_lals(ell, k):
    alpha, beta, gamma = 0.7, 2.1, -1.9
    rotor = compose(from_angles(alpha, beta), from_angles(gamma, 0.0))
    expected = [lal.WignerDMatrix(ell, m, k, alpha, beta, gamma) for m in range(-ell, ell + 1)]
    assert np.allclose(wigner_column(ell, k, rotor)[:, 0], expected)


def error_elsewhere(accurate, built):
    """How far the last point's components are from the generator, at three other angles."""
    harmonics, source = built.provenance.harmonics, built.sources.iloc[-1].to_dict()
    moved = source | {"theta_jn": 1.2, "phi_jl": 4.0, "phase": 5.5}
    equations = view_equations(harmonics.blocks, [source, moved], harmonics.reference_frequency)
    expected = polarizations(accurate, {name: moved[name] for name in built.points})
    expected = expected[:, list(harmonics.bins)]
    return np.linalg.norm(equations[2:] @ built.harmonics[-1] - expected) / np.linalg.norm(expected)


def at_two_points(accurate, **options):
    return gprmarg.build_training_set(
        accurate, generator(), points=TWO_POINTS, progress=False, **options
    )


@pytest.mark.parametrize(
    "name, options, tolerance",
    [
        ("IMRPhenomXPHM", {}, 3e-3),
        ("IMRPhenomXO4a", {}, 3e-3),
        ("IMRPhenomXPNR", {}, 3e-3),
        ("IMRPhenomXO4a", {"PhenomXPHMThresholdMband": 0}, 1e-4),
        (ACCURATE, {}, 0.05),
    ],
)
def test_one_call_gives_every_view(name, options, tolerance):
    built = at_two_points(generator(name, **options))
    assert built.provenance.calls_per_point == 1
    assert error_elsewhere(generator(name, **options), built) < tolerance


def test_a_black_box_is_seen_from_several_views_and_each_is_counted():
    accurate, calls = generator("IMRPhenomXO4a", mode_array=[[2, 2], [2, 1]]), []
    del accurate.waveform_arguments["waveform_approximant"]

    def counted(*arguments, **options):
        calls.append(1)
        return bilby.gw.source.lal_binary_black_hole(
            *arguments, waveform_approximant="IMRPhenomXO4a", **options
        )

    accurate.frequency_domain_source_model = counted
    built = at_two_points(accurate)
    assert built.accurate_calls == len(calls) and built.provenance.calls_per_point == 9
    assert error_elsewhere(accurate, built) < 1e-2
    assert at_two_points(accurate, modes=False).harmonics is None


def test_modes_that_are_not_the_generators_own_are_not_used():
    accurate = generator(ACCURATE)

    def louder(*arguments, **options):
        found = bilby.gw.source.lal_binary_black_hole(*arguments, **options)
        return {name: 1.02 * values for name, values in found.items()}

    accurate.frequency_domain_source_model = louder
    with pytest.warns(gprmarg.WaveformErrorWarning, match="0.02 of its norm.*Views are used"):
        assert at_two_points(accurate).provenance.harmonics.origin == "views"


def tapered_modes(source):
    """IMRPhenomTPHM's inertial modes, as a user would give them."""
    spins = [source[f"spin_{body}{axis}"] for body in "12" for axis in "xyz"]
    head = entry = lalsim.SimInspiralChooseTDModes(
        0, 1 / RATE, source["mass_1"] * lal.MSUN_SI, source["mass_2"] * lal.MSUN_SI, *spins, 14, 20,
        source["luminosity_distance"] * 1e6 * lal.PC_SI, None, 5, lalsim.IMRPhenomTPHM,
    )  # fmt: skip
    times, modes = float(head.mode.epoch) + np.arange(head.mode.data.length) / RATE, {}
    window = np.sin(np.pi / 2 * np.clip((times - times[0]) / 0.4, 0, 1)) ** 2
    while entry is not None:
        modes[entry.l, entry.m], entry = window * entry.mode.data.data, entry.next
    return times, modes


def summed_modes(
    frequencies, mass_1, mass_2, luminosity_distance, a_1, tilt_1, phi_12, a_2, tilt_2, phi_jl,
    theta_jn, phase, **options,
):  # fmt: skip
    iota, *spins = bilby.gw.conversion.bilby_to_lalsimulation_spins(
        theta_jn, phi_jl, tilt_1, tilt_2, phi_12, a_1, a_2, mass_1 * lal.MSUN_SI,
        mass_2 * lal.MSUN_SI, 20, phase,
    )  # fmt: skip
    source = dict(zip([f"spin_{b}{x}" for b in "12" for x in "xyz"], spins, strict=True))
    source.update(mass_1=mass_1, mass_2=mass_2, luminosity_distance=luminosity_distance)
    times, modes = tapered_modes(source)
    strain = sum(
        lal.SpinWeightedSphericalHarmonic(iota, np.pi / 2 - phase, -2, *mode) * values
        for mode, values in modes.items()
    )
    plus, cross = np.fft.rfft([strain.real, -strain.imag], RATE * DURATION) / RATE
    delay = np.exp(-2j * np.pi * frequencies * times[0])
    return {"plus": plus * delay, "cross": cross * delay}


def users_generator():
    return bilby.gw.WaveformGenerator(
        DURATION,
        RATE,
        frequency_domain_source_model=summed_modes,
        parameter_conversion=convert_to_lal_binary_black_hole_parameters,
    )


def test_a_users_function_gives_modes_and_extends_the_set():
    built = at_two_points(users_generator(), modes=tapered_modes)
    assert built.provenance.harmonics.origin == "function"
    extra = {"points": pd.DataFrame([SOURCE | {"a_1": 0.45}]), "progress": False}
    with pytest.raises(ValueError, match="Pass the same modes"):
        gprmarg.extend_training_set(built, users_generator(), generator(), **extra)
    more = gprmarg.extend_training_set(
        built, users_generator(), generator(), modes=tapered_modes, **extra
    )
    assert len(more.harmonics) == 3 and error_elsewhere(users_generator(), more) < 0.05


def conjugated_modes(source):
    times, modes = tapered_modes(source)
    return times, {mode: values.conj() for mode, values in modes.items()}


@pytest.mark.parametrize(
    "modes, message",
    [
        (conjugated_modes, "of its norm from the generator's own"),
        (lambda source: None, "must return evenly spaced times"),
        ("yes", "Give a function, True or False"),
    ],
)
def test_a_wrong_function_is_refused(modes, message):
    with pytest.raises(ValueError, match=message):
        at_two_points(users_generator(), modes=modes)


@pytest.fixture
def seobnr():
    """Makes bilby's SEOBNRv5PHM generator. Without pyseobnr, skips unless that is required."""
    if not os.environ.get("GPRMARG_REQUIRE_EOB"):
        pytest.importorskip("pyseobnr")
    from bilby.gw.waveform_generator import GWSignalWaveformGenerator

    fixed = {"waveform_approximant": "SEOBNRv5PHM", "lmax_nyquist": 1}
    fixed |= {"reference_frequency": 20.0, "minimum_frequency": 20.0}
    return lambda **options: GWSignalWaveformGenerator(
        duration=DURATION,
        sampling_frequency=RATE,
        parameter_conversion=convert_to_lal_binary_black_hole_parameters,
        waveform_arguments=fixed | options,
    )


@pytest.mark.slow
def test_seobnrv5_gives_every_view_from_one_call_with_its_options(seobnr):
    accurate = seobnr(enable_antisymmetric_modes=False, mode_array=[(2, 2), (2, 1), (3, 3)])
    built = at_two_points(accurate)
    assert built.provenance.calls_per_point == 1 and len(built.provenance.harmonics.blocks) == 3
    assert error_elsewhere(accurate, built) < 3e-3


@pytest.mark.slow
def test_seobnrv5_is_reproduced_with_its_antisymmetric_modes(seobnr):
    region = precessing.priors(phi_12=Uniform(1.5, 1.9), tilt_2=Uniform(1.7, 1.9), a_2=0.4)
    built = precessing.build(seobnr(), 100, region)
    assert built.accurate_calls <= 103
    corrected = gprmarg.corrected_generator(
        generator(), gprmarg.train(built, precessing.detectors())
    )
    models = corrected, seobnr(enable_antisymmetric_modes=False)
    ours, symmetric = np.median(
        [
            [mismatch(polarizations(g, point), polarizations(seobnr(), point)) for g in models]
            for point in pd.DataFrame(region.sample(6)).to_dict("records")
        ],
        axis=0,
    )
    assert ours < 1e-4 and ours < symmetric / 10
