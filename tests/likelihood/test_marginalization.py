"""The error integral against a dense Gaussian, and every other integral against quadrature."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from bilby.core.prior import PowerLaw, TruncatedGaussian, Uniform
from scipy import stats
from scipy.special import logsumexp

import bilby_gprmarg as gprmarg
from bilby_gprmarg.likelihood.subspace import Subspace
from tests import binaries
from tests.binaries import SOURCE, TRIGGER

POINT = {**SOURCE, "chirp_mass": 30.5, "chi_1": 0.33}
NAMES = ("time", "phase", "distance")


def inflated(model, factor):
    return replace(model, error_basis=factor * model.error_basis)


@pytest.fixture(scope="module")
def additive_model(training_set):
    with pytest.warns(gprmarg.WaveformErrorWarning, match="too sparse"):
        return gprmarg.train(training_set, binaries.detectors(), representation="additive")


@pytest.fixture(scope="module", params=["negligible", "large", "additive"])
def model(request, error_model, additive_model):
    """The error term is far below a nat in the first, and many nats in the others."""
    if request.param == "additive":
        return inflated(additive_model, 0.3)
    return inflated(error_model, 1e-3 if request.param == "negligible" else 100)


@pytest.mark.parametrize("chirp_mass", [30.5, 37.0], ids=["inside", "outside"])
def test_equals_dense_gaussian(model, chirp_mass):
    network = binaries.detectors(noise_seed=3, duration=4)
    for detector, band in zip(network, [(40, 70), (50, 75)], strict=True):
        detector.minimum_frequency, detector.maximum_frequency = band
    likelihood = gprmarg.GPRMarginalizedLikelihood(network, binaries.generator(), model)
    point = {**POINT, "chirp_mass": chirp_mass}
    rows = likelihood._expand(point).rows()

    def whitened(spectra):
        parts = [
            (values * np.sqrt(4 / d.duration / d.power_spectral_density_array))[d.frequency_mask]
            for d, values in zip(network, spectra, strict=True)
        ]
        return np.concatenate([np.concatenate(parts).real, np.concatenate(parts).imag])

    def seen(row):
        full = np.zeros((2, len(network.frequency_array)), dtype=complex)
        full[:, likelihood._network.bins] = row
        signal = {"plus": full[0], "cross": full[1]}
        return whitened([detector.get_detector_response(signal, point) for detector in network])

    data = whitened([detector.frequency_domain_strain for detector in network])
    basis = np.array([seen(turn * row) for row in rows[1:] for turn in (1, 1j)])
    covariance = np.eye(len(data)) + basis.T @ basis
    expected = stats.multivariate_normal(seen(rows[0]), covariance).logpdf(data)
    expected -= stats.norm.logpdf(data).sum()
    assert likelihood.log_likelihood_ratio(point) == pytest.approx(expected, abs=1e-6)


def narrow_priors():
    """Narrow enough for brute force, and cutting into the peak in distance."""
    return binaries.priors(
        geocent_time=Uniform(TRIGGER - 0.02, TRIGGER + 0.02),
        luminosity_distance=PowerLaw(2, 1800, 6000),
    )


@pytest.fixture(scope="module")
def grid(model):
    """The unmarginalized ln Λ on a grid of time, phase and distance, with its prior weights.

    The inner products come from bilby's detector response. In the coefficients' own space the
    Gaussian integral is one linear solve, checked here against the likelihood's own calls.
    """
    network = binaries.detectors(noise_seed=4, luminosity_distance=2200)
    plain = gprmarg.GPRMarginalizedLikelihood(
        network, binaries.generator(), model, priors=narrow_priors()
    )
    point = {**POINT, "luminosity_distance": 2200.0}
    times = TRIGGER + np.arange(-160, 161) / 8192
    phases = point["phase"] + np.arange(96) * np.pi / 96
    nodes, weights = np.polynomial.legendre.leggauss(48)
    distances = np.append(3900 + 2100 * nodes, 2200)
    weights = np.append(
        2100 * weights * narrow_priors()["luminosity_distance"].prob(distances[:-1]), 0
    )

    rows = plain._expand(point).rows()
    full = np.zeros((len(rows), 2, len(network.frequency_array)), dtype=complex)
    full[:, :, plain._network.bins] = rows
    gram, products = 0, 0
    for detector in network:
        seen = np.array(
            [detector.get_detector_response({"plus": r[0], "cross": r[1]}, point) for r in full]
        )
        weighted = seen.conj() * 4 / detector.duration / detector.power_spectral_density_array
        delays = np.exp(2j * np.pi * np.outer(detector.frequency_array, times - TRIGGER))
        gram = gram + weighted @ seen.T
        products = products + weighted * detector.frequency_domain_strain @ delays

    values = np.empty((len(times), len(phases), len(distances)))
    turns = np.exp(-2j * (phases - point["phase"]))
    for index, scale in enumerate(2200 / distances):
        y = scale * products[:, :, None] * turns
        z = (y[1:] - scale**2 * gram[1:, :1, None]).reshape(len(rows) - 1, -1)
        matrix = np.eye(len(rows) - 1) + scale**2 * gram[1:, 1:]
        gain = np.sum(z.conj() * (np.linalg.inv(matrix) @ z), axis=0).real.reshape(y[0].shape) / 2
        penalty = scale**2 * gram[0, 0].real / 2 + np.linalg.slogdet(matrix)[1]
        values[:, :, index] = y[0].real + gain - penalty
    for i, j, k in [(160, 0, 48), (150, 40, 3), (175, 71, 20)]:
        moved = {"geocent_time": times[i], "phase": phases[j], "luminosity_distance": distances[k]}
        assert plain.log_likelihood_ratio(point | moved) == pytest.approx(values[i, j, k], abs=5e-3)
    axes = {"time": times, "phase": phases, "distance": distances}
    prior = {
        "time": np.full(321, 1 / 8192 / 0.04),
        "phase": np.full(96, 1 / 96),
        "distance": weights,
    }
    return network, point, values, axes, prior


def marginalized(model, network, point, chosen):
    priors = narrow_priors()
    options = {f"{name}_marginalization": True for name in chosen}
    likelihood = gprmarg.GPRMarginalizedLikelihood(
        network, binaries.generator(), model, priors=priors, **options
    )
    return likelihood, point | {k: v for k, v in priors.items() if isinstance(v, float)}


@pytest.mark.parametrize(
    "chosen", [c for n in (1, 2, 3) for c in itertools.combinations(NAMES, n)], ids="-".join
)
def test_marginalization_equals_quadrature(model, grid, chosen):
    network, point, values, _, prior = grid
    likelihood, point = marginalized(model, network, point, chosen)
    for name, fixed in zip(NAMES, (160, 0, 48), strict=True):
        values = logsumexp(values.T, axis=-1, b=prior[name]).T if name in chosen else values[fixed]
    # The jitter is sampled: its average completes bilby's coarse sum over time.
    jitters = (np.arange(4) - 1.5) / 4096
    found = [likelihood.log_likelihood_ratio({**point, "time_jitter": j}) for j in jitters]
    assert logsumexp(found, b=0.25) == pytest.approx(values, abs=0.02)


def test_the_large_error_is_large(error_model):
    network = binaries.detectors(noise_seed=4, luminosity_distance=2200)
    small, large = (
        gprmarg.GPRMarginalizedLikelihood(network, binaries.generator(), inflated(error_model, f))
        for f in (1e-3, 100)
    )
    assert abs(large.log_likelihood_ratio(POINT) - small.log_likelihood_ratio(POINT)) > 3


def test_reconstruction_follows_the_posterior(model, grid):
    network, point, values, axes, prior = grid
    likelihood, point = marginalized(model, network, point, NAMES)
    draws = [
        likelihood.generate_posterior_sample_from_marginalized_likelihood(
            {**point, "time_jitter": 0}
        )
        for _ in range(100)
    ]
    posterior = np.exp(values - values.max()) * prior["distance"]
    keys = {"time": "geocent_time", "phase": "phase", "distance": "luminosity_distance"}
    for axis, name in enumerate(NAMES):
        mass = posterior.sum(axis=tuple({0, 1, 2} - {axis}))
        order = np.argsort(axes[name])
        cumulative = (np.cumsum(mass[order]) - mass[order] / 2) / mass.sum()
        drawn = np.array([draw[keys[name]] for draw in draws])
        drawn = axes[name][0] + (drawn - axes[name][0]) % np.pi if name == "phase" else drawn
        assert (
            stats.kstest(np.interp(drawn, axes[name][order], cumulative), "uniform").pvalue > 1e-3
        )


@pytest.mark.parametrize("distance", [15.0, 600.0, 3e4], ids=["loud", "moderate", "quiet"])
@pytest.mark.parametrize(
    "prior",
    [PowerLaw(2, 10, 1e4), Uniform(1000, 2000), TruncatedGaussian(620, 10, 400, 900)],
    ids=["wide", "misses", "peaked"],
)
def test_distance_integral_at_any_loudness(error_model, distance, prior):
    network = binaries.detectors(noise_seed=5, luminosity_distance=distance)
    priors = binaries.priors(luminosity_distance=prior)
    likelihood = gprmarg.GPRMarginalizedLikelihood(
        network, binaries.generator(), inflated(error_model, 10), priors=priors,
        phase_marginalization=True, distance_marginalization=True,
    )  # fmt: skip
    point = {**SOURCE, "luminosity_distance": priors["luminosity_distance"]}
    expansion, view = likelihood._expand(point), likelihood._view(point)
    subspace = Subspace.from_products(
        expansion.gram(view)[None], expansion.project(view, np.zeros(1))[None]
    )
    distances = np.geomspace(prior.minimum, prior.maximum, 20_001)
    for _ in range(2):  # The second grid spans only where the first found any weight.
        values = subspace.log_ratio(point["luminosity_distance"] / distances, True)[0, :, 0]
        weights = prior.prob(distances) * np.gradient(distances) * np.r_[0.5, np.ones(19_999), 0.5]
        with np.errstate(divide="ignore"):
            level = values + np.log(weights)
        rows = np.flatnonzero(level > level.max() - 30)[[0, -1]] + [-1, 1]
        distances = np.geomspace(*distances[rows.clip(0, 20_000)], 20_001)
    assert likelihood.log_likelihood_ratio(point) == pytest.approx(
        logsumexp(values, b=weights), abs=5e-3
    )


def test_a_loud_signals_time_is_resolved():
    """Its posterior is a few microseconds wide, far below bilby's 16 kHz grid."""
    network = binaries.detectors(approximant=binaries.FAST, luminosity_distance=30)
    null = gprmarg.train(binaries.training_set(binaries.FAST, size=4), network)
    likelihood = gprmarg.GPRMarginalizedLikelihood(
        network, binaries.generator(), null, priors=binaries.priors(), time_marginalization=True
    )
    point = {
        **SOURCE,
        "luminosity_distance": 30,
        "geocent_time": network.start_time,
        "time_jitter": 0,
    }
    times = [
        likelihood.generate_posterior_sample_from_marginalized_likelihood(point)["geocent_time"]
        for _ in range(20)
    ]
    assert np.abs(np.array(times) - TRIGGER).max() < 1e-5
