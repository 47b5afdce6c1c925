"""Find the shift in time and phase that best lays one waveform on another."""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from ..arrays import Array


def shift_factor(frequencies: Array, orders: Array, time: float, phase: float) -> Array:
    """(H, F) factors exp(i m φ − 2πi f t), one row for each of the harmonics' ``orders`` m.

    Parameters
    ----------
    frequencies
        (F,) in Hz.
    time, phase
        The delay in seconds, and the change of phase.
    """
    return np.outer(np.exp(1j * orders * phase), np.exp(-2j * np.pi * frequencies * time))


def best_shift(
    products: Array,
    frequencies: Array,
    orders: Sequence[int] | Array = (1,),
    free: tuple[bool, bool] = (True, True),
    gram: Array | None = None,
) -> tuple[float, float, float]:
    """The t and φ for which the reference, times :func:`shift_factor`, is nearest the target.

    Parameters
    ----------
    products
        (H, F) noise weight × conj(reference) × target, for each harmonic.
    frequencies
        (F,) evenly spaced.
    orders
        (H,) the multiple m of φ by which each harmonic turns.
    free
        Whether t, and whether φ, may differ from zero.
    gram
        (H, H) inner products of the reference's harmonics, if they interfere. Its norm then changes
        with φ, and the largest inner product is not the best match.

    Returns
    -------
    t, φ, and the real inner product that they reach, less half of what ``gram`` adds up to.
    """
    m = np.asarray(orders, dtype=float)
    gram = np.zeros((len(m), len(m))) if gram is None else gram
    power = np.abs(products).sum(axis=0)
    if not power.any():
        return 0.0, 0.0, 0.0
    step = frequencies[1] - frequencies[0]
    # Nothing above the bulk of the power moves the peak by a step of the coarse search.
    top = int(np.searchsorted(np.cumsum(power), 0.9999 * power.sum())) + 1
    size = fft.next_fast_len(8 * (top + round(frequencies[0] / step)))
    series = fft.ifft(products[:, :top], size, norm="forward")
    near = np.argmax(np.abs(series).sum(axis=0)) + np.arange(-8, 9) if free[0] else np.zeros(1, int)
    times = fft.fftfreq(size, step)[near % size]
    series = series[:, near % size] * np.exp(2j * np.pi * frequencies[0] * times)
    phases = np.linspace(-np.pi, np.pi, 128, endpoint=False) if free[1] else np.zeros(1)
    turns = np.exp(1j * np.outer(phases, m))
    coarse = (turns.conj() @ series).real - np.sum(turns.conj() @ gram * turns, 1).real[:, None] / 2

    # Only weak odd harmonics tell two peaks half a turn apart, so climb both.
    halves = [slice(0, 64), slice(64, 128)] if free[1] and np.ptp(m) > 0 else [slice(None)]
    peaks = []
    for half in halves:
        row, column = np.unravel_index(np.argmax(coarse[half]), coarse[half].shape)
        start = np.array([times[column], phases[half][row]])
        peaks.append(_climb(products, frequencies, m, gram, start, np.array(free)))
    return max(peaks, key=lambda peak: peak[2])


def _climb(
    products: Array, frequencies: Array, m: Array, gram: Array, start: Array, free: Array
) -> tuple[float, float, float]:
    """Newton's method, from within the peak."""
    scale = np.average(frequencies, weights=np.abs(products).sum(axis=0)) or 1.0
    rate, beats = frequencies / scale, m - m[:, None]
    time, phase = start
    best = (float(time), float(phase), -np.inf)
    for _ in range(20):
        terms = products * shift_factor(frequencies, m, time, phase).conj()
        moments = [terms.sum(axis=1), terms @ rate, terms @ rate**2]
        norm = gram * np.exp(1j * beats * phase) / 2
        value = float((moments[0].sum() - norm.sum()).real)
        if value < best[2] - 1e-12 * abs(value):
            break
        best = (float(time), float(phase), value)
        slope = np.array([-moments[1].sum().imag, (m @ moments[0] + np.sum(beats * norm)).imag])
        mixed, turning = -(m @ moments[1]).real, (m**2 @ moments[0] - np.sum(beats**2 * norm)).real
        curvature = np.array([[moments[2].sum().real, mixed], [mixed, turning]])
        move = (
            np.linalg.lstsq(curvature * np.outer(free, free), slope * free, rcond=1e-12)[0] * free
        )
        if np.abs(move).max() < 1e-11:
            break
        time, phase = time + move[0] / (2 * np.pi * scale), phase + move[1]
    return best


def best_alignment(
    harmonics: Array,
    orders: Array,
    target: Array,
    weights: Array,
    frequencies: Array,
    free: tuple[bool, bool] = (True, True),
) -> tuple[float, float]:
    """The time and phase of the shift that lays (H, D, F) ``harmonics`` on a (D, F) ``target``.

    Parameters
    ----------
    orders
        (H,) the multiple of the phase by which each harmonic turns.
    weights, frequencies
        The noise weights, and where they are.
    free
        Whether time, and phase, may shift.
    """
    weighted = weights * harmonics.conj()
    gram = weighted.reshape(len(orders), -1) @ harmonics.reshape(len(orders), -1).T
    time, phase, _ = best_shift(np.sum(weighted * target, axis=1), frequencies, orders, free, gram)
    return time, phase
