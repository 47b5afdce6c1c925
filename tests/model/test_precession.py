"""The precessing representation, from IMRPhenomXPHM toward IMRPhenomTPHM."""

import pickle
from dataclasses import replace

import bilby
import numpy as np
import pandas as pd
import pytest
from bilby.core.prior import Uniform

import bilby_gprmarg as gprmarg
from bilby_gprmarg.model.placement import informative_sources
from bilby_gprmarg.waveforms.model import WaveformModel
from tests import dense, precessing
from tests.precessing import ACCURATE, SOURCE, generator, mismatch, polarizations, priors

pytestmark = pytest.mark.filterwarnings("ignore::bilby_gprmarg.WaveformErrorWarning")


def test_it_is_chosen_and_takes_one_call_a_point():
    assert precessing.model().representation.name == "precessing"
    assert precessing.training_set().accurate_calls <= len(precessing.training_set()) + 3


def test_it_gives_the_accurate_waveform_at_unseen_points_and_orientations():
    corrected = gprmarg.corrected_generator(generator(), precessing.model())
    found = [
        mismatch(*(polarizations(g, point) for g in (corrected, generator(ACCURATE))))
        for point in pd.DataFrame(priors().sample(12)).to_dict("records")
    ]
    assert np.median(precessing.model().mismatch_before) > 5e-3
    assert np.median(found) < 5e-4


def test_a_stored_model_gives_the_same_likelihood():
    precessing.model().save("model.h5")
    precessing.training_set().save("set.h5")
    again = gprmarg.train(
        gprmarg.TrainingSet.load("set.h5"), precessing.detectors(), previous=precessing.model()
    )
    expected = precessing.likelihood().log_likelihood_ratio(SOURCE)
    for model in ("model.h5", pickle.loads(pickle.dumps(precessing.model()))):
        assert precessing.likelihood(error_model=model).log_likelihood_ratio(SOURCE) == expected
    found = precessing.likelihood(error_model=again).log_likelihood_ratio(SOURCE)
    assert found == pytest.approx(expected, abs=0.05)


# Inside the region, where both models are blended, and far outside.
@pytest.mark.parametrize("chirp_mass", [36.0, 38.2, 45.0])
@pytest.mark.parametrize("fixed", [{}, {"phase": SOURCE["phase"]}])
def test_the_likelihood_is_the_gaussian_integral(chirp_mass, fixed):
    network = precessing.detectors(noise_seed=2, chirp_mass=chirp_mass)
    likelihood = precessing.likelihood(network, region=priors(**fixed))
    point = SOURCE | {"chirp_mass": chirp_mass}
    expected = dense.log_ratio(likelihood, point)
    assert likelihood.log_likelihood_ratio(point) == pytest.approx(expected, abs=1e-3)


def test_far_outside_it_is_the_fast_model_with_the_whole_error():
    likelihood, point = precessing.likelihood(), SOURCE | {"chirp_mass": 45.0}
    signal = likelihood.signal(point)
    assert np.allclose(signal.expansion.rows(1)[0], likelihood.uncorrected(point), 1e-9, 1e-35)
    whole = np.sqrt(2 * precessing.model().mismatch_before.mean())
    assert signal.relative_error == pytest.approx(whole, rel=0.3)
    assert likelihood.signal(SOURCE).relative_error < whole / 5


def test_the_way_out_is_smooth_once_time_and_phase_are_marginalized():
    network = precessing.detectors(chirp_mass=38.0, luminosity_distance=3000.0)
    likelihood = precessing.likelihood(
        network, time_marginalization=True, phase_marginalization=True, jitter_time=False
    )
    point = SOURCE | {"geocent_time": network.start_time, "luminosity_distance": 3000.0}
    values = [
        likelihood.log_likelihood_ratio(point | {"chirp_mass": x})
        for x in np.arange(36.8, 39.4, 0.1)
    ]
    assert np.ptp(values) > 1 and np.abs(np.diff(values, 3)).max() < 0.1


def posterior(likelihood, size):
    """A result whose samples lie near the injection, with the likelihood's values."""
    rng, priors = np.random.default_rng(3), precessing.priors()
    table = pd.DataFrame([SOURCE] * size)
    for name in (*precessing.SPINS, "mass_ratio", "theta_jn", "phase", "psi"):
        table[name] += rng.normal(0, 0.005, size)
    table["geocent_time"] += rng.normal(0, 1e-4, size)
    points = table.assign(phase=0.0) if likelihood.phase_marginalization else table
    table["log_likelihood"] = list(map(likelihood.log_likelihood_ratio, points.to_dict("records")))
    return bilby.result.Result(
        posterior=table, priors=priors, search_parameter_keys=list(priors), use_ratio=True
    )


def with_phase_offset(offset):
    """The model, with its phase that much ahead of the accurate one's."""
    model = precessing.model()
    shifts = replace(model.shifts, values=model.shifts.values + (0, offset))
    surrogate = replace(model.representation.surrogate, shifts=shifts)
    representation = replace(model.representation, surrogate=surrogate)
    return replace(model, shifts=shifts, representation=representation)


