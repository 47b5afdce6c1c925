"""The posterior before and after the correction, in one corner plot."""

import corner
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ..model.error_model import ErrorModel
from ..storage import PathLike
from .figures import APPROXIMATE, CORRECTED, PLAIN, saved


def plot_before_and_after(
    before: pd.DataFrame, after: pd.DataFrame, model: ErrorModel, filename: PathLike | None = None
) -> Figure:
    """The 50% and 90% regions of two posteriors.

    Parameters
    ----------
    before, after
        With the same columns, all of which are drawn.
    model
        The error model that lies between them.
    filename
        Where to save the figure.
    """
    size, both = before.shape[1], pd.concat([before, after])
    figure = Figure(figsize=(max(2 * size + 1, 5.5),) * 2)
    for table, colour in ((before, APPROXIMATE), (after, CORRECTED)):
        corner.corner(
            table.to_numpy(),
            bins=25,
            range=[(both[name].min(), both[name].max()) for name in both],
            color=colour,
            smooth=1.0,
            labels=list(both),
            label_kwargs=PLAIN,
            fig=figure,
            quiet=True,
            max_n_ticks=3,
            levels=(0.5, 0.9),
            plot_datapoints=False,
            plot_density=False,
            no_fill_contours=True,
            hist_kwargs={"density": True, "color": colour},
        )
    for histogram in figure.axes[:: size + 1]:
        histogram.autoscale(axis="y")
    names = model.meta_data
    labels = [names["approximate"], f"corrected toward {names['accurate']}"]
    lines = [Line2D([], [], color=colour) for colour in (APPROXIMATE, CORRECTED)]
    for text in figure.legend(lines, labels, loc="upper right", frameon=False).get_texts():
        text.set(**PLAIN)
    return saved(figure, filename)
