"""What a representation of the waveform error has to provide.

It encodes each pair of training waveforms as a vector of n features, which the process
regresses, and decodes predicted features into a corrected waveform and an error basis.
"""

from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

from bilby.gw import WaveformGenerator
from bilby.gw.detector import Interferometer

from ..arrays import Array, Parameters
from ..training.provenance import Provenance
from ..training.training_set import TrainingSet
from ..waveforms.expansion import Expansion


@dataclass(frozen=True)
class Encoding:
    """A training set as regression targets.

    Parameters
    ----------
    targets : (N, n) features.
    inner : (n, n) Hermitian inner product of features.
    norms : (N,) squared norm of each accurate waveform under that inner product.
    before : (N,) squared norm of each difference, less what a free time and phase absorb.
    misfit : (N,) squared norm of what the features cannot express.
    shifts : (N, 2) the time and phase by which each pair was aligned, if they were.
    """

    targets: Array
    inner: Array
    norms: Array
    before: Array
    misfit: Array
    shifts: Array | None = None


@dataclass(frozen=True)
class Prediction:
    """The process at one point.

    Parameters
    ----------
    mean : (n,) features of the correction.
    scales : the standard deviation of each of the first few rows of the error basis.
    shift : the time and phase to move the waveform by, if the accurate model's are wanted.
    shift_errors : (S, 2) independent errors of that shift, of one standard deviation each.
    """

    mean: Array
    scales: Array
    shift: Array | None = None
    shift_errors: Array | None = None


class Decoder(Protocol):
    def __call__(
        self, parameters: Parameters, source: Parameters, prediction: Prediction
    ) -> Expansion | None:
        """The expansion at ``parameters``, described by ``source``; None without a waveform."""


class Representation(Protocol):
    name: ClassVar[str]
    # Whether the correction is faded out beyond the region, where the process would extrapolate.
    fades: ClassVar[bool]

    @property
    def band(self) -> tuple[float, float]:
        """The frequencies between which the correction is known."""

    @property
    def description(self) -> str:
        """A few words for the log."""

    @classmethod
    def encode(
        cls, training_set: TrainingSet, detectors: list[Interferometer]
    ) -> "tuple[Representation, Encoding]": ...

    def broaden(self, residuals: Array) -> Array:
        """(M, n) rows whose scatter is that of the (N, n) ``residuals``, and somewhat beyond."""

    def decoder(
        self, provenance: Provenance, generator: WaveformGenerator, bins: slice, basis: Array
    ) -> Decoder:
        """A decoder for the generator's frequencies at ``bins``, with a (K, n) error ``basis``."""

    def to_stored(self) -> tuple[dict[str, Any], dict[str, Array]]: ...

    @classmethod
    def from_stored(cls, header: dict[str, Any], arrays: dict[str, Array]) -> "Representation": ...
