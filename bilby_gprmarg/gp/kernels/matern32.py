"""Matérn 3/2, for an error with one derivative."""

import numpy as np

from ...arrays import Array
from . import Kernel


def _value(squared: Array) -> Array:
    r = np.sqrt(3 * squared)
    return (1 + r) * np.exp(-r)


KERNEL = Kernel(_value, lambda squared: -1.5 * np.exp(-np.sqrt(3 * squared)))
