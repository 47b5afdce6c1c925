"""Align each training pair in time and phase, and fit what remains on the knots."""

import numpy as np
from bilby.gw.detector import Interferometer
from scipy.linalg import solve

from ..arrays import Array
from ..training.training_set import TrainingSet
from ..waveforms.alignment import best_shift, shift_factor
from ..waveforms.expansion import DetectorProjection
from ..waveforms.modulation import Hats, ModulatedExpansion, band_matrix, hat_products, hat_sums
from ..waveforms.noise import component_weights
from .carriers import choose_scheme
from .knots import Knots
from .representation import Encoding

# Penalties on a function's value, slope and curvature, against a waveform of unit norm. They
# matter only where there is no signal, and there they continue the function smoothly.
_SMOOTHING = (1e-11, 1e-8, 1e-7)


class Pairs:
    """The training pairs, cut to the band in which the detectors and both models have signal."""

    def __init__(self, training_set: TrainingSet, detectors: list[Interferometer]) -> None:
        provenance = training_set.provenance
        weights = component_weights(detectors, provenance.symmetry, provenance.frequencies)
        in_band = weights.any(axis=0) & (provenance.frequencies > 0)
        both = training_set.accurate.any(axis=(0, 1)) & training_set.approximate.any(axis=(0, 1))
        if np.count_nonzero(in_band & both) < 2:
            raise ValueError(
                "The demodulated representation needs both models to have signal in the detectors' "
                'band, and they do not. Check the band, or use representation="additive".'
            )
        band = slice(np.flatnonzero(in_band & both)[0], np.flatnonzero(in_band)[-1] + 1)
        self.frequencies = provenance.frequencies[band]
        self.weights = np.ascontiguousarray(weights[:, band])
        self.accurate = training_set.accurate[:, :, band]
        self.approximate = training_set.approximate[:, :, band]
        self.sources = training_set.sources.to_dict("records")
        self.scheme, self.free = choose_scheme(provenance.symmetry), provenance.free

    def best_sign(self) -> int:
        few = range(min(len(self.accurate), 6))
        return max((1, -1), key=lambda sign: sum(self.align(row, sign)[2] for row in few))

    def align(
        self, row: int, sign: int, free: tuple[bool, bool] = (True, True)
    ) -> tuple[float, float, float]:
        """The time and phase that bring a pair together, and their overlap there.

        Parameters
        ----------
        row
            The pair's place in the set.
        sign
            Multiplies the accurate waveform.
        free
            Whether time, and phase, may shift.
        """
        products = sign * self.weights * self.approximate[row].conj() * self.accurate[row]
        return best_shift(products, self.frequencies, self.scheme.orders, free)

    def difference(self, row: int, sign: int, time: float, phase: float) -> Array:
        """(Q, F) the accurate waveform less the fast one, once they are aligned.

        Parameters
        ----------
        row, sign
            As for :meth:`align`.
        time, phase
            The shift that it found.
        """
        shift = shift_factor(self.frequencies, self.scheme.orders, time, phase)
        return sign * self.accurate[row] * shift.conj() - self.approximate[row]

    def encode(self, rows: range, knots: Knots, sign: int) -> Encoding:
        """The features of some pairs.

        Parameters
        ----------
        rows
            The places of the pairs.
        knots
            Where the features lie.
        sign
            As for :meth:`align`.
        """
        identity = np.eye(knots.count)
        differences = [np.diff(identity, order, axis=0) for order in range(3)]
        penalty = sum(w * d.T @ d for w, d in zip(_SMOOTHING, differences, strict=True))
        targets, before, misfit, shifts, inner = [], [], [], [], np.zeros(())
        for row in rows:
            time, phase, _ = self.align(row, sign)
            fast = np.ascontiguousarray(self.approximate[row])
            difference = uncorrected = self.difference(row, sign, time, phase)
            if not all(self.free):
                uncorrected = self.difference(row, 1, *self.align(row, 1, self.free)[:2])
            weights = self.weights / (np.sum(self.weights * np.abs(self.accurate[row]) ** 2) or 1)
            carriers = np.ascontiguousarray(self.scheme.carriers(fast, self.frequencies))
            hats = Hats.between(knots.frequencies(self.sources[row]), self.frequencies)
            view = DetectorProjection(
                self.frequencies, np.eye(len(fast)), weights, weights * difference
            )
            normal = band_matrix(hat_products(carriers, view.factors, weights, hats))
            smoothed = normal + np.kron(np.eye(len(carriers)), penalty)
            fitted = solve(
                smoothed, hat_sums(carriers, view, hats, np.zeros(1)).ravel(), assume_a="pos"
            )
            modulated = ModulatedExpansion(carriers, fitted.reshape(1, len(carriers), -1), hats)
            misfit.append(np.sum(weights * np.abs(modulated.rows()[0] - difference) ** 2))
            before.append(np.sum(weights * np.abs(uncorrected) ** 2))
            targets.append(fitted)
            shifts.append((time, phase))
            inner = inner + normal / len(rows)
        sizes = np.ones(len(rows)), np.array(before), np.array(misfit)
        return Encoding(np.array(targets), inner, *sizes, np.array(shifts))
