"""The window that the EMRI models apply before their Fourier transform."""

import numpy as np

from ..arrays import Array

MARGIN = 20_000.0
"""Seconds left blank at each end, where fastlisaresponse cannot form its delays."""


def data_window(times: Array, duration: float, taper: float = 0.02) -> Array:
    """A Tukey window with 20,000 s blank at each end. Multiply time-domain data by it.

    Parameters
    ----------
    times
        Seconds since the start of the data.
    duration
        The length of the data in seconds.
    taper
        The share of ``duration`` that the two cosine ramps take together.

    Returns
    -------
    ndarray
        The window at each time, from 0 to 1.
    """
    return ramps(times, duration, MARGIN, ramp_length(duration, taper))


def ramp_length(duration: float, taper: float) -> float:
    """The seconds that each ramp of `data_window` takes."""
    if not 1e-3 <= taper <= 0.5:
        raise ValueError(f"The taper is {taper}. Give a share of the duration from 0.001 to 0.5.")
    if not duration >= 4 * MARGIN:
        raise ValueError(
            f"The data last {duration:g} s, and the first and last {MARGIN:g} s are left blank. "
            f"Give a duration of at least {4 * MARGIN:g}, in seconds."
        )
    return taper * duration / 2


def ramps(times: Array, duration: float, start: float, length: float) -> Array:
    """Zero within ``start`` of either end, rising as a cosine to one over ``length``.

    Parameters
    ----------
    times, duration
        Seconds from the start of the data, and their length.
    """
    times = np.asarray(times, dtype=float)
    height = np.clip((np.minimum(times, duration - times) - start) / length, 0, 1)
    rising = height < 1
    height[rising] = np.sin(np.pi / 2 * height[rising]) ** 2
    return height
