"""What the plots share: colours, plain-text labels, the choice of samples, and saving."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from bilby.core.result import Result
from matplotlib.axis import Axis
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from .. import storage
from ..model.error_model import ErrorModel
from ..training.region import numeric_table
from ..waveforms.identity import model_name

# From Okabe and Ito's palette, which holds up under colour blindness.
CORRECTED, APPROXIMATE, FRESH, GREY = "#0072b2", "#d55e00", "#009e73", "#999999"
# Names of parameters, detectors and models are the user's, and are never read as TeX.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}


def new_figure(model: ErrorModel, width: float, height: float) -> Figure:
    """A figure titled with the model's identity. pyplot does not hold on to it.

    Parameters
    ----------
    model
        The error model.
    width, height
        In inches.
    """
    figure = Figure(figsize=(width, height), layout="constrained")
    fast, slow = map(model_name, (model.provenance.approximate, model.provenance.accurate))
    title = f"{fast} corrected toward {slow} (error model {model.identity[:8]})"
    figure.suptitle(title, fontsize="medium", **PLAIN)
    return figure


def label_log_axis(axis: Axis) -> None:
    """Label 1, 2 and 5 on a short logarithmic axis, where matplotlib may label only one tick."""
    low, high = axis.get_view_interval()
    if 10 < high / low < 300:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(NullFormatter())


def sample_table(samples: Any) -> pd.DataFrame:
    """A ``Result``, a table, or one dictionary of parameters, as a table."""
    if isinstance(samples, pd.Series):
        samples = samples.to_dict()
    if isinstance(samples, dict) and all(np.ndim(value) == 0 for value in samples.values()):
        samples = pd.DataFrame([samples])
    return numeric_table(samples.posterior if isinstance(samples, Result) else samples, "samples")


def thinned(table: pd.DataFrame, size: int) -> list[dict[str, Any]]:
    """At most ``size`` rows, evenly spaced: a nested sampler's are sorted by likelihood."""
    rows = np.linspace(0, len(table) - 1, min(size, len(table))).round().astype(int)
    return table.iloc[rows].to_dict("records")


def saved(figure: Figure, filename: storage.PathLike | None) -> Figure:
    """The figure, after writing it in the format that the suffix of ``filename`` names."""
    if filename is not None:
        suffix = Path(filename).suffix[1:].lower()
        if suffix not in FigureCanvasBase.get_supported_filetypes():
            raise ValueError(f"{filename} names no image format. End it in .png, .pdf or .svg.")
        with storage.replacing(filename) as temporary:
            figure.savefig(temporary, format=suffix, dpi=150)
    return figure
