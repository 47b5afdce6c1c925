"""What a representation of the waveform error has to provide.

It encodes each pair of training waveforms as a vector of n features, which the process
regresses, and decodes predicted features into a corrected waveform and an error basis.

A new one is a module in ``representations``, with a class that derives from
:class:`Representation`. The rest of the package asks that class what it can do.
"""

from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

import numpy as np
from bilby.gw import WaveformGenerator
from bilby.gw.detector import Interferometer

from ..arrays import Array, Parameters
from ..training.provenance import Provenance
from ..training.training_set import TrainingSet
from ..waveforms.expansion import WaveformWithErrorBasis
from ..waveforms.symmetry import Symmetry


@dataclass(frozen=True)
class Encoding:
    """A training set as regression targets.

    Parameters
    ----------
    targets
        (N, n) features.
    inner
        (n, n) Hermitian inner product of features.
    norms
        (N,) squared norm of each accurate waveform under that inner product.
    before
        (N,) squared norm of each difference, less what a free time and phase absorb.
    misfit
        (N,) squared norm of what the features cannot express.
    shifts
        (N, 2) the time and phase by which each pair was aligned, if they were.
    noise
        (N,) squared norm of each accurate waveform's own error, if that is known.
    """

    targets: Array
    inner: Array
    norms: Array
    before: Array
    misfit: Array
    shifts: Array | None = None
    noise: Array | None = None


@dataclass(frozen=True)
class Prediction:
    """The process at one point.

    Parameters
    ----------
    mean
        (n,) features of the correction.
    scales
        The standard deviation of each of the first few rows of the error basis.
    shift
        The time and phase to move the waveform by, if the accurate model's are wanted.
    shift_errors
        (S, 2) independent errors of that shift, of one standard deviation each.
    trust, free
        For a representation that regresses itself, and is told nothing else: how far the correction
        applies, and whether time and phase absorb the error of their shift.
    """

    mean: Array
    scales: Array
    shift: Array | None = None
    shift_errors: Array | None = None
    trust: float = 1.0
    free: tuple[bool, bool] = (True, True)


class Decoder(Protocol):
    def __call__(
        self, parameters: Parameters, source: Parameters, prediction: Prediction
    ) -> WaveformWithErrorBasis | None:
        """The expansion at ``parameters``, described by ``source``; None without a waveform."""


@dataclass(frozen=True)
class Abilities:
    """What a trained representation can do.

    Parameters
    ----------
    marginalizes_phase
        Whether the likelihood can integrate over phase.
    bins
        Whether its waveforms are smooth multiples of a few carriers, as relative binning needs.
    gives_modes
        Whether it holds each mode apart, so that phase and inclination are exact.
    """

    marginalizes_phase: bool = False
    bins: bool = False
    gives_modes: bool = False


class Representation(Protocol):
    name: ClassVar[str]
    # Whether the correction is faded out beyond the region, where the process would extrapolate.
    fades: ClassVar[bool]
    # Whether it has coordinates and processes of its own, which its decoder evaluates.
    regresses: ClassVar[bool] = False

    @classmethod
    def preference(cls, training_set: TrainingSet) -> int:
        """``"auto"`` fits those that give the highest number, and keeps the best. 0 declines."""

    @classmethod
    def coordinates(cls, training_set: TrainingSet) -> tuple[str, ...]:
        """The names of the inputs over which its features are regressed."""
        return training_set.inputs

    def abilities(self, symmetry: Symmetry) -> Abilities:
        """What it can do for a pair of models with this symmetry."""
        return Abilities(bool(symmetry.phase_order), gives_modes=bool(symmetry.modes))

    def locate(self, source: Parameters) -> Array | None:
        """(D,) a described source in its own coordinates, if it has any."""
        return None

    def error_rank(self, symmetry: Symmetry) -> int:
        """The most basis waveforms that the error left by regression is given."""
        return 32

    def advice(self, names: tuple[str, ...], inputs: Array) -> str:
        """What to do about (N, D) training ``inputs``, of these ``names``, that are too sparse."""
        return "Add points, or narrow the region."

    @property
    def polarization_sign(self) -> int:
        """−1 if the corrected waveform has the opposite sign to the approximate one."""
        return 1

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
        return residuals

    def widened(
        self, training_set: TrainingSet, detectors: list[Interferometer], residuals: Array
    ) -> "tuple[Representation, float]":
        """Itself with any error rows of its own, and the share of the error that those leave.

        ``residuals`` are the (N, n) features of each point's error when it is held out.

        Parameters
        ----------
        training_set, detectors
            As ``train`` was given them.
        """
        return self, 1.0

    def smooth_changes(self, features: int) -> Array:
        """(M, n) features that change the waveform smoothly, as a change of parameters would.

        What the features cannot express is marginalized along these.
        """
        return np.zeros((0, features))

    def decoder(
        self, provenance: Provenance, generator: WaveformGenerator, bins: slice, basis: Array
    ) -> Decoder:
        """A decoder for the generator's frequencies at ``bins``, with a (K, n) error ``basis``.

        Parameters
        ----------
        provenance
            Of the error model.
        generator, bins
            The fast model, and the part of its frequency grid that is wanted.
        basis
            (K, n) the features of the error basis.
        """

    def to_stored(self) -> tuple[dict[str, Any], dict[str, Array]]: ...

    @classmethod
    def from_stored(cls, header: dict[str, Any], arrays: dict[str, Array]) -> "Representation": ...
