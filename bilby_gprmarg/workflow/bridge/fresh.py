"""Exact samples and an evidence, from a proposal near the posterior.

Its draws are weighed if enough of them count. Otherwise sequential Monte Carlo takes them along
proposal^(1 − β) × posterior^β (Del Moral, Doucet & Jasra 2006). The proposal is normalized, so the
evidence and the modes' weights owe nothing to the earlier run.
"""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.optimize import brentq
from scipy.special import logsumexp, softmax

from ...arrays import Array
from ...threads import one_blas_thread
from .cloud import MOST_HOPS, BridgeFailure, Cloud, Proposal
from .importance import Batch, batches, effective_share, pooled

# Each rise of β leaves this share of the points effective.
_SHARE = 0.5
_MOST_STAGES, _MOST_STEPS = 15, 60
# Points are moved until their correlation with where they were is below this; at the end, half.
_MEMORY = 0.6
# They are stuck if the steps run out this far above what was asked.
_STUCK = 0.2
# Drawing stops when the weighed draws are worth this many times the samples that are asked for, by
# the share of them that is effective. Uneven weights are worth less than they seem.
_SHARES, _ENOUGH = (0.25, 0.75), (2.5, 1.4)
# After this many batches, a proposal with less than this share effective is annealed from instead.
_PATIENCE, _POOR = 10, 0.05


@dataclass(frozen=True)
class Posterior:
    """(N, D) ``points`` of equal weight, ln of the density's integral, and its standard error."""

    points: Array
    log_evidence: float
    error: float


@one_blas_thread()
def sample(guide: Cloud, size: int, rng: Generator) -> Posterior:
    """``size`` samples of the density, whose every mode the ``guide`` has found.

    Parameters
    ----------
    rng
        The source of random numbers.
    """
    found: list[Batch] = []
    for batch in batches(guide.recharted(), size, rng):
        found.append(batch)
        # A poor proposal misses tails, and its weights do not show it.
        recent = float(np.mean([x.share for x in found[-3:]]))
        good = [x for x in found if x.share > 0.6 * recent]
        if sum(x.effective for x in good) >= np.interp(recent, _SHARES, _ENOUGH) * size:
            break
        if len(found) >= _PATIENCE and recent < _POOR:
            return _annealed(max(found, key=lambda x: x.share), size, rng)
    cloud, log_weights, log_evidence, error = pooled(good)
    resample(cloud, log_weights, size, rng)
    # They are near enough independent already. The steps part copies, and would show a drift.
    finish(cloud, rng, batch.proposal, 0.75)
    return Posterior(cloud.points, log_evidence, error)


def _annealed(batch: Batch, size: int, rng: Generator) -> Posterior:
    cloud, proposal, inside = batch.cloud, batch.proposal, np.isfinite(batch.log_weights)
    if inside.mean() < 0.1:
        raise BridgeFailure("Nearly all proposals fell outside the prior")
    cloud.take(np.flatnonzero(inside))
    power, log_evidence = 0.0, np.log(inside.mean())
    variance = (1 / inside.mean() - 1) / len(inside)
    for _ in range(_MOST_STAGES):
        ratios = cloud.values - proposal.log_density(cloud.coordinates)
        rise = _rise(ratios, 1 - power)
        log_evidence += logsumexp(rise * ratios) - np.log(len(ratios))
        variance += (1 / effective_share(rise * ratios) - 1) / len(ratios)
        resample(cloud, rise * ratios, size, rng)
        if rise == 1 - power:
            finish(cloud, rng)
            error = np.sqrt(variance + proposal.error**2)
            return Posterior(cloud.points, float(log_evidence), float(error))
        power += rise
        variance *= 1 + _forget(cloud, proposal, rng, power, _MEMORY) ** 2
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


def finish(
    cloud: Cloud, rng: Generator, proposal: Proposal | None = None, memory: float = _MEMORY / 2
) -> None:
    """Move a resampled ``cloud`` until its copies have parted, and check that it stays put.

    Steps that keep the posterior leave its own samples' mean density alone, however they were made.

    Parameters
    ----------
    rng
        The source of random numbers.
    proposal
        By default a mixture that is fitted to the cloud.
    memory
        The correlation with their start that the points may keep.
    """
    proposal, cloud.hops = proposal or cloud.mixture(rng).with_tails(), MOST_HOPS
    for _ in range(3):
        before = cloud.values.copy()
        _forget(cloud, proposal, rng, 1.0, memory)
        changes = cloud.values - before
        if abs(changes.mean()) < 0.05 + 6 * changes.std() / np.sqrt(len(changes)):
            return
    raise BridgeFailure("The samples kept drifting under steps that should leave them alone")


def _rise(ratios: Array, most: float) -> float:
    if effective_share(most * ratios) >= _SHARE:
        return most
    return float(brentq(lambda x: effective_share(x * ratios) - _SHARE, 0, most, xtol=1e-14))


def _forget(cloud: Cloud, proposal: Proposal, rng: Generator, power: float, memory: float) -> float:
    """Take steps until the points' correlation with their start falls to ``memory``; return it."""
    start, moved = cloud.coordinates.copy(), np.zeros(len(cloud.values), dtype=bool)
    core = cloud.density.core
    for _ in range(_MOST_STEPS):
        moved |= cloud.move(proposal, rng, power, hops=True)
        pairs = zip(start.T[core], cloud.coordinates.T[core], strict=True)
        found = float(np.sqrt(np.mean([np.corrcoef(*pair)[0, 1] ** 2 for pair in pairs])))
        if found < memory and 1 - moved.mean() < memory / 2:
            break
    if found > memory + _STUCK:
        raise BridgeFailure("The posterior is too thin or curved for the samples to mix")
    return found
