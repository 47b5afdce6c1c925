"""Exact samples and an evidence, by sequential Monte Carlo from a mixture near the posterior.

The path is mixture^(1 − β) × posterior^β (Del Moral, Doucet & Jasra 2006). The mixture is
normalized, so the evidence and the modes' weights owe nothing to the earlier run.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator
from scipy.optimize import brentq
from scipy.special import logsumexp, softmax

from ...arrays import Array
from .cloud import MOST_HOPS, BridgeFailure, Cloud
from .mixture import Mixture

# Each rise of β leaves this share of the points effective.
_SHARE = 0.5
_MOST_STAGES, _MOST_STEPS = 15, 60
# Points are moved until their correlation with where they were is below this; at the end, half.
_MEMORY = 0.6
_STUCK = 0.8
# The share of the mixture's weight that stays with the modes as the cloud had them.
_RESERVE = 0.15


@dataclass(frozen=True)
class Posterior:
    """(N, D) ``points`` of equal weight, ln of the density's integral, and its standard error."""

    points: Array
    log_evidence: float
    error: float


def effective_share(log_weights: Array) -> float:
    """(Σw)² / (n Σw²)."""
    return float(1 / np.sum(softmax(log_weights) ** 2) / len(log_weights))


def anneal(guide: Cloud, size: int, rng: Generator) -> Posterior:
    """``size`` samples of the density, whose every mode the ``guide`` has found.

    Parameters
    ----------
    rng
        The source of random numbers.
    """
    guide = guide.recharted()
    mixture = _reweighed(guide.mixture(rng), guide).with_tails()
    coordinates = mixture.draw(size, rng)
    cloud = replace(guide, coordinates=coordinates, values=guide.evaluate(coordinates))
    inside = np.isfinite(cloud.values)
    if inside.mean() < 0.1:
        raise BridgeFailure("Nearly all proposals fell outside the prior")
    cloud.take(np.flatnonzero(inside))
    power, log_evidence, variance = 0.0, np.log(inside.mean()), (1 / inside.mean() - 1) / size
    for _ in range(_MOST_STAGES):
        ratios = cloud.values - mixture.log_density(cloud.coordinates)
        rise = _rise(ratios, 1 - power)
        log_evidence += logsumexp(rise * ratios) - np.log(len(ratios))
        variance += (1 / effective_share(rise * ratios) - 1) / len(ratios)
        resample(cloud, rise * ratios, size, rng)
        if rise == 1 - power:
            finish(cloud, rng)
            return Posterior(cloud.points, float(log_evidence), float(np.sqrt(variance)))
        power += rise
        memory = _forget(cloud, mixture, rng, power, _MEMORY)
        variance *= 1 + memory**2
    raise BridgeFailure(f"The posterior was not reached in {_MOST_STAGES} steps of annealing")


def resample(cloud: Cloud, log_weights: Array, size: int, rng: Generator) -> None:
    """Give the ``cloud`` ``size`` points of equal weight, by systematic resampling.

    Parameters
    ----------
    log_weights
        (N,) of its present points.
    rng
        The source of random numbers.
    """
    places = (np.arange(size) + rng.random()) / size
    cloud.take(np.searchsorted(softmax(log_weights).cumsum()[:-1], places))


def finish(cloud: Cloud, rng: Generator) -> None:
    """Move a resampled ``cloud`` until its copies have parted, and check that it stays put.

    Steps that keep the posterior leave its own samples' mean density alone, however they were made.

    Parameters
    ----------
    rng
        The source of random numbers.
    """
    mixture, cloud.hops = cloud.mixture(rng).with_tails(), MOST_HOPS
    for _ in range(3):
        before = cloud.values.copy()
        _forget(cloud, mixture, rng, 1.0, _MEMORY / 2)
        changes = cloud.values - before
        if abs(changes.mean()) < 0.05 + 6 * changes.std() / np.sqrt(len(changes)):
            return
    raise BridgeFailure("The samples kept drifting under steps that should leave them alone")


def _reweighed(mixture: Mixture, guide: Cloud) -> Mixture:
    """The mixture, with each Gaussian's weight near that which the density gives it."""
    groups = mixture.nearest(guide.coordinates)
    ratios = guide.values - mixture.log_density(guide.coordinates)
    levels = [
        np.median(ratios[groups == k]) if k in groups else -np.inf
        for k in range(len(mixture.weights))
    ]
    weights = softmax(np.log(mixture.weights) + levels)
    return replace(mixture, weights=(1 - _RESERVE) * weights + _RESERVE * mixture.weights)


def _rise(ratios: Array, most: float) -> float:
    if effective_share(most * ratios) >= _SHARE:
        return most
    return float(brentq(lambda x: effective_share(x * ratios) - _SHARE, 0, most, xtol=1e-14))


def _forget(cloud: Cloud, mixture: Mixture, rng: Generator, power: float, memory: float) -> float:
    """Take steps until the points' correlation with their start falls to ``memory``; return it."""
    start, moved = cloud.coordinates.copy(), np.zeros(len(cloud.values), dtype=bool)
    for _ in range(_MOST_STEPS):
        moved |= cloud.move(mixture, rng, power, hops=True)
        pairs = zip(start.T[mixture.core], cloud.coordinates.T[mixture.core], strict=True)
        found = float(np.sqrt(np.mean([np.corrcoef(*pair)[0, 1] ** 2 for pair in pairs])))
        if found < memory and 1 - moved.mean() < memory / 2:
            break
    if found > _STUCK:
        raise BridgeFailure("The posterior is too thin or curved for the samples to mix")
    return found
