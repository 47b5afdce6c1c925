"""How far apart training points lie, and how far apart they should."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from ..arrays import Array
from ..gp.regression import metric_factor


def neighbour_offsets(points: Array, metric: Array, count: int) -> Array:
    """(N, count, D) from each of the (N, D) ``points`` to its nearest others under ``metric``."""
    mapped = (points - points[0]) @ metric_factor(metric)
    ranks = list(range(2, min(count + 1, len(points)) + 1))
    return points[KDTree(mapped).query(mapped, ranks)[1]] - points[:, None]


def midpoints(points: Array, metric: Array) -> Array:
    """(N, D) the places halfway from each point to its nearest neighbour."""
    return points + neighbour_offsets(points, metric, 1)[:, 0] / 2


def spacings(points: Array) -> Array:
    """(D,) the typical step to the next point along each input. Exact for a rectangular grid."""
    points = np.unique(points, axis=0)
    counts = np.array([len(np.unique(column)) for column in points.T])
    cells = np.ptp(points, axis=0) / (counts - 1)
    offsets = np.abs(neighbour_offsets(points, np.diag(cells**-2.0), 2 * points.shape[1]))
    along = np.argmax(offsets / cells, axis=2)
    steps = []
    for axis in range(points.shape[1]):
        nearest = np.where(along == axis, offsets[:, :, axis], np.inf).min(axis=1)
        found = nearest[np.isfinite(nearest)]
        steps.append(np.median(found if len(found) else offsets[:, :, axis].max(axis=1)))
    return np.array(steps)


def spacing_advice(names: Sequence[str], points: Array, fisher: Array | None = None) -> str:
    """What spacing to use in place of that of (N, D) ``points``, which are too sparse.

    Raw differences decorrelate within about one length of their unit-SNR ``fisher`` matrix.

    Parameters
    ----------
    names
        Of the inputs.
    """

    def listed(values: Array) -> str:
        return ", ".join(f"{v:.2g} in {name}" for name, v in zip(names, values, strict=True))

    present = spacings(points)
    if fisher is not None and np.any(present > 1.01 * np.diag(fisher) ** -0.5):
        wanted = np.minimum(present, np.diag(fisher) ** -0.5)
        advice = f"A spacing within one Fisher length would do: {listed(wanted)}."
    else:
        advice = (
            f"Use a spacing of at most {listed(present / 2)}; the short lengths of "
            "difference_fisher_matrix give one that is sure to do."
        )
    return f"The points are {listed(present)} apart. {advice}"
