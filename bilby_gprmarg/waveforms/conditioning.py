"""Taper and transform a time-domain series as LAL and pyseobnr do their polarizations.

Both steps are linear, so modes that go through them add up to the generator's own waveform.
"""

import math
from dataclasses import dataclass

import lal
import lalsimulation as lalsim
import numpy as np

from ..arrays import Array


@dataclass(frozen=True)
class Grid:
    """Spectra ``step`` Hz apart, from series sampled fast enough to reach ``highest`` Hz."""

    step: float
    highest: float

    @property
    def size(self) -> int:
        """The length of the transform, a power of two."""
        return 2 * 2 ** math.ceil(math.log2(self.highest / self.step))

    @property
    def interval(self) -> float:
        return 1 / (self.size * self.step)

    def spectra(self, series: Array, start: float) -> Array:
        """(2, F) spectra of the real and imaginary parts of a series that begins at ``start``.

        Of a series that is longer than the data, the end is kept.
        """
        kept = series[-self.size :]
        first = start + (len(series) - len(kept)) * self.interval
        spectra = np.fft.rfft([kept.real, kept.imag], self.size) * self.interval
        return spectra * np.exp(-2j * np.pi * first * self.step * np.arange(spectra.shape[1]))


@dataclass(frozen=True)
class Taper:
    """LAL's conditioning of one binary, whose waveform is wanted from ``low`` Hz.

    Attributes
    ----------
    start_frequency
        Where the model must start, to leave room for the taper.
    lead
        The length of that taper, in seconds.
    onset, last_orbit
        The frequencies whose cycles set the final tapers at either end.
    """

    low: float
    start_frequency: float
    lead: float
    onset: float
    last_orbit: float

    @classmethod
    def of(cls, masses: tuple[float, float], spins: tuple[float, float], low: float) -> "Taper":
        """For ``masses`` in solar masses, with these aligned ``spins``.

        Parameters
        ----------
        low
            The lowest frequency that is wanted, in Hz.
        """
        mass_1, mass_2 = (mass * lal.MSUN_SI for mass in masses)
        unit = 1 / (np.pi * sum(masses) * lal.MTSUN_SI)
        onset = min(low, unit / 9**1.5)
        chirp = lalsim.SimInspiralChirpTimeBound(onset, mass_1, mass_2, *spins)
        ringdown = lalsim.SimInspiralRingdownTimeBound(
            mass_1 + mass_2, lalsim.SimInspiralFinalBlackHoleSpinBound(*spins)
        )
        lead = 0.1 * chirp + 3 / onset
        length = chirp + lead + lalsim.SimInspiralMergeTimeBound(mass_1, mass_2) + ringdown
        start = lalsim.SimInspiralChirpStartFrequencyBound(length, mass_1, mass_2)
        return cls(low, start, lead, onset, unit / 6**1.5)

    def spectra(self, grid: Grid, series: Array, start: float) -> Array:
        """:meth:`Grid.spectra` of the ``series`` that begins at ``start``, once it is tapered.

        Parameters
        ----------
        grid
            Of the spectra.
        """
        if not series.any():
            return np.zeros((2, grid.size // 2 + 1), dtype=complex)
        parts = [
            lal.CreateREAL8TimeSeries("", 0, 0, grid.interval, lal.StrainUnit, len(series))
            for _ in range(2)
        ]
        # LAL would cut off what is exactly zero in the first part, and taper the rest instead.
        parts[0].data.data, parts[1].data.data = series.real + 1e-200, series.imag
        lalsim.SimInspiralTDConditionStage1(*parts, self.lead, self.low)
        lalsim.SimInspiralTDConditionStage2(*parts, self.onset, self.last_orbit)
        tapered = parts[0].data.data + 1j * parts[1].data.data
        return grid.spectra(tapered, start + float(parts[0].epoch))
