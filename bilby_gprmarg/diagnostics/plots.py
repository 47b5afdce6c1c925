"""Plots of an error model: where it was trained, how well it does, and what it changes.

Each function returns a matplotlib ``Figure``, and saves it if given a ``filename``.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from bilby.gw import WaveformGenerator
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..model.error_model import ErrorModel, as_error_model
from ..storage import PathLike
from ..waveforms.calls import check_generator
from ..waveforms.parameters import describe
from .figures import (
    APPROXIMATE,
    CORRECTED,
    FRESH,
    GREY,
    PLAIN,
    label_log_axis,
    new_figure,
    sample_table,
    saved,
    thinned,
)
from .report import ValidationReport

# Mismatches are drawn no lower than this, since an exact model has no place on a log axis.
_FLOOR = 1e-16


def plot_training_points(
    model: ErrorModel | PathLike,
    samples: Any = None,
    approximate: WaveformGenerator | None = None,
    parameters: Sequence[str] | None = None,
    filename: PathLike | None = None,
) -> Figure:
    """Each pair of parameters: the training points and their region, over the posterior.

    Parameters
    ----------
    model
        An :class:`ErrorModel`, or its path.
    samples
        A ``Result`` or ``DataFrame``, if there is a posterior to show.
    approximate
        The generator, to convert samples that are in another parametrization.
    parameters
        Which of ``model.bounded`` to show; by default all.
    filename
        Where to save the figure, as .png, .pdf or .svg.

    Returns
    -------
    Figure
        Of matplotlib. pyplot does not hold on to it.

    Raises
    ------
    ValueError
        If the filename names no image format, or the samples lack a parameter.
    """
    model = as_error_model(model)
    names = list(model.bounded if parameters is None else parameters)
    if not names or not set(names) <= set(model.bounded):
        raise ValueError(
            f"The training region has no range in {sorted(set(names) - set(model.bounded))}. "
            f"Choose parameters among {', '.join(model.bounded) or 'those of another model'}."
        )
    points = pd.DataFrame(model.bounded_points, columns=list(model.bounded))
    posterior = None if samples is None else _described(samples, approximate, names)
    side = max(1.9 * len(names), 6)
    figure = new_figure(model, side, side if len(names) > 1 else 4)
    grid = figure.subplots(len(names), len(names), squeeze=False, sharex="col")
    for (row, column), axes in np.ndenumerate(grid):
        if column > row:
            axes.remove()
            continue
        x, y = names[column], names[row]
        if row == column:
            _draw_marginal(axes, points[x], None if posterior is None else posterior[x])
        else:
            if posterior is not None:
                axes.scatter(posterior[x], posterior[y], 3, CORRECTED, alpha=0.25, linewidths=0)
            axes.scatter(points[x], points[y], 12, "black", marker="x", linewidths=0.7)
            for edge in model.provenance.bounds[y]:
                axes.axhline(edge, color=GREY, linestyle="--", linewidth=0.8)
            axes.tick_params(labelleft=column == 0)
        for edge, label in zip(model.provenance.bounds[x], ("region", None), strict=True):
            axes.axvline(edge, color=GREY, linestyle="--", linewidth=0.8, label=label)
        axes.locator_params(nbins=3)
        if row == len(names) - 1:
            axes.set_xlabel(x, **PLAIN)
        if column == 0 < row:
            axes.set_ylabel(y, **PLAIN)
    handles = grid[0, 0].get_legend_handles_labels()
    figure.legend(*handles, loc="upper right", bbox_to_anchor=(0.98, 0.92))
    return saved(figure, filename)


def _described(
    samples: Any, approximate: WaveformGenerator | None, names: list[str]
) -> pd.DataFrame:
    rows = thinned(sample_table(samples), 2000)
    if approximate is not None:
        check_generator(approximate, "approximate")
        rows = [describe(approximate, row) for row in rows]
    missing = [name for name in names if name not in rows[0]]
    if missing:
        raise ValueError(
            f"The samples have no {', '.join(missing)}. Pass the approximate generator, which "
            "converts them, or choose other parameters."
        )
    return pd.DataFrame(rows)


def _draw_marginal(axes: Axes, points: pd.Series, posterior: pd.Series | None) -> None:
    if posterior is not None:
        axes.hist(posterior, 30, density=True, color=CORRECTED, alpha=0.5, label="posterior")
    axes.plot(
        points,
        np.full(len(points), 0.05),
        "kx",
        markersize=4,
        markeredgewidth=0.7,
        transform=axes.get_xaxis_transform(),
        label="training points",
    )
    axes.set_yticks([])


def plot_mismatch(model: ErrorModel | PathLike, filename: PathLike | None = None) -> Figure:
    """The mismatch at the training points before correction, and after with each point held out.

    Parameters
    ----------
    model
        An :class:`ErrorModel`, or its path.
    filename
        Where to save the figure, as .png, .pdf or .svg.

    Returns
    -------
    Figure
        Of matplotlib. pyplot does not hold on to it.

    Raises
    ------
    ValueError
        If the filename names no image format.
    """
    model = as_error_model(model)
    figure = new_figure(model, 6.4, 4.2)
    axes = figure.subplots()
    for label, values, colour in (
        ("uncorrected", model.mismatch_before, APPROXIMATE),
        ("corrected, point held out", model.mismatch_after, CORRECTED),
    ):
        label = f"{label}: median {np.median(values):.2g}"
        axes.ecdf(np.maximum(values, _FLOOR), color=colour, label=label)
    axes.set(xscale="log", xlabel="mismatch", ylabel="share of training points below it")
    axes.grid(alpha=0.3)
    figure.legend(loc="outside lower center", ncols=2, frameon=False, fontsize="small")
    return saved(figure, filename)


def plot_predicted_error(
    model: ErrorModel | PathLike,
    report: ValidationReport | None = None,
    filename: PathLike | None = None,
) -> Figure:
    """The actual relative error |δh| / |h| against the one that the model predicts.

    Points far above the diagonal are errors that the likelihood does not allow for.

    Parameters
    ----------
    model
        An :class:`ErrorModel`, or its path.
    report
        From :func:`validate`, to add its fresh points to the held-out training points.
    filename
        Where to save the figure, as .png, .pdf or .svg.

    Returns
    -------
    Figure
        Of matplotlib. pyplot does not hold on to it.

    Raises
    ------
    ValueError
        If the filename names no image format.
    """
    model = as_error_model(model)
    held_out = np.sqrt(2 * np.array([model.mismatch_predicted, model.mismatch_after]))
    series = [("training points, held out", held_out, CORRECTED, "o")]
    if report is not None:
        fresh = report.samples[["predicted_error", "actual_error"]].to_numpy().T
        series.append(("validation samples", fresh, FRESH, "^"))
    figure = new_figure(model, 6.4, 5.6)
    axes = figure.subplots()
    for label, errors, colour, marker in series:
        x, y = np.maximum(errors, _FLOOR**0.5)
        axes.scatter(x, y, 16, colour, marker=marker, label=label)
    everything = np.maximum(np.hstack([errors for _, errors, _, _ in series]), _FLOOR**0.5)
    ends = np.array([everything.min() / 1.5, everything.max() * 1.5])
    axes.plot(ends, ends, color="black", linewidth=0.8, label="as predicted")
    axes.fill_between(
        ends, ends / 3, ends * 3, color=GREY, alpha=0.15, zorder=0, label="within a factor of 3"
    )
    axes.set(xscale="log", yscale="log", xlim=ends, ylim=ends, aspect="equal")
    axes.set(xlabel="predicted relative error", ylabel="actual relative error")
    label_log_axis(axes.xaxis)
    label_log_axis(axes.yaxis)
    axes.legend(loc="lower right")
    return saved(figure, filename)
