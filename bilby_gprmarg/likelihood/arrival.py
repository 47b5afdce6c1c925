"""Arrival times to integrate over: bilby's even grid, or a window that is refined at its peaks.

The inner product of a waveform with the data is band-limited in time. So its values on a lattice
at twice the bandwidth give it at any time, by sinc interpolation. A loud signal's peak, which is
far narrower than the lattice's step, then costs no further sum over frequency.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from bilby.core.prior import Prior, Uniform
from scipy import fft

from ..arrays import Array
from ..waveforms.modulation import compiled

# Times this many nats below the best are dropped.
DEPTH = 22.0
# Lattice points on each side that the interpolation reads. Its error is under 1e-7.
REACH = 10
# The most that ln Λ may bend from one cell to the next: cells of 1.3 standard deviations, over
# which the sum of a Gaussian is off by 2e-5.
_BEND = 1.7
# The error allowed in the sum where an edge of the prior cuts the peak.
_EDGE_ERROR = 1e-3
_FEWEST_CELLS, _MOST_PARTS, _MOST_LEVELS = 16, 12, 10
T = TypeVar("T")


@dataclass(frozen=True)
class Times:
    """Delays of ``steps`` × ``duration`` / ``period``, with their prior ``log_weights``.

    ``first`` is the index of the band's first frequency.
    """

    steps: Array
    log_weights: Array
    period: int
    duration: float
    first: int

    def series(self, integrands: Array) -> Array:
        """(T, R) Σ_f integrand × exp(2πi f t) at each delay, from (R, F) ``integrands``.

        Rows after the first are the error's, for which single precision is ample.
        """
        waveform = self._transform(integrands[:1], np.complex128)
        if len(integrands) == 1:
            return waveform
        return np.hstack([waveform, self._transform(integrands[1:], np.complex64)])

    def _transform(self, integrands: Array, precision: type) -> Array:
        padded: Array = np.zeros((len(integrands), self.period), dtype=precision)
        count = min(integrands.shape[1], self.period - self.first)
        padded[:, self.first : self.first + count] = integrands[:, :count]
        transformed = fft.ifft(padded, norm="forward", overwrite_x=True)
        return transformed[:, self.steps % self.period].T

    @property
    def step(self) -> float:
        return self.duration / self.period

    @property
    def delays(self) -> Array:
        return self.steps * self.step


@dataclass(frozen=True)
class TimeWindow:
    """All delays from ``low`` to ``high``, for a signal that arrives at ``origin`` undelayed.

    Parameters
    ----------
    lattice
        Covers the window, with ``REACH`` + 1 steps to spare at each end.
    fineness
        How many times narrower the cells are than the integral needs: more than one, for a draw.
    """

    prior: Prior
    origin: float
    low: float
    high: float
    lattice: Times
    fineness: float = 1.0

    @classmethod
    def of(
        cls, prior: Prior, origin: float, start: float, duration: float, bins: slice
    ) -> "TimeWindow":
        """The window of a ``prior``, for data from ``start`` whose band lies at ``bins``.

        Parameters
        ----------
        prior
            On the arrival time.
        origin
            The GPS time at which the waveform arrives undelayed.
        start, duration
            Of the data.
        bins
            The band, on the data's grid.
        """
        ends = [
            end if math.isfinite(end) else prior.rescale(tail)
            for end, tail in ((prior.minimum, 1e-15), (prior.maximum, 1 - 1e-15))
        ]
        low, high = max(ends[0], start) - origin, min(ends[1], start + duration) - origin
        if not low < high:
            raise ValueError(
                f"The time prior, {ends[0]:.3f} to {ends[1]:.3f}, lies outside the data, which "
                f"run for {duration:g} s from {start:.3f}. Correct the prior or the start time."
            )
        period = fft.next_fast_len(2 * bins.stop)
        first, last = math.floor(low * period / duration), math.ceil(high * period / duration)
        steps = np.arange(first - REACH - 1, last + REACH + 2)
        lattice = Times(steps, np.zeros(len(steps)), period, duration, bins.start)
        return cls(prior, origin, low, high, lattice)

    def log_density(self, delays: Array) -> Array:
        """The prior's ln density at delays within the window."""
        if type(self.prior) is Uniform:
            return np.full(len(delays), -math.log(self.prior.width))
        # A GPS time is rounded to a quarter of a microsecond, which could step over an edge.
        times = (self.origin + delays).clip(self.prior.minimum, self.prior.maximum)
        return np.log(self.prior.prob(times) + 1e-300)

    def interpolate(self, steps: Array, products: Array, delays: Array) -> Array:
        """(C, T, R) inner products at ``delays``, from those at the lattice's ``steps``."""
        position = delays / self.lattice.step
        below = np.floor(position)
        rows = np.searchsorted(steps, below)
        return _interpolate(np.ascontiguousarray(products, dtype=complex), rows, position - below)

    def refine(
        self, live: Array, evaluate: Callable[[Array], tuple[Array, T]]
    ) -> tuple[Array, float, Array, T]:
        """Split the cells that matter until the midpoint rule holds.

        Parameters
        ----------
        live
            The lattice's steps that the integrand may be large near.
        evaluate
            Takes delays to ln Λ there, near enough to tell its shape, and to anything else.

        Returns
        -------
        The last delays evaluated, the width of their cells, which of them matter, and what else
        ``evaluate`` gave for them.
        """
        count = max(math.ceil((self.high - self.low) / self.lattice.step), _FEWEST_CELLS)
        width = (self.high - self.low) / count
        nearest = np.rint((self.low + (np.arange(count) + 0.5) * width) / self.lattice.step)
        is_live = np.zeros(len(self.lattice.steps), dtype=bool)
        is_live[live - self.lattice.steps[0]] = True
        cells = np.flatnonzero(is_live[nearest.astype(int) - self.lattice.steps[0]])
        for level in range(_MOST_LEVELS):
            delays = self.low + (cells + 0.5) * width
            values, extra = evaluate(delays)
            parts, kept = _judge(cells, values + self.log_density(delays), count, self.fineness)
            if parts == 1 or level == _MOST_LEVELS - 1:
                break
            cells = (parts * cells[kept, None] + np.arange(parts)).ravel()
            count, width = count * parts, width / parts
        return delays, width, kept, extra


