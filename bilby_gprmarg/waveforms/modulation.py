"""Waveforms that are a few fast-oscillating carriers, each times a piecewise-linear function.

    X_r,p(f) = Σ_c carrier_c,p(f) Σ_j coefficient_r,c,j hat_j(f)

One pass over the frequencies reduces the carriers to sums over the J hat functions. Everything
that depends on the number of rows then costs J, not F.
"""

from dataclasses import dataclass

import numpy as np
from numba import njit

from ..arrays import Array
from .expansion import DetectorProjection

compiled = njit(cache=True, fastmath={"contract", "reassoc", "nsz"})


@dataclass(frozen=True)
class Hats:
    """Where F frequencies lie among J knots: between which two, and how far along.

    ``starts`` (J,) holds the first frequency index of each interval, and then F. Beyond the end
    knots a function keeps its last value.
    """

    starts: Array
    fraction: Array

    @classmethod
    def between(cls, knots: Array, frequencies: Array) -> "Hats":
        return cls(*_locate(knots, frequencies))


@dataclass(frozen=True)
class ModulatedExpansion:
    """(C, P, F) ``carriers`` and (R, C, J) ``coefficients``."""

    carriers: Array
    coefficients: Array
    hats: Hats

    def rows(self, count: int | None = None) -> Array:
        hats, coefficients = self.hats, np.ascontiguousarray(self.coefficients[:count])
        outputs = [
            _modulate(coefficients, np.ascontiguousarray(carriers), hats.starts, hats.fraction)
            for carriers in self.carriers.swapaxes(0, 1)
        ]
        return np.stack(outputs, axis=1)

    def envelopes(self) -> Array:
        """(R, F) the functions that multiply the first carrier."""
        one, hats = np.ones((1, len(self.hats.fraction)), dtype=complex), self.hats
        first = np.ascontiguousarray(self.coefficients[:, :1])
        return _modulate(first, one, hats.starts, hats.fraction)

    def gram(self, view: DetectorProjection) -> Array:
        bands = hat_products(self.carriers, view.factors, view.weights, self.hats)
        applied = _apply_bands(bands, self.coefficients)
        size = len(self.coefficients)
        return self.coefficients.reshape(size, -1).conj() @ applied.reshape(size, -1).T

    def integrands(self, view: DetectorProjection, count: int | None = None) -> Array:
        demodulated = _demodulate(self.carriers, view.factors, view.data)
        return _modulate(
            self.coefficients[:count].conj(), demodulated, self.hats.starts, self.hats.fraction
        )

    def project(self, view: DetectorProjection, delays: Array) -> Array:
        sums = hat_sums(self.carriers, view, self.hats, delays)
        flat = self.coefficients.reshape(len(self.coefficients), -1)
        return sums.reshape(len(delays), -1) @ flat.conj().T


def hat_products(carriers: Array, factors: Array, weights: Array, hats: Hats) -> Array:
    """(2, C, C, J): (carrier_c hat_j | carrier_c' hat_j'), for j' = j and for j' = j + 1.

    Parameters
    ----------
    carriers
        (C, P, F).
    factors, weights
        (D, P) antenna patterns, and (D, F) noise weights.
    hats
        Where the frequencies lie among the knots.
    """
    return _hat_products(carriers, factors, weights, hats.starts, hats.fraction)


def hat_sums(carriers: Array, view: DetectorProjection, hats: Hats, delays: Array) -> Array:
    """(T, C, J): (carrier_c hat_j | data), for each delay.

    Parameters
    ----------
    carriers
        (C, P, F).
    view
        How the detectors see the source.
    hats
        Where the frequencies lie among the knots.
    delays
        (T,) in seconds.
    """
    demodulated = _demodulate(carriers, view.factors, view.data)
    step = view.frequencies[1] - view.frequencies[0]
    return _hat_sums(demodulated, hats.starts, hats.fraction, view.frequencies[0], step, delays)


def band_matrix(bands: Array) -> Array:
    """(C J, C J) the full Hermitian matrix of :func:`hat_products`."""
    _, carriers, _, knots = bands.shape
    matrix = np.zeros((carriers, carriers, knots, knots), dtype=complex)
    j = np.arange(knots)
    matrix[:, :, j, j] = bands[0]
    matrix[:, :, j[:-1], j[1:]] = matrix[:, :, j[1:], j[:-1]] = bands[1, :, :, :-1]
    return matrix.swapaxes(1, 2).reshape(carriers * knots, -1)


@compiled
def phasor(first: float, step: float, size: int, time: float) -> Array:
    """exp(2πi f t) on an even grid of f, from short tables instead of one exponential each.

    Parameters
    ----------
    first, step, size
        The grid's first frequency, its spacing and its length.
    time
        t, in seconds.
    """
    width = 64
    fine = np.exp(2j * np.pi * time * step * np.arange(width))
    values = np.empty(size, dtype=np.complex128)
    for start in range(0, size, width):
        coarse = np.exp(2j * np.pi * time * (first + step * start))
        for i in range(min(width, size - start)):
            values[start + i] = coarse * fine[i]
    return values


@compiled
def _locate(knots: Array, frequencies: Array) -> tuple[Array, Array]:
    starts = np.searchsorted(frequencies, knots)
    starts[0], starts[-1] = 0, len(frequencies)
    fraction = np.empty(len(frequencies))
    for j in range(len(knots) - 1):
        rate = 1 / (knots[j + 1] - knots[j])
        part, out = frequencies[starts[j] : starts[j + 1]], fraction[starts[j] : starts[j + 1]]
        for f in range(len(part)):
            out[f] = min(max((part[f] - knots[j]) * rate, 0.0), 1.0)
    return starts, fraction


