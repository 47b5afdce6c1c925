"""The bridge's sampler, on a density shaped like a precessing posterior with free calibration."""

import numpy as np
import pytest
from bilby.core.prior import Gaussian, PriorDict, Sine, Uniform
from scipy import stats
from scipy.special import logsumexp, softmax

from bilby_gprmarg.workflow.bridge.annealing import anneal
from bilby_gprmarg.workflow.bridge.chart import Chart
from bilby_gprmarg.workflow.bridge.cloud import Cloud, Density

SOURCE = {
    "mass_ratio": Uniform(0.2, 0.5),
    "a_1": Uniform(0, 0.99),
    "tilt_1": Sine(),
    "a_2": Uniform(0, 0.8),
    "cos_tilt_2": Uniform(-1, 1),
    "psi": Uniform(0, np.pi, boundary="periodic"),
}
NODES = 30


def log_likelihood(points):
    """A thin sheet in χ_eff, whose ψ lies across the seam."""
    ratio, one, tilt, two, cosine, psi = points[:, :6].T
    effective = (one * np.cos(tilt) + ratio * two * cosine) / (1 + ratio)
    return -(((effective - 0.5 + ratio) / 0.01) ** 2) / 2 + 3 * np.cos(2 * psi)


def weighted_prior_draws(rng):
    points = np.column_stack([prior.rescale(rng.random(10**6)) for prior in SOURCE.values()])
    return points, log_likelihood(points)


def posterior_draws(size, rng):
    points, values = weighted_prior_draws(rng)
    return points[rng.choice(len(points), size, p=softmax(values))]


def test_the_chart_of_spins_is_one_to_one_with_the_volume_that_it_states():
    points = posterior_draws(200, np.random.default_rng(1))
    chart = Chart.around(SOURCE, points)
    assert chart.spins is not None
    coordinates = chart.forward(points)
    np.testing.assert_allclose(chart.back(coordinates), points, atol=1e-9)
    steps = 1e-6 * np.eye(6)
    slopes = [(chart.back(coordinates + x) - chart.back(coordinates - x)) / 2e-6 for x in steps]
    found = np.linalg.slogdet(np.stack(slopes, axis=1))[1]
    np.testing.assert_allclose(chart.log_volume(coordinates), found, atol=1e-4)


def test_spins_that_fill_their_prior_keep_their_own_coordinates():
    rng = np.random.default_rng(1)
    points = np.column_stack([prior.rescale(rng.random(300)) for prior in SOURCE.values()])
    assert Chart.around(SOURCE, points).spins is None


def test_annealing_gives_the_posterior_and_evidence_of_brute_force_in_few_calls():
    rng, calls = np.random.default_rng(2), []
    priors = SOURCE | {f"recalib_H1_phase_{i}": Gaussian(0, 0.05) for i in range(NODES)}

    def log_posterior(points):
        """The data also measure the first node, at 0.05 ± 0.05."""
        calls.append(len(points))
        with np.errstate(divide="ignore"):
            prior = PriorDict(priors).ln_prob(dict(zip(priors, points.T, strict=True)), axis=0)
        return prior + log_likelihood(points) + stats.norm.logpdf(0.05, points[:, 6], 0.05)

    start = np.hstack([posterior_draws(300, rng), rng.normal(0, 0.05, (300, NODES))])
    found = anneal(Cloud.at(Density(log_posterior, priors), start), 1000, rng)

    values = weighted_prior_draws(rng)[1]
    expected = logsumexp(values) - np.log(len(values)) + stats.norm.logpdf(0.05, 0, 0.05 * 2**0.5)
    assert found.log_evidence == pytest.approx(expected, abs=0.15) and found.error < 0.1
    for ours, exact in zip(found.points[:, :6].T, posterior_draws(3000, rng).T, strict=True):
        assert stats.ks_2samp(ours, exact).pvalue > 1e-3
    assert stats.kstest(found.points[:, 6], stats.norm(0.025, 0.05 / 2**0.5).cdf).pvalue > 1e-3
    assert found.points[:, 7:].std() == pytest.approx(0.05, rel=0.02)
    assert sum(calls) < 20_000
