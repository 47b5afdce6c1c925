"""The likelihood with the error integrated out, as a function of amplitude and phase.

Let the waveform h and the basis B be multiplied by s·e, with s real and |e| = 1. Rotate the basis
so that (B_k|B_l) = λ_k δ_kl, and write y_k = (B_k|d), u_k = (B_k|h), m_k = s² / (1 + s² λ_k).
Integrating over coefficients whose real and imaginary parts are standard normal leaves

    ln Λ = Re[e s ((d|h) − Σ m_k conj(y_k) u_k)]
           − ½ s² ((h|h) − Σ m_k |u_k|²) + ½ Σ m_k |y_k|² − Σ ln(1 + s² λ_k).

Only the first line depends on e, so the average over phase is a Bessel function.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import i0e

from ..arrays import Array


@dataclass(frozen=True)
class Subspace:
    """The inner products above, for C calibration curves and T arrival times.

    Parameters
    ----------
    d_inner_h : (C, T).
    h_inner_h : (C,).
    eigenvalues, with_waveform : (C, K) λ_k and |u_k|².
    crossed, with_data : (C, K, T) conj(y_k) u_k and |y_k|².
    """

    d_inner_h: Array
    h_inner_h: Array
    eigenvalues: Array
    with_waveform: Array
    crossed: Array
    with_data: Array

    @classmethod
    def from_products(cls, gram: Array, projections: Array) -> "Subspace":
        """From an expansion's (C, R, R) ``gram`` and its (C, T, R) ``projections`` on the data."""
        eigenvalues, vectors = np.linalg.eigh(gram[:, 1:, 1:])
        rotation = vectors.conj().swapaxes(1, 2)
        u = rotation @ gram[:, 1:, :1]
        y = rotation @ projections[:, :, 1:].swapaxes(1, 2)
        return cls(
            d_inner_h=projections[:, :, 0].conj(),
            h_inner_h=gram[:, 0, 0].real,
            eigenvalues=np.maximum(eigenvalues, 0),
            with_waveform=np.abs(u[:, :, 0]) ** 2,
            crossed=y.conj() * u,
            with_data=y.real**2 + y.imag**2,
        )

    def at_times(self, kept: Array) -> "Subspace":
        return Subspace(
            self.d_inner_h[:, kept],
            self.h_inner_h,
            self.eigenvalues,
            self.with_waveform,
            self.crossed[:, :, kept],
            self.with_data[:, :, kept],
        )

    def terms(self, scales: Array) -> tuple[Array, Array]:
        """(C, S, T) the coefficient of e in ln Λ, and the rest, at each of (S,) ``scales``."""
        s = scales[:, None]
        growth = 1 + s**2 * self.eigenvalues[:, None]
        m = s**2 / growth
        coherent = s * (self.d_inner_h[:, None] - m @ self.crossed)
        power = self.h_inner_h[:, None, None] - m @ self.with_waveform[:, :, None]
        rest = (m @ self.with_data - s**2 * power) / 2 - np.log(growth).sum(axis=2, keepdims=True)
        return coherent, rest

    def log_ratio(self, scales: Array, average_phase: bool) -> Array:
        """(C, S, T) ln Λ, at e = 1 or averaged over its phase."""
        coherent, rest = self.terms(scales)
        if not average_phase:
            return coherent.real + rest
        size = np.abs(coherent)
        return np.log(i0e(size)) + size + rest


def log_sum_exp(values: Array, axis: int | tuple[int, ...] | None = None) -> Array:
    """scipy's logsumexp without its overhead, which is a tenth of a likelihood call."""
    peak = np.maximum(values.max(axis=axis, keepdims=True), -1e300)
    total = np.exp(values - peak).sum(axis=axis)
    return np.log(total + 1e-300) + peak.reshape(total.shape)
