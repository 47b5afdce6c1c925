"""The compiled sums that take a binary's smooth components to its waveform."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ..modulation import compiled
from . import dynamics
from .blocks import Block
from .carrier import Carrier, interpolate
from .rotations import wigner_polynomial

# The highest power of a rotor's entry in a Wigner matrix of ℓ ≤ 5 and spin weight 2.
_HIGHEST_POWER = 7


@dataclass(frozen=True)
class Components:
    """Some components, as compiled code takes them.

    Attributes
    ----------
    labels
        (Q, 3) each one's order, antisymmetry and m.
    polynomials
        (Q, 2, 4) in |b|², which with powers of a and b make its two circular factors.
    """

    labels: Array
    polynomials: Array

    @classmethod
    def of(cls, chosen: Sequence[tuple[Block, int]]) -> "Components":
        """The components m of blocks, for each pair (block, m) that is ``chosen``."""
        polynomials = np.zeros((len(chosen), 2, 4))
        for row, (block, m) in zip(polynomials, chosen, strict=True):
            norm = math.sqrt(block.size / (16 * math.pi))
            row[0, : block.ell - 1] = norm * wigner_polynomial(block.ell, m, 2)
            row[1, : block.ell - 1] = norm * wigner_polynomial(block.ell, m, -2)
            row[1] *= (-1) ** (block.ell + block.order)
        labels = [(block.order, block.antisymmetric, m) for block, m in chosen]
        return cls(np.array(labels, dtype=int), polynomials)

    def factors(self, carrier: Carrier, view: Array, log_nodes: Array) -> Array:
        """(Q, 2, J) factors that take the components, in the carrier's frame, to plus and cross.

        That frame precesses with the orbit, and turns about its normal with the in-plane spins.

        Parameters
        ----------
        carrier
            The binary.
        view
            The rotor of the line of sight, in the inertial frame.
        log_nodes
            (J,) ln f.
        """
        angles = np.angle(carrier.in_plane) - carrier.late[dynamics.TURN].real
        states = carrier.states[:, [0, 1, dynamics.TURN]].copy()
        positions, step = carrier.track.position(log_nodes), carrier.track.step
        return _factors(states, positions, step, angles, view, self.labels, self.polynomials)


@compiled
def _powers(found: Array, angle: float, order: int, view: Array, powers: Array, out: Array) -> None:
    """Fill in the real and imaginary ``powers`` (2, n, 2, J) of the view in the turning frame.

    ``out`` (3, J) gets its |b|², and the real and imaginary parts of the harmonic's own turn.
    """
    for j in range(len(found)):
        a, b, turn = found[j, 0], found[j, 1], (found[j, 2].real + angle) / 2
        half = complex(math.cos(turn), math.sin(turn))
        unit = 1 / math.sqrt(a.real**2 + a.imag**2 + b.real**2 + b.imag**2)
        first = half * (a.conjugate() * view[0] + b.conjugate() * view[1])
        second = half.conjugate() * (a * view[1] - b * view[0])
        powers[0, 1, 0, j], powers[0, 1, 1, j] = unit * first.real, unit * first.imag
        powers[1, 1, 0, j], powers[1, 1, 1, j] = unit * second.real, unit * second.imag
        back = step = (half * half).conjugate()
        for _ in range(order - 1):
            back *= step
        out[0, j] = unit**2 * (second.real**2 + second.imag**2)
        out[1, j], out[2, j] = back.real, back.imag
    for own in powers:
        own[0, 0], own[0, 1] = 1, 0
        for n in range(2, len(own)):
            one, last, new = own[1], own[n - 1], own[n]
            for j in range(len(found)):
                new[0, j] = last[0, j] * one[0, j] - last[1, j] * one[1, j]
            for j in range(len(found)):
                new[1, j] = last[0, j] * one[1, j] + last[1, j] * one[0, j]


@compiled
def _factors(
    states: Array,
    positions: Array,
    step: float,
    angles: Array,
    view: Array,
    labels: Array,
    polynomials: Array,
) -> Array:
    count = len(positions)
    factors = np.empty((len(labels), 2, count), dtype=np.complex128)
    powers, shared = np.empty((2, _HIGHEST_POWER + 1, 2, count)), np.empty((3, count))
    sides, groups = np.empty((2, 2, count)), 2 * labels[:, 0] + labels[:, 1]
    for group in np.unique(groups):
        found = interpolate(states, positions + math.log(2 / (group // 2)) / step)
        _powers(found, angles[group % 2], group // 2, view, powers, shared)
        for row in np.flatnonzero(groups == group):
            m = labels[row, 2]
            for side, k in enumerate((2, -2)):
                a, b, out = powers[0, abs(m + k)], powers[1, abs(k - m)], sides[side]
                up, down = (1.0 if m + k >= 0 else -1.0), (1.0 if k >= m else -1.0)
                c0, c1, c2, c3 = polynomials[row, side]
                for j in range(count):
                    size = c0 + shared[0, j] * (c1 + shared[0, j] * (c2 + shared[0, j] * c3))
                    real = size * (a[0, j] * b[0, j] - up * down * a[1, j] * b[1, j])
                    imag = size * (down * a[0, j] * b[1, j] + up * a[1, j] * b[0, j])
                    out[0, j] = real * shared[1, j] - imag * shared[2, j]
                    out[1, j] = real * shared[2, j] + imag * shared[1, j]
            (left, right), (plus, cross) = sides, factors[row]
            for j in range(count):
                plus[j] = complex(left[0, j] + right[0, j], left[1, j] + right[1, j])
                cross[j] = complex(left[1, j] - right[1, j], right[0, j] - left[0, j])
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
