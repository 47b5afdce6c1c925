"""Describe a training set or an error model.

Prints the two models, the region, the cost and, for an error model, the mismatch at
held-out points before and after the correction:

  gprmarg inspect error_model.h5 --plots plots --result outdir/event_result.json
"""

from argparse import ArgumentParser, Namespace
from typing import Any

from . import options
from .outputs import draw, plot_outputs, stored_kind


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a training set or an error model")
    group = options.add_plots(parser)
    posterior = group.add_mutually_exclusive_group()
    posterior.add_argument("--result", metavar="FILE", help="a bilby result, to draw its posterior")
    posterior.add_argument("--samples", metavar="FILE", help="the same, as a table")
    options.add_label(group)


def run(arguments: Namespace) -> None:
    from ..model.error_model import ErrorModel
    from ..readers.text import existing_file
    from ..training.training_set import TrainingSet
    from .models import recorded

    path = existing_file(arguments.file)
    stored: Any = (TrainingSet if stored_kind(path) == "training set" else ErrorModel).load(path)
    if isinstance(stored, TrainingSet):
        options.refuse_unused(arguments, ("plots",), "on a training set. Train it first")
    if arguments.plots is None:
        options.refuse_unused(arguments, ("result", "samples", "analysis"), "without --plots")
    print(stored)
    runs = stored.provenance.catalogue
    print(
        f"Accurate:    {'; '.join(runs['used']) if runs else recorded(stored.provenance.accurate)}"
    )
    print(f"Approximate: {recorded(stored.provenance.approximate)}")
    if isinstance(stored, TrainingSet) and len(stored.failures):
        print(f"Failures:\n{stored.failures[[*stored.inputs, 'error']].to_string(index=False)}")
    if arguments.plots is not None:
        _plot(stored, arguments)


def _plot(model: Any, arguments: Namespace) -> None:
    from ..diagnostics import plots
    from ..diagnostics.correction_plot import plot_correction
    from .inputs import read_analysis
    from .models import recorded

    names = ("training_points", "mismatch", "predicted_error", "correction")
    outputs = plot_outputs(arguments.plots, arguments.overwrite, *names)
    analysis = read_analysis(arguments)
    approximate = (analysis.waveform or recorded(model.provenance.approximate)).create()
    samples = None if analysis.result is None else analysis.result.posterior
    drawings = (
        lambda path: plots.plot_training_points(model, samples, approximate, filename=path),
        lambda path: plots.plot_mismatch(model, filename=path),
        lambda path: plots.plot_predicted_error(model, filename=path),
        lambda path: plot_correction(model, approximate, samples, filename=path),
    )
    draw(outputs, dict(zip(names, drawings, strict=True)))
