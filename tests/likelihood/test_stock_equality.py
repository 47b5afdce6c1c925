"""With the same model on both sides, the likelihood is bilby's own."""

import itertools

import bilby
import numpy as np
import pytest
from bilby.gw.likelihood import GravitationalWaveTransient
from scipy.special import logsumexp

import bilby_gprmarg as gprmarg
from tests import binaries


@pytest.fixture(scope="module", params=["aligned", "additive"])
def null_model(request):
    same = binaries.training_set(binaries.FAST, size=8)
    return gprmarg.train(same, binaries.detectors(), representation=request.param)


def points(priors, count=6):
    """Draws from the prior, and the injection."""
    draws = [priors.sample() for _ in range(count)]
    fixed = {name: draws[0][name] for name in priors if priors[name].is_fixed}
    return [*draws, {**draws[0], **binaries.SOURCE, **fixed}]


def both(model, **options):
    network = binaries.detectors(noise_seed=2)
    priors = binaries.priors()
    ours = gprmarg.GPRMarginalizedLikelihood(
        network, binaries.generator(), model, priors=priors, **options
    )
    options.pop("distance_marginalization", None)
    stock = GravitationalWaveTransient(
        network, binaries.generator(), priors=binaries.priors(), **options
    )
    priors.convert_floats_to_delta_functions()
    return ours, stock, priors


@pytest.mark.parametrize("time, phase", list(itertools.product([False, True], repeat=2)))
def test_equals_stock(null_model, time, phase):
    ours, stock, priors = both(null_model, time_marginalization=time, phase_marginalization=phase)
    for point in points(priors):
        assert ours.log_likelihood(point) == pytest.approx(stock.log_likelihood(point), abs=1e-6)
        found, expected = (
            item.compute_per_detector_log_likelihood(dict(point)) for item in (ours, stock)
        )
        assert found == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("time, phase", list(itertools.product([False, True], repeat=2)))
def test_distance_integral_equals_that_of_stock_terms(null_model, time, phase):
    """bilby's table only interpolates this integral, so compare with the integral itself."""
    ours, stock, priors = both(
        null_model,
        time_marginalization=time,
        phase_marginalization=phase,
        distance_marginalization=True,
    )
    nodes, weights = np.polynomial.legendre.leggauss(20)
    edges = np.geomspace(50, 4000, 41)
    distances = (edges[:-1, None] + np.diff(edges)[:, None] * (1 + nodes) / 2).ravel()
    weights = (np.diff(edges)[:, None] * weights / 2).ravel()
    weights *= binaries.priors()["luminosity_distance"].prob(distances)
    for point in points(priors, 2):
        located = {**point, "geocent_time": point["geocent_time"] + point.get("time_jitter", 0)}
        signal = stock.waveform_generator.frequency_domain_strain(located)
        snrs = stock._CalculatedSNRs()
        for detector in stock.interferometers:
            snrs += stock.calculate_snrs(signal, detector, parameters=located)
        values = []
        for scale in point["luminosity_distance"] / distances:
            scaled = stock._CalculatedSNRs(
                d_inner_h=snrs.d_inner_h * scale,
                optimal_snr_squared=snrs.optimal_snr_squared * scale**2,
                d_inner_h_array=snrs.d_inner_h_array * scale if time else None,
            )
            values.append(stock.compute_log_likelihood_from_snrs(scaled, parameters=located))
        assert ours.log_likelihood_ratio(point) == pytest.approx(
            logsumexp(values, b=weights), abs=1e-6
        )


def test_snrs_equal_stock(null_model):
    ours, stock, _ = both(null_model)
    found, expected = dict(binaries.SOURCE), dict(binaries.SOURCE)
    bilby.gw.conversion.compute_snrs(found, ours)
    bilby.gw.conversion.compute_snrs(expected, stock)
    assert found == pytest.approx(expected, abs=1e-9)
