"""Adaptive placement: the points that most reduce the error over a posterior."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Parameters
from ..gp.regression import Process
from .error_model import ErrorModel
from .representations.precessing import Precessing


class _Share(NamedTuple):
    """One process's part in the error: its variance at each of the targets, times ``weights``."""

    process: Process
    candidates: Array
    targets: Array
    weights: Array


def informative_sources(
    model: ErrorModel, candidates: Sequence[Parameters], targets: Sequence[Parameters], count: int
) -> list[int]:
    """Indices of the candidates that most cut the error that the model expects over the targets.

    Parameters
    ----------
    model
        If it has several processes, each counts as much as its error does at each target.
    candidates, targets
        Described sources.
    count
        How many to choose. They come in order of worth.
    """
    both, split = [*candidates, *targets], [len(candidates)]
    if not isinstance(model.representation, Precessing):
        located = np.split(np.array([model.locate(source) for source in both]), split)
        return most_informative(model.process, located[0], located[1], count)
    surrogate, shares = model.representation.surrogate, []
    points, angles = map(np.array, zip(*map(surrogate.place, both), strict=True))
    for part in surrogate.parts:
        near, wanted = np.split(part.inputs(points, angles), split)
        variances = np.diag(part.process.posterior_covariance(wanted, wanted)).clip(0)
        variances = variances + part.process.jitter + 1e-300
        shares.append(_Share(part.process, near, wanted, part.scale(wanted, variances) / variances))
    return _greedy(shares, count)


def most_informative(process: Process, candidates: Array, targets: Array, count: int) -> list[int]:
    """Indices of the candidates that most cut one process's variance, summed over the targets.

    Parameters
    ----------
    process
        Conditioned on the points that there are.
    candidates, targets
        (M, D) and (M', D), in its coordinates.
    count
        How many to choose.
    """
    return _greedy([_Share(process, candidates, targets, np.ones(len(targets)))], count)


def _greedy(shares: Sequence[_Share], count: int) -> list[int]:
    """Knowing point c removes cov(s, c)² / var(c) at each target s.

    Points are taken one by one, each given those before it, so that a batch does not crowd into
    one gap.
    """
    states = [
        (
            np.sqrt(weights)[:, None] * process.posterior_covariance(targets, candidates),
            process.posterior_covariance(candidates, candidates),
            max(process.jitter, 1e-10),
        )
        for process, candidates, targets, weights in shares
    ]
    chosen: list[int] = []
    for _ in range(min(count, len(shares[0].candidates))):
        gain = np.zeros(len(shares[0].candidates))
        for crossed, own, noise in states:
            gain += np.einsum("sc,sc->c", crossed, crossed) / (np.diag(own).clip(0) + noise)
        gain[chosen] = -1
        chosen.append(best := int(np.argmax(gain)))
        for crossed, own, noise in states:
            update = own[best] / (max(own[best, best], 0) + noise)
            crossed -= np.outer(crossed[:, best], update)
            own -= np.outer(own[best], update)
    return chosen