@compiled
def _judge(cells: Array, values: Array, count: int, fineness: float) -> tuple[int, Array]:
    """Into how many parts to split each cell, and which cells could hold a value that matters."""
    size, best = len(cells), values.max()
    joined, rises = np.diff(cells) == 1, np.diff(values)
    bends, ceiling = np.zeros(size), values.copy()
    # Within its cell, ln Λ can climb toward a higher neighbour, or over a peak.
    for i in np.flatnonzero(joined):
        ceiling[i] = max(ceiling[i], values[i + 1])
        ceiling[i + 1] = max(ceiling[i + 1], values[i])
        if i and joined[i - 1]:
            bends[i] = rises[i - 1] - rises[i]
    ceiling += max(bends.max(), 0) / 4
    total, wanted = best + math.log(np.exp(values - best).sum()), 1.0
    for end, edge in ((0, 0), (-1, count - 1)):
        if cells[end] == edge and size > 1 and joined[end]:
            rise = abs(rises[end])
            ceiling[end] += rise / 2
            share = math.exp(min(values[end] + rise / 2 - total, 0))
            wanted = max(wanted, rise * math.sqrt(share / 24 / _EDGE_ERROR))
    # A cusp in the prior, far down, is no reason to refine.
    bend = np.where(ceiling > best - DEPTH / 2, bends, 0.0).max()
    wanted = max(wanted, fineness * math.sqrt(max(bend, 0.0) / _BEND))
    parts = math.ceil(min(1.05 * wanted, _MOST_PARTS)) if wanted > 1 else 1
    return parts, ceiling > best - DEPTH


@compiled
def _interpolate(products: Array, rows: Array, fractions: Array) -> Array:
    """A windowed sinc, centred on the band, which fills the lower half of the lattice's."""
    curves, _, size = products.shape
    result = np.zeros((curves, len(rows), size), dtype=np.complex128)
    for t in range(len(rows)):
        fraction = fractions[t]
        sine = math.sin(math.pi * fraction) / math.pi
        turn = np.exp(0.5j * math.pi * (fraction + REACH - 1))
        for k in range(1 - REACH, REACH + 1):
            x = fraction - k
            weight = (sine / x * (1 - 2 * (k % 2)) if x else 1.0) * turn
            weight *= math.exp(math.pi / 2 * REACH * (math.sqrt(1 - (x / REACH) ** 2) - 1))
            turn *= -1j
            for c in range(curves):
                for r in range(size):
                    result[c, t, r] += weight * products[c, rows[t] + k, r]
    return result
