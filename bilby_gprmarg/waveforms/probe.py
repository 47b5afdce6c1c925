"""Find out by experiment how a model depends on distance, phase and inclination."""

import math
from collections.abc import Collection, Sequence

import numpy as np

from ..arrays import Array, Parameters
from .harmonics import GENERIC_INCLINATION, MODES, POLARIZATIONS
from .model import WaveformModel
from .parameters import PROJECTION, is_binary
from .symmetry import Symmetry

TOLERANCE = 1e-3
# A time-domain model's taper does not turn with its phase, which shows at up to 1.1e-3 for heavy
# binaries. This is still far below any higher mode.
_TURNED_TOLERANCE = 3e-3
_DISTANCES = ("luminosity_distance", "distance")
# A long way round, so that a slight error in the rate shows, and no two harmonics turn alike.
_TURN = 3.9


def agree(left: Array, right: Array, tolerance: float = TOLERANCE) -> bool:
    """Whether two waveforms differ by less than ``tolerance`` of their norm.

    Parameters
    ----------
    left, right
        Arrays of one shape.
    """
    return bool(np.linalg.norm(left - right) <= tolerance * np.linalg.norm(right))


def moved(
    arguments: Parameters, symmetry: Symmetry, others: Sequence[Parameters] = ()
) -> dict[str, float]:
    """The same source, at other values of every argument that ``symmetry`` calls exact.

    Distance, and what the models do not use, go as far as any of the ``others`` has them.

    Parameters
    ----------
    arguments
        Of the source function.
    """

    def farthest(name: str, least: float) -> float:
        values = [least, *(other[name] for other in others)]
        return float(max(values, key=lambda value: abs(value - arguments[name])))

    changed = dict(arguments)
    if "phase" in symmetry.exact:
        changed["phase"] = (arguments["phase"] + _TURN) % (2 * math.pi)
    if "theta_jn" in symmetry.exact:
        near = abs(arguments["theta_jn"] - GENERIC_INCLINATION) < 0.3
        changed["theta_jn"] = 2.5 if near else GENERIC_INCLINATION
    if symmetry.distance:
        changed[symmetry.distance] = farthest(symmetry.distance, 1.5 * arguments[symmetry.distance])
    changed |= {n: farthest(n, arguments[n] + 0.1) for n in symmetry.unused if n in arguments}
    return changed


def a_turn_later(arguments: Parameters, angles: Collection[str]) -> dict[str, float]:
    """The same source, with 2π added to each of the ``angles`` that it has."""
    return {name: x + 2 * math.pi * (name in angles) for name, x in arguments.items()}


def obeys(
    symmetry: Symmetry, before: Array, old: Parameters, after: Array, new: Parameters
) -> bool:
    """Whether the components ``before``, at ``old``, predict the outputs ``after``, at ``new``.

    A model that returns zeros has shown nothing.

    Parameters
    ----------
    symmetry
        What is claimed to be exact.
    """
    tolerance = _TURNED_TOLERANCE if symmetry.phase_order else TOLERANCE
    return bool(after.any()) and agree(symmetry.carry(before, old, new), after, tolerance)


def find_symmetry(
    model: WaveformModel,
    sources: Sequence[Parameters],
    shared: Collection[str],
    others: Sequence[Parameters] = (),
) -> Symmetry:
    """The symmetry that a cheap model shows.

    Parameters
    ----------
    model
        Called some tens of times.
    sources
        Its arguments at a few points, at all of which the symmetry must hold.
    shared
        The arguments that the other model takes too. Only those can be exact.
    others
        Its arguments elsewhere in the region, which say how far to move.
    """
    names = model.output_names(sources[0])

    def holds(symmetry: Symmetry) -> bool:
        for source in sources:
            new = moved(source, symmetry, others)
            try:
                before, after = model.components(source, symmetry, None), model.outputs(new, names)
            except Exception:
                return False
            if not obeys(symmetry, before, source, after, new):
                return False
        return True

    distance = next((d for d in _DISTANCES if d in shared and holds(Symmetry(names, d))), None)
    unused = tuple(
        name for name in PROJECTION if name in sources[0] and holds(Symmetry(names, unused=(name,)))
    )
    orders = (2, -2, 1, -1) if "phase" in shared else ()
    order = next((m for m in orders if holds(Symmetry(names, phase_order=m))), 0)
    oriented = names == POLARIZATIONS and "theta_jn" in shared
    binary = oriented and "phase" in shared and is_binary(shared)
    if binary and not order and holds(Symmetry(names, modes=MODES)):
        return Symmetry(names, distance, modes=MODES, unused=unused)
    inclination = oriented and holds(Symmetry(names, inclination=True))
    return Symmetry(names, distance, order, inclination, unused=unused)
