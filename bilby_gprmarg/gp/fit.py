"""Fit the metric and the jitter by maximizing the scale-invariant hyperlikelihood.

The search runs in whitened inputs, over the metric's Cholesky factor diag(eᵃ)(I + T) with T
strictly lower triangular, from several starts. The objective is divided by N, which keeps the
optimizer's first step from leaping to lengths so short that the surface is flat.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import LinAlgError, cholesky, lapack, solve_triangular
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

from ..arrays import Array
from .kernels import get_kernel
from .regression import Process, metric_factor

JITTER_RANGE = (1e-10, 1.0)
# Above this many points, the starts are compared on a subset, and only the best is refined.
SEARCH_SIZE = 300
REFINE_SIZE = 2000


def log_hyperlikelihood(process: Process, gram: Array, channels: int = 2) -> float:
    """ln Z = −(n N / 2) ln tr(K̂⁻¹G) − (n / 2) ln det K̂, with σ_f² maximized out.

    Parameters
    ----------
    process
        With the metric and jitter to judge.
    gram
        (N, N) real inner products G of the targets.
    channels
        N. Two gives the paper's equation; the peak does not depend on it.
    """
    trace = np.sum(process.precision * gram)
    return float(-channels / 2 * (len(gram) * np.log(trace) + process.log_determinant))


def fit_process(
    inputs: Array,
    gram: Array,
    kernel: str,
    metric: Array | None = None,
    jitter: float | None = None,
    guess: Array | None = None,
) -> Process:
    """The process that best explains targets whose (N, N) real inner products are ``gram``.

    ``metric`` and ``jitter`` are fitted unless given. Given a ``guess`` at the metric, the fit
    climbs ln Z from there. Otherwise it tries several starts, under a weak prior that keeps a
    handful of points from claiming that some direction does not matter.

    Parameters
    ----------
    inputs, gram
        (N, D) the points, and (N, N) their targets' inner products.
    kernel
        Its name.
    metric, jitter, guess
        As above.
    """
    if metric is not None and jitter is not None:
        return Process(inputs, metric, kernel, jitter)
    known = metric if metric is not None else guess
    whitening = _whitening(inputs) if known is None else metric_factor(known)
    points = (inputs - inputs.mean(axis=0)) @ whitening
    if np.trace(gram) <= 0:
        return Process(inputs, whitening @ whitening.T, kernel, jitter or 1e-6)

    def surface(size: int) -> _Surface:
        rows = np.sort(np.random.default_rng(0).permutation(len(points))[:size])
        subset = gram[np.ix_(rows, rows)]
        return _Surface(points[rows], subset, kernel, metric is None, jitter, known is None)

    # A sparse subset says nothing of a process that decorrelates between neighbours.
    search = surface(SEARCH_SIZE if points.shape[1] > 3 else REFINE_SIZE)
    lengths = [1.0] if known is not None else _starting_lengths(search.points)
    _, best = min((search.climb(search.start(length)) for length in lengths), key=lambda f: f[0])
    if len(search.points) < len(points):
        _, best = surface(REFINE_SIZE).climb(best, iterations=60)
    factor, fitted_jitter = search.unpack(best)
    factor = whitening @ factor
    process = Process(
        inputs, factor @ factor.T if metric is None else metric, kernel, fitted_jitter
    )
    return process if metric is not None else _definite(process)


def with_noise(
    process: Process, gram: Array, noise: Array, metric: Array | None, jitter: float | None
) -> Process:
    """The ``process``, told that each target has an error of the (N,) squared norm ``noise``.

    Points that are far noisier than most would pass for jitter in all. So whichever of ``metric``
    and ``jitter`` is None is fitted again to the others' part of the ``gram``.
    """
    quiet, fitted = np.flatnonzero(noise <= 4 * np.median(noise)), process
    if 4 <= len(quiet) < len(noise):
        gram = gram[np.ix_(quiet, quiet)]
        fitted = fit_process(process.inputs[quiet], gram, process.kernel, metric, jitter)
    scale = np.sum(fitted.precision * gram) / len(gram)
    return replace(fitted, inputs=process.inputs, noise=noise / (scale + 1e-300))


def refit_without(process: Process, gram: Array, rows: Array, jitter: float | None) -> Process:
    """``process`` with the hyperparameters that it would have had without the points ``rows``.

    Parameters
    ----------
    process, gram
        The process on all points, and (N, N) their targets' inner products.
    rows
        The indices to leave out.
    jitter
        Kept if given, and otherwise fitted.
    """
    kept = np.setdiff1d(np.arange(len(gram)), rows)
    if process.noise is not None:
        quiet = kept[process.noise[kept] <= 4 * np.median(process.noise)]
        kept = quiet if len(quiet) >= 4 else kept
    fit = fit_process(process.inputs[kept], gram[np.ix_(kept, kept)], process.kernel, None, jitter)
    return replace(fit, inputs=process.inputs, noise=process.noise)


def _definite(process: Process) -> Process:
    """Guard against rounding, when one direction's length is all but infinite."""
    metric = process.metric
    return replace(process, metric=metric + 1e-14 * np.diag(np.diag(metric)))


