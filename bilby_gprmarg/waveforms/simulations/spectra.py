"""A simulation's modes at a total mass and a distance, tapered and transformed."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import lal
import numpy as np
from scipy.interpolate import CubicSpline

from ...arrays import Array

# The longest step, and the length of the final taper, in units of the total mass.
_LONGEST_STEP, _END = 1.5, 15.0


@dataclass(frozen=True)
class Scaled:
    """Strain ``modes`` at even ``times`` in seconds from the peak, and the ``window`` on them.

    ``size`` of these times fill the data, whose spectrum has ``count`` frequencies.
    """

    times: Array
    modes: dict[tuple[int, int], Array]
    window: Array
    size: int
    count: int

    @classmethod
    def of(
        cls,
        times: Array,
        modes: Mapping[tuple[int, int], Array],
        taper: float,
        source: tuple[float, float],
        frequencies: Array,
    ) -> "Scaled":
        """The modes of one source.

        Parameters
        ----------
        times, modes, taper
            The simulation from the end of its junk, with its peak at zero, and the length of its
            first taper, all in units of the total mass.
        source
            The total mass in solar masses, and the distance in Mpc.
        frequencies
            A generator's, from zero.
        """
        unit, duration = source[0] * lal.MTSUN_SI, 1 / frequencies[1]
        size = 2 * (len(frequencies) - 1)
        size *= 2 ** max(math.ceil(math.log2(duration / size / unit / _LONGEST_STEP)), 0)
        step = duration / size / unit
        even = step * np.arange(math.ceil(times[0] / step), math.floor(times[-1] / step) + 1)
        ramp = np.minimum((even - times[0]) / taper, (times[-1] - even) / _END).clip(0, 1)
        amplitude = source[0] * lal.MRSUN_SI / (source[1] * 1e6 * lal.PC_SI)
        values = amplitude * CubicSpline(times, np.array(list(modes.values())), axis=1)(even)
        # Its first two derivatives vanish at each end.
        window = ramp - np.sin(2 * np.pi * ramp) / (2 * np.pi)
        found = dict(zip(modes, values, strict=True))
        return cls(even * unit, found, window, size, len(frequencies))

    def spectrum(self, series: Array) -> Array:
        """(F,) the transform of a tapered complex ``series``, at the generator's frequencies.

        What is longer than the data wraps around, as a frequency-domain model does.
        """
        step = self.times[1] - self.times[0]
        folded = np.zeros(self.size, dtype=complex)
        np.add.at(folded, np.rint(self.times / step).astype(int) % self.size, self.window * series)
        return np.fft.fft(folded)[: self.count] * step

    def parts(self, series: Array, start: float = 0.0) -> Array:
        """(2, F) the spectra of the real and the imaginary part. The ``start`` is known already."""
        return np.array([self.spectrum(series.real), self.spectrum(series.imag)])

    def strain(self, inclination: float, phase: float) -> Array:
        """(T,) h₊ − i h×, untapered, at this polar angle and the azimuth π/2 − ``phase``."""
        view = inclination, np.pi / 2 - phase
        terms = (
            lal.SpinWeightedSphericalHarmonic(*view, -2, *k) * x for k, x in self.modes.items()
        )
        return sum(terms, np.zeros(len(self.times), dtype=complex))
