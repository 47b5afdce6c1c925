"""Training grids spaced by the unit-SNR Fisher matrix.

Chua et al. (2020), arXiv:1912.11543, section III B. With an even number of points a side, as in
the paper, the centre lies as far as it can from every training point.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.linalg import solve_triangular

from ..arrays import Array, Parameters
from ..waveforms.fisher import FisherMatrix, checked_names

_MOST_POINTS = 100_000


def rectangular_grid(
    fisher: FisherMatrix,
    size: int | Sequence[int] = 10,
    lengths: str = "short",
    spacing: float = 1.0,
    centre: Parameters | None = None,
) -> pd.DataFrame:
    """A grid along the parameters' axes, to pass to ``build_training_set`` as ``points``.

    Parameters
    ----------
    fisher
        Of the waveform difference or of a waveform. It is scaled to unit SNR first.
    size
        Points along each side; one number, or one for each parameter.
    lengths
        "short" for the paper's dense grid, or "long" for its sparse one.
    spacing
        The distance between neighbours, in those Fisher lengths.
    centre
        Values that replace those at which ``fisher`` was evaluated.

    Returns
    -------
    DataFrame
        One row a point: the varied parameters in the order of ``fisher.names``, then the fixed
        ones.

    Raises
    ------
    ValueError
        If the matrix is singular, or a size or the spacing is not positive.
    """
    if not isinstance(lengths, str) or lengths not in ("short", "long"):
        raise ValueError(f"There are no {lengths!r} Fisher lengths. Choose 'short' or 'long'.")
    unit = fisher.unit_snr()
    axes = np.diag(unit.short_lengths if lengths == "short" else unit.long_lengths)
    return _lattice(fisher, axes, size, spacing, centre)


def eigenvector_grid(
    fisher: FisherMatrix,
    size: int | Sequence[int] = 6,
    spacing: float = 1.0,
    centre: Parameters | None = None,
) -> pd.DataFrame:
    """A grid whose steps are the semi-principal axes of the unit-SNR Fisher ellipsoid.

    Several sizes go from the shortest axis to the longest.

    Parameters
    ----------
    fisher, size, spacing, centre
        As for :func:`rectangular_grid`.

    Returns
    -------
    DataFrame
        A row for each point, to pass to :func:`build_training_set` as ``points``.

    Raises
    ------
    ValueError
        If the matrix is singular, or a size or the spacing is not positive.
    """
    fisher.covariance()  # Refuses a singular matrix, whose longest axis is infinite.
    # With Γ = LLᵀ and L = USVᵀ, the axes U/S equal L⁻ᵀV. This form keeps its precision when the
    # parameters' units spread the eigenvalues over more than sixteen decades.
    factor = np.linalg.cholesky(fisher.metric)
    axes = solve_triangular(factor.T, np.linalg.svd(factor)[2].T).T
    return _lattice(fisher, axes, size, spacing, centre)


def _lattice(
    fisher: FisherMatrix,
    axes: Array,
    size: int | Sequence[int],
    spacing: float,
    centre: Parameters | None,
) -> pd.DataFrame:
    """Points at whole steps along each row of ``axes``, symmetric about the centre."""
    names = list(fisher.names)
    sizes = np.full(len(names), size) if np.ndim(size) == 0 else np.asarray(size)
    if sizes.shape != (len(names),) or sizes.dtype.kind not in "iu" or sizes.min() < 1:
        raise ValueError(
            f"The grid's size is {size}. Give a positive integer, "
            f"or one for each of {', '.join(names)}."
        )
    counts = sizes.astype(float)
    if counts.prod() > _MOST_POINTS:
        raise ValueError(
            f"This grid would hold {counts.prod():.3g} points. Use fewer a side, or give "
            "build_training_set a region instead of a grid."
        )
    if not 0 < spacing < np.inf:
        raise ValueError(f"The spacing is {spacing}. Give a positive number of Fisher lengths.")
    moved = {} if centre is None else dict(centre)
    if unknown := sorted(set(moved) - set(fisher.parameters)):
        raise ValueError(
            f"The centre names {', '.join(unknown)}, which the Fisher matrix does not know. "
            f"Choose among {', '.join(fisher.parameters)}."
        )
    point = {**fisher.parameters, **moved}
    checked_names(names, point)
    sides = np.meshgrid(*(np.arange(n) - (n - 1) / 2 for n in counts), indexing="ij")
    offsets = np.stack(sides, axis=-1).reshape(-1, len(names)) @ (spacing * axes)
    grid = pd.DataFrame(offsets + [point[name] for name in names], columns=names)
    return grid.assign(**{name: value for name, value in point.items() if name not in names})