def _whitening(inputs: Array) -> Array:
    """(D, D) W such that the rows of ``inputs @ W`` have unit covariance where they vary."""
    spread = inputs.std(axis=0)
    spread[np.ptp(inputs, axis=0) == 0] = 1
    scaled = (inputs - inputs.mean(axis=0)) / spread
    values, vectors = np.linalg.eigh(scaled.T @ scaled / len(inputs))
    values[values < 1e-12] = 1
    return (vectors / np.sqrt(values)) @ vectors.T / spread[:, None]


def _starting_lengths(points: Array) -> list[float]:
    distances = cdist(points, points)
    distances[distances == 0] = np.inf
    spacing = float(np.median(distances.min(axis=1)))
    return [spacing, 3 * spacing, 10.0] if np.isfinite(spacing) else [1.0]


class _Surface:
    """−ln Z / N and its gradient, over the vector (a, T, ln σ_n²)."""

    def __init__(
        self,
        points: Array,
        gram: Array,
        kernel: str,
        free_metric: bool,
        jitter: float | None,
        prior: bool,
    ) -> None:
        self.points, self.kernel, self.prior = points, get_kernel(kernel), prior
        self.jitter = jitter
        values, vectors = np.linalg.eigh(gram / np.trace(gram))
        kept = values > 1e-15 * values[-1]
        self.targets = vectors[:, kept] * np.sqrt(values[kept])
        self.dimension = points.shape[1]
        self.lower = np.tril_indices(self.dimension, -1)
        self.bounds = [(-7.0, 9.0)] * self.dimension + [(-50.0, 50.0)] * len(self.lower[0])
        if not free_metric:
            self.bounds = [(0.0, 0.0)] * len(self.bounds)
        self.bounds.append(tuple(np.log(JITTER_RANGE)) if jitter is None else (0.0, 0.0))

    def start(self, length: float) -> Array:
        vector = np.zeros(len(self.bounds))
        vector[: self.dimension] = -np.log(length)
        vector[-1] = np.log(1e-5) if self.jitter is None else 0
        return vector

    def unpack(self, vector: Array) -> tuple[Array, float]:
        shear = np.eye(self.dimension)
        shear[self.lower] = vector[self.dimension : -1]
        jitter = float(np.exp(vector[-1])) if self.jitter is None else self.jitter
        return np.exp(vector[: self.dimension])[:, None] * shear, jitter

    def climb(self, start: Array, iterations: int = 150) -> tuple[float, Array]:
        options = {"maxiter": iterations, "ftol": 1e-6 if self.prior else 1e-10}
        fit = minimize(
            self, start, jac=True, method="L-BFGS-B", bounds=self.bounds, options=options
        )
        return fit.fun, fit.x

    def __call__(self, vector: Array) -> tuple[float, Array]:
        size, dimension = self.points.shape
        factor, jitter = self.unpack(vector)
        mapped = self.points @ factor
        squared = cdist(mapped, mapped, "sqeuclidean")
        try:
            root = cholesky(self.kernel.value(squared) + jitter * np.eye(size), lower=True)
        except LinAlgError:
            return 1e3, np.zeros_like(vector)
        whitened = solve_triangular(root, self.targets, lower=True)
        solved = solve_triangular(root, whitened, lower=True, trans="T")
        trace = np.sum(whitened**2)
        value = np.log(trace) + 2 * np.log(np.diag(root)).mean()

        precision, _ = lapack.dpotri(root, lower=True)
        precision += np.tril(precision, -1).T
        by_kernel = precision / size - solved @ solved.T / trace
        by_squared = by_kernel * self.kernel.slope(squared)
        by_factor = 4 * self.points.T @ (by_squared.sum(1)[:, None] * mapped - by_squared @ mapped)
        gradient = np.concatenate(
            [
                np.sum(by_factor * factor, axis=1),
                (by_factor * np.diag(factor)[:, None])[self.lower],
                [jitter * np.trace(by_kernel)],
            ]
        )
        if self.prior:
            # Lengths within a factor e^1.5 of their geometric mean, and shears of order one.
            spread = vector[:dimension] - vector[:dimension].mean()
            shear = vector[dimension:-1]
            value += (spread @ spread / 1.5**2 + shear @ shear) / (2 * size)
            gradient[:-1] += np.concatenate([spread / 1.5**2, shear]) / size
        return float(value), gradient
