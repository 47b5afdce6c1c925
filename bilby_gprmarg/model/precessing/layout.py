"""Where a precessing binary's features live: which components, and at which frequencies.

A feature is a B-spline coefficient of one component, once its carrier is divided out. The knots
stay at the same frequencies at the bottom of the band, where a model's taper is, and move with the
ringdown at the top. The splines are evaluated at *nodes*, between which an envelope is linear.
All of this belongs to the file format.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import lal
import numpy as np
from scipy.interpolate import BSpline

from ...arrays import Array
from ...waveforms.modulation import Hats
from ...waveforms.precessing import dynamics, sums
from ...waveforms.precessing.blocks import Binary, Block
from ...waveforms.precessing.carrier import Carrier, Track

KNOTS = 80
# The knots that move with the ringdown span this much in ln f, of which so much lies below it.
_MOVING, _BELOW = 2.7, 1.5
# The most that the spins may turn, in radians, between two points of the track and between nodes.
_TRACK_TURN, _NODE_TURN = 0.5, 0.15
_FEWEST_NODES = 3
COORDINATES = (
    "ln(total_mass)",
    "mass difference",
    "late weighted chi_1",
    "late weighted chi_2",
    "late in-plane spin",
    "late spin difference along it",
    "late spin difference across it",
)


def coordinates(carrier: Carrier) -> Array:
    """(2, 7) a binary's ``COORDINATES``, and the same with S and Σ exchanged.

    They describe the late inspiral, where the models differ most, and not the reference frequency.
    """
    (mass_1, mass_2), aligned = carrier.masses, carrier.late[dynamics.ALIGNED]
    total = mass_1 + mass_2
    shares = (mass_1 - mass_2, mass_1 * aligned.real, mass_2 * aligned.imag)
    common, rows = [math.log(total), *(share / total for share in shares)], []
    for axis, other in (carrier.in_plane, carrier.in_plane[::-1]):
        other = other * abs(axis) / axis if axis else other
        rows.append([*common, abs(axis), other.real, other.imag])
    return np.array(rows)


def amplitude(binary: Binary) -> float:
    """The Newtonian amplitude of the (2, 2) mode at 1 Hz, to within a constant."""
    mass_1, mass_2 = binary.masses
    chirp = (mass_1 * mass_2) ** 0.6 / (mass_1 + mass_2) ** 0.2 * lal.MTSUN_SI
    return float(chirp ** (5 / 6) * lal.C_SI / (binary.distance * 1e6 * lal.PC_SI))


def _log_frequencies(places: Array, low: float, ringdown: float) -> Array:
    """ln f at ``places`` along the knots, from 0 to 1."""
    ramp = np.minimum(places / 0.65, 1)
    stretch = np.logaddexp(0, 4 * (math.log(ringdown / low) - _BELOW)) / 4
    return math.log(low) + _MOVING * places + stretch * ramp**2 * (3 - 2 * ramp)


def _splines(places: Array) -> Any:
    """(F, KNOTS) each B-spline at ``places``, as a sparse matrix."""
    return BSpline.design_matrix(places.clip(0, 1), np.arange(-3, KNOTS + 1) / (KNOTS - 3), 3)


@dataclass(frozen=True, eq=False)
class Layout:
    """The ``blocks``, the ``track`` of the carrier, and the nodes' (J,) ``places`` from 0 to 1."""

    blocks: tuple[Block, ...]
    track: Track
    places: Array

    @classmethod
    def fitting(
        cls, blocks: tuple[Block, ...], binaries: Sequence[Binary], rough: Track
    ) -> "Layout":
        """``blocks`` in a ``rough`` track's band, resolving the precession of all ``binaries``.

        Parameters
        ----------
        blocks
            The co-precessing modes to hold.
        """
        edges = np.linspace(0, 1, KNOTS - 2)
        turns, fastest = np.zeros(len(edges) - 1), 1e-9
        for binary in binaries:
            carrier = Carrier.of(binary, rough)
            logs = _log_frequencies(edges, rough.low, carrier.ringdown_frequency)
            turned = np.abs(np.diff(carrier.frames(2, logs)[1]))
            turns, fastest = np.maximum(turns, turned), max(fastest, turned[0] / np.diff(logs)[0])
        counts = np.maximum(np.ceil(turns / _NODE_TURN), _FEWEST_NODES).astype(int)
        inside = [edges[i] + edges[1] * np.arange(n) / n for i, n in enumerate(counts)]
        step = min(rough.step, _TRACK_TURN / fastest)
        track = Track(rough.reference, rough.low, rough.high, float(step))
        return cls(blocks, track, np.concatenate([*inside, [1.0]]))

    @cached_property
    def component_blocks(self) -> list[Block]:
        """The block of each of the Q components."""
        return [block for block in self.blocks for _ in range(block.size)]

    @cached_property
    def component_orders(self) -> Array:
        return np.array([block.order for block in self.component_blocks])

    @cached_property
    def orders(self) -> Array:
        """(C,) the order of each carrier."""
        return np.unique(self.component_orders)

    def chosen(self, indices: Iterable[int]) -> sums.Components:
        """The components at these ``indices``, ready for the sums."""
        labels = [(block, m) for block in self.blocks for m in range(-block.ell, block.ell + 1)]
        return sums.Components.of([labels[index] for index in indices])

    @cached_property
    def components(self) -> sums.Components:
        return self.chosen(range(len(self.component_orders)))

    def design(self, carrier: Carrier, frequencies: Array) -> Array:
        """(F, KNOTS) each B-spline of this binary at ``frequencies``."""
        fine = np.linspace(0, 1, 4001)
        logs = _log_frequencies(fine, self.track.low, carrier.ringdown_frequency)
        return _splines(np.interp(np.log(frequencies), logs, fine)).toarray()

    def log_nodes(self, carrier: Carrier) -> Array:
        """(J,) ln f at this binary's nodes."""
        return _log_frequencies(self.places, self.track.low, carrier.ringdown_frequency)

    @cached_property
    def _at_nodes(self) -> tuple[Array, Array]:
        splines = _splines(self.places)
        return splines.indices[::4].astype(np.uint64), splines.data.reshape(-1, 4)

    def at_nodes(self, features: Array) -> Array:
        """(E, J) the splines with these (E, KNOTS) coefficients, at the nodes."""
        return sums.spread(np.ascontiguousarray(features), *self._at_nodes)


