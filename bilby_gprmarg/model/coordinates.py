"""The inputs of the process, as functions of a source's description.

A coordinate is stored by name: either a parameter, or one of the combinations below, in which
the error of a compact binary's waveform is smoother.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, Parameters
from ..training.samples import varies
from ..training.training_set import TrainingSet
from ..waveforms.parameters import (
    ALIGNED_SPINS,
    IN_PLANE_SPINS,
    further_arguments,
    is_binary,
)


def _in_plane(body: int, part: Callable[[float], float]) -> Callable[[Parameters], float]:
    """A component of one spin in the orbital plane, on axes tied to the line of sight."""

    def component(s: Parameters) -> float:
        first, second = s["chi_1_in_plane"], s["chi_2_in_plane"] * s["mass_ratio"] ** 2
        # The angle from the first spin to the total in-plane spin, which phi_jl refers to.
        total = math.atan2(second * math.sin(s["phi_12"]), first + second * math.cos(s["phi_12"]))
        return s[f"chi_{body}_in_plane"] * part(s["phi_jl"] - total + (body - 1) * s["phi_12"])

    return component


COMBINATIONS: dict[str, Callable[[Parameters], float]] = {
    "ln(total_mass)": lambda s: math.log(s["total_mass"]),
    "mass difference": lambda s: (1 - s["mass_ratio"]) / (1 + s["mass_ratio"]),
    "weighted chi_1": lambda s: s["chi_1"] / (1 + s["mass_ratio"]),
    "weighted chi_2": lambda s: s["chi_2"] * s["mass_ratio"] / (1 + s["mass_ratio"]),
    "chi_1_x": _in_plane(1, math.cos),
    "chi_1_y": _in_plane(1, math.sin),
    "chi_2_x": _in_plane(2, math.cos),
    "chi_2_y": _in_plane(2, math.sin),
    "cos(phase)": lambda s: math.cos(s["phase"]),
    "sin(phase)": lambda s: math.sin(s["phase"]),
}
_REPLACEMENTS = {"phase": ["cos(phase)", "sin(phase)"]}


def evaluate(names: Sequence[str], source: Parameters) -> Array:
    """(D,) the named coordinates of a source."""
    return np.array([COMBINATIONS[n](source) if n in COMBINATIONS else source[n] for n in names])


Function = Callable[[Parameters], ArrayLike]


@dataclass(frozen=True)
class Custom:
    """The user's own coordinates, and the first training source, at which they are recognized."""

    function: Function
    example: dict[str, float]

    def __call__(self, source: Parameters) -> Array:
        point = np.atleast_1d(np.asarray(self.function(source), dtype=float))
        if point.ndim != 1 or not np.isfinite(point).all():
            raise ValueError(
                f"The coordinates function gave {point!r}. Have it return a list of finite numbers."
            )
        return point


def restored(
    function: Function | None, example: dict[str, float] | None, point: Array
) -> Custom | None:
    """A stored model's own coordinates, if ``function`` takes ``example`` to ``point``."""
    if example is None and function is None:
        return None
    if example is None:
        raise ValueError(
            "This error model was trained without a coordinates function. Leave it out."
        )
    found = np.zeros(0) if function is None else Custom(function, example)(example)
    if function is None or found.shape != point.shape or not np.allclose(found, point, 1e-9, 0):
        raise ValueError(
            "This error model was trained with a coordinates function, which a file cannot hold. "
            "Pass that same one: ErrorModel.load(path, coordinates=function)."
        )
    return Custom(function, example)


def smooth_coordinates(training_set: TrainingSet) -> tuple[str, ...]:
    """Coordinates that do not depend on how a binary's region was parametrized."""
    provenance, sources = training_set.provenance, training_set.sources
    if not is_binary(provenance.reference_arguments):
        return training_set.inputs
    free = [name for name, (low, high) in provenance.bounds.items() if low < high]
    names = ["ln(total_mass)", "mass difference", "weighted chi_1", "weighted chi_2"]
    if any(provenance.bounds[name][1] > 0 for name in IN_PLANE_SPINS):
        names += ["chi_1_x", "chi_1_y", "chi_2_x", "chi_2_y"]
    aperiodic = provenance.symmetry.aperiodic
    for name in further_arguments(provenance.arguments):
        if name in free and name not in aperiodic:
            names += _REPLACEMENTS.get(name, [name])
    names += aperiodic
    values = np.array([evaluate(names, source) for source in sources.to_dict("records")])
    return tuple(name for name, column in zip(names, values.T, strict=True) if varies(column))


def bounded_names(training_set: TrainingSet) -> tuple[str, ...]:
    """The parameters whose ranges say whether a point is within the region."""
    provenance = training_set.provenance
    names: Sequence[str] = training_set.inputs
    if is_binary(provenance.reference_arguments):
        others = [name for name in further_arguments(provenance.arguments) if name != "phase"]
        names = ["chirp_mass", "mass_ratio", *ALIGNED_SPINS, *IN_PLANE_SPINS, *others]
    return tuple(n for n in names if n in provenance.bounds and n not in provenance.fixed)
