"""The smooth carrier of a precessing binary: a Fourier phase, and a frame that precesses.

At the frequency f, a harmonic of order n comes from the moment at which the (2, 2) mode passes
x = 2f / n. Its carrier there is exp(i (n/2) Ψ(x)) in the post-Newtonian co-precessing frame. Ψ is
IMRPhenomXAS's phase at the late inspiral's aligned spins, plus what precession adds to it. All of
this belongs to the file format.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import lal
import lalsimulation as lalsim
import numpy as np

from ...arrays import Array
from ..modulation import compiled
from . import dynamics
from .blocks import Binary

# The orbital frequencies M ω at which the spins describe a binary, and at which Ψ is zero.
PIVOT, MERGER = 0.06, 0.12
# Past about this M ω, Ψ turns into a straight line: one mode's ringdown is not another's.
STRAIGHT = 0.2


@dataclass(frozen=True)
class Track:
    """Frequencies of the (2, 2) mode, ``step`` apart in ln f, of which one is the ``reference``.

    They serve harmonics of orders 1 to 5 from ``low`` to ``high`` Hz.
    """

    reference: float
    low: float
    high: float
    step: float

    @cached_property
    def origin(self) -> int:
        """The index of the reference frequency."""
        return (
            math.ceil(math.log(self.reference / min(0.4 * self.low, self.reference)) / self.step)
            + 2
        )

    @cached_property
    def logs(self) -> Array:
        """(X,) ln f."""
        above = math.ceil(math.log(max(2 * self.high / self.reference, 1)) / self.step) + 3
        return math.log(self.reference) + self.step * np.arange(-self.origin, above)

    def position(self, log_frequencies: Array | float) -> Array:
        """The fractional index of each ln f."""
        return (np.atleast_1d(log_frequencies) - self.logs[0]) / self.step


@dataclass(frozen=True)
class Carrier:
    """One binary along a ``track``.

    Attributes
    ----------
    masses
        In solar masses.
    states
        (X, 6) its frame and spins; see :mod:`.dynamics`.
    phase
        (X,) Ψ.
    late
        (6,) the state in the late inspiral.
    anchors
        (2,) the orbital phases that would make the (2, 2) mode's phase vanish at the reference
        frequency, as a model does it in the time domain, or in the frequency domain.
    """

    track: Track
    masses: tuple[float, float]
    states: Array
    phase: Array
    late: Array
    anchors: Array

    @classmethod
    def of(cls, binary: Binary, track: Track) -> "Carrier":
        total = sum(binary.masses)
        heavier, log_unit = binary.masses[0] / total, math.log(math.pi * total * lal.MTSUN_SI)
        log_orbits = track.logs + log_unit
        states = dynamics.evolve(log_orbits, track.origin, heavier, binary.spins)
        pivot, merger = track.position(np.log([PIVOT, MERGER]) - log_unit)
        late = interpolate(states, np.array([pivot]))[0]
        phase = _aligned_phase(binary.masses, late[dynamics.ALIGNED], np.exp(log_orbits))
        phase += dynamics.dephasing(log_orbits, states, heavier, late[dynamics.ALIGNED])
        phase -= interpolate(phase[:, None], np.array([merger]))[0, 0]
        near = phase[track.origin - 2 : track.origin + 3]
        slope = (near[0] - 8 * near[1] + 8 * near[3] - near[4]) / (12 * track.step)
        anchors = np.array([slope - near[2], -near[2]]) / 2
        return cls(track, binary.masses, states, phase, late, anchors)

    @cached_property
    def in_plane(self) -> tuple[complex, complex]:
        """The late inspiral's total in-plane spin S, and the spin difference Σ, as x + iy."""
        shares = np.array(self.masses) / sum(self.masses)
        one, two = shares * self.late[dynamics.IN_PLANE]
        return complex(shares[0] * one + shares[1] * two), complex(one - two)

    @cached_property
    def ringdown_frequency(self) -> float:
        """Of the (2, 2) mode in Hz, to a few percent, from fits to numerical relativity."""
        (mass_1, mass_2), aligned = self.masses, self.late[dynamics.ALIGNED]
        eta = mass_1 * mass_2 / (mass_1 + mass_2) ** 2
        spin = (mass_1**2 * aligned.real + mass_2**2 * aligned.imag) / (mass_1**2 + mass_2**2)
        orbit = 2 * math.sqrt(3) - 3.454 * eta + 2.353 * eta**2
        final = spin + eta * (orbit - spin * (2.686 + 0.129 * spin + 0.384 * eta))
        final += abs(self.in_plane[0]) ** 2 / 3
        omega = 1.5251 - 1.1568 * (1 - min(final, 0.995)) ** 0.1292
        return float(omega / (2 * math.pi * (mass_1 + mass_2) * (1 - 0.2 * eta) * lal.MTSUN_SI))

    def frames(self, order: int, log_frequencies: Array) -> tuple[Array, Array]:
        """For a harmonic: (2, F) rotors of its frame, and (F,) the angle of the spins in that.

        The angle counts from where they are in the late inspiral.
        """
        found = interpolate(self.states, self._position(order, log_frequencies))
        rotors = found[:, dynamics.ROTOR].T
        turn = (found[:, dynamics.TURN] - self.late[dynamics.TURN]).real
        return rotors / np.sqrt(np.sum(rotors.real**2 + rotors.imag**2, axis=0)), turn

    def phases(self, order: int, log_frequencies: Array) -> Array:
        """(F,) the Fourier phase of a harmonic."""
        position = self._position(order, log_frequencies)
        return order / 2 * interpolate(self.phase[:, None], position)[:, 0]

    def _position(self, order: int, log_frequencies: Array) -> Array:
        return self.track.position(log_frequencies + math.log(2 / order))


