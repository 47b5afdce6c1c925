"""A zero-mean Gaussian process of unit variance, conditioned on a set of input points.

It holds no targets. A prediction is a set of weights over the training points, so one
process serves targets of any size.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import cholesky, lapack
from scipy.linalg.blas import dtrmv
from scipy.spatial.distance import cdist

from ..arrays import Array
from .kernels import get_kernel


def metric_factor(metric: Array) -> Array:
    """Lower-triangular F with F Fᵀ = ``metric``; LinAlgError if that is not positive definite."""
    return cholesky(metric, lower=True)


@dataclass(frozen=True, eq=False)
class Process:
    """The kernel matrix K̂ = k(τ²) + σ_n² I over the training points, and what follows from it.

    Parameters
    ----------
    inputs
        (N, D) training points.
    metric
        (D, D) g_ab, in the inputs' own units.
    kernel
        Name of the covariance function.
    jitter
        σ_n², the fractional noise variance of a training point.
    noise
        (N,) any further fractional variance of each.
    """

    inputs: Array
    metric: Array
    kernel: str
    jitter: float
    noise: Array | None = None

    @cached_property
    def _factor(self) -> Array:
        return metric_factor(self.metric)

    @cached_property
    def _mapped(self) -> Array:
        return (self.inputs - self.inputs[0]) @ self._factor

    @cached_property
    def _inverse_cholesky(self) -> Array:
        matrix = self.covariance(self.inputs) + self.jitter * np.eye(len(self.inputs))
        matrix += 0 if self.noise is None else np.diag(self.noise)
        inverse, _ = lapack.dtrtri(cholesky(matrix, lower=True), lower=True)
        return np.asfortranarray(inverse)

    def squared_distances(self, points: Array) -> Array:
        """(M, N) τ² between (M, D) ``points`` and the training points."""
        return cdist((points - self.inputs[0]) @ self._factor, self._mapped, "sqeuclidean")

    def covariance(self, points: Array) -> Array:
        """(M, N) kernel between (M, D) ``points`` and the training points."""
        return get_kernel(self.kernel).value(self.squared_distances(points))

    @property
    def precision(self) -> Array:
        """(N, N) K̂⁻¹."""
        return self._inverse_cholesky.T @ self._inverse_cholesky

    @property
    def log_determinant(self) -> float:
        """ln det K̂."""
        return -2 * float(np.log(np.diag(self._inverse_cholesky)).sum())

    def _whiten(self, point: Array) -> tuple[Array, float]:
        whitened = dtrmv(self._inverse_cholesky, self.covariance(point[None])[0], lower=True)
        return whitened, max(1 - float(whitened @ whitened), 0.0)

    def predict(self, point: Array) -> tuple[Array, float]:
        """The (N,) weights K̂⁻¹k̂ of the mean at a (D,) point, and the variance 1 − k̂ᵀK̂⁻¹k̂."""
        whitened, variance = self._whiten(point)
        return dtrmv(self._inverse_cholesky, whitened, lower=True, trans=1), variance

    def whitened_targets(self, targets: Array) -> Array:
        """Real (N, R) ``targets`` in the form that :meth:`regress` takes."""
        return self._inverse_cholesky @ targets

    def regress(self, point: Array, whitened_targets: Array) -> tuple[Array, float]:
        """The (R,) mean at a point, and the variance. It costs half of :meth:`predict`."""
        whitened, variance = self._whiten(point)
        return whitened @ whitened_targets, variance

    def solve(self, targets: Array) -> Array:
        """(N, R) K̂⁻¹ times real ``targets``, the form that :meth:`regress_many` takes."""
        return self._inverse_cholesky.T @ self.whitened_targets(targets)

    def regress_many(self, points: Array, solved: Array, some: slice) -> tuple[Array, Array]:
        """The (M, R) means at (M, D) ``points``, and the variances at ``some``, which cost more.

        Parameters
        ----------
        points
            (M, D).
        solved
            The targets, as :meth:`solve` gives them.
        some
            The points whose variance is wanted.
        """
        covariance = self.covariance(points)
        whitened = [dtrmv(self._inverse_cholesky, row, lower=True) for row in covariance[some]]
        return covariance @ solved, np.array([max(1 - row @ row, 0.0) for row in whitened])

    def posterior_covariance(self, left: Array, right: Array) -> Array:
        """(M, M') covariance left between two sets of points once the training points are known."""
        mapped = [(points - self.inputs[0]) @ self._factor for points in (left, right)]
        prior = get_kernel(self.kernel).value(cdist(*mapped, "sqeuclidean"))
        known = [self._inverse_cholesky @ self.covariance(points).T for points in (left, right)]
        return prior - known[0].T @ known[1]

    @cached_property
    def held_out_variances(self) -> Array:
        """(N,) the variance of each target about its prediction from all the others."""
        return 1 / np.sum(self._inverse_cholesky**2, axis=0)

    def held_out_residuals(self, targets: Array) -> Array:
        """Each of (N, R) ``targets`` minus its prediction from the others: (K⁻¹y)_i / (K⁻¹)_ii.

        Rasmussen & Williams (2006), eq. 5.12.
        """
        root = self._inverse_cholesky
        return root.T @ (root @ targets) * self.held_out_variances[:, None]
