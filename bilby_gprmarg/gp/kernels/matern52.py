"""Matérn 5/2, for an error with two derivatives. It is the default."""

import numpy as np

from ...arrays import Array
from . import Kernel


def _value(squared: Array) -> Array:
    r = np.sqrt(5 * squared)
    return (1 + r + 5 / 3 * squared) * np.exp(-r)


def _slope(squared: Array) -> Array:
    r = np.sqrt(5 * squared)
    return -5 / 6 * (1 + r) * np.exp(-r)


KERNEL = Kernel(_value, _slope)
