"""The two ways in which a corrected waveform is put on the bins of relative binning.

Both are made from a corrector, the network, the fiducial source, its (D,) arrival times, the
delays at which the data are wanted, and the most that a bin's phase may turn.
"""

from typing import Any

import numpy as np

from ..arrays import Array, Parameters
from ..model.corrector import Corrector
from ..model.precessing.decoder import is_inside
from ..model.precessing.layout import Band
from ..model.representation import Prediction
from ..model.representations.precessing import Precessing
from ..waveforms.calls import strain
from ..waveforms.expansion import WaveformWithErrorBasis
from ..waveforms.parameters import describe
from .arrival import Times
from .binning import AnySummary, BinnedExpansion, EdgeGenerator, Summary, bin_edges
from .harmonic_binning import HarmonicSummary, binned
from .network import Network


class Bins:
    """For a dominant mode, which the approximate model gives at the ``edges``."""

    edges: Array
    summary: AnySummary

    def __init__(
        self,
        corrector: Corrector,
        network: Network,
        fiducial: Parameters,
        arrivals: Array,
        times: Times,
        epsilon: float,
    ) -> None:
        model, generator, self.step = corrector.model, corrector.generator, times.step
        waveform = strain(generator, fiducial)["plus"][network.bins]
        # Leave out a taper's far tail, where the ratio to the fiducial waveform is meaningless.
        power = np.abs(waveform) ** 2 * network.weights.sum(axis=0)
        first = int(np.flatnonzero(power)[0])
        last = len(power) - int(np.searchsorted(power[::-1].cumsum(), 1e-8 * power.sum()))
        edges = first + bin_edges(network.frequencies[first:last], epsilon, 128)
        self.edges = network.frequencies[edges]
        sampled: Any = EdgeGenerator(generator, self.edges)
        self._decoder: Any = model.representation.decoder(
            model.provenance, sampled, slice(None), model.basis
        )
        self._reference = sampled.frequency_domain_strain(describe(generator, fiducial))["plus"]
        self.summary = self._sums = Summary(network, waveform, arrivals, edges, times)

    def serve(self, prediction: Prediction) -> bool:
        """Whether the waveform of this ``prediction`` can be binned."""
        return True

    def __call__(
        self, source: Parameters, prediction: Prediction, factors: Array, turns: Array, phase: bool
    ) -> tuple[WaveformWithErrorBasis | None, Array | None]:
        """The binned expansion, and the orders of its first rows if those are harmonics.

        Parameters
        ----------
        source, prediction
            A described source, and the error model there.
        factors, turns
            (D, P) antenna patterns, and (D, E) what delay and calibration put on the signal.
        phase
            Whether phase is marginalized.
        """
        expansion = self._decoder(source, source, prediction)
        if expansion is None:
            return None, None
        responses = factors @ expansion.carriers[0] * turns / self._reference
        return BinnedExpansion(expansion.envelopes(), responses, self._sums, self.step), None


class HarmonicBins(Bins):
    """For higher modes or precession, within the training region."""

    def __init__(
        self,
        corrector: Corrector,
        network: Network,
        fiducial: Parameters,
        arrivals: Array,
        times: Times,
        epsilon: float,
    ) -> None:
        representation, source = corrector.model.representation, corrector.describe(fiducial)
        assert isinstance(representation, Precessing)
        if not is_inside(corrector.predict(source)):
            raise ValueError(
                "The fiducial_parameters lie outside the error model's training region. Give a "
                "sample of the posterior that it was trained over."
            )
        self._surrogate, self.step = representation.surrogate, times.step
        band = Band(self._surrogate.layout, network.frequencies)
        terms = self._surrogate.terms(source, band, (True, True))
        self.summary = self._harmonic = HarmonicSummary(network, terms, arrivals, times, epsilon)
        self.edges = self._harmonic.edges
        self._band = Band(self._surrogate.layout, self.edges)

    def serve(self, prediction: Prediction) -> bool:
        return is_inside(prediction)

    def __call__(
        self, source: Parameters, prediction: Prediction, factors: Array, turns: Array, phase: bool
    ) -> tuple[WaveformWithErrorBasis | None, Array | None]:
        found = self._surrogate.terms(source, self._band, prediction.free)
        terms, orders = found.harmonics() if phase else (found.whole, None)
        return binned(terms, factors, turns, self._harmonic, self.step), orders
