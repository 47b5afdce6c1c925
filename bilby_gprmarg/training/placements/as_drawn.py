"""The candidates as they come: Sobol points over a prior, or shuffled posterior samples."""

import numpy as np
from scipy.spatial.distance import cdist

from ...arrays import Array


def order(candidates: Array, taken: Array, count: int) -> Array:
    """The first ``count`` of the ``candidates`` that are not among those ``taken``."""
    return np.flatnonzero(cdist(candidates, taken).min(axis=1) > 1e-10)[:count]
