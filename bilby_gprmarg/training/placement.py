"""Space-filling placement: each new point is the candidate farthest from all before it."""

import numpy as np

from ..arrays import Array

# In more dimensions the farthest candidates are all outliers, and a fair sample does better.
MOST_DIMENSIONS = 6


def whiten(points: Array, reference: Array) -> Array:
    """(M, D) ``points`` in coordinates in which ``reference`` has unit covariance."""
    spread = reference.std(axis=0)
    spread[spread == 0] = 1
    covariance = np.atleast_2d(np.cov(reference / spread, rowvar=False, bias=True))
    values, vectors = np.linalg.eigh(covariance)
    kept = values > 1e-12
    return (points - reference.mean(axis=0)) / spread @ vectors[:, kept] / np.sqrt(values[kept])


def space_filling_order(candidates: Array, taken: Array, count: int) -> Array:
    """Indices of up to ``count`` distinct (M, D) ``candidates``, given the points ``taken``.

    The order does not depend on ``count``, so a longer run repeats a shorter one.
    """
    points, taken = whiten(candidates, candidates), whiten(taken, candidates)
    distance = np.full(len(points), np.inf)
    for point in taken:
        distance = np.minimum(distance, np.sum((points - point) ** 2, axis=1))
    if points.shape[1] > MOST_DIMENSIONS:
        return np.flatnonzero(distance > 1e-20)[:count]
    order: list[int] = []
    while len(order) < count and distance.max() > 0:
        order.append(int(np.argmax(distance)))
        distance = np.minimum(distance, np.sum((points - points[order[-1]]) ** 2, axis=1))
    return np.array(order, dtype=int)
