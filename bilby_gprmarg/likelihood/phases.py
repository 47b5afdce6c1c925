"""Integrate over a phase that is no overall factor, as with higher modes or precession.

The waveform is Σ_n exp(inφ) h_n, and its error has the same distribution at every φ. So the inner
products of :mod:`.subspace` are needed only for the harmonics h_n, and ln Λ is a trigonometric
polynomial in φ. The trapezoid rule converges exponentially on it, once it resolves the peak.
"""

import math
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from ..arrays import Array
from ..waveforms.modulation import compiled

# The trapezoid rule is off by exp(−this) for a Gaussian peak, and phases so far down are skipped.
_ACCURACY, _DEPTH = 10.0, 18.0
_MOST_PHASES = 8192


@cache
def _table(highest: int, count: int) -> Array:
    """(2 ``highest`` + 2, ``count``) cos nφ and −sin nφ in turn, for n from 0 to ``highest``."""
    angles = np.outer(np.arange(highest + 1), 2 * np.pi * np.arange(count) / count)
    return np.stack([np.cos(angles), -np.sin(angles)], axis=1).reshape(-1, count)


def _folded(coefficients: Array, orders: Array, highest: int) -> Array:
    """(..., ``highest`` + 1) the c_n for which Re Σ c_n exp(inφ) is that of the given terms."""
    coefficients = np.where(orders < 0, coefficients.conj(), coefficients)
    return np.ascontiguousarray(coefficients @ np.eye(highest + 1, dtype=complex)[np.abs(orders)])


def _count(curvature: float, highest: int) -> int:
    """How many phases resolve a peak whose ln Λ has this second derivative."""
    needed = math.sqrt(2 * _ACCURACY * curvature) + 2 * highest
    return min(32 * math.ceil(needed / 32), _MOST_PHASES)


def _power(gram: Array, orders: Array) -> Array:
    """(..., n) the Fourier coefficients of (h|h), from the harmonics' (..., H, H) ``gram``."""
    beats = (orders - orders[:, None]).ravel()
    return _folded(gram.reshape(*gram.shape[:-2], -1), beats, int(np.ptp(orders)))


def best_match(products: Array, gram: Array, orders: Array, scalable: bool) -> Array:
    """(C, T) the (d|h) with which a waveform of the mean (h|h) fits as well as the best phase does.

    It is an upper bound instead at times that are far from the best.

    Parameters
    ----------
    products, gram
        (C, T, H) and (C, H, H): the harmonics' inner products with the data, and with each other.
    orders
        (H,) how each turns with phase.
    scalable
        Whether the amplitude is free, as with distance marginalization.
    """
    sizes, highest = np.abs(products), int(np.abs(orders).max())
    matches = sizes.sum(axis=2)
    near = (matches >= 0.7 * sizes.max()).any(axis=0)
    mean = np.trace(gram, axis1=1, axis2=2).real[:, None, None] + 1e-300
    squared_snr = sizes.max() ** 2 / mean.min() if scalable else sizes.max()
    table = _table(max(highest, int(np.ptp(orders))), _count(6 * squared_snr, highest))
    series = _folded(products[:, near].conj(), orders, highest).view(float)
    beats = _power(gram, orders).view(float)
    match, power = series @ table[: series.shape[2]], (beats @ table[: beats.shape[1]])[:, None]
    match = (
        match * np.sqrt(mean / (power + 1e-9 * mean)) if scalable else match + (mean - power) / 2
    )
    matches[:, near] = match.max(axis=2)
    return matches


