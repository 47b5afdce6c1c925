"""The components of the IMRPhenomX family, from one call for its frequency-domain modes.

An inertial mode holds every co-precessing mode of its ℓ. These models have at most two of those,
whose orders differ by one. One is even and the other odd under reflection in the orbital plane,
which exchanges positive and negative frequencies, so the spectrum's two halves tell them apart.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import lal
import lalsimulation as lalsim
import numpy as np

from ...arrays import Array, Parameters
from ..conditioning import Grid
from .blocks import DOMINANT, Binary, Block, view_matrix
from .options import lal_dictionary, reference_frequency
from .rotations import compose, from_angles, inverse, wigner_column

PHENOM_X = {"IMRPhenomXPHM", "IMRPhenomXO4a", "IMRPhenomXPNR"}
_HELD = tuple(Block(*mode) for mode in [(2, 2), (2, 1), (3, 3), (3, 2), (4, 4)])


@dataclass(frozen=True)
class PhenomX:
    """A model of ``PHENOM_X``, with a generator's ``options`` and ``grid``."""

    options: Mapping[str, Any]
    grid: Grid

    def __call__(self, arguments: Parameters, blocks: Sequence[Block]) -> tuple[Array, Array]:
        reference = reference_frequency(self.options)
        binary = Binary.of(arguments, reference)
        masses = [mass * lal.MSUN_SI for mass in binary.masses]
        head = entry = lalsim.SimInspiralChooseFDModes(
            *masses,
            *binary.spins.ravel(),
            self.grid.step,
            min(float(self.options.get("minimum_frequency", 20.0)), reference),
            self.grid.highest,
            reference,
            binary.phase,
            binary.distance * 1e6 * lal.PC_SI,
            binary.inclination,
            lal_dictionary(self.options),
            getattr(lalsim, self.options["waveform_approximant"]),
        )
        modes, middle = {}, head.mode.data.length // 2
        while entry is not None:
            modes[entry.l, entry.m], entry = entry.mode.data.data.copy(), entry.next

        parts = [_part(modes, block, middle) for block in (DOMINANT, *blocks)]
        rotor = _frame(binary, parts[0], reference / self.grid.step)
        rows = [
            np.hstack([wigner_column(block.ell, k, rotor) for k in _orders(block)]).conj() @ part
            for block, part in zip(blocks, parts[1:], strict=True)
        ]
        components = np.concatenate(rows)
        return view_matrix(blocks, binary.view) @ components, components


def _orders(block: Block) -> range:
    return range(-block.ell, block.ell + 1)


def _part(modes: Mapping[tuple[int, int], Array], block: Block, middle: int) -> Array:
    """(2ℓ + 1, F) a ``block`` in the frame of the ``modes``, which have zero Hz at ``middle``."""
    ell, part = block.ell, np.zeros((block.size, middle + 1), dtype=complex)
    for k in _orders(block):
        if block in _HELD and (ell, k) in modes:
            mirrored = (-1) ** (ell + block.order + abs(k)) * modes[ell, -k][middle:]
            part[ell + k] = (modes[ell, k][middle::-1].conj() + mirrored) / 2
    return part


def _frame(binary: Binary, dominant: Array, reference: float) -> Array:
    """The rotor from LAL's frame to that of the modes.

    Theirs has z along the total angular momentum, and the line of sight at azimuth zero. Each
    model has its own angle between that axis and the orbit's normal, so it is read off the (5, F)
    ``dominant`` block, at the ``reference`` frequency in bins.
    """
    near = math.ceil(reference - 1e-9) + np.arange(3)
    tilts = 2 * np.arctan(np.abs(dominant[3, near] / dominant[4, near]) / 2)
    tilt = np.polyfit(near - reference, tilts, 2)[-1]
    x, y, _ = np.square(binary.masses) @ binary.spins
    axis = from_angles(math.atan2(y, x), tilt)
    a, b = compose(inverse(axis), binary.view)
    return compose(axis, from_angles(np.angle(b / a), 0.0))