@pytest.mark.parametrize("marginalized", [False, True])
def test_weights_are_those_of_bilbys_likelihood_at_the_matching_phase(marginalized):
    network, accurate = precessing.detectors(), generator(ACCURATE)
    offset = 0.5 * marginalized
    likelihood = precessing.likelihood(
        network, with_phase_offset(offset), phase_marginalization=marginalized
    )
    result = posterior(likelihood, 16)
    report = gprmarg.validate(likelihood, accurate, result, 16, progress=False)
    assert report.efficiency > 0.9 and report.accurate_calls == 2 * 15 + 1
    assert report.mismatch_after < report.mismatch_before / 20
    rows = report.samples
    assert np.allclose(rows["accurate phase"] - rows["ours phase"], offset, atol=0.03)

    finished = gprmarg.reweight(likelihood, accurate, result, progress=False)
    stock = bilby.gw.GravitationalWaveTransient(network, accurate)
    for row in finished.posterior.head(3).to_dict("records"):
        point = {name: row[name] for name in SOURCE}
        expected = stock.log_likelihood_ratio(point)
        assert expected > stock.log_likelihood_ratio(SOURCE) - 8
        if marginalized:
            turns = np.linspace(-0.2, 0.2, 21)
            values = [
                stock.log_likelihood_ratio(point | {"phase": point["phase"] + x}) for x in turns
            ]
            expected = np.logaddexp.reduce(values) + np.log(0.02 / (2 * np.pi))
        assert row["log_likelihood"] == pytest.approx(expected, abs=0.3 if marginalized else 0.01)


def test_validation_sees_a_model_that_is_not_the_one_trained_on():
    likelihood = precessing.likelihood(precessing.detectors(luminosity_distance=500.0))
    result = posterior(likelihood, 16)
    result.posterior = result.posterior.drop(columns="log_likelihood")
    result.posterior["luminosity_distance"] = 500.0
    report = gprmarg.validate(likelihood, generator(), result, 16, progress=False, forecast=True)
    assert report.actual_error > 3 * report.predicted_error and not report.trustworthy


def test_options_that_it_cannot_honour_are_refused(training_set):
    with pytest.raises(ValueError, match="coordinates and metrics of its own"):
        built = precessing.training_set()
        gprmarg.train(built, precessing.detectors(), "precessing", metric=np.eye(len(built.inputs)))
    with pytest.raises(ValueError, match="needs the accurate model's harmonics"):
        gprmarg.train(training_set, precessing.detectors(), "precessing")


def test_further_points_go_where_they_cut_the_error_most():
    model, fast = precessing.model(), WaveformModel(generator())
    candidates, targets = (pd.DataFrame(priors().sample(size)) for size in (200, 100))
    described = [list(map(fast.describe, x.to_dict("records"))) for x in (candidates, targets)]

    def error_with(rows):
        built = gprmarg.extend_training_set(
            precessing.training_set(),
            generator(ACCURATE),
            generator(),
            points=candidates.iloc[rows],
            progress=False,
        )
        better = gprmarg.train(built, precessing.detectors(), previous=model)
        signals = map(precessing.likelihood(error_model=better).signal, targets.to_dict("records"))
        return np.mean([signal.relative_error**2 for signal in signals])

    assert error_with(informative_sources(model, *described, 16)) < error_with(list(range(16)))


def test_a_posterior_that_pins_the_phase_is_trained_at_every_phase():
    bilby.core.utils.random.seed(3)
    accurate = generator(ACCURATE)
    samples = pd.DataFrame(precessing.priors(phase=Uniform(1.0, 1.1)).sample(300))
    built = precessing.build(accurate, 16, samples)
    model = gprmarg.train(built, precessing.detectors(), "precessing")
    pair, quiet = (accurate, generator()), {"progress": False}
    built = gprmarg.extend_training_set(built, *pair, samples, 16, **quiet)
    built = gprmarg.refine_training_set(built, model, *pair, samples, 16, **quiet)
    for phases in built.sources["phase"].to_numpy().reshape(3, 16):
        assert abs(np.exp(1j * phases).mean()) < 0.6
    given = gprmarg.extend_training_set(built, *pair, points=samples[:2], **quiet)
    np.testing.assert_allclose(given.sources["phase"][-2:], samples["phase"][:2])


def test_bilbys_post_processing_and_the_plots_see_the_corrected_signal():
    network = precessing.detectors()
    likelihood = precessing.likelihood(network)
    sample = SOURCE.copy()
    bilby.gw.conversion.compute_snrs(sample, likelihood)
    for detector in network:
        expected = detector.meta_data["optimal_SNR"]
        assert sample[f"{detector.name}_matched_filter_snr"].real == pytest.approx(expected, 1e-3)
    samples, model = posterior(likelihood, 4).posterior, precessing.model()
    figures = (
        gprmarg.plot_waveform(likelihood, samples),
        gprmarg.plot_correction(model, generator(), samples),
        gprmarg.plot_training_points(model, samples, generator()),
        gprmarg.plot_predicted_error(model),
    )
    assert all(figure.axes[0].has_data() for figure in figures)
