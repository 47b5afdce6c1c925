"""A collection of simulations, and the choice of those that bear on a region."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...arrays import Array
from ...storage import PathLike
from ...training.journal import entry_name
from ...waveforms.simulations.files import simulation_files
from ...waveforms.simulations.simulation import Simulation

MOST_ECCENTRICITY = 0.01
FEWEST = 3
# The changes in (1 − q) / (1 + q), each aligned spin and the in-plane spin that count alike.
_SCALES = np.array([0.25, 0.3, 0.5, 0.3])
# In those units: some run must be this near to the region, and no run is used beyond this.
_NEAR, _FAR = 0.5, 2.5


class Catalogue:
    """Simulations that stand where an accurate generator does.

    Parameters
    ----------
    simulations
        A folder, which is searched for HDF5 files at any depth, or a list of :class:`Simulation`
        objects and files. Runs of one binary count as resolutions of it.

    Raises
    ------
    FileNotFoundError, ValueError
        If there is no simulation, or a file cannot be read.
    """

    def __init__(self, simulations: PathLike | Iterable[Simulation | PathLike]) -> None:
        items: list[Any]
        if isinstance(simulations, str | os.PathLike):
            folder = Path(simulations)
            if not folder.exists():
                raise FileNotFoundError(
                    f"There is no catalogue at {str(folder)!r}. Check the path."
                )
            items = simulation_files(folder) if folder.is_dir() else [folder]
        else:
            items = list(simulations) if isinstance(simulations, Iterable) else [simulations]
        if not items:
            raise ValueError("The catalogue is empty. Give simulations, or a folder of HDF5 files.")
        for item in items:
            if not isinstance(item, Simulation | str | os.PathLike):
                raise ValueError(
                    f"The catalogue holds a {type(item).__name__}. Give Simulations or paths."
                )
        self.simulations = tuple(
            item if isinstance(item, Simulation) else Simulation.read(item) for item in items
        )

    def __len__(self) -> int:
        return len(self.simulations)

    def __iter__(self) -> Iterator[Simulation]:
        return iter(self.simulations)

    def __repr__(self) -> str:
        return f"Catalogue of {len(self)} simulations"

    @property
    def checksum(self) -> str:
        """Tells this catalogue from any other, whatever its order."""
        return entry_name(sorted(each.checksum for each in self))[:16]


@dataclass(frozen=True)
class Choice:
    """The ``runs`` to train on, each a list of resolutions from the finest, and why not others."""

    runs: list[list[Simulation]]
    left_out: list[tuple[str, str]]

    @classmethod
    def of(cls, catalogue: Catalogue, region: pd.DataFrame, precessing: bool) -> "Choice":
        """The choice for a ``region`` of described sources, which may be ``precessing``.

        Parameters
        ----------
        catalogue
            All the runs.
        """
        names = ["mass_ratio", "chi_1", "chi_2", "chi_1_in_plane"]
        wanted = _place(*region[names].to_numpy().T)
        runs, left_out, nearest = [], [], np.inf
        for run in _grouped(catalogue):
            best = run[0]
            own = _place(
                best.mass_ratio, best.spin_1[2], best.spin_2[2], np.hypot(*best.spin_1[:2])
            )
            distance = np.linalg.norm(wanted - own, axis=1).min()
            if best.eccentricity > MOST_ECCENTRICITY:
                left_out.append((best.name, f"eccentric, with e = {best.eccentricity:.2g}"))
            elif best.is_precessing and not precessing:
                left_out.append((best.name, "precessing, and the region is not"))
            elif distance > _FAR:
                left_out.append((best.name, "too far from the region in mass ratio and spins"))
            else:
                runs.append(run)
                nearest = min(nearest, distance)
        choice = cls(runs, left_out)
        if nearest > _NEAR:
            ranges = ", ".join(f"{n} {region[n].min():.2f} to {region[n].max():.2f}" for n in names)
            raise ValueError(
                f"No usable simulation is near the region ({ranges}). Add runs there, or use a "
                f"model that covers it.{choice.reasons()}"
            )
        return choice.without({})

    def without(self, reasons: dict[int, str]) -> "Choice":
        """The same, less the runs at these places, for these ``reasons``."""
        choice = Choice(
            [run for index, run in enumerate(self.runs) if index not in reasons],
            self.left_out + [(self.runs[index][0].name, why) for index, why in reasons.items()],
        )
        if len(choice.runs) < FEWEST:
            raise ValueError(
                f"Only {len(choice.runs)} simulations bear on the region, and the error is "
                f"measured by leaving each out. Give {FEWEST} or more.{choice.reasons()}"
            )
        return choice

    def reasons(self) -> str:
        """A sentence on the first few runs that were left out, if any were."""
        listed = "; ".join(f"{name}: {why}" for name, why in self.left_out[:5])
        return f" Left out: {listed}{'; and more' * (len(self.left_out) > 5)}." if listed else ""


def _place(mass_ratio: Any, *spins: Any) -> Array:
    return np.transpose([(1 - mass_ratio) / (1 + mass_ratio), *spins]) / _SCALES


def _grouped(catalogue: Catalogue) -> list[list[Simulation]]:
    """The runs of each binary, from the finest. Its resolutions settle to slightly other values."""
    groups: list[list[Simulation]] = []
    places: list[Array] = []
    for each in sorted(catalogue, key=lambda each: -each.resolution):
        # Two runs with the same tilted spins are one binary only if they start alike.
        start = 100 * each.start_frequency * each.is_precessing
        eccentric = each.eccentricity > MOST_ECCENTRICITY
        place = np.array([np.log(each.mass_ratio), *each.spin_1, *each.spin_2, start, eccentric])
        gaps = np.abs(np.reshape(places, (-1, len(place))) - place).max(axis=1)
        if len(gaps) and gaps.min() < (1e-2 if each.is_precessing else 2e-3):
            groups[gaps.argmin()].append(each)
        else:
            groups.append([each])
            places.append(place)
    return groups
