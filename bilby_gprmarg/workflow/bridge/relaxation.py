"""Let a cloud slide to a posterior that may lie far away, each mode on its own.

No point is ever dropped or copied, and none changes mode. So a mode is not lost for being the
slower to arrive, and the cloud ends with each mode's shape but not with its weight.
"""

import numpy as np
from numpy.random import Generator

from ...arrays import Array
from .chart import Chart
from .cloud import BridgeFailure, Cloud, Density
from .mixture import Mixture

_MOST_ROUNDS, _STEPS = 40, 2
# The multiples of a predicted shift that are tried, each on a few points.
_SCALES, _TRIALS = np.array([4, 2, 1, 0.5, 0.25, 0.1]), 4
# A mode this many nats below the best can hold none of the posterior.
NEGLIGIBLE = 25.0


def starting_points(density: Density, samples: Array, size: int, rng: Generator) -> Array:
    """About ``size`` of the (N, D) ``samples``, with more than their share from minor modes.

    Parameters
    ----------
    density
        Its priors give the coordinates in which modes are told apart.
    rng
        The source of random numbers.
    """
    samples = rng.permutation(np.unique(samples, axis=0))[:2000]
    if len(samples) <= size:
        return samples[np.arange(size) % len(samples)]
    coordinates = Chart.around(density.priors, samples).forward(samples)
    groups = Mixture.fit(coordinates, rng, density.core).nearest(coordinates)
    shares = np.sqrt(np.bincount(groups))
    wanted = np.ceil(size * shares / shares.sum()).astype(int)
    return np.concatenate([samples[groups == k][:count] for k, count in enumerate(wanted)])


def relax(cloud: Cloud, rng: Generator) -> Cloud:
    """The ``cloud``, once the mean density of each of its parts has stopped changing."""
    for _ in range(_MOST_ROUNDS):
        cloud = cloud.recharted()
        mixture, before = cloud.mixture(rng), cloud.values.copy()
        groups = mixture.nearest(cloud.coordinates)
        members = {k: np.flatnonzero(groups == k) for k in np.unique(groups)}
        if sum(_shift(cloud, mixture, k, rows) for k, rows in members.items()):
            mixture = cloud.mixture(rng)
        wide = mixture.with_tails()
        for _ in range(_STEPS):
            cloud.move(wide, rng)
        if all(_has_settled(cloud.values[rows], before[rows]) for rows in members.values()):
            return cloud
    raise BridgeFailure(f"The samples were still moving after {_MOST_ROUNDS} rounds")


def _has_settled(after: Array, before: Array) -> bool:
    changes = after - before
    error = changes.std() / np.sqrt(len(changes))
    return bool(abs(changes.mean()) < max(0.1, min(2.5 * error, 2.0)))


def _shift(cloud: Cloud, mixture: Mixture, index: int, rows: Array) -> bool:
    """Move one Gaussian's ``rows`` as a body, if that raises their density.

    Were the posterior that Gaussian moved by g standard deviations, ln of their ratio would be a
    plane of slope g. So a regression on values that are known already gives the whole move.
    """
    coordinates, core = cloud.coordinates[rows], mixture.core
    if len(rows) < core.sum() + 3:
        return False
    design = np.column_stack([mixture.whiten(coordinates)[index][:, core], np.ones(len(rows))])
    ratios = cloud.values[rows] - mixture.log_density(coordinates)
    slope = np.linalg.lstsq(design, ratios, rcond=None)[0][:-1]
    if slope @ slope < 1.5:
        return False
    shifts = np.outer(_SCALES, mixture.factors[index][:, core] @ slope)
    trials = (coordinates[:_TRIALS] + shifts[:, None]).reshape(-1, len(core))
    gains = cloud.evaluate(trials).reshape(len(shifts), -1) - cloud.values[rows[:_TRIALS]]
    if (gains := gains.mean(axis=1)).max() < 1:
        return False
    moved = coordinates + shifts[gains.argmax()]
    values = cloud.evaluate(moved)
    if not np.median(values - cloud.values[rows]) > 0:
        return False
    inside = np.isfinite(values)
    cloud.coordinates[rows[inside]], cloud.values[rows[inside]] = moved[inside], values[inside]
    return True
