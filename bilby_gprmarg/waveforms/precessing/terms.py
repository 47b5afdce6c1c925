"""Waveforms that are sums of *terms*, each one carrier times an envelope for each polarization.

    X_p(f) = carrier(f) Σ_j envelope_p,j hat_j(f)

The first few terms add up to the corrected waveform, and each goes as exp(i n phase). Each of the
others is one waveform of the error basis. As in :mod:`..modulation`, one pass over the frequencies
reduces the carriers to sums over hats, and all that depends on the number of terms then costs J.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...arrays import Array
from ..expansion import View
from ..modulation import Hats, ModulatedExpansion, compiled, hat_products, hat_sums

# A delay is put on the envelopes if it turns them by less than this between two nodes, in radians.
_SMALL_TURN = 0.03


@dataclass(frozen=True)
class Terms:
    """An expansion whose rows are sums of terms.

    Parameters
    ----------
    carriers : (C, F).
    nodes, hats : (J,) the envelopes' frequencies, and where the F frequencies lie among them.
    envelopes : (T, P, J).
    which : (T,) the carrier of each term.
    row_of : (T,) the row to which each term adds, in rising order.
    """

    carriers: Array
    nodes: Array
    hats: Hats
    envelopes: Array
    which: Array
    row_of: Array

    @cached_property
    def _starts(self) -> Array:
        """The first term of each row."""
        return np.flatnonzero(np.diff(self.row_of, prepend=-1))

    def _modulated(self, carriers: Array, envelopes: Array, count: int | None) -> Array:
        """(R, F) the first ``count`` rows, for (C, F) ``carriers`` and (T, J) ``envelopes``."""
        count = len(self._starts) if count is None else count
        kept = self.row_of < count
        coefficients = np.zeros((count, len(carriers), len(self.nodes)), dtype=complex)
        np.add.at(coefficients, (self.row_of[kept], self.which[kept]), envelopes[kept])
        return ModulatedExpansion(carriers[:, None], coefficients, self.hats).rows()[:, 0]

    def rows(self, count: int | None = None) -> Array:
        each = [self._modulated(self.carriers, e, count) for e in self.envelopes.swapaxes(0, 1)]
        return np.stack(each, axis=1)

    def _seen(self, view: View, count: int | None = None) -> Array:
        """(T, D, J) the envelopes in each detector, for the first ``count`` rows."""
        stop = None if count is None else np.searchsorted(self.row_of, count)
        return _in_detectors(self.envelopes[:stop], view.factors)

    def gram(self, view: View) -> Array:
        one, carriers = np.ones((1, 1)), self.carriers[:, None]
        bands = np.array([hat_products(carriers, one, w[None], self.hats) for w in view.weights])
        seen = self._seen(view)
        gram = np.empty((len(seen), len(seen)), dtype=complex)
        for carrier in range(len(carriers)):
            left = np.flatnonzero(self.which == carrier)
            # The matrix is Hermitian, so terms of earlier carriers need not be met again.
            right = np.flatnonzero(self.which >= carrier)
            applied = _apply_bands(bands, carrier, seen, self.which, right)
            block = seen[left].reshape(len(left), seen[0].size).conj() @ applied.T
            gram[left[:, None], right], gram[right[:, None], left] = block, block.conj().T
        return np.add.reduceat(np.add.reduceat(gram, self._starts), self._starts, axis=1)

    def integrands(self, view: View, count: int | None = None) -> Array:
        seen, hats = self._seen(view, count), self.hats
        return _integrands(
            self.carriers, seen, self.which, self.row_of, view.data, hats.starts, hats.fraction
        )

    def project(self, view: View, delays: Array) -> Array:
        seen, one, carriers = self._seen(view), np.ones((1, 1)), self.carriers[:, None]
        # Delays that lie close together share one pass over the frequencies.
        reach = self.nodes.clip(max=view.frequencies[-1])
        width = _SMALL_TURN / (np.pi * np.diff(reach).max() + 1e-300)
        cells = np.floor((delays - delays.min()) / width)
        products = np.empty((len(delays), len(seen)), dtype=complex)
        for cell in np.unique(cells):
            near = cells == cell
            centre = np.array([delays[near].min() + delays[near].max()]) / 2
            sums = [
                hat_sums(carriers, View(view.frequencies, one, one, x[None]), self.hats, centre)
                for x in view.data
            ]
            weighted = _weigh(seen, np.concatenate(sums), self.which)
            turns = np.exp(2j * np.pi * np.outer(delays[near] - centre, self.nodes))
            products[near] = turns @ weighted.T
        return np.add.reduceat(products, self._starts, axis=1)


@dataclass(frozen=True)
class HarmonicTerms:
    """A corrected waveform and its error basis, which can also be split by harmonic of phase.

    The first H terms are the waveform's, and ``orders`` (H,) says how each turns with phase. The
    other parameters are those of :class:`Terms`.
    """

    carriers: Array
    nodes: Array
    hats: Hats
    envelopes: Array
    which: Array
    orders: Array

    def _grouped(self, rows: Array) -> Terms:
        """The expansion in which the waveform's terms add to these ``rows``, before the errors."""
        count, carriers = len(self.orders), len(self.carriers)
        keys, places = np.unique(rows * carriers + self.which[:count], return_inverse=True)
        envelopes = np.zeros(
            (len(keys) + len(self.which) - count, *self.envelopes.shape[1:]), complex
        )
        for place, envelope in zip(places, self.envelopes, strict=False):
            envelopes[place] += envelope
        envelopes[len(keys) :] = self.envelopes[count:]
        which = np.append(keys % carriers, self.which[count:])
        row_of = np.append(keys // carriers, rows.max() + 1 + np.arange(len(self.which) - count))
        return Terms(self.carriers, self.nodes, self.hats, envelopes, which, row_of)

    @cached_property
    def _whole(self) -> Terms:
        return self._grouped(np.zeros(len(self.orders), dtype=int))

    def harmonics(self) -> tuple[Terms, Array]:
        """An expansion whose first rows are the waveform's harmonics, and the orders of those."""
        orders, rows = np.unique(self.orders, return_inverse=True)
        return self._grouped(rows), orders

    def rows(self, count: int | None = None) -> Array:
        return self._whole.rows(count)

    def gram(self, view: View) -> Array:
        return self._whole.gram(view)

    def integrands(self, view: View, count: int | None = None) -> Array:
        return self._whole.integrands(view, count)

    def project(self, view: View, delays: Array) -> Array:
        return self._whole.project(view, delays)


@compiled
def _in_detectors(envelopes: Array, factors: Array) -> Array:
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
def _apply_bands(bands: Array, carrier: int, seen: Array, which: Array, terms: Array) -> Array:
    """(T', D J) the inner product of ``carrier`` times each hat with each of the chosen terms."""
    _, detectors, size = seen.shape
    result = np.empty((len(terms), detectors, size), dtype=np.complex128)
    for row, t in enumerate(terms):
        for d in range(detectors):
            same, beside = bands[d, 0, carrier, which[t]], bands[d, 1, carrier, which[t]]
            out, x = result[row, d], seen[t, d]
            for j in range(size - 2):
                out[j + 1] = same[j + 1] * x[j + 1] + beside[j + 1] * x[j + 2] + beside[j] * x[j]
            out[0] = same[0] * x[0] + beside[0] * x[1]
            out[-1] = same[-1] * x[-1] + beside[-2] * x[-2]
    return result.reshape(len(terms), detectors * size)


@compiled
def _weigh(seen: Array, sums: Array, which: Array) -> Array:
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
def _integrands(
    carriers: Array,
    seen: Array,
    which: Array,
    row_of: Array,
    data: Array,
    starts: Array,
    fraction: Array,
) -> Array:
    count, detectors, size = seen.shape
    result = np.zeros((row_of[count - 1] + 1, len(fraction)), dtype=np.complex128)
    heard = np.empty(len(fraction), dtype=np.complex128)
    for c in np.unique(which[:count]):
        for d in range(detectors):
            for f in range(len(heard)):
                heard[f] = carriers[c, f].conjugate() * data[d, f]
            for t in np.flatnonzero(which[:count] == c):
                row = result[row_of[t]]
                for j in range(size - 1):
                    left = seen[t, d, j].conjugate()
                    rise = seen[t, d, j + 1].conjugate() - left
                    for f in range(np.uint64(starts[j]), np.uint64(starts[j + 1])):
                        x = fraction[f]
                        between = complex(left.real + rise.real * x, left.imag + rise.imag * x)
                        row[f] += heard[f] * between
    return result
