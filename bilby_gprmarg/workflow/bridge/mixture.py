"""A sum of Gaussians that is fitted to a cloud of points, and proposes moves within it."""

import warnings
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.random import Generator
from scipy.special import logsumexp, softmax
from sklearn.covariance import ledoit_wolf
from sklearn.exceptions import ConvergenceWarning
from sklearn.mixture import GaussianMixture

from ...arrays import Array

_MOST_COMPONENTS = 10
# This share of each Gaussian goes to a wider copy, so that no tail is left unproposed.
_TAIL = 0.15


@dataclass(frozen=True)
class Mixture:
    """(K,) ``weights``, (K, D) ``means`` and the (K, D, D) Cholesky ``factors`` of covariances.

    Columns outside the (D,) ``core`` have one Gaussian, which all share. A ``partial`` share of the
    moves is along one or two axes alone, which goes further in a bent posterior's tails.
    """

    weights: Array
    means: Array
    factors: Array
    core: Array
    partial: float = 0.0

    @classmethod
    def fit(cls, points: Array, rng: Generator, core: Array) -> "Mixture":
        """The mixture for (N, D) ``points``, with as many Gaussians as they can pay for.

        Parameters
        ----------
        rng
            The source of random numbers.
        core
            (D,) the columns in which the Gaussians differ.
        """
        points, rest = np.unique(points, axis=0), ~core
        weights, core_means, core_factors = cls._gaussians(points[:, core], rng)
        means = np.tile(points.mean(axis=0), (len(weights), 1))
        factors = np.zeros((len(weights), len(core), len(core)))
        means[:, core] = core_means
        factors[:, np.outer(core, core)] = core_factors.reshape(len(weights), -1)
        if rest.any():
            scale = points[:, rest].std(axis=0) + 1e-300
            shared = ledoit_wolf(points[:, rest] / scale)[0]
            factors[:, np.outer(rest, rest)] = (scale[:, None] * np.linalg.cholesky(shared)).ravel()
        return cls(weights, means, factors, core)

    @staticmethod
    def _gaussians(points: Array, rng: Generator) -> tuple[Array, Array, Array]:
        size = points.shape[1]
        centre, scale = points.mean(axis=0), points.std(axis=0) + 1e-300
        scaled, seed = (points - centre) / scale, int(rng.integers(2**31))
        fits: list[tuple[float, int, GaussianMixture]] = []
        for count in range(1, _MOST_COMPONENTS + 1):
            if fits and (count > min(fits)[1] + 2 or count * (size + 2) > len(points)):
                break
            model = GaussianMixture(
                count, reg_covar=1e-10, max_iter=50, init_params="k-means++", random_state=seed
            )
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", ConvergenceWarning)
                model.fit(scaled)
            # A Gaussian on fewer points than this is flat, and fits them as well as it likes.
            if not fits or model.weights_.min() * len(points) > size + 1:
                fits.append((model.bic(scaled), count, model))
        best = min(fits)[2]
        # A few points understate some direction's width, so each borrows two points' worth.
        counts = best.weights_[:, None, None] * len(points)
        pooled = np.tensordot(best.weights_, best.covariances_, axes=1)
        factors = np.linalg.cholesky((counts * best.covariances_ + 2 * pooled) / (counts + 2))
        return best.weights_, centre + scale * best.means_, scale[:, None] * factors

    def with_tails(self) -> "Mixture":
        """The same, with a wider copy of each Gaussian."""
        wider = 1 + 1.5 / np.sqrt(self.core.sum()) * self.core[:, None]
        return Mixture(
            np.concatenate([(1 - _TAIL) * self.weights, _TAIL * self.weights]),
            np.concatenate([self.means, self.means]),
            np.concatenate([self.factors, wider * self.factors]),
            self.core,
        )

    @property
    def error(self) -> float:
        """Zero, since it is normalized exactly."""
        return 0.0

    @cached_property
    def _inverses(self) -> Array:
        return np.linalg.inv(self.factors)

    def whiten(self, points: Array) -> Array:
        """(K, N, D) the offsets of (N, D) ``points`` from each mean, in standard deviations."""
        return (points - self.means[:, None]) @ self._inverses.swapaxes(1, 2)

    def _terms(self, points: Array) -> Array:
        widths = np.log(np.sqrt(2 * np.pi) * np.diagonal(self.factors, axis1=1, axis2=2))
        heights = np.log(self.weights) - widths.sum(axis=1)
        return heights[:, None] - np.sum(self.whiten(points) ** 2, axis=2) / 2

    def log_density(self, points: Array) -> Array:
        """(N,) at (N, D) ``points``."""
        return logsumexp(self._terms(points), axis=0)

    def nearest(self, points: Array) -> Array:
        """(N,) the Gaussian that each of (N, D) ``points`` most likely came from."""
        return self._terms(points).argmax(axis=0)

    def draw(self, count: int, rng: Generator) -> Array:
        """(count, D) independent points."""
        chosen = rng.choice(len(self.weights), count, p=self.weights)
        return self._placed(chosen, rng.standard_normal((count, len(self.core))))

    def propose(self, points: Array, step: float, rng: Generator) -> Array:
        """(N, D) a move of each point within one of its Gaussians, reversible under the mixture.

        It is the preconditioned Crank-Nicolson move of Cotter et al., arXiv:1202.0709. A ``step``
        of one forgets the point.

        Parameters
        ----------
        points
            (N, D).
        rng
            The source of random numbers.
        """
        shares = softmax(self._terms(points), axis=0).cumsum(axis=0)
        chosen = np.sum(shares[:-1] < rng.uniform(size=len(points)), axis=0)
        steps = np.full(points.shape, step)
        if self.partial:
            rows = np.flatnonzero(rng.random(len(points)) < self.partial)
            steps[rows] = 0
            for axes in rng.choice(np.flatnonzero(self.core), (2, len(rows))):
                steps[rows, axes] = rng.uniform(0.2, 1, len(rows))
        whitened = np.einsum("nab,nb->na", self._inverses[chosen], points - self.means[chosen])
        noise = steps * rng.standard_normal(points.shape)
        return self._placed(chosen, np.sqrt(1 - steps**2) * whitened + noise)

    def _placed(self, chosen: Array, whitened: Array) -> Array:
        return self.means[chosen] + np.einsum("nab,nb->na", self.factors[chosen], whitened)
