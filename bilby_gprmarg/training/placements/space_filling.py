"""Each new point is the candidate farthest from all before it. It is the default."""

import numpy as np

from ...arrays import Array
from . import as_drawn

# In more dimensions the farthest candidates are all outliers, and a fair sample does better.
MOST_DIMENSIONS = 6


def order(candidates: Array, taken: Array, count: int) -> Array:
    """Up to ``count`` distinct ``candidates``, in the gaps that those ``taken`` leave."""
    if candidates.shape[1] > MOST_DIMENSIONS:
        return as_drawn.order(candidates, taken, count)
    distance = np.full(len(candidates), np.inf)
    for point in taken:
        distance = np.minimum(distance, np.sum((candidates - point) ** 2, axis=1))
    chosen: list[int] = []
    while len(chosen) < count and distance.max() > 0:
        chosen.append(int(np.argmax(distance)))
        distance = np.minimum(distance, np.sum((candidates - candidates[chosen[-1]]) ** 2, axis=1))
    return np.array(chosen, dtype=int)
