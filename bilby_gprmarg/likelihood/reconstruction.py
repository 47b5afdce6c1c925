"""Draw marginalized parameters from their posteriors, the error still integrated out.

Grids are refined around the peak, so that a loud signal's posterior is resolved too. Each draw
but the phase's inverts a cumulative distribution, so equal random numbers give equal quantiles.
"""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from ..arrays import Array
from ..waveforms.expansion import DetectorProjection, WaveformWithErrorBasis
from .arrival import TimeWindow
from .marginal import Marginal
from .phases import PhasedSubspace

# A time is drawn evenly within a cell. Cells this much finer add 1% to the variance.
_FINENESS = 4.0


def draw_index(log_weights: Array, rng: Generator) -> int:
    """An index, with probabilities in proportion to exp(``log_weights``)."""
    weights = np.exp(log_weights - log_weights.max())
    return int(rng.choice(len(weights), p=weights / weights.sum()))


def _draw_from_grid(grid: Array, log_weights: Array, step: float, rng: Generator) -> float:
    weights = np.exp(log_weights - log_weights.max())
    edges = np.append(0, weights.cumsum())
    cell, within = divmod(np.interp(rng.uniform() * edges[-1], edges, np.arange(len(edges))), 1)
    return float(grid[min(int(cell), len(grid) - 1)] + step * (within - 0.5))


def draw_time(
    expansion: WaveformWithErrorBasis,
    view: DetectorProjection,
    marginal: Marginal,
    window: TimeWindow,
    rng: Generator,
) -> float:
    """An arrival time within the ``window``, with the rest of the ``marginal`` integrated out.

    Parameters
    ----------
    expansion, view
        The waveform with its error basis, and how the detectors see it.
    rng
        The source of random numbers.
    """
    fine = replace(marginal, times=replace(window, fineness=_FINENESS), curves=None)
    values, delays, width = fine.terms(expansion, view)
    time = window.origin + _draw_from_grid(delays, values[0], width, rng)
    return float(np.clip(time, window.prior.minimum, window.prior.maximum))


def draw_distance(
    expansion: WaveformWithErrorBasis, view: DetectorProjection, marginal: Marginal, rng: Generator
) -> float:
    """A luminosity distance under the ``marginal``'s prior, at the arrival time of ``view``.

    Parameters
    ----------
    expansion, view
        The waveform with its error basis, and how the detectors see it.
    rng
        The source of random numbers.
    """
    prior, subspace = marginal.distance_prior, marginal.undelayed(expansion, view)
    assert prior is not None
    found = prior.integrate(subspace, np.zeros(1), marginal.distance, marginal.phase)
    edges, step = np.linspace(found.low, found.high, 1001, retstep=True)
    grid = edges[:-1] + step / 2
    values = subspace.log_ratio(marginal.distance * np.exp(-grid), marginal.phase)[0, :, 0]
    return float(np.exp(_draw_from_grid(grid, values + prior.log_density(grid), float(step), rng)))


def draw_phase_change(
    expansion: WaveformWithErrorBasis,
    view: DetectorProjection,
    order: int,
    rng: Generator,
    scale: float = 1.0,
) -> float:
    """How far to turn the phase of a waveform ∝ exp(i ``order`` phase): a von Mises draw.

    If the waveform has several harmonics instead, the draw is from a grid. ``scale`` multiplies
    the waveform's amplitude first.

    Parameters
    ----------
    expansion, view
        The waveform with its error basis, and how the detectors see it.
    rng
        The source of random numbers.
    """
    subspace = Marginal(phase=True).undelayed(expansion, view)
    if isinstance(subspace, PhasedSubspace):
        changes, values = subspace.over_phase(scale)
        return _draw_from_grid(changes, values, float(changes[1]), rng)
    coherent = subspace.terms(np.array([scale]))[0].item()
    turn = rng.vonmises(-np.angle(coherent), abs(coherent))
    return float((turn + 2 * np.pi * rng.integers(abs(order))) / order)
