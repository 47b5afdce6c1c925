"""What a likelihood shows of itself at one source, to diagnostics and the workflow."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..waveforms.expansion import DetectorProjection, WaveformWithErrorBasis
from .marginal import Marginal


@dataclass(frozen=True)
class CorrectedSignal:
    """The corrected waveform at one source, and how the detectors see it.

    Attributes
    ----------
    parameters
        Those given, with the sky position and the geocentric time.
    expansion
        The waveform and its error basis, at the likelihood's ``frequencies``.
    view
        The antenna patterns, noise weights and data.
    marginal
        What the likelihood integrates over, besides the error.
    """

    parameters: dict[str, Any]
    expansion: WaveformWithErrorBasis
    view: DetectorProjection
    marginal: Marginal

    def whiten(self, waveforms: Array) -> Array:
        """(..., D, F) the (..., P, F) ``waveforms`` in each detector, in units of its noise."""
        return self.view.factors @ waveforms * np.sqrt(self.view.weights)

    @property
    def relative_error(self) -> float:
        """The norm that the model expects of the error, over that of the waveform."""
        gram = self.expansion.gram(self.view).real
        return float(np.sqrt(np.trace(gram[1:, 1:]) / (gram[0, 0] + 1e-300)))
