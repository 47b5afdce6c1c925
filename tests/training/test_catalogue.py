"""Training on a catalogue: SpEC's runs, and stand-ins whose truth is known at every point."""

import numpy as np
import pandas as pd
import pytest
from bilby.core.prior import Uniform

import bilby_gprmarg as gprmarg
from bilby_gprmarg.waveforms.alignment import best_alignment, shift_factor
from tests import binaries, stand_ins

pytestmark = pytest.mark.filterwarnings("ignore::bilby_gprmarg.WaveformErrorWarning")
SOURCE = {k: v for k, v in binaries.SOURCE.items() if k != "chirp_mass"}
SOURCE |= {"total_mass": 120.0, "mass_ratio": 0.45, "chi_1": 0.0, "chi_2": 0.0, "theta_jn": 1.0}
RATIOS = (0.2, 0.25, 0.32, 0.4, 0.5, 0.62, 0.8, 1.0)


def region(**changes):
    ranges = {"total_mass": Uniform(100, 140), "mass_ratio": Uniform(0.3, 0.6)}
    priors = binaries.priors(**{"chi_1": 0.0, "chi_2": 0.0, **ranges, **changes})
    del priors["chirp_mass"]
    return priors


def corrected(runs, fast="IMRPhenomD", **changes):
    generator, network = binaries.generator(fast), binaries.detectors()
    built = gprmarg.build_training_set(gprmarg.Catalogue(runs), generator, region(**changes))
    return built, gprmarg.GPRMarginalizedLikelihood(
        network, generator, gprmarg.train(built, network)
    )


def errors(likelihood, truth, **changes):
    """The fast and the corrected model's relative errors, and that which is expected."""
    point = SOURCE | changes
    signal, band = likelihood.signal(point), np.rint(likelihood.frequencies * 4).astype(int)
    views = [truth.frequency_domain_strain(point | {"phase": x}) for x in np.arange(12) * np.pi / 6]
    parts = np.fft.fft([[x["plus"][band], x["cross"][band]] for x in views], axis=0)[1:6] / 12
    parts, orders, found = signal.whiten(parts), np.arange(1, 6), []
    for waveform in (likelihood.uncorrected(point), signal.expansion.rows(1)[0]):
        seen, frequencies = signal.whiten(waveform), likelihood.frequencies
        shift = best_alignment(parts, orders, seen, np.ones(seen.shape), frequencies)
        nearest = np.einsum("hdf,hf->df", parts, shift_factor(frequencies, orders, *shift))
        found.append(np.linalg.norm(nearest - seen) / np.linalg.norm(seen))
    return (*found, signal.relative_error)


@pytest.fixture(scope="module")
def plain():
    return corrected([stand_ins.aligned(q) for q in RATIOS])


def test_a_spec_run_that_is_left_out_is_predicted(unpublished):
    arrays = np.load(unpublished("nr/nonspinning_h22.npz"))
    runs = [
        gprmarg.Simulation(arrays["t"], {(2, 2): h}, 1 / q)
        for q, h in zip(arrays["q"], arrays["h22"], strict=True)
    ]
    unseen = runs.pop(5)
    built, likelihood = corrected(runs)
    assert len(built) == 16 and built.accurate_calls == 0
    for mass in (100, 140):
        where = {"total_mass": mass, "mass_ratio": unseen.mass_ratio}
        before, after, expected = errors(likelihood, unseen.generator(4, 2048), **where)
        assert after**2 < before**2 / 15 and after < 2 * expected < 10 * after


def test_one_run_serves_every_mass_and_the_model_survives_its_file(plain):
    built, likelihood = plain
    built.save("set.h5")
    gprmarg.train(gprmarg.TrainingSet.load("set.h5"), binaries.detectors()).save("model.h5")
    loaded = gprmarg.GPRMarginalizedLikelihood(
        binaries.detectors(), binaries.generator(), "model.h5"
    )
    assert loaded.log_likelihood_ratio(SOURCE) == likelihood.log_likelihood_ratio(SOURCE)
    for mass in (100, 130, 200):
        before, after, _ = errors(loaded, binaries.generator("IMRPhenomT"), total_mass=mass)
        assert after < before / 6


@pytest.mark.parametrize("mass", [30, 45, 70])
def test_below_the_first_frequency_the_error_is_marginalized(plain, mass):
    likelihood = plain[1]
    _, after, expected = errors(likelihood, binaries.generator("IMRPhenomT"), total_mass=mass)
    assert after < 1.5 * expected
    point = SOURCE | {"total_mass": mass}
    ratio = likelihood.signal(point).expansion.rows(1)[0, 0] / (
        likelihood.uncorrected(point)[0] + 1e-300
    )
    first = stand_ins.aligned(0.2).first_frequency / (mass * 4.9255e-6)
    below, near = likelihood.frequencies < first / 1.7, likelihood.frequencies < 1.3 * first
    assert np.allclose(ratio[below], 1) and np.abs(np.diff(ratio[near])).max() < 0.02


