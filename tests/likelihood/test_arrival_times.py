"""Time marginalization on a grid that resolves the peak, against sums of bilby's own values."""

import bilby
import numpy as np
import pytest
from bilby.core.prior import Gaussian, Uniform
from bilby.gw.likelihood import GravitationalWaveTransient
from scipy.special import i0e, logsumexp

import bilby_gprmarg as gprmarg
from tests import binaries
from tests.binaries import SOURCE, TRIGGER

WIDE = Uniform(TRIGGER - 0.1, TRIGGER + 0.1)


@pytest.fixture(scope="module")
def null_model():
    return gprmarg.train(binaries.training_set(binaries.FAST, size=8), binaries.detectors())


def brute_force(network, point, prior, phase, span):
    """ln Λ from bilby's detector response, by the trapezoid rule on 1601 times within ``span``."""
    signal = binaries.generator().frequency_domain_strain(point)
    delays = np.linspace(
        max(prior.minimum - TRIGGER, -span), min(prior.maximum - TRIGGER, span), 1601
    )
    integrand, power = 0, 0
    for detector in network:
        seen = detector.get_detector_response(signal, point) * np.exp(
            -2j * np.pi * network.frequency_array * (TRIGGER - point["geocent_time"])
        )
        power += detector.optimal_snr_squared(seen).real
        integrand += (
            seen.conj()
            * detector.frequency_domain_strain
            / (detector.power_spectral_density_array * detector.duration / 4)
        )
    heard = np.abs(integrand) > 1e-12 * np.abs(integrand).max()
    products = (
        np.exp(2j * np.pi * np.outer(delays, network.frequency_array[heard])) @ integrand[heard]
    )
    match = np.log(i0e(abs(products))) + abs(products) if phase else products.real
    weights = prior.prob(TRIGGER + delays) * (delays[1] - delays[0])
    weights[[0, -1]] /= 2
    return logsumexp(match - power / 2, b=weights)


@pytest.mark.parametrize(
    "distance, prior, phase, jitter, span",
    [
        (1500, WIDE, True, False, 0.01),
        (30000, WIDE, False, False, 0.1),
        (150, WIDE, True, True, 1e-3),
        (150, WIDE, False, True, 1e-3),
        (20, WIDE, True, True, 1e-4),
        (150, Uniform(TRIGGER - 0.1, TRIGGER), True, True, 1e-3),
        (150, Uniform(TRIGGER + 2e-4, TRIGGER + 0.1), True, True, 4e-4),
        (150, Uniform(TRIGGER - 5e-5, TRIGGER + 1e-4), False, False, 1e-3),
        (400, Gaussian(TRIGGER + 2e-4, 1e-4), True, True, 2e-3),
    ],
)
def test_equals_a_dense_sum(null_model, distance, prior, phase, jitter, span):
    network = binaries.detectors(
        approximant=binaries.FAST, noise_seed=3, luminosity_distance=distance
    )
    ours = gprmarg.GPRMarginalizedLikelihood(
        network,
        binaries.generator(),
        null_model,
        priors=binaries.priors(geocent_time=prior),
        time_marginalization=True,
        phase_marginalization=phase,
        jitter_time=jitter,
    )
    point = {**SOURCE, "luminosity_distance": distance, "geocent_time": network.start_time}
    for time_jitter in (-4e-4, 3e-4):
        found = ours.log_likelihood_ratio({**point, "time_jitter": time_jitter})
        # As in bilby, the antenna patterns are those at the start of the data, plus the jitter.
        jittered = {**point, "geocent_time": network.start_time + jitter * time_jitter}
        expected = brute_force(network, jittered, prior, phase, span)
        assert found == pytest.approx(expected, abs=0.005 + 2e-7 * abs(expected))


def test_is_the_stock_likelihood_averaged_over_its_jitter(null_model):
    network = binaries.detectors(approximant=binaries.FAST, noise_seed=3, luminosity_distance=300)
    options = {"time_marginalization": True, "phase_marginalization": True}
    stock = GravitationalWaveTransient(
        network, binaries.generator(), priors=binaries.priors(), **options
    )
    ours = gprmarg.GPRMarginalizedLikelihood.from_likelihood(stock, null_model)
    point = {**SOURCE, "luminosity_distance": 300, "geocent_time": network.start_time}
    jitters = (np.arange(64) - 31.5) / 64 / 1024
    values = [stock.log_likelihood_ratio({**point, "time_jitter": x}) for x in jitters]
    assert np.ptp(values) > 20
    found = ours.log_likelihood_ratio({**point, "time_jitter": 0.0})
    assert found == pytest.approx(logsumexp(values) - np.log(64), abs=1e-3)


@pytest.mark.parametrize("distance_marginalization", [False, True])
def test_the_error_is_integrated_at_every_time(error_model, distance_marginalization):
    """Against the same likelihood, without time marginalization, summed over times."""
    network = binaries.detectors(noise_seed=3, luminosity_distance=100)
    plain, ours = (
        gprmarg.GPRMarginalizedLikelihood(
            network,
            binaries.generator(),
            error_model,
            priors=binaries.priors(),
            time_marginalization=time,
            phase_marginalization=True,
            distance_marginalization=distance_marginalization,
        )
        for time in (False, True)
    )
    point = {**SOURCE, "luminosity_distance": 100, "time_jitter": 0.0}
    bilby.core.utils.random.seed(1)
    draws = [
        ours.generate_time_sample_from_marginalized_likelihood(None, point) for _ in range(100)
    ]
    step = 2.0**-17
    times = round(np.mean(draws) / step) * step + step * np.arange(-40, 41)
    values = np.array([plain.log_likelihood_ratio({**point, "geocent_time": t}) for t in times])
    assert max(values[[0, -1]]) < values.max() - 15
    assert ours.log_likelihood_ratio(point) == pytest.approx(
        logsumexp(values, b=step / 0.2), abs=0.01
    )
    variance = np.cov(times - times[0], aweights=np.exp(values - values.max()), bias=True)
    assert np.std(np.array(draws) - times[0]) == pytest.approx(variance**0.5, rel=0.2)


def test_a_time_prior_outside_the_data_is_refused(null_model):
    priors = binaries.priors(geocent_time=Uniform(-0.1, 0.1))
    with pytest.raises(ValueError, match="outside the data"):
        gprmarg.GPRMarginalizedLikelihood(
            binaries.detectors(), binaries.generator(), null_model, True, priors=priors
        )
