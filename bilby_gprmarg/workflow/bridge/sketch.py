"""A proposal for a posterior that no few Gaussians follow: the prior times an emulated likelihood.

Its values cost microseconds, so it is sampled by long chains. Every point that it proposes is then
weighed with the true likelihood, as in the delayed acceptance of Christen & Fox (2005).
"""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from ...arrays import Array
from .chart import Chart
from .cloud import Cloud
from .emulator import Emulator
from .evidence import log_integral
from .mixture import Mixture

_CHAINS, _STEPS = 2000, 50
# The emulated likelihood is raised to this power, which widens it.
_POWER = 0.7
# ln of the least and the most that the density may be, over that of a mixture fitted to it. So no
# part of the posterior goes unproposed, and no chain strays to where the emulator knows nothing.
_FLOOR, _CEILING = -3.0, 12.0


class Sketch:
    """A normalized density in the coordinates of a ``guide``, whose every mode it keeps.

    Parameters
    ----------
    emulator
        As it is now.
    start
        (N, D) coordinates for the chains to start from.
    rng
        The source of random numbers.
    """

    def __init__(self, guide: Cloud, emulator: Emulator, start: Array, rng: Generator) -> None:
        self._guide, self._emulator = guide, emulator
        fitted = np.vstack([start, guide.coordinates])
        mixture = Mixture.fit(fitted, rng, guide.density.core).with_tails()
        self._mixture = replace(mixture, partial=0.6)
        drawn = self._mixture.draw(4 * _CHAINS, rng)
        at_start = self._emulated(start)  # The floor lets a few chains stand outside the prior.
        self._level, _ = log_integral(at_start[np.isfinite(at_start)], self._emulated(drawn))
        self._log_norm = 0.0
        self._chains = self._cloud(start[np.arange(_CHAINS) % len(start)])
        self._advance(rng)
        ratios = [
            self.log_density(x) - self._mixture.log_density(x) for x in (self._advance(rng), drawn)
        ]
        self._log_norm, self.error = log_integral(*ratios)
        self._chains.values -= self._log_norm
        self._unused = self.states

    @property
    def states(self) -> Array:
        """(N, D) where the chains are."""
        return self._chains.coordinates.copy()

    def _emulated(self, coordinates: Array, base: Array | None = None) -> Array:
        """ln of the emulated posterior over the mixture's density, whose ln may be the ``base``."""
        points, log_volume = self._guide.chart.back_with_volume(coordinates)
        base = self._mixture.log_density(coordinates) if base is None else base
        log_prior = self._guide.density.log_prior(points)
        return log_prior + log_volume + _POWER * self._emulator(points) - base

    def log_density(self, coordinates: Array) -> Array:
        """(N,) at (N, D) ``coordinates``."""
        base = self._mixture.log_density(coordinates)
        ratios = np.minimum(self._emulated(coordinates, base) - self._level, _CEILING)
        return base + np.logaddexp(ratios, _FLOOR) - self._log_norm

    def _cloud(self, coordinates: Array) -> Cloud:
        density = replace(self._guide.density, log=self.log_density)
        chart = Chart.unbounded(coordinates.shape[1])
        return Cloud(density, chart, coordinates.copy(), self.log_density(coordinates))

    def _advance(self, rng: Generator) -> Array:
        for index in range(_STEPS):
            self._chains.move(self._mixture, rng, hops=index % 3 == 0)
        return self.states

    def draw(self, count: int, rng: Generator) -> Array:
        """(count, D) points, none of which was drawn before."""
        while len(self._unused) < count:
            self._unused = np.vstack([self._unused, self._advance(rng)])
        drawn, self._unused = self._unused[:count], self._unused[count:]
        return drawn

    def propose(self, points: Array, step: float, rng: Generator) -> Array:
        """(N, D) a move of each of (N, D) ``points``, reversible under this density.

        Parameters
        ----------
        step
            Up to one. A smaller one takes fewer and shorter Metropolis steps.
        rng
            The source of random numbers.
        """
        cloud = self._cloud(points)
        for _ in range(1 + int(_STEPS * step**2)):
            cloud.step = min(self._chains.step, 3 * step)
            cloud.move(self._mixture, rng)
        return cloud.coordinates
