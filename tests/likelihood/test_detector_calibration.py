"""Sampled and marginalized detector calibration, with the waveform error marginalized too."""

import itertools

import bilby
import numpy as np
import pandas as pd
import pytest
from bilby.gw.detector.calibration import CubicSpline, Precomputed, write_calibration_file
from bilby.gw.likelihood import GravitationalWaveTransient
from scipy.special import logsumexp, softmax
from scipy.stats import chisquare

from bilby_gprmarg import GPRMarginalizedLikelihood
from tests import binaries, dense

# More curves than their principal shapes, so that the reduction is put to work.
CURVES = 40
NEAR = {"luminosity_distance": 300.0}
# Quiet enough for time to be summed on bilby's own grid.
FAR = {"luminosity_distance": 2000.0}


@pytest.fixture(scope="module")
def null_model():
    return dense.null_model()


def splined(sigma=0.05, near=NEAR):
    """Detectors with spline calibration on different bands, and the priors."""
    network, priors = binaries.detectors(noise_seed=4, **near), binaries.priors()
    network[0].strain_data.notch_list = [(59, 61)]
    for detector, band in zip(network, [(20, 1024), (26, 400)], strict=True):
        detector.minimum_frequency, detector.maximum_frequency = band
        detector.calibration_model = CubicSpline(f"recalib_{detector.name}_", *band, 4)
        priors.update(
            bilby.gw.prior.CalibrationPriorDict.constant_uncertainty_spline(
                sigma, sigma, *band, 4, detector.name
            )
        )
    return network, priors


def marginalized(model, count=CURVES, sigma=0.05, near=NEAR, **options):
    """Our likelihood, or without a model bilby's. Later ones read the first one's curves."""
    network, priors = splined(sigma, near)
    options.update(calibration_marginalization=True, number_of_response_curves=count, priors=priors)
    if model is None:
        return GravitationalWaveTransient(network, binaries.generator(), **options), priors
    return GPRMarginalizedLikelihood(network, binaries.generator(), model, **options), priors


def curve_by_curve(likelihood, point, **options):
    """ln Λ under each curve, applied as a sampled calibration."""
    network, _ = splined()
    for detector in network:
        frequencies = detector.frequency_array[detector.frequency_mask]
        curves = likelihood.calibration_draws[detector.name]
        detector.calibration_model = Precomputed(detector.name, curves, frequencies)
    sampled = GPRMarginalizedLikelihood(
        network, binaries.generator(), likelihood.error_model, priors=binaries.priors(), **options
    )
    indices = ({"recalib_index_H1": i, "recalib_index_L1": i} for i in range(len(curves)))
    return np.array([sampled.log_likelihood_ratio({**point, **index}) for index in indices])


def test_sampled_calibration(error_model, null_model):
    network, priors = splined()
    real, null = (
        GPRMarginalizedLikelihood(network, binaries.generator(), model, priors=priors)
        for model in (error_model, null_model)
    )
    stock = GravitationalWaveTransient(network, binaries.generator())
    for point in dense.draws(priors, **NEAR):
        assert null.log_likelihood(point) == pytest.approx(stock.log_likelihood(point), abs=1e-6)
        expected = dense.log_ratio(real, point)
        assert real.log_likelihood_ratio(point) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("time, phase", list(itertools.product([False, True], repeat=2)))
def test_marginalized_equals_stock(null_model, time, phase):
    near = FAR if time else NEAR
    options = {"time_marginalization": time, "phase_marginalization": phase, "near": near}
    marginalized(None)
    (ours, priors), (stock, adapted) = (marginalized(m, **options) for m in (null_model, None))
    assert dict(priors) == dict(adapted)
    assert ours.marginalized_parameters == stock.marginalized_parameters
    for point in dense.draws(priors, **near):
        assert ours.log_likelihood(point) == pytest.approx(stock.log_likelihood(point), abs=1e-4)
        found, expected = (
            item.compute_per_detector_log_likelihood(dict(point)) for item in (ours, stock)
        )
        assert found == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("time, distance, phase", list(itertools.product([False, True], repeat=3)))
