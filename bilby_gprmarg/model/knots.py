"""The frequencies at which a smooth correction is held.

For a compact binary the knots move with the ringdown frequency. Merger and ringdown then fall
on the same knots at every point, which leaves the process far less to learn.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import lal
import numpy as np

from ..arrays import Array, Parameters


@dataclass(frozen=True)
class Knots:
    """``count`` knots from ``low`` to at most ``high``, evenly spaced in ln f.

    With a ``reach``, they end near that multiple of the ringdown frequency, and the last third
    of them start at the ringdown.
    """

    count: int
    low: float
    high: float
    reach: float | None = None

    @cached_property
    def _shares(self) -> Array:
        """(J, 3) each knot's ln f as a mixture of the lowest, the pivot and the highest."""
        position = np.linspace(0, 1, self.count)
        pivot = 0.5 if self.reach is None else position[2 * self.count // 3]
        return np.transpose([np.interp(position, [0, pivot, 1], unit) for unit in np.eye(3)])

    def frequencies(self, source: Parameters) -> Array:
        """(J,) the knots for this source."""
        span = math.log(self.high / self.low)
        if self.reach is None:
            return self.low * np.exp(self._shares @ (0, span / 2, span))
        # Smooth limits keep the knots ordered and in the band for any mass.
        above = math.log(ringdown_frequency(source) / self.low)
        above = _soft_minimum(np.logaddexp(0.2 * span, 8 * above) / 8 + 0.05, 0.9 * span)
        top = _soft_minimum(above + math.log(self.reach), span)
        return self.low * np.exp(self._shares @ (0, above, top))


def _soft_minimum(a: float, b: float) -> float:
    return float((a**-12 + b**-12) ** (-1 / 12))


def ringdown_frequency(source: Parameters) -> float:
    """The (2, 2) ringdown frequency in Hz, to a few percent.

    Numerical-relativity fits for the remnant's spin and for its fundamental mode. Stored models
    depend on this function, so it belongs to the file format.
    """
    eta, q = source["symmetric_mass_ratio"], source["mass_ratio"]
    spin = (source["chi_1"] + source["chi_2"] * q**2) / (1 + q**2)
    orbit = 2 * math.sqrt(3) - 3.454 * eta + 2.353 * eta**2
    final = spin + eta * (orbit - spin * (2.686 + 0.129 * spin + 0.384 * eta))
    omega = 1.5251 - 1.1568 * (1 - min(final, 0.995)) ** 0.1292
    return float(omega / (2 * math.pi * source["total_mass"] * (1 - 0.2 * eta) * lal.MTSUN_SI))
