"""Waveforms that are sums of *terms*, each one carrier times an envelope for each polarization.

    X_p(f) = carrier(f) Σ_j envelope_p,j hat_j(f)

The first few terms add up to the corrected waveform, and each goes as exp(i n phase). Each of the
others is one waveform of the error basis. As in :mod:`..modulation`, one pass over the frequencies
reduces the carriers to sums over hats, and all that depends on the number of terms then costs J.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from ...arrays import Array
from ..expansion import DetectorProjection
from ..modulation import Hats, ModulatedExpansion, hat_products, hat_sums
from . import products as sums

# A delay is put on the envelopes if it turns them by less than this between two nodes, in radians.
_SMALL_TURN = 0.03


@dataclass(frozen=True)
class Terms:
    """An expansion whose rows are sums of terms.

    Parameters
    ----------
    carriers
        (C, F).
    nodes, hats
        (J,) the envelopes' frequencies, and where the F frequencies lie among them.
    envelopes
        (T, P, J).
    which
        (T,) the carrier of each term.
    row_of
        (T,) the row to which each term adds, in rising order.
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
        return self.row_of.searchsorted(np.arange(self.row_of[-1] + 1))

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

    def _seen(self, view: DetectorProjection, count: int | None = None) -> Array:
        """(T, D, J) the envelopes in each detector, for the first ``count`` rows."""
        stop = None if count is None else np.searchsorted(self.row_of, count)
        return sums.in_detectors(self.envelopes[:stop], view.factors)

    def gram(self, view: DetectorProjection) -> Array:
        one, carriers = np.ones((1, 1)), self.carriers[:, None]
        bands = np.array([hat_products(carriers, one, w[None], self.hats) for w in view.weights])
        return sums.gram(bands, self._seen(view), self.which, self.row_of)

    def integrands(self, view: DetectorProjection, count: int | None = None) -> Array:
        seen, hats = self._seen(view, count), self.hats
        return sums.integrands(
            self.carriers, seen, self.which, self.row_of, view.data, hats.starts, hats.fraction
        )

    def project(self, view: DetectorProjection, delays: Array) -> Array:
        seen, one, carriers = self._seen(view), np.ones((1, 1)), self.carriers[:, None]
        # Delays that lie close together share one pass over the frequencies.
        reach = np.minimum(self.nodes, view.frequencies[-1])
        width = _SMALL_TURN / (np.pi * (reach[1:] - reach[:-1]).max() + 1e-300)
        cells = np.floor((delays - delays.min()) / width)
        products = np.empty((len(delays), len(seen)), dtype=complex)
        for cell in set(cells.tolist()):
            near = cells == cell
            centre = np.array([delays[near].min() + delays[near].max()]) / 2
            found = [
                hat_sums(
                    carriers,
                    DetectorProjection(view.frequencies, one, one, x[None]),
                    self.hats,
                    centre,
                )
                for x in view.data
            ]
            weighted = sums.weigh(seen, np.concatenate(found), self.which)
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
        places, which, row_of = _grouping(tuple(rows.tolist()), tuple(self.which.tolist()))
        envelopes = sums.added(self.envelopes, places, len(which))
        return Terms(self.carriers, self.nodes, self.hats, envelopes, which, row_of)

    @cached_property
    def whole(self) -> Terms:
        """The expansion whose first row is the waveform."""
        return self._grouped(np.zeros(len(self.orders), dtype=int))

    def harmonics(self) -> tuple[Terms, Array]:
        """An expansion whose first rows are the waveform's harmonics, and the orders of those."""
        orders, rows = np.unique(self.orders, return_inverse=True)
        return self._grouped(rows), orders

    def rows(self, count: int | None = None) -> Array:
        return self.whole.rows(count)

    def gram(self, view: DetectorProjection) -> Array:
        return self.whole.gram(view)

    def integrands(self, view: DetectorProjection, count: int | None = None) -> Array:
        return self.whole.integrands(view, count)

    def project(self, view: DetectorProjection, delays: Array) -> Array:
        return self.whole.project(view, delays)


@lru_cache(maxsize=64)
def _grouping(rows: tuple[int, ...], which: tuple[int, ...]) -> tuple[Array, Array, Array]:
    """Merge the first terms where they share their row and their carrier.

    Returns the new term that each old one adds to, and each new one's carrier and row.
    """
    rest = max(rows) + 1 + np.arange(len(which) - len(rows))
    pairs = np.column_stack([np.append(rows, rest), which])
    keys, places = np.unique(pairs, axis=0, return_inverse=True)
    return places.ravel(), keys[:, 1].copy(), keys[:, 0].copy()
