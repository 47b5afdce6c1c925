"""The likelihood with the error integrated out, as a function of amplitude and phase.

Let the waveform h and the basis B be multiplied by s·e, with s real and |e| = 1. Rotate the basis
so that (B_k|B_l) = λ_k δ_kl, and write y_k = (B_k|d), u_k = (B_k|h), m_k = s² / (1 + s² λ_k).
Integrating over coefficients whose real and imaginary parts are standard normal leaves

    ln Λ = Re[e s ((d|h) − Σ m_k conj(y_k) u_k)]
           − ½ s² ((h|h) − Σ m_k |u_k|²) + ½ Σ m_k |y_k|² − Σ ln(1 + s² λ_k).

Only the first line depends on e, so the average over phase is a Bessel function. One rotation
serves every s. For only a few, a Cholesky factor of 1 + s² (B|B) for each is cheaper.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import i0e

from ..arrays import Array
from ..waveforms.modulation import compiled

_FEW_SCALES = 3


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
    def _rotated(self) -> tuple[Array, Array, Array, Array]:
        """(C, K) λ_k and |u_k|², and (C, K, T) conj(y_k) u_k and |y_k|²."""
        eigenvalues, vectors = np.linalg.eigh(self.gram[:, 1:, 1:])
        rotation = vectors.conj().swapaxes(1, 2)
        u = rotation @ self.gram[:, 1:, :1]
        y = rotation @ self.projections[:, :, 1:].swapaxes(1, 2)
        powers = np.abs(u[:, :, 0]) ** 2
        return np.maximum(eigenvalues, 0), powers, y.conj() * u, y.real**2 + y.imag**2

    def at_times(self, kept: Array) -> "Subspace":
        return self.from_products(self.gram, self.projections[:, kept])

    def terms(self, scales: Array) -> tuple[Array, Array]:
        """(C, S, T) the coefficient of e in ln Λ, and the rest, at each of (S,) ``scales``."""
        if len(scales) <= _FEW_SCALES:
            return _by_cholesky(self.gram, self.projections, np.ascontiguousarray(scales, float))
        eigenvalues, with_waveform, crossed, with_data = self._rotated
        s = scales[:, None]
        growth = 1 + s**2 * eigenvalues[:, None]
        m = s**2 / growth
        coherent = s * (self.d_inner_h[:, None] - m @ crossed)
        power = self.h_inner_h[:, None, None] - m @ with_waveform[:, :, None]
        rest = (m @ with_data - s**2 * power) / 2 - np.log(growth).sum(axis=2, keepdims=True)
        return coherent, rest

    def log_ratio(self, scales: Array, average_phase: bool) -> Array:
        """(C, S, T) ln Λ, at e = 1 or averaged over its phase."""
        coherent, rest = self.terms(scales)
        if not average_phase:
            return coherent.real + rest
        size = np.abs(coherent)
        return np.log(i0e(size)) + size + rest


@compiled
def _by_cholesky(gram: Array, projections: Array, scales: Array) -> tuple[Array, Array]:
    curves, times, rows = projections.shape
    count = rows - 1
    coherent = np.empty((curves, len(scales), times), dtype=np.complex128)
    rest = np.empty((curves, len(scales), times))
    # The factor, and below it conj(u) and each conj(y), which are solved for as it grows.
    lower = np.empty((rows + times, count), dtype=np.complex128)
    for c in range(curves):
        for index, s in enumerate(scales):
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
                coherent[c, index, t] = s * (projections[c, t, 0].conjugate() - _product(y, u))
                rest[c, index, t] = common + _product(y, y).real / 2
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
