"""Integrate the likelihood over distance, by Gauss-Legendre panels in ln D.

With the error term the integrand depends on more than two numbers, so bilby's lookup table does
not apply. Panels start at the peak and go outward until what is left cannot matter. The
peak is where the mean waveform fits best, unless the error or the prior has moved it.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from bilby.core.prior import Prior

from ..arrays import Array
from ..waveforms.modulation import compiled
from .phases import PhasedSubspace
from .subspace import Subspace, log_sum_exp

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
# A panel spans this many standard deviations of the peak.
_PANEL = 4.0
# Stop where the likelihood is this far, in nats, below the integral so far.
_DEPTH = 9.0
# Or where the integrand, prior included, is this far below it.
_ABYSS = 60.0
# A time this far below the best one, at the best one's distance, is below it at any distance.
_HOPELESS = 40.0


@dataclass(frozen=True)
class DistanceIntegral:
    """``log_ratio`` (C, T) for each curve and time, and the range of ln D that holds it."""

    log_ratio: Array
    low: float
    high: float


class DistancePrior:
    """A prior on luminosity distance, tabulated in ln D."""

    def __init__(self, prior: Prior) -> None:
        if not 0 <= prior.minimum < prior.maximum < np.inf:
            raise ValueError(
                "distance_marginalization needs a luminosity_distance prior with finite, "
                "positive bounds. Truncate the prior."
            )
        self.low = math.log(prior.minimum or 1e-6 * prior.maximum)
        self.high = math.log(prior.maximum)
        self.grid = np.linspace(self.low, self.high, 20_001)
        distances = np.exp(self.grid).clip(prior.minimum, prior.maximum)
        density = prior.prob(distances) * distances
        with np.errstate(divide="ignore"):
            self.table = np.log(density / np.trapezoid(density, self.grid)).clip(-1e30)
        mean = np.average(self.grid, weights=density)
        spread = math.sqrt(np.average((self.grid - mean) ** 2, weights=density))
        self.widest = min(0.7, 3 * spread)

    def log_density(self, log_distance: Array) -> Array:
        return np.interp(log_distance, self.grid, self.table)

    def best_scale(self, match: Array, power: Array | float, distance: float) -> Array:
        """The s within the prior that maximizes s·match − ½ s²·power, for h at ``distance``."""
        least, most = distance * math.exp(-self.high), distance * math.exp(-self.low)
        return np.minimum(np.maximum(match / (power + 1e-300), least), most)

    def integrate(
        self,
        subspace: Subspace | PhasedSubspace,
        log_weights: Array,
        distance: float,
        average_phase: bool,
    ) -> DistanceIntegral:
        """Integrate a ``subspace`` formed at ``distance``; (T,) ``log_weights`` are the times'.

        Parameters
        ----------
        average_phase
            Whether phase is integrated over too.
        """
        integrand = _Integrand(self, subspace, log_weights, distance, average_phase)
        centre, width = integrand.peak_without_error()
        first = integrand.around(centre, width)
        if first.misses_the_peak(self):
            centre, width = integrand.search()
            first = integrand.around(centre, width)

        best = first.values.max(axis=(0, 1)) + log_weights
        alive = best > best.max() - _HOPELESS
        if not alive.all():
            integrand = replace(
                integrand, subspace=subspace.at_times(alive), log_weights=log_weights[alive]
            )
        part, ends = first.total[:, alive], []
        for edge, limit, side in ((first.low, self.low, -1), (first.high, self.high, 1)):
            step, last = width, first
            while edge != limit:
                level, weighted = (v[::side][-len(_NODES) :] for v in (last.level, last.weighted))
                found = log_sum_exp(part + integrand.log_weights)
                if level[-1] < found - _DEPTH or weighted[-1] < found - _ABYSS:
                    break
                if (spread := np.ptp(weighted)) < 3:
                    step = min(2 * step, self.widest)
                elif spread > 12 and weighted[-1] > weighted[0]:
                    step = max(step / 2, width)
                end = limit if abs(limit - edge) <= 2 * step else edge + side * 2 * step
                last = integrand.panels(min(edge, end), max(edge, end), 2)
                part, edge = np.logaddexp(part, last.total), end
            ends.append(edge)
        first.total[:, alive] = part
        return DistanceIntegral(first.total, *ends)


@dataclass(frozen=True)
class _Panels:
    """The (C, T) integral from ``low`` to ``high``, and what was seen at its S nodes.

    ``values`` (C, S, T) is ln Λ, ``level`` (S,) its sum over curves and times, and ``weighted``
    (S,) that with the prior's density.
    """

    low: float
    high: float
    total: Array
    values: Array
    level: Array
    weighted: Array

    def misses_the_peak(self, prior: DistancePrior) -> bool:
        """Whether the nodes are too far apart for the peak, or it lies well beyond them."""
        top, last = int(np.argmax(self.weighted)), len(self.weighted) - 1
        if self.weighted[top] < -1e29 or np.ptp(self.weighted[max(top - 1, 0) : top + 2]) > 2:
            return True
        open_end = (top == 0 and self.low > prior.low) or (top == last and self.high < prior.high)
        return bool(open_end and np.ptp(self.weighted) > 12)


@dataclass(frozen=True)
class _Integrand:
    prior: DistancePrior
    subspace: Subspace | PhasedSubspace
    log_weights: Array
    distance: float
    average_phase: bool

    def peak_without_error(self) -> tuple[float, float]:
        """The ln D at which the mean waveform alone fits best, and a panel's width there."""
        products, prior = self.subspace.d_inner_h, self.prior
        match = (np.abs(products) if self.average_phase else products.real).max()
        power = float(self.subspace.h_inner_h.mean())
        scale = float(prior.best_scale(match, power, self.distance))
        # Against an edge of the prior, the slope sets the scale instead of the curvature.
        steepness = scale * (math.sqrt(power) + abs(match - scale * power) / 2)
        return math.log(self.distance / scale), min(prior.widest, _PANEL / (steepness + 1e-300))

    def search(self) -> tuple[float, float]:
        """The peak and a panel's width, by zooming in from the whole prior."""
        allowed = self.prior.grid[self.prior.table > -1e29]
        nodes = np.linspace(allowed[0], allowed[-1], 17)
        for _ in range(12):
            weighted = self._at(nodes)[1] + self.prior.log_density(nodes)
            top = int(np.argmax(weighted))
            centre, spacing = float(nodes[top]), float(nodes[1] - nodes[0])
            beside = slice(max(top - 1, 0), top + 2)
            if np.ptp(weighted[beside]) < _PANEL**2 / 2:
                break
            nodes = np.linspace(nodes[beside][0], nodes[beside][-1], 17)
        return centre, min(spacing, self.prior.widest)

    def around(self, centre: float, width: float) -> _Panels:
        low, high = (
            max(centre - 2 * width, self.prior.low),
            min(centre + 2 * width, self.prior.high),
        )
        return self.panels(low, high, max(math.ceil((high - low) / width - 1e-6), 1))

    def panels(self, low: float, high: float, count: int) -> _Panels:
        half = (high - low) / (2 * count)
        nodes = (low + half * (2 * np.arange(count)[:, None] + 1 + _NODES)).ravel()
        density = self.prior.log_density(nodes)
        weights = density.reshape(count, -1) + np.log(half * _WEIGHTS + 1e-300)
        values, level = self._at(nodes)
        return _Panels(low, high, _summed(values, weights.ravel()), values, level, level + density)

    def _at(self, nodes: Array) -> tuple[Array, Array]:
        values = self.subspace.log_ratio(self.distance * np.exp(-nodes), self.average_phase)
        by_node = np.ascontiguousarray(values.swapaxes(1, 2))
        each = _summed(by_node, np.ascontiguousarray(self.log_weights, float))
        return values, each[0] if len(each) == 1 else log_sum_exp(each, axis=0)


@compiled
def _summed(values: Array, log_weights: Array) -> Array:
    """(A, C) ln of the weighted sum of exp of (A, B, C) ``values``, over their middle axis."""
    found = np.empty((values.shape[0], values.shape[2]))
    for a, c in np.ndindex(found.shape):
        peak, total = -1e300, 1e-300
        for b, weight in enumerate(log_weights):
            peak = max(peak, values[a, b, c] + weight)
        for b, weight in enumerate(log_weights):
            total += math.exp(values[a, b, c] + weight - peak)
        found[a, c] = peak + math.log(total)
    return found
