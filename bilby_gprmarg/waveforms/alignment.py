"""Find the shift in time and phase that best lays one waveform on another."""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from ..arrays import Array


def shift_factor(frequencies: Array, orders: Array, time: float, phase: float) -> Array:
    """(H, F) factors exp(i m φ − 2πi f t), one row for each of the harmonics' ``orders`` m."""
    return np.outer(np.exp(1j * orders * phase), np.exp(-2j * np.pi * frequencies * time))


def best_shift(
    products: Array,
    frequencies: Array,
    orders: Sequence[int] | Array = (1,),
    free: tuple[bool, bool] = (True, True),
) -> tuple[float, float, float]:
    """The t and φ for which the reference, times :func:`shift_factor`, best matches the target.

    Parameters
    ----------
    products : (H, F) noise weight × conj(reference) × target, for each harmonic.
    frequencies : (F,) evenly spaced.
    orders : (H,) the multiple m of φ by which each harmonic turns.
    free : whether t, and whether φ, may differ from zero.

    Returns
    -------
    t, φ, and the real inner product that they reach.
    """
    m = np.asarray(orders, dtype=float)
    power = np.abs(products).sum(axis=0)
    if not power.any():
        return 0.0, 0.0, 0.0
    step = frequencies[1] - frequencies[0]
    # Nothing above the bulk of the power moves the peak by a step of the coarse search.
    top = int(np.searchsorted(np.cumsum(power), 0.9999 * power.sum())) + 1
    size = fft.next_fast_len(8 * (top + round(frequencies[0] / step)))
    series = fft.ifft(products[:, :top], size)
    near = np.argmax(np.abs(series).sum(axis=0)) + np.arange(-8, 9)
    near = near if free[0] else np.zeros(1, dtype=int)
    times = fft.fftfreq(size, step)[near % size]
    series = series[:, near % size] * np.exp(2j * np.pi * frequencies[0] * times)
    phases = np.linspace(-np.pi, np.pi, 128, endpoint=False) if free[1] else np.zeros(1)
    coarse = (np.exp(-1j * np.outer(phases, m)) @ series).real
    row, column = np.unravel_index(np.argmax(coarse), coarse.shape)
    return _climb(products, frequencies, m, times[column], phases[row], np.array(free))


def _climb(
    products: Array, frequencies: Array, m: Array, time: float, phase: float, free: Array
) -> tuple[float, float, float]:
    """Newton's method, from within the peak."""
    scale = np.average(frequencies, weights=np.abs(products).sum(axis=0)) or 1.0
    rate = frequencies / scale
    best = (float(time), float(phase), -np.inf)
    for _ in range(20):
        terms = products * shift_factor(frequencies, m, time, phase).conj()
        moments = [terms.sum(axis=1), terms @ rate, terms @ rate**2]
        value = float(moments[0].sum().real)
        if value < best[2] - 1e-12 * abs(value):
            break
        best = (float(time), float(phase), value)
        slope = np.array([-moments[1].sum().imag, (m @ moments[0]).imag])
        mixed = -(m @ moments[1]).real
        curvature = np.array([[moments[2].sum().real, mixed], [mixed, (m**2 @ moments[0]).real]])
        move = (
            np.linalg.lstsq(curvature * np.outer(free, free), slope * free, rcond=1e-12)[0] * free
        )
        if np.abs(move).max() < 1e-11:
            break
        time, phase = time + move[0] / (2 * np.pi * scale), phase + move[1]
    return best
