"""Draw marginalized parameters from their posteriors, the error still integrated out.

Grids are refined around the peak, so that a loud signal's posterior is resolved too.
"""

from dataclasses import replace

import numpy as np
from bilby.core.prior import Prior
from bilby.core.utils import random

from ..arrays import Array
from ..waveforms.expansion import Expansion, View
from .marginal import Marginal, Times
from .subspace import Subspace

_OVERSAMPLING = 8
_NEGLIGIBLE = 15.0


def draw_index(log_weights: Array) -> int:
    weights = np.exp(log_weights - log_weights.max())
    return int(random.rng.choice(len(weights), p=weights / weights.sum()))


def _draw_from_grid(grid: Array, log_weights: Array, step: float) -> float:
    return float(grid[draw_index(log_weights)] + step * random.rng.uniform(-0.5, 0.5))


def _subspace(expansion: Expansion, view: View, delays: Array) -> Subspace:
    return Subspace.from_products(expansion.gram(view)[None], expansion.project(view, delays)[None])


def draw_time(
    expansion: Expansion, view: View, marginal: Marginal, prior: Prior, origin: float
) -> float:
    """An arrival time, for an expansion that ``view`` sees arrive at ``origin``."""
    assert marginal.times is not None
    duration, period = marginal.times.duration, _OVERSAMPLING * marginal.times.period
    step = duration / period
    low, high = max(prior.minimum - origin, -duration), min(prior.maximum - origin, duration)
    steps = np.arange(np.ceil(low / step), np.floor(high / step) + 1).astype(int)

    def log_prior(delays: Array) -> Array:
        return np.log(prior.prob(origin + delays) + 1e-300)

    if len(steps) > 16:
        grid = Times(steps, log_prior(steps * step), period, duration, marginal.times.first)
        terms, kept = replace(marginal, times=grid).terms(expansion, view)
        assert kept is not None
        delays, values = kept.delays, terms[0]
    else:
        delays = np.linspace(low, high, 65)
        values, step = np.zeros(65), delays[1] - delays[0]
    for _ in range(4):
        peak = delays[values > values.max() - _NEGLIGIBLE]
        if len(peak) > 24 and np.ptp(values) > 0:
            break
        # Refine each surviving cell and its neighbours.
        cells = np.unique(np.round((peak[:, None] - peak[0]) / step) + np.arange(-1, 2))
        parts = 1 if len(peak) > 24 else 6
        delays = peak[0] + step * (cells[:, None] + (np.arange(parts) + 0.5) / parts - 0.5).ravel()
        weights, step = log_prior(delays), step / parts
        values = marginal.integrate(_subspace(expansion, view, delays), weights)[0] + weights
    return float(
        np.clip(origin + _draw_from_grid(delays, values, step), prior.minimum, prior.maximum)
    )


def draw_distance(expansion: Expansion, view: View, marginal: Marginal) -> float:
    """A luminosity distance, at the arrival time of ``view``."""
    prior, subspace = marginal.distance_prior, _subspace(expansion, view, np.zeros(1))
    assert prior is not None
    found = prior.integrate(subspace, np.zeros(1), marginal.distance, marginal.phase)
    edges, step = np.linspace(found.low, found.high, 1001, retstep=True)
    grid = edges[:-1] + step / 2
    values = subspace.log_ratio(marginal.distance * np.exp(-grid), marginal.phase)[0, :, 0]
    return float(np.exp(_draw_from_grid(grid, values + prior.log_density(grid), float(step))))


def draw_phase_change(expansion: Expansion, view: View, order: int) -> float:
    """How far to turn the phase of a waveform ∝ exp(i ``order`` phase): a von Mises draw."""
    coherent = _subspace(expansion, view, np.zeros(1)).terms(np.ones(1))[0].item()
    turn = random.rng.vonmises(-np.angle(coherent), abs(coherent))
    return float((turn + 2 * np.pi * random.rng.integers(abs(order))) / order)
