"""Waveforms that are sums of *terms*, each one carrier times an envelope for each polarization.

    X_p(f) = carrier(f) Σ_j envelope_p,j hat_j(f)

The first few terms add up to the corrected waveform, and each goes as exp(i n phase). Each of the
others is one waveform of the error basis. As in :mod:`..modulation`, one pass over the frequencies
reduces the carriers to sums over hats, and all that depends on the number of terms then costs J.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.polynomial import chebyshev

from ...arrays import Array
from ..expansion import DetectorProjection
from ..modulation import Hats, ModulatedExpansion, hat_products, hat_sums
from . import products as sums

# A delay is put on the envelopes if it turns them by less than this between two nodes, in radians.
_SMALL_TURN = 0.03
# The error allowed where a hat's sum is interpolated between delays, at the hat's very edge.
_TOLERANCE = 1e-4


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
        # Less the turn at its own node, a hat's sum changes slowly with the delay. So a few passes
        # over the frequencies serve all delays.
        nodes = self.nodes.clip(view.frequencies[0], view.frequencies[-1])
        passes, shares = _passes(delays, float((nodes[1:] - nodes[:-1]).max()))
        views = [DetectorProjection(view.frequencies, one, one, x[None]) for x in view.data]
        found = np.stack([hat_sums(carriers, each, self.hats, passes) for each in views], axis=1)
        weighted = np.array([sums.weigh(seen, each, self.which) for each in found])
        if shares is None:
            return np.add.reduceat(weighted.sum(axis=2), self._starts, axis=1)
        # With one pass, the turn is put on the envelopes, and so belongs at their own nodes.
        rates = 2j * np.pi * (self.nodes if len(passes) == 1 else nodes)
        weighted *= np.exp(-np.outer(passes, rates))[:, None]
        products = np.exp(np.outer(delays, rates)) @ weighted.reshape(-1, len(rates)).T
        products = np.einsum("tk,tkr->tr", shares, products.reshape(*shares.shape, -1))
        return np.add.reduceat(products, self._starts, axis=1)


def _passes(delays: Array, gap: float) -> tuple[Array, Array | None]:
    """(K,) times, and the (T, K) weights that interpolate from them to the ``delays``.

    The weights are None if the times are the delays. ``gap`` is the widest between two nodes.
    """
    low, high = delays.min(), delays.max()
    turn, count = np.pi * gap * (high - low), 1
    error = turn if turn > _SMALL_TURN else 0.0
    while error > _TOLERANCE and count < len(delays):  # The bound for Chebyshev's points.
        count += 1
        error *= turn / 2 / count
    if count == len(delays):
        return delays, None
    if count == 1:
        return np.array([(low + high) / 2]), np.ones((len(delays), 1))
    points = chebyshev.chebpts1(count)
    places = (2 * delays - low - high) / (high - low)
    known, wanted = (chebyshev.chebvander(x, count - 1) for x in (points, places))
    known[:, 0] /= 2
    return (low + high + (high - low) * points) / 2, wanted @ known.T * (2 / count)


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
