"""Spins in terms of χ_eff, which the data measure.

In magnitudes and tilts, a posterior is a thin curved sheet that no Gaussian follows.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from bilby.core.prior import Prior

from ...arrays import Array

_TINY = 1e-300


class _Body(NamedTuple):
    """The columns of a spin's size and tilt, whether that is a cosine, and the largest size."""

    size: int
    tilt: int
    is_cosine: bool
    most: float

    def room(self, aligned: Array) -> Array:
        """The largest in-plane spin that goes with this ``aligned`` one."""
        return np.sqrt((self.most**2 - aligned**2).clip(_TINY))


@dataclass(frozen=True)
class EffectiveSpins:
    """A change of columns: the sizes become χ_eff and the second aligned spin.

    Each tilt becomes the in-plane spin, as a share of the most that it could be. ``ratio`` is the
    mass ratio's column.
    """

    bodies: tuple[_Body, _Body]
    ratio: int

    @classmethod
    def of(cls, priors: Mapping[str, Prior]) -> "EffectiveSpins | None":
        """For columns with these ``priors``. None unless they have all that it takes."""
        names, bodies = list(priors), []
        for index in (1, 2):
            size, tilts = f"a_{index}", {f"tilt_{index}", f"cos_tilt_{index}"} & set(names)
            if size not in names or len(tilts) != 1 or not np.isfinite(priors[size].maximum):
                return None
            (tilt,), most = tilts, float(priors[size].maximum)
            bodies.append(_Body(names.index(size), names.index(tilt), "cos" in tilt, most))
        if "mass_ratio" not in names:
            return None
        return cls((bodies[0], bodies[1]), names.index("mass_ratio"))

    def ends(self, ends: Array) -> Array:
        """(D, 2) the new columns' ranges, from the old ones' ``ends``."""
        (first, second), found = self.bodies, ends.copy()
        found[[first.tilt, second.tilt]] = 0, 1
        found[first.size], found[second.size] = (-np.inf, np.inf), (-second.most, second.most)
        return found

    def forward(self, points: Array) -> Array:
        """(N, D) the new columns of (N, D) ``points``."""
        found, ratio = points.copy(), points[:, self.ratio]
        for body in self.bodies:
            size, tilt = points[:, body.size], points[:, body.tilt]
            tilt = np.arccos(tilt.clip(-1, 1)) if body.is_cosine else tilt
            found[:, body.size] = aligned = size * np.cos(tilt)
            found[:, body.tilt] = size * np.sin(tilt) / body.room(aligned)
        first, second = (body.size for body in self.bodies)
        found[:, first] = (found[:, first] + ratio * found[:, second]) / (1 + ratio)
        return found

    def back(self, changed: Array) -> tuple[Array, Array]:
        """The (N, D) points that were ``changed``, and (N,) ln of their volume for a unit of it."""
        found, ratio = changed.copy(), changed[:, self.ratio]
        first, second = (body.size for body in self.bodies)
        found[:, first] = (1 + ratio) * changed[:, first] - ratio * changed[:, second]
        log_volume = np.log(1 + ratio)
        for body in self.bodies:
            aligned = found[:, body.size].copy()
            in_plane = changed[:, body.tilt] * body.room(aligned)
            size, tilt = np.hypot(aligned, in_plane) + _TINY, np.arctan2(in_plane, aligned)
            found[:, body.size] = size
            found[:, body.tilt] = np.cos(tilt) if body.is_cosine else tilt
            log_volume += np.log(body.room(aligned)) - np.log(size)
            log_volume += np.log(np.sin(tilt) + _TINY) if body.is_cosine else 0
        return found, log_volume
