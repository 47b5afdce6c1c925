"""What a simulation's quadrupole says of its orbit: the frequency, the junk and the eccentricity.

Times are in units of the total mass, and frequencies are Mω of the (2, 2) mode.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d

from ...arrays import Array

_STEP, _SMOOTHING = 2.0, 2
# Junk radiation is sought this long, and is a frequency this far from the smooth trend.
_JUNK_TIME, _JUNK = 600.0, 0.03
# The trend is fitted up to this long before the peak.
_PLUNGE = 150.0
# The start is tapered over this many cycles, or over this share of the inspiral if that is less.
_CYCLES, _MOST_TAPERED = 4.0, 0.4
SHORTEST_INSPIRAL, SHORTEST_RINGDOWN = 300.0, 30.0


@dataclass(frozen=True)
class Track:
    """The frequency at evenly spaced ``times`` up to the plunge, and the time of the ``peak``."""

    times: Array
    frequencies: Array
    peak: float

    @classmethod
    def of(cls, times: Array, modes: Mapping[tuple[int, int], Array]) -> "Track":
        """The track of the ℓ = 2 ``modes`` given, all of which a precessing orbit needs."""
        quadrupole = np.array([values for (ell, _), values in modes.items() if ell == 2])
        even = np.arange(times[0], times[-1], _STEP)
        # Smoothing leaves out a run's noise, and differences its memory, which has no frequency.
        smooth = gaussian_filter1d(CubicSpline(times, quadrupole, axis=1)(even), _SMOOTHING)
        slopes = np.diff(smooth, axis=1)
        bends = np.linalg.norm(np.diff(slopes, axis=1), axis=0)
        sizes = np.linalg.norm(slopes, axis=0)
        ratios = bends / (sizes[1:] + sizes[:-1] + 1e-300)
        power = np.sum(np.abs(quadrupole) ** 2, axis=0)
        late = times > (times[0] + times[-1]) / 2 - 100
        peak = float(times[late][np.argmax(power[late])])
        early = (even[1:-1] < peak - _PLUNGE) & (even[1:-1] > even[4 * _SMOOTHING])
        return cls(even[1:-1][early], 2 / _STEP * np.arcsin(ratios.clip(0, 1))[early], peak)

    def _trend(self, start: float) -> Polynomial:
        """ln of the frequency from ``start`` on, as a smooth function of ln(time to the peak)."""
        kept = self.times >= start
        logs = np.log(self.frequencies[kept] + 1e-300)
        return Polynomial.fit(np.log(self.peak - self.times[kept]), logs, 3)

    def _departures(self, start: float) -> Array:
        return np.log(self.frequencies + 1e-300) - self._trend(start)(
            np.log(self.peak - self.times)
        )

    def after_junk(self) -> float:
        """The first time from which the frequency is smooth; the first of all if it always is."""
        limit = self.times[0] + min(_JUNK_TIME, (self.times[-1] - self.times[0]) / 2)
        departures = np.abs(self._departures(limit))
        # An eccentric or precessing orbit departs from the trend throughout.
        usual = np.quantile(departures[self.times >= limit], 0.95)
        rough = self.times[(self.times < limit) & (departures > _JUNK + 3 * usual)]
        return float(rough[-1] + 30) if len(rough) else -np.inf

    def eccentricity(self, start: float) -> float:
        """From the frequency's swing of 2e about its trend, in the first half after ``start``."""
        first = (self.times >= start) & (self.times < (start + self.times[-1]) / 2)
        # Half of a sine's values are under 1 / √2 of its height. A late burst of junk is few.
        return float(np.median(np.abs(self._departures(start)[first])) / 2**0.5)

    def frequency(self, time: float, start: float) -> float:
        """The trend's frequency at a ``time``."""
        return float(np.exp(self._trend(start)(np.log(self.peak - time))))

    def time_of(self, frequency: float, start: float) -> float:
        """When the trend from ``start`` on reaches a ``frequency``, or the nearer end."""
        times = np.append(start, self.times[self.times > start])
        trend = np.exp(self._trend(start)(np.log(self.peak - times)))
        return float(np.interp(frequency, np.maximum.accumulate(trend), times))

    def taper_length(self, start: float) -> float:
        cycles = _CYCLES * 2 * np.pi / self.frequency(start, start)
        return min(cycles, _MOST_TAPERED * (self.peak - start))

    def first_frequency(self, start: float) -> float:
        """The lowest frequency at which the tapered spectrum is the untapered one.

        A frequency draws on the times within a few 1 / √ω̇ of when it is reached.
        """
        end = start + self.taper_length(start)
        reached = self.frequency(end, start)
        return reached + 1.5 * max(self.frequency(end + 1, start) - reached, 0) ** 0.5
