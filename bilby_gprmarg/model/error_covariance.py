"""Size and shape of the error that regression leaves, from residuals at held-out points.

The process supplies how the variance changes from place to place. How large the error is, and
which waveforms it is made of, is measured instead: each training point is predicted from the
others. With few points the fitted metric has itself seen the point, so it is refitted without.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..gp.fit import refit_without
from ..gp.regression import Process

REFIT_BELOW = 100
FOLDS = 8
# The share of the error's power that a basis may leave out.
_NEGLECTED = 1e-3
# With this many points for each input, the measured variance is doubled.
_FEW_PER_INPUT = 6


class Whitening:
    """Takes (M, n) features to coordinates in which their inner product is the dot product."""

    def __init__(self, inner: Array) -> None:
        values, vectors = np.linalg.eigh(inner)
        self.matrix = vectors.conj() * np.sqrt(values.clip(0))

    def __call__(self, features: Array) -> Array:
        return features @ self.matrix

    def gram(self, features: Array) -> Array:
        """(M, M) real inner products."""
        white = self(features)
        return np.ascontiguousarray((white.conj() @ white.T).real)

    def power(self, features: Array) -> Array:
        """(M,) squared norms."""
        return np.sum(np.abs(self(features)) ** 2, axis=1)

    def principal(
        self, rows: Array, most: int, floor: float, neglected: float | None = None
    ) -> Array:
        """(K, n) the fewest orthogonal mixtures of ``rows`` that keep nearly all their power.

        Parameters
        ----------
        rows
            (M, n) features.
        most
            The most mixtures to return.
        floor
            A power that is only rounding.
        neglected
            The share of the power that may be left out.
        """
        white = self(rows)
        values, vectors = np.linalg.eigh(white.conj().T @ white)
        values, vectors = values[::-1].clip(0), vectors[:, ::-1]
        left = values[::-1].cumsum()[::-1]
        count = min(most, np.count_nonzero(left > max((neglected or _NEGLECTED) * left[0], floor)))
        return (white @ vectors[:, :count] / np.sqrt(values[:count])).conj().T @ rows


@dataclass(frozen=True)
class HeldOut:
    """(N, n) ``residuals`` of each point from the others, and their (N,) expected ``variances``."""

    residuals: Array
    variances: Array

    @property
    def standardized(self) -> Array:
        """Rows whose outer products add up to the error's covariance per unit of variance."""
        return self.residuals / np.sqrt(len(self.variances) * self.variances)[:, None]


def variance_inflation(points: int, inputs: int) -> float:
    """The factor on the measured variance that allows for its own uncertainty.

    Few residuals misjudge the error's size and shape, and a variance that is too small loses more
    coverage than one that is too large gains. The constant comes from benchmarks/accuracy.py.
    """
    return min(1 + (_FEW_PER_INPUT * inputs / points) ** 2, 9.0)


def hold_out(
    process: Process, targets: Array, gram: Array, fitted: bool, jitter: float | None
) -> HeldOut:
    """Leave each point out; if the metric was ``fitted`` to few points, of that fit too.

    Parameters
    ----------
    process, targets, gram
        The process, its (N, n) targets, and their (N, N) inner products.
    jitter
        The user's, if it was given.
    """
    residuals, size = process.held_out_residuals(targets), len(targets)
    if fitted and 4 <= size < REFIT_BELOW:
        for rows in np.array_split(np.random.default_rng(0).permutation(size), min(FOLDS, size)):
            refitted = refit_without(process, gram, rows, jitter)
            residuals[rows] = refitted.held_out_residuals(targets)[rows]
    return HeldOut(residuals, process.held_out_variances)
