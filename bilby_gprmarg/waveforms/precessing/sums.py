"""The compiled sums that take a binary's smooth components to its waveform."""

import math
from collections.abc import Sequence

import numpy as np

from ...arrays import Array
from ..modulation import compiled
from . import dynamics
from .blocks import Block
from .carrier import Carrier, interpolate
from .rotations import column_from_terms, wigner_terms

_MOST_ELL = 5
_TERMS = np.zeros((_MOST_ELL + 1, 2, 2 * _MOST_ELL + 1, 2 * _MOST_ELL + 1))
for _ell in range(2, _MOST_ELL + 1):
    _TERMS[_ell, :, : 2 * _ell + 1, : 2 * _ell + 1] = [wigner_terms(_ell, k) for k in (2, -2)]


def block_table(blocks: Sequence[Block]) -> Array:
    """(B, 3) each block's ℓ, order and antisymmetry, as compiled code takes them."""
    return np.array([(block.ell, block.order, block.antisymmetric) for block in blocks], dtype=int)


def angular_factors(carrier: Carrier, table: Array, view: Array, log_nodes: Array) -> Array:
    """(Q, 2, J) factors that take components in the carrier's frame to plus and cross.

    That frame precesses with the orbit, and turns about its normal with the in-plane spins.

    Parameters
    ----------
    carrier
        The binary.
    table
        The :func:`block_table` of the components.
    view
        The rotor of the line of sight, in the inertial frame.
    log_nodes
        (J,) ln f.
    """
    angles = np.angle(carrier.in_plane) - carrier.late[dynamics.TURN].real
    positions, step = carrier.track.position(log_nodes), carrier.track.step
    return _angular_factors(carrier.states, positions, step, angles, view, table, _TERMS)


@compiled
def _angular_factors(
    states: Array,
    positions: Array,
    step: float,
    angles: Array,
    view: Array,
    table: Array,
    terms: Array,
) -> Array:
    count, sizes = len(positions), 2 * table[:, 0] + 1
    factors = np.empty((sizes.sum(), 2, count), dtype=np.complex128)
    ends, seen = np.cumsum(sizes), np.empty((2, count), dtype=np.complex128)
    back = np.empty(count, dtype=np.complex128)
    for order in np.unique(table[:, 1]):
        found = interpolate(states, positions + math.log(2 / order) / step)
        halves = np.exp(0.5j * found[:, 5].real)
        for row in np.flatnonzero(table[:, 1] == order):
            ell, size = table[row, 0], sizes[row]
            gauge = np.exp(0.5j * angles[table[row, 2]])
            norm = math.sqrt(size / (16 * math.pi))
            for j in range(count):
                a, b, half = found[j, 0], found[j, 1], halves[j] * gauge
                unit = 1 / math.sqrt(a.real**2 + a.imag**2 + b.real**2 + b.imag**2)
                seen[0, j] = unit * half * (a.conjugate() * view[0] + b.conjugate() * view[1])
                seen[1, j] = unit * half.conjugate() * (a * view[1] - b * view[0])
                back[j] = norm
                for _ in range(order):
                    back[j] *= (half * half).conjugate()
            left = column_from_terms(terms[ell, 0, :size, :size], 2, seen)
            right = column_from_terms(terms[ell, 1, :size, :size], -2, seen)
            mirror = -1.0 if (ell + order) % 2 else 1.0
            for k in range(size):
                out = factors[ends[row] - size + k]
                for j in range(count):
                    out[0, j] = back[j] * (left[k, j] + mirror * right[k, j])
                    out[1, j] = -1j * back[j] * (left[k, j] - mirror * right[k, j])
    return factors


@compiled
def spread(coefficients: Array, first: Array, weights: Array) -> Array:
    """(E, J) cubic splines at J nodes, from (E, K) ``coefficients``.

    Node j takes the four coefficients from ``first[j]`` on, with the (J, 4) ``weights``.
    """
    values = np.empty((len(coefficients), len(first)), dtype=np.complex128)
    for e in range(len(coefficients)):
        for j in range(len(first)):
            real = imaginary = 0.0
            for i in range(4):
                real += weights[j, i] * coefficients[e, first[j] + i].real
                imaginary += weights[j, i] * coefficients[e, first[j] + i].imag
            values[e, j] = complex(real, imaginary)
    return values


@compiled
def accumulate(factors: Array, values: Array, entries: Array, envelopes: Array) -> None:
    """Add each of the (E, J) ``values``, times its component's ``factors``, to its term.

    ``entries`` (E, 2) holds the index of that term among the (T, 2, J) ``envelopes``, and the
    index of that component.
    """
    for e in range(len(entries)):
        for p in range(2):
            out, factor, value = envelopes[entries[e, 0], p], factors[entries[e, 1], p], values[e]
            for j in range(len(out)):
                out[j] += factor[j] * value[j]


@compiled
def fill_carrier(
    phase: Array, positions: Array, cycles: Array, amplitudes: Array, out: Array
) -> None:
    """Set ``out`` to ``amplitudes`` × exp(i Ψ + 2πi ``cycles``), all of shape (F,).

    Ψ is :func:`.carrier.interpolate`-d from ``phase`` at ``positions``, which must rise and lie
    well within it. The loop holds no call, so that it runs on vector registers.
    """
    edges = np.searchsorted(positions, np.arange(1, len(phase) - 1))
    for j in range(1, len(phase) - 2):
        before, here, after, last = phase[j - 1 : j + 3] / (2 * np.pi)
        c1 = after - before / 3 - here / 2 - last / 6
        c2, c3 = (before + after) / 2 - here, (last - before) / 6 + (here - after) / 2
        span = slice(edges[j - 1], edges[j])
        places, extra, sizes, part = positions[span], cycles[span], amplitudes[span], out[span]
        for f in range(len(part)):
            u = places[f] - j
            turns = here + u * (c1 + u * (c2 + u * c3)) + extra[f]
            # An eighth of the angle by Taylor's series, doubled three times: good to 1e-9.
            x = (turns - np.floor(turns + 0.5)) * (np.pi / 4)
            y = x * x
            sine = x * (1 + y * (-1 / 6 + y * (1 / 120 + y * (-1 / 5040 + y * (1 / 362880)))))
            cosine = 1 + y * (-1 / 2 + y * (1 / 24 + y * (-1 / 720 + y * (1 / 40320))))
            sine, cosine = 2 * sine * cosine, cosine * cosine - sine * sine
            sine, cosine = 2 * sine * cosine, cosine * cosine - sine * sine
            sine, cosine = 2 * sine * cosine, cosine * cosine - sine * sine
            part[f] = complex(sizes[f] * cosine, sizes[f] * sine)