def test_higher_modes_and_spins_are_corrected():
    runs = [stand_ins.aligned(q, chi, 8.0, True) for q in RATIOS[1:7] for chi in (-0.1, 0.15, 0.4)]
    modes = [[2, 2], [2, -2], [2, 1], [2, -1], [3, 3], [3, -3], [4, 4], [4, -4]]
    fast, network = binaries.generator("IMRPhenomXHM", mode_array=modes), binaries.detectors()
    spins = {"chi_1": Uniform(0, 0.3), "chi_2": Uniform(0, 0.3)}
    with pytest.raises(ValueError, match=r"lacks the modes \[\(3, 2\)\]"):
        corrected(runs, "IMRPhenomXHM", **spins)
    built = gprmarg.build_training_set(gprmarg.Catalogue(runs), fast, region(**spins))
    likelihood = gprmarg.GPRMarginalizedLikelihood(network, fast, gprmarg.train(built, network))
    truth = binaries.generator("IMRPhenomTHM", mode_array=modes)
    before, after, expected = errors(likelihood, truth, chi_1=0.25, chi_2=0.25)
    assert after < before / 3 and after < 2 * expected


def test_modes_that_the_fast_model_lacks_are_marginalized():
    likelihood = corrected([stand_ins.aligned(q, 0.0, 8.0, True) for q in RATIOS])[1]
    _, after, expected = errors(likelihood, binaries.generator("IMRPhenomTHM"))
    assert after > 0.05 and after / 1.5 < expected < 3 * after


def test_the_difference_between_resolutions_is_noise(plain):
    fine = stand_ins.aligned(0.5)
    drift = np.exp(0.5j * np.exp(fine.times.clip(max=0) / 60))
    coarse = gprmarg.Simulation(fine.times, {(2, 2): fine.modes[2, 2] * drift}, 0.5, resolution=-1)
    built, likelihood = corrected([coarse, *(stand_ins.aligned(q) for q in RATIOS)])
    np.testing.assert_array_equal(built.accurate, plain[0].accurate)
    assert np.flatnonzero(likelihood.error_model.process.noise).tolist() == [4]
    truth = binaries.generator("IMRPhenomT")
    near, far = (errors(likelihood, truth, mass_ratio=q)[2] for q in (0.5, 0.22))
    assert near > 5 * errors(plain[1], truth, mass_ratio=0.5)[2] and near > 2 * far


def test_runs_are_left_out_for_a_stated_reason():
    run = stand_ins.aligned(0.45)
    others = {
        "eccentric": gprmarg.Simulation(run.times, run.modes, 0.45, eccentricity=0.1),
        "too short": stand_ins.aligned(0.55, start=22.0),
        "too far": stand_ins.aligned(0.5, -0.9),
        "precessing": stand_ins.precessing(0.5, [(0.3, 0, 0), (0, 0, 0)]),
    }
    built = corrected([*(stand_ins.aligned(q) for q in RATIOS), *others.values()])[0]
    reasons = built.simulations.query("not used").set_index("name")["reason"]
    assert len(built) == len(RATIOS) and len(reasons) == len(others)
    for words, each in others.items():
        assert reasons[each.name].startswith(words) and words in str(built)


@pytest.mark.parametrize(
    "changes, words",
    [
        ({"chi_1": 0.6}, "No usable simulation is near"),
        ({"chi_1": Uniform(-0.5, 0.5)}, "Fix chi_1"),
        ({"total_mass": Uniform(1.5, 2)}, "say next to nothing"),
    ],
)
def test_a_region_that_the_runs_do_not_cover_is_refused(changes, words):
    with pytest.raises(ValueError, match=words):
        corrected([stand_ins.aligned(q) for q in RATIOS], **changes)


def test_validation_holds_runs_out_and_gives_no_efficiency(plain):
    catalogue, likelihood = gprmarg.Catalogue(map(stand_ins.aligned, RATIOS)), plain[1]
    inside = pd.DataFrame(SOURCE | {"mass_ratio": np.linspace(0.42, 0.48, 20)})
    report = gprmarg.validate(likelihood, catalogue, inside, forecast=True)
    assert report.trustworthy and np.isnan(report.efficiency) and report.accurate_calls == 0
    assert "held-out simulations" in str(report) and "reweighting" not in str(report)
    assert {"q = 2", "q = 2.5"} <= set(report.samples.index)
    beyond = inside.assign(mass_ratio=inside["mass_ratio"] / 4)
    assert "beyond the simulations" in str(
        gprmarg.validate(likelihood, catalogue, beyond, forecast=True)
    )
    with pytest.raises(ValueError, match="not trained on this catalogue"):
        gprmarg.validate(likelihood, gprmarg.Catalogue(catalogue.simulations[1:]), inside)


def test_the_next_simulation_fills_the_gap_under_the_posterior():
    model = corrected([stand_ins.aligned(q) for q in (0.2, 0.25, 0.8, 1.0)])[1].error_model
    samples = pd.DataFrame(SOURCE | {"mass_ratio": np.linspace(0.22, 0.9, 100)})
    first, second = gprmarg.next_simulation(model, binaries.generator(), samples, 2).itertuples()
    assert 1.6 < first.q < 2.8 and second.variance_left < first.variance_left < 0.5
    assert first.reference_M_omega == pytest.approx(np.pi * 20 * 120 * 4.9255e-6, 1e-4)
    assert first.start_M_omega < first.reference_M_omega and first.chi1z == 0
