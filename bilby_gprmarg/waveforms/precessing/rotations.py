"""Rotations and their Wigner matrices.

A rotation is a *rotor*: the pair (a, b) of its SU(2) matrix [[a, −b*], [b, a*]], along the first
axis of an array. Rz(α) Ry(β) Rz(γ) has a = cos(β/2) exp(−i(α + γ)/2) and
b = sin(β/2) exp(i(α − γ)/2), and D_mk = exp(−imα) d_mk(β) exp(−ikγ).
"""

import math
from functools import cache

import numpy as np

from ...arrays import Array
from ..modulation import compiled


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
def wigner_terms(ell: int, k: int) -> Array:
    """(2ℓ + 1, 2ℓ + 1) the coefficient of a^(ℓ+k−s) a*^(ℓ−m−s) b*^(m−k+s) b^s in D^ℓ_mk.

    Row ℓ + m holds the terms of one m, and column s is zero where a power would be negative.
    """
    terms, factorial = np.zeros((2 * ell + 1, 2 * ell + 1)), math.factorial
    for m in range(-ell, ell + 1):
        norm = math.sqrt(math.prod(factorial(ell + n) for n in (m, -m, k, -k)))
        for s in range(max(0, k - m), min(ell + k, ell - m) + 1):
            powers = (ell + k - s, ell - m - s, m - k + s, s)
            terms[ell + m, s] = (-1) ** (m - k + s) * norm / math.prod(map(factorial, powers))
    return terms


def wigner_column(ell: int, k: int, rotors: Array) -> Array:
    """(2ℓ + 1, T) D^ℓ_mk for m from −ℓ to ℓ, at each of (2, T) ``rotors``."""
    return column_from_terms(wigner_terms(ell, k), k, np.ascontiguousarray(rotors.reshape(2, -1)))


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


@compiled
def column_from_terms(terms: Array, k: int, rotors: Array) -> Array:
    """:func:`wigner_column` for compiled code, given the :func:`wigner_terms` of ℓ and k."""
    size, count = len(terms), rotors.shape[1]
    ell = size // 2
    powers = np.ones((2, size, count), dtype=np.complex128)
    for which in range(2):
        for n in range(1, size):
            for t in range(count):
                powers[which, n, t] = powers[which, n - 1, t] * rotors[which, t]
    squares = rotors.real**2 + rotors.imag**2
    moduli = np.ones((2, ell + 1, count))
    for n in range(1, ell + 1):
        moduli[:, n] = moduli[:, n - 1] * squares
    column = np.empty((size, count), dtype=np.complex128)
    real = np.empty(count)
    for m in range(-ell, ell + 1):
        # The terms share their phase, so what is left of each is a real polynomial.
        real[:] = 0
        for s in range(max(0, k - m), min(ell + k, ell - m) + 1):
            left, right = moduli[0, min(ell + k, ell - m) - s], moduli[1, min(m - k + s, s)]
            for t in range(count):
                real[t] += terms[ell + m, s] * left[t] * right[t]
        first, second = powers[0, abs(m + k)], powers[1, abs(k - m)]
        up, down = (1.0 if m + k >= 0 else -1.0), (1.0 if k >= m else -1.0)
        for t in range(count):
            column[ell + m, t] = (
                real[t]
                * complex(first[t].real, up * first[t].imag)
                * complex(second[t].real, down * second[t].imag)
            )
    return column
