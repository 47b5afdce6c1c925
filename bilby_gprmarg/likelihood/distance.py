"""Integrate the likelihood over distance, by Gauss-Legendre panels in ln D.

With the error term the integrand depends on more than two numbers, so bilby's lookup table does
not apply. Panels start at the peak and go outward until what is left cannot matter.
"""

import math
from dataclasses import dataclass

import numpy as np
from bilby.core.prior import Prior

from ..arrays import Array
from .subspace import Subspace, log_sum_exp

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
# A panel spans this many standard deviations of the peak.
_PANEL = 4.0
# Stop where the likelihood is this far, in nats, below the integral so far.
_DEPTH = 9.0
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
        self.density = density / np.trapezoid(density, self.grid)
        mean = np.average(self.grid, weights=density)
        spread = math.sqrt(np.average((self.grid - mean) ** 2, weights=density))
        self.widest = min(0.7, 3 * spread)

    def log_density(self, log_distance: Array) -> Array:
        return np.log(np.interp(log_distance, self.grid, self.density) + 1e-300)

    def best_scale(self, match: Array, power: Array | float, distance: float) -> Array:
        """The s within the prior that maximizes s·match − ½ s²·power, for h at ``distance``."""
        least, most = distance * math.exp(-self.high), distance * math.exp(-self.low)
        return np.minimum(np.maximum(match / (power + 1e-300), least), most)

    def integrate(
        self, subspace: Subspace, log_weights: Array, distance: float, average_phase: bool
    ) -> DistanceIntegral:
        """Integrate a ``subspace`` formed at ``distance``; (T,) ``log_weights`` are the times'."""
        matches = np.abs(subspace.d_inner_h) if average_phase else subspace.d_inner_h.real
        match, power = float(matches.max()), float(subspace.h_inner_h.mean())
        scale = float(self.best_scale(np.array(match), power, distance))
        # Against an edge of the prior, the slope sets the scale instead of the curvature.
        steepness = scale * (math.sqrt(power) + abs(match - scale * power) / 2)
        width = min(self.widest, _PANEL / max(steepness, 1e-300))
        centre = math.log(distance / scale)
        low, high = max(centre - 2 * width, self.low), min(centre + 2 * width, self.high)
        edges = np.linspace(low, high, max(math.ceil((high - low) / width - 1e-9), 1) + 1)

        total, profile = self._panels(subspace, edges, distance, average_phase)
        alive = profile.max(axis=(0, 1)) + log_weights
        alive = alive > alive.max() - _HOPELESS
        subspace, log_weights = subspace.at_times(alive), log_weights[alive]
        part, profile = total[:, alive], profile[:, :, alive]
        ends = []
        for edge, limit, side in ((low, self.low, -1), (high, self.high, 1)):
            step, outward = width, profile[:, ::side][:, -len(_NODES) :]
            while edge != limit:
                level = log_sum_exp(outward + log_weights, axis=(0, 2))
                if level[-1] < log_sum_exp(part + log_weights) - _DEPTH:
                    break
                if np.ptp(level) < 3:
                    step = min(2 * step, self.widest)
                elif np.ptp(level) > 12 and level[-1] > level[0]:
                    step = max(step / 2, width)
                end = edge + side * min(2 * step, abs(limit - edge))
                end = limit if abs(limit - end) < 1e-9 else end
                edges = np.linspace(min(edge, end), max(edge, end), 3)
                more, outward = self._panels(subspace, edges, distance, average_phase)
                part, edge = np.logaddexp(part, more), end
                outward = outward[:, ::side][:, -len(_NODES) :]
            ends.append(edge)
        total[:, alive] = part
        return DistanceIntegral(total, *ends)

    def _panels(
        self, subspace: Subspace, edges: Array, distance: float, average_phase: bool
    ) -> tuple[Array, Array]:
        """The (C, T) integral between evenly spaced ``edges``, and (C, S, T) ln Λ at its nodes."""
        half = (edges[1] - edges[0]) / 2
        nodes = (edges[:-1, None] + half * (1 + _NODES)).ravel()
        weights = self.log_density(nodes).reshape(-1, len(_NODES)) + np.log(half * _WEIGHTS)
        values = subspace.log_ratio(distance * np.exp(-nodes), average_phase)
        return log_sum_exp(values + weights.reshape(-1, 1), axis=1), values
