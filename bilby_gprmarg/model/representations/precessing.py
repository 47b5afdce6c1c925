"""The precessing representation: the accurate model's own harmonics, against a smooth carrier.

Its difference from the approximate model is rougher than the accurate model itself, so it is not
used. Within the region no model is called. The work is done in :mod:`..precessing`.
"""

from dataclasses import dataclass
from typing import Any, ClassVar

from bilby.gw import WaveformGenerator
from bilby.gw.detector import Interferometer

from ...arrays import Array, Parameters
from ...training.provenance import Provenance
from ...training.training_set import TrainingSet
from ...waveforms.symmetry import Symmetry
from ..precessing.decoder import PrecessingDecoder
from ..precessing.surrogate import Surrogate
from ..representation import Abilities, Encoding, Representation

# With fewer points, held-out residuals say too little of seven coordinates.
FEWEST_POINTS = 8


@dataclass(frozen=True, eq=False)
class Precessing(Representation):
    """``fallback``: (R, J) the whole error, as smooth multiples of the approximate waveform."""

    name: ClassVar[str] = "precessing"
    fades: ClassVar[bool] = True
    regresses: ClassVar[bool] = True
    # What a training set must hold.
    needs: ClassVar[str] = "the accurate model's harmonics, over precessing spins"
    surrogate: Surrogate
    fallback: Array

    @classmethod
    def preference(cls, training_set: TrainingSet) -> int:
        return 3 * (training_set.harmonics is not None and len(training_set) >= FEWEST_POINTS)

    def abilities(self, symmetry: Symmetry) -> Abilities:
        return Abilities(marginalizes_phase=True, bins=True, gives_modes=bool(symmetry.modes))

    @property
    def band(self) -> tuple[float, float]:
        return self.surrogate.layout.track.low, self.surrogate.layout.track.high

    @property
    def description(self) -> str:
        layout = self.surrogate.layout
        return f"precessing, with {len(layout.blocks)} co-precessing modes and exact angles"

    def locate(self, source: Parameters) -> Array:
        return self.surrogate.locate(source)[0]

    @classmethod
    def encode(
        cls, training_set: TrainingSet, detectors: list[Interferometer]
    ) -> tuple["Precessing", Encoding]:
        raise TypeError(f"The {cls.name} representation has several processes: use fit_precessing.")

    def decoder(
        self, provenance: Provenance, generator: WaveformGenerator, bins: slice, basis: Array
    ) -> PrecessingDecoder:
        """See :meth:`Representation.decoder`."""
        return PrecessingDecoder(self.surrogate, self.fallback, generator, bins)

    def to_stored(self) -> tuple[dict[str, Any], dict[str, Array]]:
        header, arrays = self.surrogate.to_stored()
        return header, arrays | {"fallback": self.fallback}

    @classmethod
    def from_stored(cls, header: dict[str, Any], arrays: dict[str, Array]) -> "Precessing":
        return cls(Surrogate.from_stored(header, arrays), arrays["fallback"])


REPRESENTATION = Precessing
