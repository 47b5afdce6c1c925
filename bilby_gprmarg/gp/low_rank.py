"""A process for more points than can be solved, or predicted from, exactly.

Every point informs the fit, but through its covariance with a subset of them. What the subset
leaves unexplained of a point counts as its noise: the fully independent training conditional.
Training then costs N M², and a prediction M², whatever N. Compactly supported kernels would gain
nothing here, since fitted lengths exceed the region.
"""

from functools import cached_property

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.linalg.blas import dtrmv

from ..arrays import Array
from .regression import Process

# Stored models depend on this number, so it belongs to the file format.
MOST_EXACT = 2000
_LEAST_NOISE = 1e-8


def even_subset(size: int, most: int = MOST_EXACT) -> Array:
    """Indices of at most ``most`` of ``size`` points, spread through the list."""
    return np.arange(size) if size <= most else np.arange(most) * size // most


def conditioned(inputs: Array, metric: Array, kernel: str, jitter: float) -> Process:
    """The exact process on these points, or the low-rank one if they are too many.

    Parameters
    ----------
    inputs, metric, kernel, jitter
        As for :class:`Process`.
    """
    kind = Process if len(inputs) <= MOST_EXACT else LowRankProcess
    return kind(inputs, metric, kernel, jitter)


class LowRankProcess(Process):
    """K̂ ≈ VᵀV + diag(d), with V (M, N) the covariance with the subset, whitened."""

    rank = MOST_EXACT

    @cached_property
    def _support(self) -> Process:
        subset = self.inputs[even_subset(len(self.inputs), self.rank)]
        return Process(subset, self.metric, self.kernel, _LEAST_NOISE / 10)

    def _features(self, points: Array) -> Array:
        return self._support._inverse_cholesky @ self._support.covariance(points).T

    @cached_property
    def _solved(self) -> tuple[Array, Array, Array]:
        """(N,) d; (M, M) R⁻¹, where R Rᵀ = 1 + V d⁻¹ Vᵀ; and (M, N) R⁻¹ V d⁻¹."""
        features = self._features(self.inputs)
        noise = (1 - np.sum(features**2, axis=0)).clip(0) + max(self.jitter, _LEAST_NOISE)
        weighted, identity = features / noise, np.eye(len(features))
        root = cholesky(identity + weighted @ features.T, lower=True)
        inverse = np.asfortranarray(solve_triangular(root, identity, lower=True))
        return noise, inverse, inverse @ weighted

    def _whiten(self, point: Array) -> tuple[Array, float]:
        features, variance = self._support._whiten(point)
        whitened = dtrmv(self._solved[1], features, lower=True)
        return whitened, variance + float(whitened @ whitened)

    def whitened_targets(self, targets: Array) -> Array:
        return self._solved[2] @ targets

    def predict(self, point: Array) -> tuple[Array, float]:
        whitened, variance = self._whiten(point)
        return whitened @ self._solved[2], variance

    def solve(self, targets: Array) -> Array:
        return self.whitened_targets(targets)

    def regress_many(self, points: Array, solved: Array, some: slice) -> tuple[Array, Array]:
        """See :meth:`Process.regress_many`."""
        means, variances = zip(*(self.regress(point, solved) for point in points), strict=True)
        return np.array(means), np.array(variances)[some]

    def posterior_covariance(self, left: Array, right: Array) -> Array:
        unsure = [self._solved[1] @ self._features(points) for points in (left, right)]
        return self._support.posterior_covariance(left, right) + unsure[0].T @ unsure[1]

    @cached_property
    def held_out_variances(self) -> Array:
        noise, _, solved = self._solved
        return 1 / np.maximum(1 / noise - np.sum(solved**2, axis=0), 1 / (1 + noise))

    def held_out_residuals(self, targets: Array) -> Array:
        noise, _, solved = self._solved
        products = targets / noise[:, None] - solved.T @ (solved @ targets)
        return products * self.held_out_variances[:, None]
