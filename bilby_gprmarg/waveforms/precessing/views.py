"""The components of a generator that gives no modes, from several views of one binary.

A view is one call, with other values of theta_jn, phi_jl and phase. It gives two linear equations
at each frequency, so Q components take Q / 2 views. A few more measure what the blocks leave out.
"""

import math
from collections.abc import Sequence

import numpy as np

from ...arrays import Array, Parameters
from .blocks import Binary, Block, view_matrix
from .rotations import from_angles

# No view tells an antisymmetric block from the symmetric one of the same ℓ and order.
VIEWED = tuple(Block(*mode) for mode in [(2, 2), (2, 1), (3, 3), (3, 2), (4, 4), (4, 3), (5, 5)])
_SPARE_VIEWS = 4
# Steps that fill the cube of three angles evenly: the powers of a root of x⁴ = x + 1.
_STEPS = 1.2207440846057595 ** -np.arange(1, 4)


def count_views(blocks: Sequence[Block]) -> int:
    return math.ceil(sum(block.size for block in blocks) / 2) + _SPARE_VIEWS


def other_views(arguments: Parameters, count: int) -> list[dict[str, float]]:
    """``count`` sets of source arguments for one binary, of which the first is ``arguments``."""
    places = (0.5 + np.arange(1, count)[:, None] * _STEPS) % 1
    return [dict(arguments)] + [
        {
            **arguments,
            "theta_jn": math.acos(1.96 * height - 0.98),
            "phi_jl": 2 * math.pi * around,
            "phase": 2 * math.pi * along,
        }
        for height, around, along in places
    ]


def solve_views(
    blocks: Sequence[Block], views: Sequence[Parameters], seen: Array, reference_frequency: float
) -> Array:
    """(Q, F) the components in the frame of the first of the ``views``, by least squares.

    Parameters
    ----------
    blocks
        Those to solve for.
    views
        The source arguments of V calls, from :func:`other_views`.
    seen
        (V, 2, F) plus and cross at each.
    reference_frequency
        That of the generator, in Hz.
    """
    equations = view_equations(blocks, views, reference_frequency)
    return np.linalg.pinv(equations) @ seen.reshape(len(equations), -1)


def view_equations(
    blocks: Sequence[Block], views: Sequence[Parameters], reference_frequency: float
) -> Array:
    """(2V, Q) takes the components in the frame of the first view to plus and cross in each.

    The parameters are those of :func:`solve_views`.

    Parameters
    ----------
    blocks
        The co-precessing modes.
    views
        The source model's arguments for each view.
    reference_frequency
        Where the spins are defined, in Hz.
    """
    binaries = [Binary.of(view, reference_frequency) for view in views]
    first = binaries[0].spins[:, :2] @ (1, 1j)
    orders = np.repeat([block.order for block in blocks], [block.size for block in blocks])
    equations = []
    for view, binary in zip(views, binaries, strict=True):
        # How far the orbit is ahead of the first view's, relative to the spins. Without in-plane
        # spin any angle is right, and this one keeps the equations independent.
        overlap = np.vdot(binary.spins[:, :2] @ (1, 1j), first)
        ahead = np.angle(overlap) if abs(overlap) > 1e-20 else view["phase"] + view["phi_jl"]
        ahead = 0.0 if binary is binaries[0] else ahead
        line = from_angles(math.pi / 2 - binary.phase + ahead, binary.inclination)
        equations.append(view_matrix(blocks, line) * np.exp(1j * orders * ahead))
    return np.concatenate(equations)
