"""Coordinates without edges, in which a posterior is nearer to a sum of Gaussians."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from bilby.core.prior import Prior
from scipy.special import ndtr, ndtri

from ...arrays import Array

_EDGE = 1e-12


@dataclass(frozen=True)
class Chart:
    """A parameter between ``low`` and ``high`` goes to the normal quantile of its place in there.

    A ``periodic`` one is first cut open at ``start``. One with an infinite end stays as it is.
    """

    low: Array
    high: Array
    periodic: Array
    start: Array

    @classmethod
    def around(cls, priors: Sequence[Prior], points: Array) -> "Chart":
        """The chart whose cuts lie in the widest gaps between (N, D) ``points``."""
        # A conditional prior's ends depend on the other parameters.
        ends = [
            (-np.inf, np.inf) if hasattr(x, "condition_func") else (x.minimum, x.maximum)
            for x in priors
        ]
        low, high = np.array(ends, dtype=float).T
        periodic = np.array([x.boundary == "periodic" for x in priors]) & np.isfinite(high - low)
        start = low.copy()
        for column in np.flatnonzero(periodic):
            # A gap that spans a few points is the same from one cloud to the next.
            width, ordered = high[column] - low[column], np.sort(points[:, column])
            span = max(len(ordered) // 20, 1)
            wrapped = np.append(ordered, ordered[:span] + width)
            first = np.argmax(wrapped[span:] - wrapped[:-span])
            within = first + np.argmax(np.diff(wrapped[first : first + span + 1]))
            start[column] = wrapped[within : within + 2].mean()
        return cls(low, high, periodic, start)

    @property
    def _bounded(self) -> Array:
        return np.isfinite(self.high - self.low)

    def forward(self, points: Array) -> Array:
        """(N, D) the coordinates of (N, D) parameters."""
        at, found = self._bounded, points.copy()
        place = (points[:, at] - self.start[at]) / (self.high - self.low)[at]
        place = np.where(self.periodic[at], place % 1, place)
        found[:, at] = ndtri(place.clip(_EDGE, 1 - _EDGE))
        return found

    def back(self, coordinates: Array) -> Array:
        """(N, D) the parameters at (N, D) coordinates."""
        at, found = self._bounded, coordinates.copy()
        width = (self.high - self.low)[at]
        offset = (self.start - self.low)[at] + width * ndtr(coordinates[:, at])
        found[:, at] = self.low[at] + np.where(self.periodic[at], offset % width, offset)
        return found

    def log_volume(self, coordinates: Array) -> Array:
        """(N,) ln of the volume in parameters that a unit volume of coordinates holds."""
        at = self._bounded
        widths = np.log((self.high - self.low)[at] / np.sqrt(2 * np.pi)).sum()
        return widths - np.sum(coordinates[:, at] ** 2, axis=1) / 2
