"""Adaptive placement: the points that most reduce the error over a posterior."""

import numpy as np

from ..arrays import Array
from ..gp.regression import Process


def most_informative(process: Process, candidates: Array, targets: Array, count: int) -> list[int]:
    """Indices of ``count`` (M, D) ``candidates`` that cut the variance summed over ``targets``.

    Knowing point c removes cov(s, c)² / var(c) at each target s. Points are taken greedily, each
    given those before it, so that a batch does not crowd into one gap.
    """
    crossed = process.posterior_covariance(targets, candidates)
    own = process.posterior_covariance(candidates, candidates)
    noise = max(process.jitter, 1e-10)
    chosen: list[int] = []
    for _ in range(min(count, len(candidates))):
        variance = np.diag(own).clip(0) + noise
        gain = np.sum(crossed**2, axis=0) / variance
        gain[chosen] = -1
        best = int(np.argmax(gain))
        chosen.append(best)
        update = own[best] / variance[best]
        crossed -= np.outer(crossed[:, best], update)
        own -= np.outer(own[best], update)
    return chosen
