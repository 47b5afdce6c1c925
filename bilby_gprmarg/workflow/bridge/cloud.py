"""Points with their posterior density, and the Metropolis steps that move them together."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from bilby.core.prior import Prior
from numpy.random import Generator

from ...arrays import Array
from .chart import Chart
from .mixture import Mixture

_ACCEPTANCE = 0.3
# The least and the most share of proposals that are fresh draws, where those are allowed.
_FEWEST_HOPS, MOST_HOPS = 0.3, 0.8


class BridgeFailure(ValueError):
    """The old samples could not be brought to the new posterior."""


@dataclass(frozen=True)
class Density:
    """``log`` takes (N, D) points to ln of prior times likelihood, and ``log_prior`` to ln prior.

    ``priors`` are the columns'.
    """

    log: Callable[[Array], Array]
    log_prior: Callable[[Array], Array]
    priors: Mapping[str, Prior]

    @property
    def core(self) -> Array:
        """(D,) which columns shape the posterior. Calibration's many stay near their priors."""
        is_source = np.array([not name.startswith("recalib_") for name in self.priors])
        return is_source if is_source.any() else ~is_source


class Proposal(Protocol):
    """A normalized density in a cloud's coordinates, with moves that are reversible under it."""

    @property
    def error(self) -> float:
        """The standard error in ln of its normalization."""

    def log_density(self, points: Array, /) -> Array: ...

    def draw(self, count: int, rng: Generator, /) -> Array: ...

    def propose(self, points: Array, step: float, rng: Generator, /) -> Array: ...


@dataclass
class Cloud:
    """(N, D) ``coordinates`` in a ``chart``, and (N,) ``values`` of ln of the density in those."""

    density: Density
    chart: Chart
    coordinates: Array
    values: Array
    step: float = 0.7
    hops: float = _FEWEST_HOPS

    @classmethod
    def at(cls, density: Density, points: Array, values: Array | None = None) -> "Cloud":
        """The cloud of those ``points`` that have any density. Its ``values`` may be known."""
        values = density.log(points) if values is None else values
        points, values = points[np.isfinite(values)], values[np.isfinite(values)]
        if len(np.unique(points, axis=0)) < density.core.sum() + 4:
            raise BridgeFailure("Too few distinct samples lie within the prior")
        chart = Chart.around(density.priors, points)
        coordinates = chart.forward(points)
        return cls(density, chart, coordinates, values + chart.log_volume(coordinates))

    @property
    def points(self) -> Array:
        return self.chart.back(self.coordinates)

    @property
    def log_posterior(self) -> Array:
        """(N,) ln of the density in the parameters themselves."""
        return self.values - self.chart.log_volume(self.coordinates)

    def mixture(self, rng: Generator) -> Mixture:
        """One that is fitted to the cloud, with these random numbers."""
        return Mixture.fit(self.coordinates, rng, self.density.core)

    def recharted(self) -> "Cloud":
        """The same cloud, with its periodic parameters cut where it has gaps now."""
        cloud = Cloud.at(self.density, self.points, self.log_posterior)
        cloud.step = self.step
        return cloud

    def evaluate(self, coordinates: Array) -> Array:
        """(M,) ln of the density at other (M, D) ``coordinates``."""
        points, log_volume = self.chart.back_with_volume(coordinates)
        return self.density.log(points) + log_volume

    def take(self, rows: Array) -> None:
        """Keep these ``rows``, which may repeat."""
        self.coordinates, self.values = self.coordinates[rows], self.values[rows]

    def move(
        self, proposal: Proposal, rng: Generator, power: float = 1.0, hops: bool = False
    ) -> Array:
        """One Metropolis step of every point. Returns which of them moved.

        Parameters
        ----------
        proposal, power
            The step keeps the distribution proposal^(1 − power) × density^power.
        rng
            For the trials.
        hops
            Whether some trials are fresh draws of the proposal, and so may change mode.
        """
        size = len(self.values)
        trial = proposal.propose(self.coordinates, self.step, rng)
        hopping = rng.random(size) < hops * self.hops
        trial[hopping] = proposal.draw(int(hopping.sum()), rng)
        values = self.evaluate(trial)
        gain = values - proposal.log_density(trial)
        gain -= self.values - proposal.log_density(self.coordinates)
        moved = np.log(rng.random(size)) < power * gain
        self.coordinates[moved], self.values[moved] = trial[moved], values[moved]
        if hops:  # Each kind gets its share of the correlation that a trial removes.
            far, near = moved[hopping].mean(), moved[~hopping].mean() * self.step**2 / 2
            self.hops = float(np.clip(far / (far + near + 1e-300), _FEWEST_HOPS, MOST_HOPS))
        change = np.exp(1.5 * (moved[~hopping].mean() - _ACCEPTANCE))
        self.step = float(np.clip(self.step * change, 0.01, 1))
        return moved
