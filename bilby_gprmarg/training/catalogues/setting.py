"""The fast model and the region that a catalogue is set beside."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import lal
import numpy as np
import pandas as pd

from ...arrays import Array
from ...waveforms.harmonics import POLARIZATIONS
from ...waveforms.model import WaveformModel
from ...waveforms.parameters import further_arguments, is_binary
from ...waveforms.precessing.options import reference_frequency
from ...waveforms.symmetry import Symmetry
from ..provenance import Provenance
from ..region import Bounds
from ..samples import varies
from .catalogue import Catalogue, Choice

DISTANCE = "luminosity_distance"
_VIEW = ("theta_jn", "phase", DISTANCE)


@dataclass(frozen=True, eq=False)
class Setting:
    """A ``catalogue``, a ``fast`` model, the ``frequencies`` to store, and described sources.

    ``region`` has a row for each of many sources that cover it.
    """

    catalogue: Catalogue
    fast: WaveformModel
    frequencies: Array
    region: pd.DataFrame
    distance: float = 1000.0

    def __post_init__(self) -> None:
        names = self.fast.argument_names
        if not (is_binary(names) and names >= set(_VIEW)):
            raise ValueError(
                "A catalogue corrects a model of a binary, and this one does not take bilby's "
                "masses, spins, distance and angles. Use a source model that does."
            )
        for name in self._others:
            if varies(self.region[name]) or self.region[name].iloc[0] != 0:
                raise ValueError(
                    f"The region has {name}, which no simulation of a circular black-hole binary "
                    "has. Fix it at zero."
                )

    @property
    def _others(self) -> list[str]:
        return [name for name in further_arguments(self.fast.argument_names) if name not in _VIEW]

    @property
    def reference(self) -> float:
        """The frequency in Hz at which the fast model takes its spins and angles."""
        return reference_frequency(self.fast.generator.waveform_arguments)

    @cached_property
    def low(self) -> float:
        """The first of the frequencies at which the fast model has signal."""
        arguments = {name: self.region[name].iloc[0] for name in self.fast.argument_names}
        in_band = self.fast.outputs(arguments, POLARIZATIONS)[:, self.fast.bins(self.frequencies)]
        return float(self.frequencies[in_band.any(axis=0) & (self.frequencies > 0)][0])

    def too_short(self, first: float) -> str:
        """Why a run that starts at Mf = ``first`` is left out."""
        mass = self.region["total_mass"].median()
        start = first / (mass * lal.MTSUN_SI)
        return f"too short: at {mass:.0f} solar masses it starts at {start:.0f} Hz"

    def completed(self, points: pd.DataFrame) -> pd.DataFrame:
        """The ``points``, with a distance and the fast model's other arguments."""
        return points.assign(**{DISTANCE: self.distance}, **dict.fromkeys(self._others, 0.0))

    def provenance(
        self,
        choice: Choice,
        symmetry: Symmetry,
        bounds: Bounds,
        arguments: dict[str, Any],
        scaling: dict[str, Any] | None = None,
    ) -> Provenance:
        """The record of a set.

        Parameters
        ----------
        choice, symmetry, bounds
            The runs in it, what is exact, and the ranges that the runs cover.
        arguments
            The fast model's, at one of its points.
        scaling
            For runs that are stored at one total mass: that ``mass``, the region's ``masses``,
            and the ``first`` Mf at which all runs are known.
        """
        used = [run[0].name for run in choice.runs]
        record = {"checksum": self.catalogue.checksum, "used": used, "left_out": choice.left_out}
        identity = {
            "source_model": "bilby_gprmarg.Catalogue",
            "waveform_arguments": {"waveform_approximant": f"{len(used)} simulations"},
            "catalogue": {**record, "scaling": scaling},
        }
        outputs = self.fast.outputs(arguments, POLARIZATIONS)
        return Provenance(
            accurate=identity,
            approximate=self.fast.identity,
            arguments=tuple(sorted(self.fast.argument_names)),
            symmetry=symmetry,
            mode_phase_offsets={"accurate": None, "approximate": None},
            pinned=frozenset(),
            bounds=bounds | dict.fromkeys(self._others, (0.0, 0.0)),
            frequencies=self.frequencies,
            reference_arguments={name: float(value) for name, value in arguments.items()},
            reference_outputs=np.array(outputs[:, self.fast.bins(self.frequencies)]),
        )
