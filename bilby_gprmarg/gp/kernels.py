"""Stationary kernels of unit variance, as functions of τ² = g_ab Δλᵃ Δλᵇ.

Rasmussen & Williams (2006), section 4.2. Each gives its slope dk/dτ² too, for the metric's fit.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..arrays import Array


@dataclass(frozen=True)
class Kernel:
    """A covariance function k(τ²) with k(0) = 1, and its derivative."""

    value: Callable[[Array], Array]
    slope: Callable[[Array], Array]


def _matern32(squared: Array) -> Array:
    r = np.sqrt(3 * squared)
    return (1 + r) * np.exp(-r)


def _matern52(squared: Array) -> Array:
    r = np.sqrt(5 * squared)
    return (1 + r + 5 / 3 * squared) * np.exp(-r)


def _matern52_slope(squared: Array) -> Array:
    r = np.sqrt(5 * squared)
    return -5 / 6 * (1 + r) * np.exp(-r)


KERNELS = {
    "squared_exponential": Kernel(lambda s: np.exp(-s / 2), lambda s: -np.exp(-s / 2) / 2),
    "matern32": Kernel(_matern32, lambda s: -1.5 * np.exp(-np.sqrt(3 * s))),
    "matern52": Kernel(_matern52, _matern52_slope),
}
KERNELS["matern"] = KERNELS["matern52"]


def get_kernel(name: str) -> Kernel:
    """The kernel called ``name``."""
    if not isinstance(name, str) or name not in KERNELS:
        raise ValueError(f"There is no kernel {name!r}. Choose one of {', '.join(KERNELS)}.")
    return KERNELS[name]