def test_marginalized_is_the_mean_over_curves(error_model, time, distance, phase):
    options = {
        "time_marginalization": time,
        "distance_marginalization": distance,
        "phase_marginalization": phase,
    }
    ours, priors = marginalized(error_model, **options)
    assert len(ours._curves._on_data[0][1]) < CURVES
    for point in dense.draws(priors, 2, **NEAR):
        each = curve_by_curve(ours, point, **options)
        assert ours.log_likelihood_ratio(point) == pytest.approx(
            logsumexp(each) - np.log(CURVES), abs=1e-3
        )
        one = ours.log_likelihood_ratio({**point, "recalib_index": 7})
        assert one == pytest.approx(each[7], abs=1e-6)


def test_curves_are_drawn_from_their_posterior(error_model):
    options = {"time_marginalization": True, "phase_marginalization": True}
    ours, priors = marginalized(error_model, 5, 0.005, **options)
    point = dense.draws(priors, 1, **NEAR)[0] | {"time_jitter": 3e-4}
    expected = softmax(curve_by_curve(ours, point, **options))
    found = softmax(ours.get_calibration_log_likelihoods(parameters=point))
    np.testing.assert_allclose(found, expected, atol=1e-5)
    assert 0.3 < expected.max() < 0.95

    posterior = bilby.gw.conversion.generate_all_bbh_parameters(pd.DataFrame([point] * 80), ours)
    best = np.sum(posterior["recalib_index"] == expected.argmax())
    shares = 80 * np.array([expected.max(), 1 - expected.max()])
    assert chisquare([best, 80 - best], shares).pvalue > 1e-3
    sample = posterior.iloc[0].to_dict()
    detector = ours.interferometers[0]
    signal = detector.get_detector_response(ours.corrected_polarizations(sample), sample)
    signal[detector.frequency_mask] *= ours.calibration_draws["H1"][
        int(sample["recalib_index"].real)
    ]
    assert sample["H1_optimal_snr"] ** 2 == pytest.approx(detector.optimal_snr_squared(signal))


def write_curves(path, count, spoiled=False):
    frequencies = np.linspace(1, 1024, 50)
    curves = 1 + 1e-4 * (1 + 1j) * np.outer(np.arange(count), np.sqrt(frequencies))
    curves[-1, 9] = np.nan if spoiled else curves[-1, 9]
    write_calibration_file(path, frequencies, curves, correction_type="data")
    return {"H1": path, "L1": path}


def test_curves_come_from_a_file_from_the_starting_index(null_model):
    options = {"calibration_lookup_table": write_curves("curves.h5", 12), "starting_index": 7}
    ours, stock = (marginalized(model, 5, **options)[0] for model in (null_model, None))
    point = {**binaries.SOURCE, **NEAR}
    assert ours.log_likelihood(point) == pytest.approx(stock.log_likelihood(point), abs=1e-4)


def test_from_likelihood_keeps_the_curves(error_model, tmp_path):
    stock, priors = marginalized(None, phase_marginalization=True)
    for file in tmp_path.glob("*.h5"):
        file.unlink()
    ours = GPRMarginalizedLikelihood.from_likelihood(stock, error_model)
    assert ours.marginalized_parameters == stock.marginalized_parameters
    point = dense.draws(priors, 1, **NEAR)[0]
    stock.error_model = error_model
    each = curve_by_curve(stock, point, phase_marginalization=True)
    expected = logsumexp(each) - np.log(CURVES)
    assert ours.log_likelihood_ratio(point) == pytest.approx(expected, abs=1e-3)


def test_unusable_curves_are_refused(error_model):
    with pytest.raises(ValueError, match="has 3 calibration curves .* is 5"):
        marginalized(error_model, 5, calibration_lookup_table=write_curves("few.h5", 3))
    with pytest.raises(ValueError, match="NaN|nans|finite"):
        marginalized(error_model, 3, calibration_lookup_table=write_curves("nan.h5", 3, True))
    with pytest.raises(ValueError, match="no curves for H1: there is no file typo.h5"):
        GPRMarginalizedLikelihood(
            binaries.detectors(),
            binaries.generator(),
            error_model,
            calibration_marginalization=True,
            priors=binaries.priors(),
            calibration_lookup_table={"H1": "typo.h5"},
        )
    ours, _ = marginalized(error_model, 3)
    ours.interferometers[1].minimum_frequency = 30
    for _ in range(2):
        with pytest.raises(ValueError, match="curves of L1 were made for another band"):
            ours.log_likelihood(binaries.SOURCE)