@dataclass(frozen=True)
class PhasedSubspace:
    """A :class:`.Subspace` of H harmonics, whose ``orders`` (H,) say how they turn with phase.

    Parameters
    ----------
    gram, products
        (C, H, H) and (C, T, H), as for :func:`best_match`.
    eigenvalues, with_harmonics, with_data
        (C, K) λ_k, (C, K, H) u_k and (C, K, T) y_k.
    """

    orders: Array
    gram: Array
    products: Array
    eigenvalues: Array
    with_harmonics: Array
    with_data: Array

    @classmethod
    def from_products(cls, gram: Array, projections: Array, orders: Array) -> "PhasedSubspace":
        """From the (C, R, R) ``gram`` and (C, T, R) ``projections`` of an expansion's rows.

        The first of those are harmonics of these ``orders``, and the rest are the error basis.

        Parameters
        ----------
        orders
            (H,) the multiple of the phase by which each of the first rows turns.
        """
        count = len(orders)
        eigenvalues, vectors = np.linalg.eigh(gram[:, count:, count:])
        rotation = vectors.conj().swapaxes(1, 2)
        return cls(
            orders,
            gram[:, :count, :count],
            projections[:, :, :count],
            np.maximum(eigenvalues, 0),
            rotation @ gram[:, count:, :count],
            rotation @ projections[:, :, count:].swapaxes(1, 2),
        )

    @property
    def d_inner_h(self) -> Array:
        """(C, T) the most that it reaches over phase, for a waveform of the mean (h|h)."""
        return best_match(self.products, self.gram, self.orders, True)

    @property
    def h_inner_h(self) -> Array:
        """(C,) its mean over phase."""
        return np.trace(self.gram, axis1=1, axis2=2).real

    def at_times(self, kept: Array) -> "PhasedSubspace":
        return replace(self, products=self.products[:, kept], with_data=self.with_data[:, :, kept])

    def _series(self, scales: Array) -> tuple[Array, Array, Array, float]:
        """ln Λ at each scale as two Fourier series and a constant, and its most curvature.

        The shapes are (C, S, T, n), (C, S, n') and (C, S, T). The second series is −½ (h|h).
        """
        s, u, y = scales[:, None], self.with_harmonics, self.with_data
        growth = 1 + s**2 * self.eigenvalues[:, None]
        m, (curves, rank, count) = s**2 / growth, u.shape
        crossed = (y.conj()[..., None] * u[:, :, None]).reshape(curves, rank, y.shape[2] * count)
        shared = (u.conj()[..., None] * u[:, :, None]).reshape(curves, rank, count**2)
        linear = self.products.conj()[:, None] - _real_times(m, crossed).reshape(
            curves, len(s), -1, count
        )
        square = self.gram[:, None] - _real_times(m, shared).reshape(curves, len(s), count, count)
        linear = _folded(linear, self.orders, int(np.abs(self.orders).max())) * s[:, :, None]
        square = _power(square, self.orders) * (-(s**2) / 2)
        rest = m @ (y.real**2 + y.imag**2) / 2 - np.log(growth).sum(axis=2, keepdims=True)
        bends = [(np.abs(x) @ np.arange(x.shape[-1]) ** 2).max() for x in (linear, square)]
        return linear, square, rest, float(sum(bends))

    def log_ratio(self, scales: Array, average_phase: bool = True) -> Array:
        """(C, S, T) ln Λ at each of the (S,) ``scales``, averaged over phase."""
        linear, square, rest, curvature = self._series(scales)
        highest = max(linear.shape[-1], square.shape[-1]) - 1
        table = _table(highest, _count(curvature, highest))
        power = square.view(float) @ table[: 2 * square.shape[-1]]
        ends = np.array([np.argmin(scales), np.argmax(scales)])
        return rest + _average(linear.view(float), power, table, ends)

    def over_phase(self, scale: float) -> tuple[Array, Array]:
        """Changes of phase that resolve the peak finely, and ln Λ at them up to a constant."""
        linear, square, _, curvature = self._series(np.array([scale]))
        count = 4 * _count(curvature, linear.shape[-1] + square.shape[-1])
        values = sum(np.fft.ifft(x, count, norm="forward") for x in (linear[0, 0, 0], square[0, 0]))
        return 2 * np.pi * np.arange(count) / count, np.real(values)


def _real_times(left: Array, right: Array) -> Array:
    """A real matrix times a complex one, without making the first complex."""
    return (left @ np.ascontiguousarray(right).view(float)).view(complex)


@compiled
def _average(linear: Array, power: Array, table: Array, ends: Array) -> Array:
    """(C, S, T) ln of the mean over phase of exp(``linear`` @ ``table`` + ``power``).

    Only those phases are summed that matter at either of the scales with the indices ``ends``.
    """
    curves, scales, times, terms = linear.shape
    count = table.shape[1]
    result, values = np.empty((curves, scales, times)), np.empty(count)
    for c in range(curves):
        for t in range(times):
            matter = np.zeros(count, dtype=np.bool_)
            for s in np.unique(ends):
                values[:] = power[c, s]
                for n in range(terms):
                    for j in range(count):
                        values[j] += linear[c, s, t, n] * table[n, j]
                matter |= values > values.max() - _DEPTH
            kept = np.flatnonzero(matter)
            part, found = np.ascontiguousarray(table[:terms, kept]), values[: len(kept)]
            for s in range(scales):
                for j in range(len(kept)):
                    found[j] = power[c, s, kept[j]]
                for n in range(terms):
                    for j in range(len(kept)):
                        found[j] += linear[c, s, t, n] * part[n, j]
                peak, total = found.max(), 0.0
                for value in found:
                    if value > peak - _DEPTH:
                        total += math.exp(value - peak)
                result[c, s, t] = peak + math.log(total / count)
    return result
