"""Coordinates without edges, in which a posterior is nearer to a sum of Gaussians."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from bilby.core.prior import Prior
from scipy.special import ndtr, ndtri

from ...arrays import Array
from .spins import EffectiveSpins

_EDGE = 1e-12


@dataclass(frozen=True)
class Chart:
    """A parameter between ``low`` and ``high`` goes to the normal quantile of its place in there.

    A ``periodic`` one is first cut open at ``start``. One with an infinite end stays as it is. With
    ``spins``, all that applies to the columns that it gives.
    """

    low: Array
    high: Array
    periodic: Array
    start: Array
    spins: EffectiveSpins | None = None

    @classmethod
    def around(cls, priors: Mapping[str, Prior], points: Array) -> "Chart":
        """The chart that suits (N, D) ``points``, whose columns have these ``priors``."""
        charts = [cls._cut(priors, points, None)]
        if spins := EffectiveSpins.of(priors):
            charts.append(cls._cut(priors, points, spins))
        return min(charts, key=lambda chart: chart._spread(points))

    @classmethod
    def unbounded(cls, size: int) -> "Chart":
        """The chart that leaves each of ``size`` columns as it is."""
        far = np.full(size, np.inf)
        return cls(-far, far, np.zeros(size, dtype=bool), -far)

    def _spread(self, points: Array) -> float:
        """ln of the volume in parameters of the Gaussian that fits the ``points``."""
        coordinates = self.forward(points)
        covariance = np.atleast_2d(np.cov(coordinates.T))
        return float(np.linalg.slogdet(covariance)[1] / 2 + self.log_volume(coordinates).mean())

    @classmethod
    def _cut(
        cls, priors: Mapping[str, Prior], points: Array, spins: EffectiveSpins | None
    ) -> "Chart":
        """The chart whose cuts lie in the widest gaps between the ``points``."""
        # A conditional prior's ends depend on the other parameters.
        ends = np.array(
            [
                (-np.inf, np.inf) if hasattr(x, "condition_func") else (x.minimum, x.maximum)
                for x in priors.values()
            ],
            dtype=float,
        )
        periodic = np.array([x.boundary == "periodic" for x in priors.values()])
        low, high = (spins.ends(ends) if spins else ends).T
        periodic &= np.isfinite(high - low) & (low == ends[:, 0]) & (high == ends[:, 1])
        start = low.copy()
        for column in np.flatnonzero(periodic):
            # A gap that spans a few points is the same from one cloud to the next.
            width, ordered = high[column] - low[column], np.sort(points[:, column])
            span = max(len(ordered) // 20, 1)
            wrapped = np.append(ordered, ordered[:span] + width)
            first = np.argmax(wrapped[span:] - wrapped[:-span])
            within = first + np.argmax(np.diff(wrapped[first : first + span + 1]))
            start[column] = wrapped[within : within + 2].mean()
        return cls(low, high, periodic, start, spins)

    @property
    def _bounded(self) -> Array:
        return np.isfinite(self.high - self.low)

    def forward(self, points: Array) -> Array:
        """(N, D) the coordinates of (N, D) parameters."""
        at, found = self._bounded, self.spins.forward(points) if self.spins else points.copy()
        place = (found[:, at] - self.start[at]) / (self.high - self.low)[at]
        place = np.where(self.periodic[at], place % 1, place)
        found[:, at] = ndtri(place.clip(_EDGE, 1 - _EDGE))
        return found

    def back_with_volume(self, coordinates: Array) -> tuple[Array, Array]:
        """:meth:`back` and :meth:`log_volume` of these ``coordinates``."""
        at, found = self._bounded, coordinates.copy()
        width = (self.high - self.low)[at]
        offset = self.start[at] - self.low[at] + width * ndtr(coordinates[:, at])
        found[:, at] = self.low[at] + np.where(self.periodic[at], offset % width, offset)
        log_volume = np.sum(np.log(width / np.sqrt(2 * np.pi)) - coordinates[:, at] ** 2 / 2, 1)
        found, further = self.spins.back(found) if self.spins else (found, 0.0)
        return found, log_volume + further

    def back(self, coordinates: Array) -> Array:
        """(N, D) the parameters at (N, D) coordinates."""
        return self.back_with_volume(coordinates)[0]

    def log_volume(self, coordinates: Array) -> Array:
        """(N,) ln of the volume in parameters that a unit volume of coordinates holds."""
        return self.back_with_volume(coordinates)[1]
