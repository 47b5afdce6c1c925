"""The compiled inner products of :mod:`.terms`.

Throughout, ``seen`` (T, D, J) holds each term's envelope in each detector, ``which`` (T,) its
carrier, and ``row_of`` (T,) the row that it adds to.
"""

import numpy as np

from ...arrays import Array
from ..modulation import compiled


@compiled
def added(envelopes: Array, places: Array, count: int) -> Array:
    """(``count``, P, J) the sums of those ``envelopes`` that have the same entry in ``places``."""
    result = np.zeros((count, *envelopes.shape[1:]), dtype=np.complex128)
    for t, place in enumerate(places):
        out, values = result[place].reshape(-1), envelopes[t].reshape(-1)
        for j in range(len(out)):
            out[j] += values[j]
    return result


@compiled
def gram(bands: Array, seen: Array, which: Array, row_of: Array) -> Array:
    """(R, R) the rows' inner products, from the (D, 2, C, C, J) ``bands`` of the carriers' hats."""
    count, detectors, size = seen.shape
    result = np.zeros((row_of[-1] + 1, row_of[-1] + 1), dtype=np.complex128)
    flat = seen.reshape(count, -1).view(np.float64)
    applied = np.empty((2, detectors, size), dtype=np.complex128)
    real, imag = applied.reshape(2, -1).view(np.float64)
    for carrier in np.unique(which):
        own = np.flatnonzero(which == carrier)
        # The matrix is Hermitian, so terms of earlier carriers need not be met again.
        for t in np.flatnonzero(which >= carrier):
            for d in range(detectors):
                same, beside = bands[d, 0, carrier, which[t]], bands[d, 1, carrier, which[t]]
                out, turned, x = applied[0, d], applied[1, d], seen[t, d]
                for j in range(size - 2):
                    out[j + 1] = (
                        same[j + 1] * x[j + 1] + beside[j + 1] * x[j + 2] + beside[j] * x[j]
                    )
                out[0] = same[0] * x[0] + beside[0] * x[1]
                out[-1] = same[-1] * x[-1] + beside[-2] * x[-2]
                for j in range(size):
                    turned[j] = complex(out[j].imag, -out[j].real)
            for s in own[own <= t] if which[t] == carrier else own:
                left, first, second = flat[s], 0.0, 0.0
                for j in range(len(left)):
                    first += left[j] * real[j]
                    second += left[j] * imag[j]
                result[row_of[s], row_of[t]] += complex(first, second)
                if s != t:
                    result[row_of[t], row_of[s]] += complex(first, -second)
    return result


@compiled
def in_detectors(envelopes: Array, factors: Array) -> Array:
    """(T, D, J) the (T, P, J) ``envelopes``, mixed by the (D, P) antenna ``factors``."""
    count, outputs, size = envelopes.shape
    seen = np.zeros((count, len(factors), 2 * size))
    flat = envelopes.view(np.float64)
    for t in range(count):
        for d in range(len(factors)):
            for p in range(outputs):
                out, values, factor = seen[t, d], flat[t, p], factors[d, p]
                for j in range(2 * size):
                    out[j] += factor * values[j]
    return seen.view(np.complex128)


@compiled
def weigh(seen: Array, sums: Array, which: Array) -> Array:
    """(T, J) each node's share of each term's inner product with the data, from (D, C, J) sums."""
    count, detectors, size = seen.shape
    result = np.zeros((count, size), dtype=np.complex128)
    for t in range(count):
        for d in range(detectors):
            out, x, y = result[t], seen[t, d], sums[d, which[t]]
            for j in range(size):
                out[j] += x[j].conjugate() * y[j]
    return result


@compiled
def integrands(
    carriers: Array,
    seen: Array,
    which: Array,
    row_of: Array,
    data: Array,
    starts: Array,
    fraction: Array,
) -> Array:
    """(R, F) the terms of each row's inner product with the (D, F) weighted ``data``.

    ``starts`` and ``fraction`` are those of the hats. For the rest, see the module.
    """
    count, detectors, size = seen.shape
    result = np.zeros((row_of[count - 1] + 1, len(fraction)), dtype=np.complex128)
    demodulated = np.empty(len(fraction), dtype=np.complex128)
    for c in np.unique(which[:count]):
        for d in range(detectors):
            for f in range(len(demodulated)):
                demodulated[f] = carriers[c, f].conjugate() * data[d, f]
            for t in np.flatnonzero(which[:count] == c):
                row = result[row_of[t]]
                for j in range(size - 1):
                    left = seen[t, d, j].conjugate()
                    rise = seen[t, d, j + 1].conjugate() - left
                    for f in range(np.uint64(starts[j]), np.uint64(starts[j + 1])):
                        x = fraction[f]
                        between = complex(left.real + rise.real * x, left.imag + rise.imag * x)
                        row[f] += demodulated[f] * between
    return result