@compiled
def _demodulate(carriers: Array, factors: Array, data: Array) -> Array:
    """(C, F) conj(carrier as each detector sees it) × data, summed over detectors."""
    count, outputs, size = carriers.shape
    demodulated = np.zeros((count, size), dtype=np.complex128)
    for p in range(outputs):
        for d in range(len(data)):
            factor = factors[d, p]
            for c in range(count if factor else 0):
                for f in range(size):
                    demodulated[c, f] += carriers[c, p, f].conjugate() * data[d, f] * factor
    return demodulated


@compiled
def _modulate(coefficients: Array, carriers: Array, starts: Array, fraction: Array) -> Array:
    """(R, F) Σ_c carrier_c × the piecewise-linear function with these coefficients."""
    rows, count, knots = coefficients.shape
    result = np.zeros((rows, len(fraction)), dtype=np.complex128)
    for r in range(rows):
        for c in range(count):
            for j in range(knots - 1):
                left = coefficients[r, c, j]
                rise = coefficients[r, c, j + 1] - left
                span = slice(starts[j], starts[j + 1])
                out, carrier, along = result[r, span], carriers[c, span], fraction[span]
                for f in range(len(out)):
                    out[f] += carrier[f] * (left + rise * along[f])
    return result


@compiled
def _hat_products(
    carriers: Array, factors: Array, weights: Array, starts: Array, fraction: Array
) -> Array:
    count, outputs, size = carriers.shape
    bands = np.zeros((2, count, count, len(starts)), dtype=np.complex128)
    real, imag = np.empty((count, size)), np.empty((count, size))
    for d in range(len(weights)):
        real[:], imag[:] = 0, 0
        for c in range(count):
            for p in range(outputs):
                for f in range(size):
                    real[c, f] += factors[d, p] * carriers[c, p, f].real
                    imag[c, f] += factors[d, p] * carriers[c, p, f].imag
        for j in range(len(starts) - 1):
            span = slice(starts[j], starts[j + 1])
            weight, along = weights[d, span], fraction[span]
            for a in range(count):
                for b in range(a, count):
                    ar, ai, br, bi = real[a, span], imag[a, span], real[b, span], imag[b, span]
                    r0 = r1 = r2 = i0 = i1 = i2 = 0.0
                    for f in range(len(weight)):
                        r = weight[f] * (ar[f] * br[f] + ai[f] * bi[f])
                        i = weight[f] * (ar[f] * bi[f] - ai[f] * br[f])
                        x = along[f]
                        r0, r1, r2 = r0 + r, r1 + r * x, r2 + r * x * x
                        i0, i1, i2 = i0 + i, i1 + i * x, i2 + i * x * x
                    bands[0, a, b, j] += complex(r0 - 2 * r1 + r2, i0 - 2 * i1 + i2)
                    bands[0, a, b, j + 1] += complex(r2, i2)
                    bands[1, a, b, j] += complex(r1 - r2, i1 - i2)
    for a in range(count):
        for b in range(a):
            bands[:, a, b] = bands[:, b, a].conjugate()
    return bands


@compiled
def _apply_bands(bands: Array, coefficients: Array) -> Array:
    rows, count, knots = coefficients.shape
    result = np.zeros_like(coefficients)
    for r in range(rows):
        for a in range(count):
            for b in range(count):
                out, x = result[r, a], coefficients[r, b]
                same, beside = bands[0, a, b], bands[1, a, b]
                for j in range(knots):
                    out[j] += same[j] * x[j]
                for j in range(knots - 1):
                    out[j] += beside[j] * x[j + 1]
                for j in range(knots - 1):
                    out[j + 1] += beside[j] * x[j]
    return result


@compiled
def _hat_sums(
    demodulated: Array, starts: Array, fraction: Array, first: float, step: float, delays: Array
) -> Array:
    """Frequencies are taken in short runs, along which one small table turns the phase."""
    count, width = len(demodulated), 64
    sums = np.zeros((len(delays), count, len(starts)), dtype=np.complex128)
    real, imag = demodulated.real.copy(), demodulated.imag.copy()
    cosines, sines = np.empty(width + 1), np.empty(width + 1)
    for t in range(len(delays)):
        turn, stride = 1 + 0j, np.exp(2j * np.pi * step * delays[t])
        for f in range(width + 1):
            cosines[f], sines[f] = turn.real, turn.imag
            turn *= stride
        turn = np.exp(2j * np.pi * first * delays[t])
        for j in range(len(starts) - 1):
            for start in range(starts[j], starts[j + 1], width):
                size = min(width, starts[j + 1] - start)
                for c in range(count):
                    r0 = r1 = i0 = i1 = 0.0
                    for f in range(size):
                        at = np.uint64(start + f)  # Spares the test for a negative index.
                        r = real[c, at] * cosines[f] - imag[c, at] * sines[f]
                        i = real[c, at] * sines[f] + imag[c, at] * cosines[f]
                        r0, r1 = r0 + r, r1 + r * fraction[at]
                        i0, i1 = i0 + i, i1 + i * fraction[at]
                    sums[t, c, j] += turn * complex(r0 - r1, i0 - i1)
                    sums[t, c, j + 1] += turn * complex(r1, i1)
                turn *= complex(cosines[size], sines[size])
    return sums
