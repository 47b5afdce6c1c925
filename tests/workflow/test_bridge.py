"""The bridge's sampler, on a density shaped like a precessing posterior with free calibration."""

import numpy as np
import pytest
from bilby.core.prior import Gaussian, PriorDict, Sine, Uniform
from scipy import stats
from scipy.special import logsumexp, softmax

from bilby_gprmarg.workflow.bridge import fresh, importance
from bilby_gprmarg.workflow.bridge.chart import Chart
from bilby_gprmarg.workflow.bridge.cloud import Cloud, Density
from bilby_gprmarg.workflow.bridge.emulator import Emulator
from bilby_gprmarg.workflow.bridge.evidence import log_integral
from bilby_gprmarg.workflow.bridge.fresh import sample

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


def prior_of(priors):
    def log_prior(points):
        with np.errstate(divide="ignore"):
            return PriorDict(priors).ln_prob(dict(zip(priors, points.T, strict=True)), axis=0)

    return log_prior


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


@pytest.mark.parametrize("is_misled", [False, True])
def test_fresh_draws_give_the_posterior_and_evidence_of_brute_force(is_misled, monkeypatch):
    if is_misled:  # The emulator knows nothing of the sheet, and few of its draws are on it.
        monkeypatch.setattr(Emulator, "fitted", lambda self: lambda points: -3 * points[:, 1])
        monkeypatch.setattr(fresh, "_PATIENCE", 2)
        monkeypatch.setattr(fresh, "_POOR", 1.0)
    rng, calls = np.random.default_rng(2), []
    priors = SOURCE | {f"recalib_H1_phase_{i}": Gaussian(0, 0.05) for i in range(NODES)}

    log_prior = prior_of(priors)

    def log_posterior(points):
        """The data also measure the first node, at 0.05 ± 0.05."""
        calls.append(len(points))
        measured = stats.norm.logpdf(0.05, points[:, 6], 0.05)
        return log_prior(points) + log_likelihood(points) + measured

    start = np.hstack([posterior_draws(300, rng), rng.normal(0, 0.05, (300, NODES))])
    found = sample(Cloud.at(Density(log_posterior, log_prior, priors), start), 1000, rng)

    values = weighted_prior_draws(rng)[1]
    expected = logsumexp(values) - np.log(len(values)) + stats.norm.logpdf(0.05, 0, 0.05 * 2**0.5)
    assert found.log_evidence == pytest.approx(expected, abs=0.15) and found.error < 0.1
    for ours, exact in zip(found.points[:, :6].T, posterior_draws(3000, rng).T, strict=True):
        assert stats.ks_2samp(ours, exact).pvalue > 1e-3
    assert stats.kstest(found.points[:, 6], stats.norm(0.025, 0.05 / 2**0.5).cdf).pvalue > 1e-3
    assert found.points[:, 7:].std() == pytest.approx(0.05, rel=0.02)
    assert sum(calls) < 20_000


class Bananas:
    """Three thin bent pairs of columns, and a ring. It can be drawn from exactly."""

    priors = {f"x{index}": Uniform(-12, 12) for index in range(8)}
    log_evidence = -8 * np.log(24)

    def __init__(self):
        self.calls, self.log_prior = 0, prior_of(self.priors)

    def draw(self, size, rng):
        along, across = rng.normal(size=(2, size, 3))
        radius, angle = np.exp(rng.normal(0, 0.15, size)), rng.uniform(0, 2 * np.pi, size)
        ring = radius * np.array([np.cos(angle), np.sin(angle)])
        return np.hstack([along, 0.5 * along**2 + 0.2 * across, ring.T])

    def __call__(self, points):
        self.calls += len(points)
        along, radius = points[:, :3], np.hypot(*points[:, 6:].T)
        bent = stats.norm.logpdf(along) + stats.norm.logpdf(points[:, 3:6], 0.5 * along**2, 0.2)
        ring = stats.norm.logpdf(np.log(radius), 0, 0.15) - np.log(2 * np.pi * radius**2)
        return self.log_prior(points) + bent.sum(axis=1) + ring

    def guide(self, rng):
        return Cloud.at(Density(self, self.log_prior, self.priors), self.draw(240, rng))


def test_a_bent_posterior_is_learnt_and_sampled_without_clumps():
    """A mixture alone has 1% of its draws effective. The far ends of the bends come out short."""
    rng, target = np.random.default_rng(1), Bananas()
    found = sample(target.guide(rng), 1000, rng)
    assert found.log_evidence == pytest.approx(target.log_evidence, abs=0.15)
    for ours, exact in zip(found.points.T, target.draw(5000, rng).T, strict=True):
        assert stats.ks_2samp(ours, exact).pvalue > 1e-4
    along, across = found.points[:, :3], found.points[:, 3:6] - 0.5 * found.points[:, :3] ** 2
    assert across.std() == pytest.approx(0.2, rel=0.06)
    assert along.std() == pytest.approx(1, rel=0.1)
    assert np.unique(found.points, axis=0, return_counts=True)[1].max() < 15
    assert target.calls < 18_000


def test_the_integral_is_right_where_the_other_density_has_lighter_tails():
    rng, own, other = np.random.default_rng(1), stats.t(3), stats.norm(0.5, 0.6)
    found = [
        log_integral(*(7 + own.logpdf(x) - other.logpdf(x) for x in draws))
        for draws in (
            (own.rvs(500, random_state=rng), other.rvs(2000, random_state=rng)) for _ in range(100)
        )
    ]
    levels, errors = np.transpose(found)
    assert levels.mean() == pytest.approx(7, abs=0.01)
    assert errors.mean() == pytest.approx(levels.std(), rel=0.25)


def test_a_constraint_through_the_peak_halves_the_evidence():
    rng, target = np.random.default_rng(1), Bananas()
    whole = target.log_prior
    target.log_prior = lambda x: np.where(x[:, 0] > x[:, 1], whole(x), -np.inf)
    found = sample(target.guide(rng), 300, rng)
    assert (found.points[:, 0] > found.points[:, 1]).all()
    assert found.log_evidence == pytest.approx(target.log_evidence - np.log(2), abs=0.2)


def test_drawing_returns_to_the_mixture_if_the_emulator_does_worse(monkeypatch):
    """The waveform also fails on half of the peak."""
    rng, calls = np.random.default_rng(1), []
    priors = {name: Uniform(0, 1) for name in "abc"}
    log_prior = prior_of(priors)
    monkeypatch.setattr(importance, "_GOOD", 1)
    monkeypatch.setattr(Emulator, "fitted", lambda _: lambda x: -50 * np.sum((x - 0.5) ** 2, 1))

    def log_posterior(points):
        calls.append(len(points))
        assert sum(calls) < 8000
        values = log_prior(points) + stats.norm.logpdf(points, 0.5, 0.05).sum(axis=1)
        return np.where(points[:, 0] > 0.5, -np.inf, values)

    guide = Cloud.at(Density(log_posterior, log_prior, priors), rng.normal(0.5, 0.05, (300, 3)))
    found = sample(guide, 500, rng)
    assert found.log_evidence == pytest.approx(-np.log(2), abs=0.1)
    assert found.points[:, 1:].std() == pytest.approx(0.05, rel=0.1)
