"""Stationary kernels of unit variance, as functions of τ² = g_ab Δλᵃ Δλᵇ.

Rasmussen & Williams (2006), section 4.2. Each module here names one as ``KERNEL``, and ``train``
offers it under the module's name.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

from ...arrays import Array
from ...discovery import discover


@dataclass(frozen=True)
class Kernel:
    """A covariance function k(τ²) with k(0) = 1, and its slope dk/dτ² for the metric's fit."""

    value: Callable[[Array], Array]
    slope: Callable[[Array], Array]


@cache
def kernels() -> dict[str, Kernel]:
    """Every kernel, by name."""
    found = discover("gp.kernels", "KERNEL")
    return found | {"matern": found["matern52"]}


def get_kernel(name: str) -> Kernel:
    """The kernel called ``name``."""
    if not isinstance(name, str) or name not in kernels():
        raise ValueError(f"There is no kernel {name!r}. Choose one of {', '.join(kernels())}.")
    return kernels()[name]
