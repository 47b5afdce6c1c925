"""The parameters on which both models depend in a known way, so that they need no regression.

A waveform is stored as *components*: a generator's outputs, or its modes. :class:`Symmetry`
takes components at one distance and orientation to outputs at any other.
"""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from bilby.gw import WaveformGenerator

from ..arrays import Array, Parameters
from .calls import strain
from .harmonics import MODES, PHASE_SAMPLES, POLARIZATIONS, Mode, angular_factors, sampled_modes
from .lal_modes import direct_modes


@dataclass(frozen=True)
class Symmetry:
    """What is exact for a pair of models.

    Parameters
    ----------
    outputs : the names of the generators' outputs.
    distance : the argument D for which h ∝ 1 / D, if any.
    phase_order : the m for which h ∝ exp(i m phase), or 0 if there is none.
    inclination : whether plus and cross follow theta_jn as the (2, 2) mode alone does.
    modes : the (ℓ, m) that are stored in place of the outputs, if any.
    unused : source arguments that only a detector makes use of.
    """

    outputs: tuple[str, ...]
    distance: str | None = None
    phase_order: int = 0
    inclination: bool = False
    modes: tuple[Mode, ...] = ()
    unused: tuple[str, ...] = ()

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

    def to_header(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_header(cls, header: dict[str, Any]) -> "Symmetry":
        sequences = {
            "outputs": tuple(header["outputs"]),
            "modes": tuple((ell, m) for ell, m in header["modes"]),
            "unused": tuple(header["unused"]),
        }
        return cls(**{**header, **sequences})


def ordered_outputs(names: Sequence[str]) -> tuple[str, ...]:
    """Output names, with plus before cross."""
    return POLARIZATIONS if set(names) == set(POLARIZATIONS) else tuple(names)


def stacked(outputs: dict[str, Array], names: Sequence[str], bins: slice | Array) -> Array:
    """(P, F) the named outputs at ``bins``."""
    if set(outputs) != set(names):
        raise ValueError(
            f"One model returns {sorted(outputs)} and the other {sorted(names)}. Give both "
            "models the same output names."
        )
    return np.array([np.asarray(outputs[name])[bins] for name in names], dtype=complex)


def modes_of(
    generator: WaveformGenerator,
    arguments: Parameters,
    modes: Sequence[Mode],
    turns: Sequence[int] | None,
) -> Array:
    """(M, F) the chosen ``modes``: from one call if their ``turns`` are known, else from seven."""
    if turns is None:
        found = sampled_modes(generator, arguments)
    else:
        found = direct_modes(generator, arguments) * 1j ** np.array(turns)[:, None]
    return found[[MODES.index(mode) for mode in modes]]


def components(
    generator: WaveformGenerator,
    arguments: Parameters,
    symmetry: Symmetry,
    turns: Sequence[int] | None,
    bins: slice | Array,
) -> Array:
    """(Q, F) what is stored of a generator that takes its source's own ``arguments``."""
    if symmetry.modes:
        return modes_of(generator, arguments, symmetry.modes, turns)[:, bins]
    return stacked(strain(generator, arguments), symmetry.outputs, bins)


def calls_per_point(symmetry: Symmetry, turns: Sequence[int] | None) -> int:
    """How many calls of a model :func:`components` makes."""
    return PHASE_SAMPLES if symmetry.modes and turns is None else 1