def _aligned_phase(masses: tuple[float, float], aligned: complex, orbits: Array) -> Array:
    """(X,) IMRPhenomXAS's unwrapped phase at the orbital frequencies M ω."""
    unit = math.pi * sum(masses) * lal.MTSUN_SI
    # Beyond the bend the phase follows the tangent at a frequency that levels off.
    bent = orbits / (1 + (orbits / STRAIGHT) ** 8) ** 0.125
    frequencies = lal.CreateREAL8Vector(2 * len(orbits))
    frequencies.data = np.append(bent * (1 - 1e-4), bent * (1 + 1e-4)) / unit
    options = lal.CreateDict()
    lalsim.SimInspiralWaveformParamsInsertPhenomXOnlyReturnPhase(options, 1)
    spins = (min(max(spin, -0.999), 0.999) for spin in (aligned.real, aligned.imag))
    found = lalsim.SimIMRPhenomXASFrequencySequence(
        frequencies, *(mass * lal.MSUN_SI for mass in masses), *spins, 1e24, 0.0, 0.0, options
    )
    below, above = found.data.data.real.reshape(2, -1)
    return (above + below) / 2 + (above - below) / 2e-4 * (orbits / bent - 1)


@compiled
def interpolate(values: Array, positions: Array) -> Array:
    """(F, C) the cubic through the nearest four of the (X, C) ``values``, at fractional indices.

    Beyond the ends, the values there are kept.
    """
    result = np.empty((len(positions), values.shape[1]), dtype=values.dtype)
    for f, position in enumerate(positions):
        position = min(max(position, 0.0), len(values) - 1.0)
        j = min(max(int(position), 1), len(values) - 3)
        u = position - j
        outer, inner = u * (u - 1) / 6, (u + 1) * (u - 2) / 2
        for c in range(values.shape[1]):
            result[f, c] = outer * ((u + 1) * values[j + 2, c] - (u - 2) * values[j - 1, c]) + (
                inner * ((u - 1) * values[j, c] - u * values[j + 1, c])
            )
    return result
