"""Relative binning of a waveform that has one carrier for each harmonic.

Each carrier is a smooth multiple of the same carrier of a fiducial source, even though their sum
is not. Precession is in the envelopes, which are smooth already. So the sums over the full grid
are done once for each pair of fiducial carriers, and a call needs only the bin edges. Compare
Leslie, Dai and Pratten, arXiv:2109.09872, who bin mode by mode.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..waveforms.expansion import DetectorProjection
from ..waveforms.modulation import Hats, compiled, hat_products, hat_sums
from ..waveforms.precessing import products
from ..waveforms.precessing.terms import HarmonicTerms, Terms
from .arrival import Times
from .binning import bin_edges
from .network import Network


class HarmonicSummary:
    """Sums of the data and of the fiducial carriers' products against each edge's hat function.

    Parameters
    ----------
    network, fiducial
        The data, and the fiducial source on their band.
    arrivals, times
        As for :class:`.binning.Summary`.
    epsilon
        The most that a bin's phase may turn.
    """

    def __init__(
        self,
        network: Network,
        fiducial: HarmonicTerms,
        arrivals: Array,
        times: Times,
        epsilon: float,
    ) -> None:
        frequencies, one = network.frequencies, np.ones((1, 1))
        inside = np.flatnonzero(fiducial.carriers[0])
        band = frequencies[inside]
        # The edges resolve a change of the carriers, and the envelopes as well as their nodes do.
        places = [bin_edges(band, epsilon, 1), band.searchsorted(fiducial.nodes)]
        counts = [np.interp(np.arange(len(band)), x, np.arange(len(x))) for x in places]
        steps = np.append(0, np.hypot(*np.diff(counts)).cumsum())
        chosen = np.append(steps.searchsorted(np.arange(0, steps[-1])), len(band) - 1)
        self.edges, self.reference = (
            x[..., inside[np.unique(chosen)]] for x in (frequencies, fiducial.carriers)
        )
        self.arrivals, self.first_step = arrivals, int(times.steps[0])
        hats, carriers = Hats.between(self.edges, frequencies), fiducial.carriers[:, None]
        # (D, 2, C, C, E), and (T, D C E).
        self.bands = np.array([hat_products(carriers, one, w[None], hats) for w in network.weights])
        sums = [
            hat_sums(
                carriers,
                DetectorProjection(frequencies, one, one, data[None]),
                hats,
                at + times.delays,
            )
            for data, at in zip(network.data, arrivals, strict=True)
        ]
        self.sums = np.stack(sums, axis=1).reshape(len(times.steps), -1)


@dataclass(frozen=True)
class BinnedTerms:
    """The :class:`Terms` whose (T, D, E) envelopes, over the fiducial carriers, are ``seen``."""

    seen: Array
    which: Array
    row_of: Array
    summary: HarmonicSummary
    step: float

    def rows(self, count: int | None = None) -> Array:
        """(R, D, C E) each row's multiple of each fiducial carrier."""
        count = self.row_of[-1] + 1 if count is None else count
        found = np.zeros((count, self.seen.shape[1], *self.summary.reference.shape), dtype=complex)
        for t in np.flatnonzero(self.row_of < count):
            found[self.row_of[t], :, self.which[t]] += self.seen[t]
        return found.reshape(*found.shape[:2], -1)

    def gram(self, view: DetectorProjection) -> Array:
        return products.gram(self.summary.bands, self.seen, self.which, self.row_of)

    def integrands(self, view: DetectorProjection, count: int | None = None) -> Array:
        rows = self.rows(count)
        return rows.reshape(len(rows), -1).conj()

    def project(self, view: DetectorProjection, delays: Array) -> Array:
        steps = np.rint(delays / self.step).astype(int) - self.summary.first_step
        shape = self.seen.shape[1], *self.summary.reference.shape
        each = [
            products.weigh(self.seen, self.summary.sums[step].reshape(shape), self.which).sum(1)
            for step in steps
        ]
        starts = self.row_of.searchsorted(np.arange(self.row_of[-1] + 1))
        return np.add.reduceat(np.array(each), starts, axis=1)


def binned(
    terms: Terms, factors: Array, turns: Array, summary: HarmonicSummary, step: float
) -> BinnedTerms:
    """The ``terms``, whose carriers are at the edges, as the detectors see them.

    Parameters
    ----------
    terms, summary
        Of one model.
    factors, turns
        (D, P) antenna patterns, and (D, E) what delay and calibration put on the signal.
    step
        Between the summary's times, in seconds.
    """
    responses = turns[:, None] * (terms.carriers / summary.reference)
    mixed = products.in_detectors(terms.envelopes, factors)
    seen = _at_edges(mixed, terms.which, terms.hats.starts, terms.hats.fraction, responses)
    return BinnedTerms(seen, terms.which, terms.row_of, summary, step)


@compiled
def _at_edges(
    envelopes: Array, which: Array, starts: Array, fraction: Array, responses: Array
) -> Array:
    """(T, D, E) the (T, D, J) ``envelopes`` between their nodes, times (D, C, E) ``responses``."""
    count, detectors, size = envelopes.shape
    node = np.empty(len(fraction), dtype=np.uint64)
    for j in range(size - 1):
        node[starts[j] : starts[j + 1]] = j
    result, one = np.empty((count, detectors, len(fraction)), dtype=np.complex128), np.uint64(1)
    for t in range(count):
        for d in range(detectors):
            out, values, response = result[t, d], envelopes[t, d], responses[d, which[t]]
            for e in range(len(out)):
                left, x = values[node[e]], fraction[e]
                rise = values[node[e] + one] - left
                out[e] = response[e] * complex(left.real + x * rise.real, left.imag + x * rise.imag)
    return result
