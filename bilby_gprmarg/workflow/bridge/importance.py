"""Importance samples of a posterior, from a proposal that learns from each batch of them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.random import Generator
from scipy.special import logsumexp, softmax

from ...arrays import Array
from .cloud import Cloud, Proposal
from .emulator import Emulator
from .mixture import Mixture
from .sketch import Sketch

# The share of the mixture's weight that stays with the modes as the guide had them.
_RESERVE = 0.15
# A proposal is left as it is once this share of its draws is effective. Learning ends, with the
# best so far, after this many batches, or once a usable one has not been bettered by the next few.
_GOOD, _MOST_BATCHES = 0.55, 13
_USABLE, _FEW = 0.15, 3
_SIZE = 1000


def effective_share(log_weights: Array) -> float:
    """(Σw)² / (n Σw²), or zero if there is no weight."""
    if not np.isfinite(log_weights).any():
        return 0.0
    return float(1 / np.sum(softmax(log_weights) ** 2) / len(log_weights))


@dataclass(frozen=True)
class Batch:
    """A ``cloud`` of draws, and (N,) ``log_weights``, from a ``proposal`` not fitted to them."""

    proposal: Proposal
    cloud: Cloud
    log_weights: Array

    @cached_property
    def share(self) -> float:
        return effective_share(self.log_weights)

    @property
    def effective(self) -> float:
        """The number of independent samples that it is worth."""
        return self.share * len(self.log_weights)


def batches(guide: Cloud, size: int, rng: Generator) -> Iterator[Batch]:
    """Batches without end, toward ``size`` samples: from a mixture, and then from sketches.

    Parameters
    ----------
    guide
        Has found every mode.
    rng
        The source of random numbers.
    """
    proposal: Proposal = _reweighed(guide.mixture(rng), guide).with_tails()
    emulator, start = Emulator(guide, rng), guide.coordinates
    emulator.add(guide)
    count = min(max(size, 80 * int(guide.density.core.sum())), _SIZE)

    def draw(proposal: Proposal) -> Batch:
        coordinates = proposal.draw(count, rng)
        cloud = replace(guide, coordinates=coordinates, values=guide.evaluate(coordinates))
        return Batch(proposal, cloud, cloud.values - proposal.log_density(coordinates))

    found: list[Batch] = []
    while True:
        found.append(draw(proposal))
        yield found[-1]
        best = max(found, key=lambda batch: batch.share)
        is_stale = best.share >= _USABLE and not any(x is best for x in found[-_FEW:])
        if is_stale or len(found) == _MOST_BATCHES:
            break
        emulator.add(found[-1].cloud)
        if found[-1].share < _GOOD:
            proposal = sketch = Sketch(guide, emulator.fitted(), start, rng)
            start = sketch.states
    while True:
        yield draw(best.proposal)


def pooled(found: list[Batch]) -> tuple[Cloud, Array, float, float]:
    """One cloud of what was ``found``, its log weights, and ln of the evidence with its error.

    Each batch counts by the samples that it is worth.
    """
    counts = np.array([batch.effective for batch in found])
    shares, totals = counts / counts.sum(), np.array([logsumexp(x.log_weights) for x in found])
    log_weights = np.concatenate(
        [x.log_weights + shift for x, shift in zip(found, np.log(shares) - totals, strict=True)]
    )
    sizes = np.array([len(batch.log_weights) for batch in found])
    errors = np.array([batch.proposal.error for batch in found])
    variance = shares**2 @ (1 / counts - 1 / sizes).clip(0) + (shares @ errors) ** 2
    cloud = replace(
        found[0].cloud,
        coordinates=np.vstack([batch.cloud.coordinates for batch in found]),
        values=np.concatenate([batch.cloud.values for batch in found]),
    )
    return cloud, log_weights, float(logsumexp(totals, b=shares / sizes)), float(np.sqrt(variance))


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
