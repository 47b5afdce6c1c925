"""A precessing error model on one band: the surrogate, and beyond its region the fast model.

The two count time and phase from different origins. Where both are used, the approximate model is
therefore shifted onto the surrogate before they are blended. Far outside it is left as it is, so
the waveform jumps there by a shift in time and phase, which flat priors on those do not notice.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from bilby.gw import WaveformGenerator

from ...arrays import Array, Parameters
from ...waveforms.alignment import best_alignment
from ...waveforms.calls import sampled_strain, without_conversion
from ...waveforms.expansion import DetectorProjection, WaveformWithErrorBasis
from ...waveforms.harmonics import POLARIZATIONS
from ...waveforms.precessing.blocks import FROM_CIRCULAR
from ...waveforms.precessing.terms import HarmonicTerms, Terms
from ..representation import Prediction
from .layout import Band
from .surrogate import Surrogate

# Within this much of no trust, or of full trust, only one of the two models is evaluated.
_NEGLIGIBLE = 1e-3
# The harmonics of phase that an approximate model is taken to have.
_ORDERS = np.arange(1, 6)
_TO_CIRCULAR = np.linalg.inv(FROM_CIRCULAR)


def fallback_nodes(low: float, high: float, count: int) -> Array:
    """The ``count`` frequencies from ``low`` to ``high`` at which the whole error is held.

    Parameters
    ----------
    low, high, count
        The first and the last, in Hz, and how many.
    """
    return np.geomspace(low, high, count)


def is_inside(prediction: Prediction) -> bool:
    """Whether the surrogate alone gives the waveform."""
    return prediction.trust >= 1 - _NEGLIGIBLE


class PrecessingDecoder:
    """Gives expansions at a ``generator``'s frequencies ``bins``.

    Parameters
    ----------
    surrogate
        Gives the accurate model within the region.
    fallback
        The shapes of the whole error, for beyond it.
    """

    def __init__(
        self, surrogate: Surrogate, fallback: Array, generator: WaveformGenerator, bins: slice
    ) -> None:
        self.surrogate, self.fallback, self.bins = surrogate, fallback, bins
        self.generator, track = without_conversion(generator), surrogate.layout.track
        self.band = Band(surrogate.layout, generator.frequency_array[bins])
        self.nodes = fallback_nodes(track.low, track.high, fallback.shape[1])

    def __call__(
        self, parameters: Parameters, source: Parameters, prediction: Prediction
    ) -> WaveformWithErrorBasis | None:
        if is_inside(prediction):
            return self.surrogate.terms(source, self.band, prediction.free)
        trust = (prediction.trust - _NEGLIGIBLE) / (1 - 2 * _NEGLIGIBLE)
        arguments = {name: source[name] for name in self.generator.source_parameter_keys}
        inner, delay = None, np.ones(1)
        if trust > 0:
            inner = self.surrogate.terms(source, self.band, prediction.free)
            if (shift := self._shift(inner, arguments)) is None:
                return None
            arguments["phase"] -= shift[1]
            delay = np.exp(2j * np.pi * self.band.frequencies * shift[0])
        if (fast := self._fast(arguments)) is None:
            return None

        def mixed(harmonics: Array, orders: Array) -> HarmonicTerms:
            if inner is None:
                return self._approximate(harmonics, orders, self.nodes, 1.0)
            outer = self._approximate(harmonics * delay, orders, inner.nodes, 1 - trust)
            return _joined(replace(inner, envelopes=trust * inner.envelopes), outer)

        return _Mixed(
            mixed(fast[None], np.array([2])),
            lambda: mixed(self._harmonics(arguments, fast), _ORDERS).harmonics(),
        )

    def _fast(self, arguments: Parameters) -> Array | None:
        return sampled_strain(self.generator, arguments, POLARIZATIONS, self.bins)

    def _shift(self, inner: HarmonicTerms, arguments: Parameters) -> tuple[float, float] | None:
        """The time and phase that lay the surrogate on the approximate model.

        They are found at phase zero, so that they are the same at every phase.
        """
        if (fast := self._fast({**arguments, "phase": 0.0})) is None:
            return None
        frequencies, (split, orders) = self.band.frequencies, inner.harmonics()
        ours = split.rows(len(orders)) * np.exp(-1j * orders * arguments["phase"])[:, None, None]
        weights = (frequencies / (1 + (frequencies / 100) ** 2)) ** 2  # Roughly a detector's band.
        shared = np.isin(orders, _ORDERS)
        return best_alignment(ours[shared], orders[shared], fast, weights, frequencies)

    def _harmonics(self, arguments: Parameters, fast: Array) -> Array:
        """(5, 2, F) the approximate model's harmonics, which add up to its waveform ``fast``."""
        turns, views = 2 * np.pi * np.arange(len(_ORDERS)) / len(_ORDERS), [fast]
        for turn in turns[1:]:
            view = self._fast({**arguments, "phase": arguments["phase"] + turn})
            views.append(fast * np.exp(2j * turn) if view is None else view)
        return np.tensordot(np.exp(-1j * np.outer(_ORDERS, turns)) / len(turns), views, axes=1)

    def _approximate(
        self, harmonics: Array, orders: Array, nodes: Array, share: float
    ) -> HarmonicTerms:
        """A ``share`` of the approximate model's (H, 2, F) ``harmonics``, and of its error."""
        carriers = (_TO_CIRCULAR @ harmonics).reshape(2 * len(orders), -1)
        shapes = [np.interp(nodes, self.nodes, shape) for shape in self.fallback]
        profiles = np.array([np.ones(len(nodes))] * len(orders) + shapes)
        envelopes = share * profiles[:, None, None] * FROM_CIRCULAR.T[:, :, None]
        main = 2 * int(np.flatnonzero(orders == 2)[0])
        which = np.append(np.arange(len(carriers)), np.tile([main, main + 1], len(shapes)))
        hats, envelopes = self.band.hats(nodes), envelopes.reshape(len(which), 2, -1)
        return HarmonicTerms(carriers, nodes, hats, envelopes, which, orders.repeat(2))


def _joined(inner: HarmonicTerms, outer: HarmonicTerms) -> HarmonicTerms:
    """The sum of two waveforms that have the same nodes, with the errors of both."""

    def interleaved(first: Array, second: Array) -> Array:
        parts = np.split(first, [len(inner.orders)]), np.split(second, [len(outer.orders)])
        return np.concatenate([parts[0][0], parts[1][0], parts[0][1], parts[1][1]])

    return HarmonicTerms(
        np.concatenate([inner.carriers, outer.carriers]),
        inner.nodes,
        inner.hats,
        interleaved(inner.envelopes, outer.envelopes),
        interleaved(inner.which, outer.which + len(inner.carriers)),
        np.append(inner.orders, outer.orders),
    )


@dataclass(frozen=True)
class _Mixed:
    """Holds the approximate model. Its ``harmonics`` take more calls, so they wait until asked."""

    whole: HarmonicTerms
    harmonics: Callable[[], tuple[Terms, Array]]

    def rows(self, count: int | None = None) -> Array:
        return self.whole.rows(count)

    def gram(self, view: DetectorProjection) -> Array:
        return self.whole.gram(view)

    def integrands(self, view: DetectorProjection, count: int | None = None) -> Array:
        return self.whole.integrands(view, count)

    def project(self, view: DetectorProjection, delays: Array) -> Array:
        return self.whole.project(view, delays)
