"""The harmonics of a precessing binary, in which its three angles are exact.

At positive frequencies, each co-precessing mode adds to the circular polarizations

    h₊ ± i h× = Σ_m A^±_ℓm(ι, φ) exp(i n phase) c_m(f),

where (ι, φ) is the line of sight and n the mode's *order*. The 2ℓ + 1 *components* c_m of such a
*block* depend on masses and spins alone, and turn with the frame as ordinary modes do.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import lal
import lalsimulation as lalsim
import numpy as np

from ...arrays import Array, Parameters
from .rotations import circular_factors, from_angles

# Takes h₊ + i h× and h₊ − i h× to plus and cross.
FROM_CIRCULAR = np.array([[0.5, 0.5], [-0.5j, 0.5j]])


class Block(NamedTuple):
    """The part of the co-precessing mode (``ell``, ``m``) that has one symmetry under reflection.

    The antisymmetric part is proportional to an in-plane spin as the orbit sees it, so that it
    turns once less with the orbit.
    """

    ell: int
    m: int
    antisymmetric: bool = False

    @property
    def order(self) -> int:
        return self.m - self.antisymmetric

    @property
    def size(self) -> int:
        return 2 * self.ell + 1


DOMINANT = Block(2, 2)
SYMMETRIC = tuple(
    Block(*mode)
    for mode in [(2, 2), (2, 1), (3, 3), (3, 2), (3, 1), (4, 4), (4, 3), (4, 2), (5, 5)]
)
BLOCKS = (*SYMMETRIC, *(Block(ell, ell, True) for ell in (2, 3, 4)))


def rows_of(blocks: Sequence[Block]) -> dict[Block, slice]:
    """Where each block's components lie, when those of all are stacked."""
    ends = np.cumsum([block.size for block in blocks]).tolist()
    return {block: slice(end - block.size, end) for block, end in zip(blocks, ends, strict=True)}


class Binary(NamedTuple):
    """A source in LAL's frame: z along the orbit's normal and x along the separation.

    Attributes
    ----------
    masses
        In solar masses.
    spins
        (2, 3) dimensionless, at the reference frequency.
    inclination, phase
        The line of sight is at this polar angle, and the azimuth π/2 − phase.
    distance
        In Mpc.
    """

    masses: tuple[float, float]
    spins: Array
    inclination: float
    phase: float
    distance: float

    @classmethod
    def of(cls, source: Parameters, reference_frequency: float) -> "Binary":
        """From the arguments of bilby's source models."""
        masses = float(source["mass_1"]), float(source["mass_2"])
        names = ("theta_jn", "phi_jl", "tilt_1", "tilt_2", "phi_12", "a_1", "a_2")
        inclination, *spins = lalsim.SimInspiralTransformPrecessingNewInitialConditions(
            *(float(source[name]) for name in names),
            *(mass * lal.MSUN_SI for mass in masses),
            reference_frequency,
            float(source["phase"]),
        )
        distance = source["luminosity_distance"]
        # Rounding leaves aligned spins a little of the plane, in a direction that means nothing.
        spins = [spin if abs(spin) > 1e-12 else 0.0 for spin in spins]
        return cls(masses, np.reshape(spins, (2, 3)), inclination, source["phase"], distance)

    @property
    def view(self) -> Array:
        """The rotor that takes z to the line of sight."""
        return from_angles(math.pi / 2 - self.phase, self.inclination)


def view_matrix(blocks: Sequence[Block], view: Array) -> Array:
    """(2, Q) factors that take the components of ``blocks`` to plus and cross, along a ``view``."""
    factors = [circular_factors(block.ell, block.order, view)[:, :, 0] for block in blocks]
    return FROM_CIRCULAR @ np.concatenate(factors, axis=1)
