"""The raw outputs of both models at the training points."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from .. import storage
from ..arrays import Array
from ..reporting import table
from .provenance import Provenance

_KIND = "training set"


@dataclass(frozen=True, eq=False, repr=False)
class TrainingSet:
    """Both models at N points. It involves no detector, so it serves any PSD or network.

    Made by :func:`build_training_set`.

    Attributes
    ----------
    points
        The training points, in the parameters of the region.
    inputs
        The columns of ``points`` that vary and shape the waveform.
    failures
        The points at which a model failed, with the message in the column ``error``.
    accurate_calls
        Every call of the accurate model, failed ones and probes included.
    """

    points: pd.DataFrame
    inputs: tuple[str, ...]
    failures: pd.DataFrame
    accurate_calls: int
    # Each point's description in every parametrization, and the (N, Q, F) components.
    sources: pd.DataFrame
    accurate: Array
    approximate: Array
    provenance: Provenance
    # (N, Q', F') the accurate model's precessing components; see ``provenance.harmonics``.
    harmonics: Array | None = None

    def __len__(self) -> int:
        return len(self.points)

    @property
    def simulations(self) -> pd.DataFrame:
        """Of a catalogue: each run's ``name``, whether it was ``used``, and the ``reason``."""
        record = self.provenance.catalogue or {"used": [], "left_out": []}
        rows = [(name, True, "") for name in record["used"]]
        rows += [(name, False, reason) for name, reason in record["left_out"]]
        return pd.DataFrame(rows, columns=["name", "used", "reason"])

    def __repr__(self) -> str:
        frequencies = self.provenance.frequencies
        rows = [
            ("accurate calls", str(self.accurate_calls)),
            ("failures", str(len(self.failures))),
            ("band", f"{frequencies[0]:g} to {frequencies[-1]:g} Hz"),
        ]
        if self.provenance.catalogue:
            rows[:2] = [
                (f"left out: {n}", why) for n, why in self.provenance.catalogue["left_out"][:8]
            ]
        return table(
            f"Training set of {len(self)} points", rows + self.provenance.summary(self.inputs)
        )

    def save(self, path: storage.PathLike) -> None:
        """Write an HDF5 file. If writing fails, a file already at ``path`` is left whole."""
        provenance, arrays = self.provenance.to_stored()
        tables = {
            "points": self.points,
            "sources": self.sources,
            "failures": self.failures.drop(columns="error"),
        }
        header: dict[str, Any] = {
            "provenance": provenance,
            "inputs": self.inputs,
            "accurate_calls": self.accurate_calls,
            "errors": list(self.failures["error"]),
            "columns": {name: list(frame.columns) for name, frame in tables.items()},
        }
        arrays |= {name: frame.to_numpy(dtype=float) for name, frame in tables.items()}
        arrays |= {"accurate": self.accurate, "approximate": self.approximate}
        if self.harmonics is not None:
            arrays["harmonics"] = self.harmonics
        storage.write(path, _KIND, header, arrays)

    @classmethod
    def load(cls, path: storage.PathLike) -> "TrainingSet":
        """Read a file written by :meth:`save`."""
        header, arrays = storage.read(path, _KIND)
        tables = {
            name: pd.DataFrame(arrays[name], columns=columns)
            for name, columns in header["columns"].items()
        }
        return cls(
            points=tables["points"],
            inputs=tuple(header["inputs"]),
            failures=tables["failures"].assign(error=pd.Series(header["errors"], dtype=str)),
            accurate_calls=header["accurate_calls"],
            sources=tables["sources"],
            accurate=arrays["accurate"],
            approximate=arrays["approximate"],
            provenance=Provenance.from_stored(header["provenance"], arrays),
            harmonics=arrays.get("harmonics"),
        )
