"""A corrected waveform with its error basis, and their inner products in a network.

Row 0 of an expansion is the waveform h. Rows 1 to K are the basis B_k, scaled so that the real
and imaginary parts of their coefficients have unit variance. Inner products are complex:
(a|b) = Σ_f w conj(a) b.
"""

from dataclasses import dataclass, field, replace
from typing import Protocol, runtime_checkable

import numpy as np

from ..arrays import Array


@dataclass(frozen=True)
class DetectorProjection:
    """How D detectors see a source's P outputs at F evenly spaced frequencies.

    Parameters
    ----------
    factors
        (D, P) antenna patterns.
    weights
        (D, F) noise weights, times the calibration's squared modulus.
    data
        (D, F) weighted data, with the arrival time and the calibration taken out.
    static
        The detectors' names if their weights are the same at every call, or else None.
    signal_power
        About the most (h|h) that any signal in the data can have.
    """

    frequencies: Array
    factors: Array
    weights: Array
    data: Array
    static: tuple[str, ...] | None = None
    signal_power: float = np.inf


class WaveformWithErrorBasis(Protocol):
    """R = 1 + K waveforms."""

    def rows(self, count: int | None = None) -> Array:
        """(R, P, F) the waveforms themselves, or the first ``count``."""

    def gram(self, view: DetectorProjection) -> Array:
        """(R, R) their inner products with each other."""

    def integrands(self, view: DetectorProjection, count: int | None = None) -> Array:
        """(R, F) the terms of their inner products with the data, or of the first ``count``."""

    def project(self, view: DetectorProjection, delays: Array) -> Array:
        """(T, R) their inner products with the data, when delayed by each of ``delays``."""


@runtime_checkable
class Phased(Protocol):
    """An expansion whose phase is no overall factor, but whose error does not depend on it."""

    def harmonics(self) -> tuple[WaveformWithErrorBasis, Array]:
        """An expansion with H rows in place of row 0, and the (H,) n of their exp(i n phase)."""


@dataclass
class DenseBasis:
    """(K, Q, F) basis waveforms that are the same at every call, with their inner products."""

    waveforms: Array
    _grams: dict[tuple[str, int, int], Array] = field(default_factory=dict)

    def gram(self, factors: Array, view: DetectorProjection) -> Array:
        """(K, K) inner products, given the (D, Q) ``factors`` by which detectors see them."""
        total = np.zeros((len(self.waveforms),) * 2, dtype=complex)
        for index, (seen, weights) in enumerate(zip(factors, view.weights, strict=True)):
            for left in np.flatnonzero(seen):
                for right in np.flatnonzero(seen):
                    key = (view.static[index], left, right) if view.static else None
                    block = self._grams.get(key) if key else None
                    if block is None:
                        weighted = self.waveforms[:, left].conj() * weights
                        block = weighted @ self.waveforms[:, right].T
                    if key:
                        self._grams[key] = block
                    total += seen[left].conjugate() * seen[right] * block
        return total

    def products(self, values: Array) -> Array:
        """(K,) Σ conj(B_k) × the (Q, F) ``values``."""
        flat = self.waveforms.reshape(len(self.waveforms), values.size)
        return (flat @ values.conj().ravel()).conj()


@dataclass(frozen=True)
class DenseExpansion:
    """A (P, F) waveform and a fixed basis, taken to the outputs by ``mixing`` (P, Q)."""

    waveform: Array
    basis: DenseBasis
    mixing: Array
    scales: Array

    @classmethod
    def of(cls, waveform: Array) -> "DenseExpansion":
        """A waveform that has no error."""
        basis = DenseBasis(np.zeros((0, *waveform.shape), dtype=complex))
        return cls(waveform, basis, np.eye(len(waveform)), np.zeros(0))

    def rows(self, count: int | None = None) -> Array:
        kept = slice(None if count is None else count - 1)
        basis = self.mixing @ self.basis.waveforms[kept] * self.scales[kept, None, None]
        return np.concatenate([self.waveform[None], basis])

    def gram(self, view: DetectorProjection) -> Array:
        factors, signal = view.factors @ self.mixing, view.factors @ self.waveform
        weighted = view.weights * signal
        gram = np.empty((1 + len(self.scales),) * 2, dtype=complex)
        gram[0, 0] = np.vdot(signal, weighted)
        gram[1:, 0] = self.scales * self.basis.products(factors.conj().T @ weighted)
        gram[0, 1:] = gram[1:, 0].conj()
        gram[1:, 1:] = np.outer(self.scales, self.scales) * self.basis.gram(factors, view)
        return gram

    def integrands(self, view: DetectorProjection, count: int | None = None) -> Array:
        return np.einsum("rpf,pf->rf", self.rows(count).conj(), view.factors.T @ view.data)

    def project(self, view: DetectorProjection, delays: Array) -> Array:
        if delays.any():
            phasors = np.exp(2j * np.pi * np.outer(delays, view.frequencies))
            return phasors @ self.integrands(view).T
        data = view.factors.T @ view.data
        basis = self.scales * self.basis.products(self.mixing.conj().T @ data)
        return np.tile(np.append(np.vdot(self.waveform, data), basis), (len(delays), 1))


@dataclass(frozen=True)
class DenseHarmonics(DenseExpansion):
    """A waveform that has no error, and its (H, P, F) ``parts`` of these ``orders`` in phase."""

    parts: Array
    orders: Array

    @classmethod
    def summing(cls, parts: Array, orders: Array) -> "DenseHarmonics":
        """The waveform that the ``parts`` add up to."""
        return cls(**vars(DenseExpansion.of(parts.sum(axis=0))), parts=parts, orders=orders)

    def harmonics(self) -> tuple[WaveformWithErrorBasis, Array]:
        first, rest = self.parts[0], self.parts[1:]
        return DenseExpansion(first, DenseBasis(rest), self.mixing, np.ones(len(rest))), self.orders


@dataclass(frozen=True)
class WidenedExpansion:
    """A ``dense`` expansion, followed by a (P, F) ``carrier`` times each of (S, F) ``shapes``."""

    dense: DenseExpansion
    carrier: Array
    shapes: Array

    def rows(self, count: int | None = None) -> Array:
        first = self.dense.rows(count)
        shapes = self.shapes[: None if count is None else count - len(first)]
        return np.concatenate([first, shapes[:, None] * self.carrier])

    def gram(self, view: DetectorProjection) -> Array:
        seen = view.factors @ self.carrier
        weighted = view.weights * seen
        own = (self.shapes.conj() * np.sum(seen.conj() * weighted, axis=0)) @ self.shapes.T
        crossed = self.dense.integrands(replace(view, data=weighted)) @ self.shapes.T
        return np.block([[self.dense.gram(view), crossed], [crossed.conj().T, own]])

    def _demodulated(self, view: DetectorProjection) -> Array:
        return np.sum((view.factors @ self.carrier).conj() * view.data, axis=0)

    def integrands(self, view: DetectorProjection, count: int | None = None) -> Array:
        first = self.dense.integrands(view, count)
        shapes = self.shapes[: None if count is None else count - len(first)]
        return np.concatenate([first, shapes.conj() * self._demodulated(view)])

    def project(self, view: DetectorProjection, delays: Array) -> Array:
        delayed = np.exp(2j * np.pi * np.outer(delays, view.frequencies)) * self._demodulated(view)
        return np.hstack(
            [self.dense.project(view, delays), (delayed.conj() @ self.shapes.T).conj()]
        )
