"""The error of raw differences on a sparse grid, gauged by that of the approximate model.

Once the points are a Fisher length apart, the difference between two of them is no mixture of the
stored ones, and a basis made of those misses it. But the approximate model can be interpolated
from the same points with the same weights, and that error is known at every call. The difference
is nearly a smooth multiple of the approximate waveform, so its unknown error is nearly the same
multiple of the known one. Held-out points show which multiples occur, and those make a basis.
"""

from dataclasses import dataclass

import numpy as np
from bilby.gw.detector import Interferometer
from scipy.linalg import solve

from ..arrays import Array
from ..gp.low_rank import even_subset
from ..training.training_set import TrainingSet
from ..waveforms.expansion import DetectorProjection
from ..waveforms.modulation import Hats, band_matrix, hat_products, hat_sums
from ..waveforms.noise import component_weights
from .error_covariance import Whitening

_KNOTS, _RANK, _MOST_POINTS = 48, 16, 32
# The share of each multiple that is taken to be independent from knot to knot.
_INDEPENDENT = 0.01
# With a smaller mismatch at held-out points, the stored differences span the error well enough.
_SPARSE = 1e-3
# Residuals that smooth multiples describe less well than this gain nothing from them.
_LEAST_SHARE = 0.3


@dataclass(frozen=True, eq=False)
class Multiples:
    """(S, J) ``values`` at (J,) ``knots``, and the (N, Q, F) approximate ``waveforms``."""

    knots: Array
    values: Array
    waveforms: Array

    @classmethod
    def fit(
        cls,
        training_set: TrainingSet,
        detectors: list[Interferometer],
        differences: Array,
        residuals: Array,
    ) -> "tuple[Multiples | None, float]":
        """The multiples that describe a sparse set's residuals, and the share that they leave.

        Parameters
        ----------
        training_set, detectors
            As for training.
        differences
            (N, Q, F) its stored differences.
        residuals
            (N, N) the mixture of the points that is each one's held-out residual.
        """
        provenance, sources = training_set.provenance, training_set.sources.to_dict("records")
        symmetry, frequencies = provenance.symmetry, provenance.frequencies
        weights = component_weights(detectors, symmetry, frequencies)[: differences.shape[1]]
        rows = even_subset(len(residuals), _MOST_POINTS)
        unknown = np.tensordot(residuals[rows], differences, axes=1)
        errors = np.sum(weights * np.abs(unknown) ** 2, axis=(1, 2))
        typical = symmetry.reduce(training_set.accurate[0], sources[0])
        if np.median(errors) <= 2 * _SPARSE * np.sum(weights * np.abs(typical) ** 2):
            return None, 1.0
        waveforms = np.empty_like(differences)
        for row, source in enumerate(sources):
            waveforms[row] = symmetry.reduce(training_set.approximate[row], source)
        known = np.tensordot(residuals[rows], waveforms, axes=1)
        knots = _knots(frequencies, np.sum(weights * np.abs(known) ** 2, axis=(0, 1)))
        if len(knots) < 2:
            return None, 1.0

        hats, factors = Hats.between(knots, frequencies), np.eye(len(weights))
        fitted, inner, shares = [], np.zeros(()), []
        for carrier, residual, error in zip(known, unknown, errors, strict=True):
            view = DetectorProjection(frequencies, factors, weights, weights * residual)
            normal = band_matrix(hat_products(carrier[None], factors, weights, hats))
            sums = hat_sums(carrier[None], view, hats, np.zeros(1)).ravel()
            ridge = 1e-4 * normal.diagonal().real.mean() + 1e-300
            fitted.append(solve(normal + ridge * np.eye(len(knots)), sums, assume_a="pos"))
            inner = inner + normal / len(rows)
            shares.append(np.vdot(fitted[-1], sums).real / (error + 1e-300))
        if not (share := float(np.mean(shares))) > _LEAST_SHARE:
            return None, 1.0
        shapes = np.array(fitted) / np.sqrt(len(rows))
        alone = np.diag(np.linalg.norm(shapes, axis=0))
        mixed = np.concatenate([(1 - _INDEPENDENT) ** 0.5 * shapes, _INDEPENDENT**0.5 * alone])
        return cls(knots, Whitening(inner).principal(mixed, _RANK, 0.0), waveforms), max(
            1 - share, 1e-6
        )

    def at(self, frequencies: Array) -> Array:
        """(S, F) the multiples at these ``frequencies``."""
        return np.array([np.interp(frequencies, self.knots, row) for row in self.values])


def _knots(frequencies: Array, power: Array) -> Array:
    """Knots over the band in which there is any ``power``, denser where most of it is."""
    in_band = np.flatnonzero(power * frequencies)
    if len(in_band) < 2:
        return np.zeros(0)
    frequencies, share = frequencies[in_band], power[in_band].cumsum() / power[in_band].sum()
    position = share + np.log(frequencies) / np.log(frequencies[-1] / frequencies[0])
    wanted = np.linspace(position[0], position[-1], _KNOTS)
    return np.unique(frequencies[np.searchsorted(position, wanted).clip(max=len(in_band) - 1)])
