"""Higher modes and precession."""

import bilby
import numpy as np
import pandas as pd
import pytest
from bilby.core.prior import Uniform

import bilby_gprmarg as gprmarg
from bilby_gprmarg.waveforms import harmonics, probe
from bilby_gprmarg.waveforms.model import WaveformModel
from bilby_gprmarg.waveforms.symmetry import Symmetry
from tests import binaries
from tests.binaries import SOURCE

ACCURATE, FAST = "IMRPhenomTHM", "IMRPhenomXHM"
SHAPE = {
    "chirp_mass": Uniform(29.5, 31.5),
    "mass_ratio": Uniform(0.5, 0.8),
    "chi_1": Uniform(0.1, 0.5),
    "chi_2": -0.2,
}


@pytest.fixture(scope="module")
def built():
    return binaries.training_set(ACCURATE, FAST, 32, binaries.priors(**SHAPE))


@pytest.fixture(scope="module")
def model(built):
    return gprmarg.train(built, binaries.detectors())


@pytest.mark.parametrize("name", [FAST, ACCURATE, "IMRPhenomHM"])
def test_modes_add_up_to_bilbys_waveform_at_any_orientation(name):
    model = WaveformModel(binaries.generator(name))
    source, symmetry = model.arguments(SOURCE), Symmetry(("plus", "cross"), modes=harmonics.MODES)
    moved = {**source, "theta_jn": 2.2, "phase": 4.0}
    expected = binaries.generator(name).frequency_domain_strain(moved)
    assert model.mode_phase_offsets(source) is not None
    for turns in (model.mode_phase_offsets(source), None):
        found = symmetry.carry(model.components(source, symmetry, turns), source, moved)
        assert probe.agree(found, np.array([expected["plus"], expected["cross"]]), 1e-3)


def test_one_call_a_point_where_the_model_gives_its_modes(built):
    assert built.accurate_calls == 32 + 2
    assert built.inputs == ("chirp_mass", "mass_ratio", "chi_1")


def test_every_call_is_counted_where_it_does_not():
    accurate = binaries.generator(ACCURATE)
    calls = []

    def counted(*arguments, **options):
        calls.append(1)
        return bilby.gw.source.lal_binary_black_hole(*arguments, **options)

    accurate.frequency_domain_source_model = counted
    built = gprmarg.build_training_set(
        accurate, binaries.generator(FAST), binaries.priors(**SHAPE), 3, progress=False
    )
    assert built.accurate_calls == len(calls) == 3 * 7 + 1


@pytest.mark.parametrize("theta_jn", [0.2, 1.4, 2.4])
def test_the_correction_holds_at_every_orientation(model, theta_jn):
    """With time and phase fixed, the corrected waveform is the accurate one as it stands."""
    point = {**SOURCE, "theta_jn": theta_jn, "phase": 2 * theta_jn}
    network = binaries.detectors()
    priors = binaries.priors(**SHAPE, phase=point["phase"], geocent_time=binaries.TRIGGER)
    likelihood = gprmarg.GPRMarginalizedLikelihood(
        network, binaries.generator(FAST), model, priors=priors
    )
    detector = network[0]
    truth = detector.get_detector_response(
        binaries.generator(ACCURATE).frequency_domain_strain(point), point
    )
    error = detector.get_detector_response(likelihood.corrected_polarizations(point), point) - truth
    mismatch = (detector.optimal_snr_squared(error) / detector.optimal_snr_squared(truth)).real / 2
    assert mismatch < np.median(model.mismatch_before) / 10


def test_validation_aligns_each_harmonic(model):
    network = binaries.detectors(approximant=ACCURATE)
    likelihood = gprmarg.GPRMarginalizedLikelihood(network, binaries.generator(FAST), model)
    samples = pd.DataFrame(binaries.priors(**SHAPE).sample(20))
    report = gprmarg.validate(likelihood, binaries.generator(ACCURATE), samples, progress=False)
    assert report.accurate_calls == 20 + 1 and report.samples["mismatch_before"].max() < 0.01
    assert report.mismatch_after < report.mismatch_before / 25


def test_precession_with_every_spin_free():
    centre = {"a_1": 0.5, "a_2": 0.4, "tilt_1": 1.2, "tilt_2": 1.8, "phi_12": 1.7, "phi_jl": 0.8}
    centre |= {name: SOURCE[name] for name in ("chirp_mass", "mass_ratio", "theta_jn", "phase")}
    priors = binaries.priors(**{name: Uniform(x - 0.08, x + 0.08) for name, x in centre.items()})
    del priors["chi_1"], priors["chi_2"]
    built = binaries.training_set("IMRPhenomXO4a", "IMRPhenomXPHM", 60, priors, modes=False)
    assert set(built.inputs) == set(centre) and built.accurate_calls == 60 + 2
    network = binaries.detectors()
    likelihood = gprmarg.GPRMarginalizedLikelihood(
        network, binaries.generator("IMRPhenomXPHM"), gprmarg.train(built, network), priors=priors
    )
    samples = pd.DataFrame(priors.sample(16))
    report = gprmarg.validate(
        likelihood, binaries.generator("IMRPhenomXO4a"), samples, progress=False
    )
    assert report.mismatch_after < report.mismatch_before / 5
    assert 0.2 < report.actual_error / report.predicted_error < 2
