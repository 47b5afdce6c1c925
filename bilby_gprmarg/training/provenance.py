"""What a training set, and every model trained on it, remembers about how it was made."""

from dataclasses import dataclass
from typing import Any

from ..arrays import Array
from ..waveforms.harmonics import PHASE_SAMPLES
from ..waveforms.identity import model_name
from ..waveforms.precessing.harmonics import Harmonics
from ..waveforms.precessing.views import count_views
from ..waveforms.symmetry import Symmetry
from .region import Bounds


@dataclass(frozen=True, eq=False)
class Provenance:
    """The two models, the region and the grid.

    Parameters
    ----------
    accurate, approximate
        Each generator's identity.
    arguments
        Those of either source model, and any parameter that only the accurate generator's
        conversion uses.
    symmetry
        The parameters that are exact, and what the stored components are.
    mode_phase_offsets
        For each model, how its modes come from one call; None if they do not.
    pinned
        Which of time, phase and theta_jn the region held fixed.
    bounds
        The region's range in every parameter that shapes the waveform. It is a single value for one
        that was fixed.
    frequencies
        (F,) evenly spaced.
    reference_arguments, reference_outputs
        One call of the approximate model, (P, F), by which it is recognized.
    harmonics
        How the accurate model's precessing harmonics were obtained, if they were.
    """

    accurate: dict[str, Any]
    approximate: dict[str, Any]
    arguments: tuple[str, ...]
    symmetry: Symmetry
    mode_phase_offsets: dict[str, list[int] | None]
    pinned: frozenset[str]
    bounds: Bounds
    frequencies: Array
    reference_arguments: dict[str, float]
    reference_outputs: Array
    harmonics: Harmonics | None = None

    @property
    def fixed(self) -> dict[str, float]:
        """The parameters that shape the waveform and had one value throughout."""
        return {name: low for name, (low, high) in self.bounds.items() if low == high}

    @property
    def free(self) -> tuple[bool, bool]:
        """Whether the region left time, and phase, free to absorb a shift between the models."""
        return (
            "time" not in self.pinned and "geocent_time" not in self.bounds,
            "phase" not in self.pinned and "phase" in self.symmetry.exact,
        )

    @property
    def catalogue(self) -> dict[str, Any] | None:
        """If the accurate model is a catalogue: its checksum, and the runs used and left out."""
        return self.accurate.get("catalogue")

    @property
    def scaling(self) -> dict[str, Any] | None:
        """If each point is a simulation that serves every mass, how it was stored."""
        return (self.catalogue or {}).get("scaling")

    @property
    def calls_per_point(self) -> int:
        """How many accurate calls one more training point takes."""
        if self.harmonics is not None and self.harmonics.origin == "views":
            return count_views(self.harmonics.blocks)
        return (
            PHASE_SAMPLES
            if self.symmetry.modes and self.mode_phase_offsets["accurate"] is None
            else 1
        )

    def summary(self, names: tuple[str, ...]) -> list[tuple[str, str]]:
        """Rows for a printed description, with the range of each of ``names``."""
        rows = [
            ("accurate model", model_name(self.accurate)),
            ("approximate model", model_name(self.approximate)),
            ("duration", f"{self.approximate['duration']:g} s"),
            ("exact in", ", ".join(sorted(self.symmetry.exact)) or "nothing"),
        ]
        ranges = [(name, *self.bounds[name]) for name in names if name in self.bounds]
        return rows + [(name, f"{low:.7g} to {high:.7g}") for name, low, high in ranges]

    def to_stored(self) -> tuple[dict[str, Any], dict[str, Array]]:
        header = {
            "accurate": self.accurate,
            "approximate": self.approximate,
            "arguments": self.arguments,
            "symmetry": self.symmetry.to_header(),
            "turns": self.mode_phase_offsets,
            "pinned": sorted(self.pinned),
            "bounds": self.bounds,
            "reference_arguments": self.reference_arguments,
        }
        if self.harmonics is not None:
            header["harmonics"] = self.harmonics.to_header()
        return header, {
            "frequencies": self.frequencies,
            "reference_outputs": self.reference_outputs,
        }

    @classmethod
    def from_stored(cls, header: dict[str, Any], arrays: dict[str, Array]) -> "Provenance":
        return cls(
            accurate=header["accurate"],
            approximate=header["approximate"],
            arguments=tuple(header["arguments"]),
            symmetry=Symmetry.from_header(header["symmetry"]),
            mode_phase_offsets=header["turns"],
            pinned=frozenset(header["pinned"]),
            bounds={name: (low, high) for name, (low, high) in header["bounds"].items()},
            frequencies=arrays["frequencies"],
            reference_arguments=header["reference_arguments"],
            reference_outputs=arrays["reference_outputs"],
            harmonics=Harmonics.from_header(header["harmonics"]) if "harmonics" in header else None,
        )
