"""Rotations and their Wigner matrices.

A rotation is a *rotor*: the pair (a, b) of its SU(2) matrix [[a, −b*], [b, a*]], along the first
axis of an array. Rz(α) Ry(β) Rz(γ) has a = cos(β/2) exp(−i(α + γ)/2) and
b = sin(β/2) exp(i(α − γ)/2), and D_mk = exp(−imα) d_mk(β) exp(−ikγ).
"""

import math
from functools import cache

import numpy as np
from numpy.polynomial import polynomial

from ...arrays import Array


def from_angles(azimuth: Array | float, inclination: Array | float) -> Array:
    """The rotor of Rz(``azimuth``) Ry(``inclination``), which takes z to that direction."""
    turn, half = np.exp(0.5j * np.asarray(azimuth)), np.asarray(inclination) / 2
    return np.array([np.cos(half) / turn, np.sin(half) * turn])


def from_quaternions(quaternions: Array) -> Array:
    """(2, T) the rotors of (T, 4) unit quaternions, whose scalar part comes first."""
    w, x, y, z = quaternions.T
    return np.array([w - 1j * z, y - 1j * x])


def compose(left: Array, right: Array) -> Array:
    """The rotation ``right``, followed by ``left``."""
    (a, b), (c, d) = left, right
    return np.array([a * c - b.conjugate() * d, b * c + a.conjugate() * d])


def inverse(rotor: Array) -> Array:
    return np.array([rotor[0].conjugate(), -rotor[1]])


@cache
def wigner_polynomial(ell: int, m: int, k: int) -> Array:
    """The rising coefficients of the P for which D^ℓ_mk = P(|b|²) a^(m+k) b^(k−m).

    There are ``ell`` + 1 − |k| of them. A negative power stands for that power of the conjugate.

    Parameters
    ----------
    ell
        ℓ.
    """
    factorial, total = math.factorial, np.zeros(ell + 1 - abs(k))
    norm = math.sqrt(math.prod(factorial(ell + n) for n in (m, -m, k, -k)))
    first, last = max(0, k - m), min(ell + k, ell - m)
    for s in range(first, last + 1):
        powers = (ell + k - s, ell - m - s, m - k + s, s)
        term = (-1) ** (m - k + s) * norm / math.prod(map(factorial, powers))
        total[s - first : last - first + 1] += term * polynomial.polypow([1, -1], last - s)
    return total


def wigner_column(ell: int, k: int, rotors: Array) -> Array:
    """(2ℓ + 1, T) D^ℓ_mk for ℓ = ``ell``, this ``k`` and every m, at each of (2, T) ``rotors``.

    Parameters
    ----------
    ell, k
        ℓ, and the column.
    """
    rotors = rotors.reshape(2, -1)
    powers = np.ones((ell + abs(k) + 1, *rotors.shape), dtype=complex)
    for n in range(1, len(powers)):
        powers[n] = powers[n - 1] * rotors

    def power(entry: int, n: int) -> Array:
        return powers[n, entry] if n >= 0 else powers[-n, entry].conj()

    square = np.abs(rotors[1]) ** 2
    return np.array(
        [
            polynomial.polyval(square, wigner_polynomial(ell, m, k))
            * (power(0, m + k) * power(1, k - m))
            for m in range(-ell, ell + 1)
        ]
    )


def circular_factors(ell: int, order: int, views: Array) -> Array:
    """(2, 2ℓ + 1, T) factors that take a harmonic's components to h₊ + i h× and to h₊ − i h×.

    Parameters
    ----------
    ell, order
        The harmonic's ℓ, and the multiple of the orbital phase by which it turns.
    views
        (2, T) rotors that take the z axis of the components' frame to the line of sight.
    """
    norm = math.sqrt((2 * ell + 1) / (4 * math.pi))
    mirror = (-1) ** (ell + order)
    return norm * np.array([wigner_column(ell, 2, views), mirror * wigner_column(ell, -2, views)])
