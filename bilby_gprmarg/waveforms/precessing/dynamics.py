"""Post-Newtonian precession of the spins and of the orbital plane, against frequency.

It need not be accurate: what it misses is regressed. But it follows every cycle of precession,
which a regression could not. The equations are orbit-averaged, with spin-orbit terms to
next-to-next-to-leading order (Bohé et al., arXiv:1212.5520) and TaylorT4's decay of the orbit.
Stored models depend on them, so they belong to the file format.

The total mass is one. The spins are held in the frame that follows the orbit's normal with
minimal rotation, so that normal is always z, and an in-plane vector is a complex number x + iy.
"""

import math

import numpy as np

from ...arrays import Array
from ..modulation import compiled

# The orbital speed levels off at about that of the merger, so that everything stays smooth.
_TOP_SPEED = 0.52
# The most that the spins may turn in one step of the integration, in radians.
_LONGEST_TURN = 0.4
# Columns of the state: the frame's rotor, each in-plane spin, both aligned spins as one complex
# number, and the angle by which the in-plane spins have turned on average.
ROTOR, IN_PLANE, ALIGNED, TURN = slice(0, 2), slice(2, 4), 4, 5


@compiled
def _decay(speed: float, heavier: float, one: complex, two: complex, aligned: complex) -> float:
    """dv/dt, for dimensionless spins that are ``one`` and ``two`` in the plane."""
    lighter, z1, z2, v = 1 - heavier, aligned.real, aligned.imag, speed
    eta, pi = heavier * lighter, math.pi
    own, shared = heavier**2 * z1 + lighter**2 * z2, eta * (z1 + z2)
    spin_spin = eta * (474 * z1 * z2 - 247 * (one * two.conjugate()).real) / 48
    spin_spin += heavier**2 * (486 * z1**2 - 233 * (one.real**2 + one.imag**2)) / 96
    spin_spin += lighter**2 * (486 * z2**2 - 233 * (two.real**2 + two.imag**2)) / 96
    a2 = -743 / 336 - 11 / 4 * eta
    a3 = 4 * pi - 113 / 12 * own - 25 / 4 * shared
    a4 = 34103 / 18144 + 13661 / 2016 * eta + 59 / 18 * eta**2 + spin_spin
    a5 = -pi * (4159 / 672 + 189 / 8 * eta)
    a5 -= (31319 / 1008 - 1159 / 24 * eta) * own + (809 / 84 - 281 / 8 * eta) * shared
    a6 = 160.95 - 165.38 * eta + 0.604 * eta**2 - 1712 / 105 * math.log(4 * v)
    a6 -= pi * (75 / 2 * own + 151 / 6 * shared)
    series = 1 + v**2 * (a2 + v * (a3 + v * (a4 + v * (a5 + v * a6))))
    # Near the merger the series can fail for large spins; it is then kept positive.
    return 6.4 * eta * v**9 * math.sqrt(math.sqrt(series**4 + 0.01))


@compiled
def _levelled(log_orbit: float) -> tuple[float, float]:
    """The speed where the orbital frequency has this logarithm, and its derivative by that."""
    speed = math.exp(log_orbit / 3)
    excess = 1 + (speed / _TOP_SPEED) ** 8
    speed /= math.sqrt(math.sqrt(math.sqrt(excess)))
    return speed, speed / (3 * excess)


@compiled
def _spin_orbit(v: float, eta: float, delta: float) -> float:
    """The rate at which a spin turns about the normal; ``delta`` is its mass less the other."""
    second = 9 / 16 + 5 / 4 * eta - eta**2 / 24 + delta * (5 / 8 * eta - 9 / 16)
    third = 27 / 32 + 3 / 16 * eta - 105 / 32 * eta**2 + delta * (39 / 8 * eta - 27 / 32)
    return v**5 * (3 / 4 + eta / 2 - 3 / 4 * delta + v**2 * (second + v**2 * third))


