"""The likelihood with the error integrated out, as a function of amplitude and phase.

Let the waveform h and the basis B be multiplied by s·e, with s real and |e| = 1. Rotate the basis
so that (B_k|B_l) = λ_k δ_kl, and write y_k = (B_k|d), u_k = (B_k|h), m_k = s² / (1 + s² λ_k).
Integrating over coefficients whose real and imaginary parts are standard normal leaves

    ln Λ = Re[e s ((d|h) − Σ m_k conj(y_k) u_k)]
           − ½ s² ((h|h) − Σ m_k |u_k|²) + ½ Σ m_k |y_k|² − Σ ln(1 + s² λ_k).

Only the first line depends on e, so the average over phase is a Bessel function. The sums are
quadratic forms in the inverse of 1 + s² (B|B), and so a Cholesky factor of that gives them. For
several s the basis is first rotated until (B|B) is tridiagonal, after which each factor is cheap.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import i0e

from ..arrays import Array
from ..waveforms.modulation import compiled


@dataclass(frozen=True)
class Subspace:
    """The inner products above, for C calibration curves and T arrival times.

    Parameters
    ----------
    gram
        (C, R, R) of an expansion's rows with each other.
    projections
        (C, T, R) of its rows with the data.
    """

    gram: Array
    projections: Array

    @classmethod
    def from_products(cls, gram: Array, projections: Array) -> "Subspace":
        """From arrays of any layout and precision."""
        return cls(np.ascontiguousarray(gram, complex), np.ascontiguousarray(projections, complex))

    @property
    def d_inner_h(self) -> Array:
        """(C, T)."""
        return self.projections[:, :, 0].conj()

    @property
    def h_inner_h(self) -> Array:
        """(C,)."""
        return self.gram[:, 0, 0].real

    @cached_property
    def _rotated(self) -> tuple[Array, Array, Array]:
        return _tridiagonal(self.gram, self.projections)

    def at_times(self, kept: Array) -> "Subspace":
        return self.from_products(self.gram, self.projections[:, kept])

    def terms(self, scales: Array) -> tuple[Array, Array]:
        """(C, S, T) the coefficient of e in ln Λ, and the rest, at each of (S,) ``scales``."""
        scales = np.ascontiguousarray(scales, float)
        if len(scales) == 1:
            return _by_cholesky(self.gram, self.projections, scales[0])
        return _by_recurrence(self.gram, self.projections, scales, *self._rotated)

    def log_ratio(self, scales: Array, average_phase: bool) -> Array:
        """(C, S, T) ln Λ, at e = 1 or averaged over its phase."""
        coherent, rest = self.terms(scales)
        if not average_phase:
            return coherent.real + rest
        size = np.abs(coherent)
        return np.log(i0e(size)) + size + rest


@compiled
def _by_cholesky(gram: Array, projections: Array, s: float) -> tuple[Array, Array]:
    curves, times, rows = projections.shape
    count = rows - 1
    coherent = np.empty((curves, 1, times), dtype=np.complex128)
    rest = np.empty((curves, 1, times))
    # The factor, and below it conj(u) and each conj(y), which are solved for as it grows.
    lower = np.empty((rows + times, count), dtype=np.complex128)
    for c in range(curves):
        lower[:count] = gram[c, 1:, 1:] * (s * s)
        lower[count] = gram[c, 0, 1:] * s
        lower[rows:] = np.conj(projections[c, :, 1:]) * s
        log_determinant = 0.0
        for k in range(count):
            own = lower[k, :k]
            # Rounding aside, no pivot of the identity plus a Gram matrix is below one.
            pivot = 1 + max(lower[k, k].real - _product(own, own).real, 0.0)
            log_determinant += math.log(pivot)
            inverse = 1 / math.sqrt(pivot)
            for row in range(k + 1, len(lower)):
                lower[row, k] = (lower[row, k] - _product(lower[row, :k], own)) * inverse
        u = lower[count]
        common = s * s * (_product(u, u).real - gram[c, 0, 0].real) / 2 - log_determinant
        for t in range(times):
            y = lower[rows + t]
            coherent[c, 0, t] = s * (projections[c, t, 0].conjugate() - _product(y, u))
            rest[c, 0, t] = common + _product(y, y).real / 2
    return coherent, rest


@compiled
def _tridiagonal(gram: Array, projections: Array) -> tuple[Array, Array, Array]:
    """Householder's rotation of the basis.

    Returns (B|B)'s diagonal (C, K) and what lies below it, and (C, 1 + T, K) u and each y.
    """
    curves, times, rows = projections.shape
    count = rows - 1
    diagonal, below = np.empty((curves, count)), np.zeros((curves, count), dtype=np.complex128)
    vectors = np.empty((curves, 1 + times, count), dtype=np.complex128)
    for c in range(curves):
        matrix = gram[c, 1:, 1:].copy()
        vectors[c, 0], vectors[c, 1:] = gram[c, 1:, 0], projections[c, :, 1:]
        for k in range(count):
            diagonal[c, k] = matrix[k, k].real
            normal, start = np.conj(matrix[k, k + 1 :]), k + 1
            size = math.sqrt(_product(normal, normal).real)
            if size < 1e-150:
                continue
            lead = abs(normal[0])
            below[c, k] = -size * (normal[0] / lead if lead > 1e-150 else 1.0)
            normal[0] -= below[c, k]
            normal *= 1 / math.sqrt(size * (size + lead))  # Its squared norm is now two.
            conjugate, image = np.conj(normal), np.empty_like(normal)
            for i in range(len(normal)):
                image[i] = _product(matrix[start + i, start:], conjugate)
            image -= _product(image, normal).real / 2 * normal
            for i in range(len(normal)):
                row = matrix[start + i, start:]
                for j in range(len(normal)):
                    row[j] -= normal[i] * image[j].conjugate() + image[i] * conjugate[j]
            for t in range(1 + times):
                row = vectors[c, t, start:]
                along = _product(row, normal)
                for j in range(len(normal)):
                    row[j] -= along * normal[j]
    return diagonal, below, vectors


@compiled
def _by_recurrence(
    gram: Array, projections: Array, scales: Array, diagonal: Array, below: Array, vectors: Array
) -> tuple[Array, Array]:
    curves, times, rows = projections.shape
    coherent = np.empty((curves, len(scales), times), dtype=np.complex128)
    rest = np.empty((curves, len(scales), times))
    solved = np.empty(1 + times, dtype=np.complex128)
    crossed, squared = np.empty(1 + times, dtype=np.complex128), np.empty(1 + times)
    for c in range(curves):
        for index, s in enumerate(scales):
            solved[:], crossed[:], squared[:] = 0, 0, 0
            factor, lost, log_determinant = 0j, 0.0, 0.0
            for k in range(rows - 1):
                pivot = 1 + max(s * s * diagonal[c, k] - lost, 0.0)
                log_determinant += math.log(pivot)
                weight = s * s / pivot
                for t in range(1 + times):
                    solved[t] = value = vectors[c, t, k] - factor * solved[t]
                    crossed[t] += weight * value.conjugate() * solved[0]
                    squared[t] += weight * (value.real**2 + value.imag**2)
                factor = weight * below[c, k]
                lost = s * s * (factor * below[c, k].conjugate()).real
            common = s * s * (squared[0] - gram[c, 0, 0].real) / 2 - log_determinant
            for t in range(times):
                coherent[c, index, t] = s * (projections[c, t, 0].conjugate() - crossed[1 + t])
                rest[c, index, t] = common + squared[1 + t] / 2
    return coherent, rest


@compiled
def _product(left: Array, right: Array) -> complex:
    """Σ left × conj(right)."""
    real = imag = 0.0
    for k in range(len(left)):
        real += left[k].real * right[k].real + left[k].imag * right[k].imag
        imag += left[k].imag * right[k].real - left[k].real * right[k].imag
    return complex(real, imag)


def log_sum_exp(values: Array, axis: int | tuple[int, ...] | None = None) -> Array:
    """scipy's logsumexp without its overhead, which is a tenth of a likelihood call."""
    peak = np.maximum(values.max(axis=axis, keepdims=True), -1e300)
    total = np.exp(values - peak).sum(axis=axis)
    return np.log(total + 1e-300) + peak.reshape(total.shape)
