"""The precessing representation's method, for aligned spins with higher modes.

A call then needs none of the approximate model's modes, which cost more than its waveform, and
phase can be marginalized.
"""

from dataclasses import dataclass
from typing import ClassVar

from ...training.training_set import TrainingSet
from ..precessing.aligned_spins import has_binary_modes
from .precessing import FEWEST_POINTS, Precessing


@dataclass(frozen=True, eq=False)
class Modes(Precessing):
    name: ClassVar[str] = "modes"
    needs: ClassVar[str] = "higher modes of aligned-spin binaries that vary only in mass and spin"

    @classmethod
    def preference(cls, training_set: TrainingSet) -> int:
        return 3 * (has_binary_modes(training_set) and len(training_set) >= FEWEST_POINTS)

    @property
    def description(self) -> str:
        return f"modes, {len(self.surrogate.layout.blocks)} of them against a smooth carrier"


REPRESENTATION = Modes