@compiled
def _rates(log_orbit: float, heavier: float, state: Array, rates: Array) -> None:
    """Fill in the derivative of the ``state`` by the logarithm of the orbital frequency."""
    a, b, one, two, aligned = state[0], state[1], state[2], state[3], state[4]
    lighter, z1, z2 = 1 - heavier, aligned.real, aligned.imag
    eta, (v, stretch) = heavier * lighter, _levelled(log_orbit)
    first, second = heavier**2 * one, lighter**2 * two
    # Each spin turns about the normal, and about half of the other's in-plane spin.
    about_1 = _spin_orbit(v, eta, heavier - lighter) - v**6 * (lighter**2 * z2 + 1.5 * eta * z1)
    about_2 = _spin_orbit(v, eta, lighter - heavier) - v**6 * (heavier**2 * z1 + 1.5 * eta * z2)
    push_1 = 1j * (about_1 * one - v**6 / 2 * second * z1)
    push_2 = 1j * (about_2 * two - v**6 / 2 * first * z2)
    # The normal recoils so that the total angular momentum keeps its direction.
    momentum = eta / v * (1 + v**2 * (1.5 + eta / 6 + v**2 * (27 / 8 - 19 / 8 * eta)))
    momentum -= eta * v**2 * (heavier * (3 * heavier + 7 / 6) * z1)
    momentum -= eta * v**2 * (lighter * (3 * lighter + 7 / 6) * z2)
    recoil = heavier * (heavier - eta * v**2 * (3 * heavier + 1) / 4) * push_1
    recoil += lighter * (lighter - eta * v**2 * (3 * lighter + 1) / 4) * push_2
    tilt = recoil * (-1 / momentum)
    lift_1 = v**6 / 2 * (second.conjugate() * one).imag + (tilt.conjugate() * one).real
    lift_2 = v**6 / 2 * (first.conjugate() * two).imag + (tilt.conjugate() * two).real
    push_1, push_2 = push_1 - tilt * z1, push_2 - tilt * z2
    power_1, power_2 = first.real**2 + first.imag**2, second.real**2 + second.imag**2
    turn = (power_1 * about_1 + power_2 * about_2) / (power_1 + power_2 + 1e-300)
    turn *= 1 + (heavier**2 * z1 + lighter**2 * z2) / momentum
    time = stretch / _decay(v, heavier, one, two, aligned)
    rates[0], rates[1] = -time * b.conjugate() * tilt / 2, time * a.conjugate() * tilt / 2
    rates[2], rates[3] = time * push_1, time * push_2
    rates[4], rates[5] = time * complex(lift_1, lift_2), time * turn


@compiled
def evolve(log_orbits: Array, origin: int, heavier: float, spins: Array) -> Array:
    """(X, 6) the state at each orbital frequency, by the classical Runge-Kutta method.

    Parameters
    ----------
    log_orbits
        (X,) ln(M ω), evenly spaced.
    origin
        The index at which the ``spins`` (2, 3) are given, and the frame is the inertial one.
    heavier
        The first body's share of the mass.
    """
    states = np.zeros((len(log_orbits), 6), dtype=np.complex128)
    states[origin, 0], states[origin, 4] = 1, complex(spins[0, 2], spins[1, 2])
    states[origin, 2:4] = spins[:, 0] + 1j * spins[:, 1]
    slopes, trial = np.empty((4, 6), dtype=np.complex128), np.empty(6, dtype=np.complex128)
    for side, end in ((1, len(log_orbits) - 1), (-1, 0)):
        for row in range(origin, end, side):
            state, span = states[row + side], log_orbits[row + side] - log_orbits[row]
            state[:] = states[row]
            # Whatever the spins, they turn by less than this.
            bound = 0.12 * abs(span) / (heavier * (1 - heavier) * math.exp(log_orbits[row]))
            count = int(bound / _LONGEST_TURN) + 1
            step = span / count
            for part in range(count):
                place = log_orbits[row] + part * step
                _rates(place, heavier, state, slopes[0])
                for stage, reach in enumerate((0.5, 0.5, 1.0)):
                    for i in range(6):
                        trial[i] = state[i] + reach * step * slopes[stage, i]
                    _rates(place + reach * step, heavier, trial, slopes[stage + 1])
                for i in range(6):
                    middle = slopes[1, i] + slopes[2, i]
                    state[i] += step / 6 * (slopes[0, i] + 2 * middle + slopes[3, i])
    return states


@compiled
def dephasing(log_orbits: Array, states: Array, heavier: float, aligned: complex) -> Array:
    """(X,) what precession adds to the (2, 2) mode's Fourier phase, beside fixed ``aligned`` spins.

    It vanishes at the highest frequency, and so does its slope. ``log_orbits`` and ``heavier`` are
    as for :func:`evolve`, and ``states`` is its result.
    """
    phase = np.zeros(len(log_orbits))
    step, delay, last = log_orbits[1] - log_orbits[0], 0.0, 0.0
    for row in range(len(log_orbits) - 1, -1, -1):
        v, stretch = _levelled(log_orbits[row])
        actual = _decay(v, heavier, states[row, 2], states[row, 3], states[row, 4])
        slower = stretch * (1 / actual - 1 / _decay(v, heavier, 0j, 0j, aligned))
        if row < len(log_orbits) - 1:
            earlier = delay - step * (slower + last) / 2
            orbits = math.exp(log_orbits[row]), math.exp(log_orbits[row + 1])
            phase[row] = phase[row + 1] + (delay + earlier) * (orbits[1] - orbits[0])
            delay = earlier
        last = slower
    return phase