class Band:
    """A ``layout`` on rising ``frequencies``. Its carriers vanish outside its own band."""

    def __init__(self, layout: Layout, frequencies: Array) -> None:
        track, self.layout, self.frequencies = layout.track, layout, frequencies
        limits = track.low * (1 - 1e-12), track.high * (1 + 1e-12)
        self._inside = slice(*np.searchsorted(frequencies, limits))
        inside = frequencies[self._inside]
        self._positions = [track.position(np.log(2 * inside / order)) for order in layout.orders]
        self._amplitudes = inside ** (-7 / 6)

    def hats(self, nodes: Array) -> Hats:
        return Hats.between(nodes, self.frequencies)

    def carriers(self, carrier: Carrier, size: float, time: float, phase: float) -> Array:
        """(C, F) the carriers, of this ``size``, shifted in ``time`` and in orbital ``phase``.

        Parameters
        ----------
        carrier
            Of one binary.
        """
        orders = self.layout.orders
        found = np.zeros((len(orders), len(self.frequencies)), dtype=complex)
        cycles, amplitudes = -time * self.frequencies[self._inside], size * self._amplitudes
        for order, positions, out in zip(orders, self._positions, found, strict=True):
            phases = order * (carrier.phase / 2 + phase)
            sums.fill_carrier(phases, positions, cycles, amplitudes, out[self._inside])
        return found
