"""Nothing is taken for exact unless both models show it, and no parameter goes unseen."""

import bilby
import numpy as np
import pytest
from bilby.core.prior import Uniform

import bilby_gprmarg as gprmarg
from tests import binaries
from tests.binaries import SOURCE

pytestmark = pytest.mark.filterwarnings("ignore::bilby_gprmarg.WaveformErrorWarning")
INTRINSIC = {name: SOURCE[name] for name in ("mass_ratio", "chi_1", "chi_2")}


def phenom(frequencies, mass_1, mass_2, chi_1, chi_2, distance, theta_jn, phase):
    tilt_1, tilt_2 = np.pi * (chi_1 < 0), np.pi * (chi_2 < 0)
    return bilby.gw.source.lal_binary_black_hole(
        frequencies, mass_1, mass_2, distance, abs(chi_1), tilt_1, 0, abs(chi_2), tilt_2, 0,
        theta_jn, phase, waveform_approximant="IMRPhenomD", reference_frequency=20,
    )  # fmt: skip


def times(outputs, factor):
    return {name: values * factor for name, values in outputs.items()}


def dispersed(f, mass_1, mass_2, chi_1, chi_2, luminosity_distance, theta_jn, phase):
    outputs = phenom(f, mass_1, mass_2, chi_1, chi_2, luminosity_distance, theta_jn, phase)
    return times(outputs, np.exp(-0.02j * luminosity_distance / np.maximum(f, 1)))


def beamed(f, mass_1, mass_2, chi_1, chi_2, luminosity_distance, theta_jn, phase):
    outputs = phenom(f, mass_1, mass_2, chi_1, chi_2, luminosity_distance, theta_jn, phase)
    return times(outputs, 1 + 0.1 * np.cos(theta_jn))


def uneven(f, mass_1, mass_2, chi_1, chi_2, luminosity_distance, theta_jn, phase):
    outputs = phenom(f, mass_1, mass_2, chi_1, chi_2, luminosity_distance, theta_jn, phase)
    return times(outputs, 1 + 0.1 * np.cos(phase))


def nearby_only(f, mass_1, mass_2, chi_1, chi_2, luminosity_distance, theta_jn, phase):
    if luminosity_distance > 1800:
        raise RuntimeError("too far")
    return dispersed(f, mass_1, mass_2, chi_1, chi_2, luminosity_distance, theta_jn, phase)


def deviating(f, mass_1, mass_2, chi_1, chi_2, luminosity_distance, theta_jn, phase, dchi):
    outputs = phenom(f, mass_1, mass_2, chi_1, chi_2, luminosity_distance, theta_jn, phase)
    return times(outputs, np.exp(1j * dchi * 30 / np.maximum(f, 1)))


def by_chirp_mass(f, chirp_mass, mass_ratio, chi_1, chi_2, luminosity_distance, theta_jn, phase):
    masses = bilby.gw.conversion.chirp_mass_and_mass_ratio_to_component_masses(
        chirp_mass, mass_ratio
    )
    outputs = phenom(f, *masses, chi_1, chi_2, luminosity_distance, theta_jn, phase)
    return times(outputs, np.exp(1j * chirp_mass * 0.5 / np.maximum(f, 1)))


def trained(function, size=24, **changes):
    accurate = bilby.gw.WaveformGenerator(4, 2048, frequency_domain_source_model=function)
    priors = binaries.priors(**{**INTRINSIC, "chirp_mass": Uniform(30, 31), **changes})
    built = gprmarg.build_training_set(accurate, binaries.generator(), priors, size, progress=False)
    return accurate, priors, built, gprmarg.train(built, binaries.detectors())


def error(accurate, priors, model, **changes):
    """The relative error of the corrected waveform, with time and phase held."""
    point, network = SOURCE | changes, binaries.detectors()
    priors = {**priors, "geocent_time": SOURCE["geocent_time"], "phase": SOURCE["phase"]}
    ours = gprmarg.GPRMarginalizedLikelihood(network, binaries.generator(), model, priors=priors)
    found, expected = (
        outputs(point)["plus"][100:1200]
        for outputs in (ours.corrected_polarizations, accurate.frequency_domain_strain)
    )
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


@pytest.mark.parametrize(
    "function, name, values",
    [
        (dispersed, "luminosity_distance", (700.0, 1700.0)),
        (nearby_only, "luminosity_distance", (700.0, 1700.0)),
        (beamed, "theta_jn", (0.7, 2.4)),
    ],
)
def test_what_the_accurate_model_breaks_is_learnt(function, name, values):
    accurate, priors, built, model = trained(function, luminosity_distance=Uniform(500, 2000))
    assert name in built.inputs
    assert max(error(accurate, priors, model, **{name: x}) for x in values) < 0.01


@pytest.mark.parametrize("function, name", [(dispersed, "distance"), (uneven, "phase")])
def test_what_is_not_exact_is_not_marginalized(function, name):
    _, priors, _, model = trained(function, 6)
    with pytest.raises(ValueError, match=f"{name}_marginalization"):
        gprmarg.GPRMarginalizedLikelihood(
            binaries.detectors(), binaries.generator(), model, priors=priors,
            **{f"{name}_marginalization": True},
        )  # fmt: skip


def test_a_parameter_of_the_accurate_model_alone_is_an_input():
    accurate, priors, built, model = trained(deviating, dchi=Uniform(-1, 1))
    assert built.inputs == ("chirp_mass", "dchi")
    assert max(error(accurate, priors, model, dchi=x) for x in (-0.7, 0.6)) < 0.01


def test_a_parameter_that_was_fixed_in_training_is_refused_by_name():
    _, priors, _, model = trained(deviating, 4, dchi=0.2)
    with pytest.raises(ValueError, match="dchi"):
        gprmarg.GPRMarginalizedLikelihood(
            binaries.detectors(), binaries.generator(), model,
            priors={**priors, "dchi": Uniform(-1, 1)},
        )  # fmt: skip


def test_a_model_may_take_any_of_bilbys_names():
    accurate, priors, built, model = trained(by_chirp_mass, 12, chi_1=Uniform(0, 0.5))
    assert built.accurate_calls == 13 and error(accurate, priors, model) < 1e-3


def test_a_heavy_time_domain_model_keeps_its_phase_exact():
    region = binaries.priors(chirp_mass=Uniform(44, 50), mass_ratio=Uniform(0.95, 1))
    built = binaries.training_set("SEOBNRv4_opt", size=2, region=region)
    assert built.accurate_calls == 3 and "phase" not in built.inputs
