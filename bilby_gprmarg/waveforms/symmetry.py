"""The parameters on which both models depend in a known way, so that they need no regression.

A waveform is stored as *components*: a generator's outputs, or its modes. :class:`Symmetry`
takes components at one distance and orientation to outputs at any other.
"""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from ..arrays import Array, Parameters
from .harmonics import POLARIZATIONS, Mode, angular_factors


@dataclass(frozen=True)
class Symmetry:
    """What is exact for a pair of models.

    Parameters
    ----------
    outputs
        The names of the generators' outputs.
    distance
        The argument D for which h ∝ 1 / D, if any.
    phase_order
        The m for which h ∝ exp(i m phase), or 0 if there is none.
    inclination
        Whether plus and cross follow theta_jn as the (2, 2) mode alone does.
    modes
        The (ℓ, m) that are stored in place of the outputs, if any.
    unused
        Source arguments that only a detector makes use of.
    aperiodic
        Angles that are inputs, and for which a whole turn was not seen to change nothing.
    """

    outputs: tuple[str, ...]
    distance: str | None = None
    phase_order: int = 0
    inclination: bool = False
    modes: tuple[Mode, ...] = ()
    unused: tuple[str, ...] = ()
    aperiodic: tuple[str, ...] = ()

    @property
    def exact(self) -> set[str]:
        """Source arguments that are no inputs of the process."""
        names = {*self.unused, self.distance}
        names.add("phase" if self.phase_order or self.modes else None)
        names.add("theta_jn" if self.inclination or self.modes else None)
        return {name for name in names if name is not None}

    @property
    def shift_order(self) -> int:
        """The multiple of an alignment's phase by which the bulk of the signal turns."""
        return 2 if self.modes else 1

    def scale(self, source: Parameters) -> complex:
        """The factor that distance and phase put on all components alike."""
        turn = np.exp(1j * self.phase_order * source["phase"]) if self.phase_order else 1.0
        return turn / source[self.distance] if self.distance else turn

    def reduce(self, components: Array, source: Parameters) -> Array:
        """(Q', F) what is left of (Q, F) components once the exact factors are taken out."""
        if self.inclination:
            plus = angular_factors([(2, 2)], source["theta_jn"], 0.0)[0, 0]
            return components[:1] / (plus * self.scale(source))
        return components / self.scale(source)

    def mixing(self, source: Parameters) -> Array:
        """(P, Q') factors that take :meth:`reduce`-d components to the outputs at ``source``."""
        if self.modes:
            factors = angular_factors(self.modes, source["theta_jn"], source["phase"])
        elif self.inclination:
            factors = angular_factors([(2, 2)], source["theta_jn"], 0.0)
        else:
            factors = np.eye(len(self.outputs))
        return factors * self.scale(source)

    def carry(self, components: Array, old: Parameters, new: Parameters) -> Array:
        """(P, F) the outputs at ``new``, from the ``components`` of the same source at ``old``."""
        return self.mixing(new) @ self.reduce(components, old)

    def to_header(self) -> dict[str, Any]:
        # Left out when empty, so that a model of format 1 keeps its checksum.
        return {name: x for name, x in asdict(self).items() if x or name != "aperiodic"}

    @classmethod
    def from_header(cls, header: dict[str, Any]) -> "Symmetry":
        sequences = {
            "outputs": tuple(header["outputs"]),
            "modes": tuple((ell, m) for ell, m in header["modes"]),
            "unused": tuple(header["unused"]),
            "aperiodic": tuple(header.get("aperiodic", ())),
        }
        return cls(**{**header, **sequences})


def ordered_outputs(names: Sequence[str]) -> tuple[str, ...]:
    """Output names, with plus before cross."""
    return POLARIZATIONS if set(names) == set(POLARIZATIONS) else tuple(names)


def stacked(outputs: dict[str, Array], names: Sequence[str], bins: slice | Array) -> Array:
    """(P, F) the named outputs at ``bins``.

    Parameters
    ----------
    names
        In the order of the rows.
    """
    if set(outputs) != set(names):
        raise ValueError(
            f"One model returns {sorted(outputs)} and the other {sorted(names)}. Give both "
            "models the same output names."
        )
    return np.array([np.asarray(outputs[name])[bins] for name in names], dtype=complex)
