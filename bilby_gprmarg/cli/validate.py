"""Say how far a posterior can be trusted, for a few accurate calls.

Rebuilds the likelihood of a run that used the error model, and compares it with the
accurate model's at posterior samples:

  gprmarg validate error_model.h5 --result outdir/rerun_result.json

The exit status is 3 if the posterior is not trustworthy.
"""

import os
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from . import options, values
from .outputs import draw, plot_outputs

if TYPE_CHECKING:
    from ..readers.description import Analysis

NOT_TRUSTWORTHY = 3


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("error_model", metavar="ERROR_MODEL", help="the model that the run used")
    options.add_files(parser)
    group = parser.add_argument_group("the comparison")
    for name, kind, text in (
        ("size", values.count, "samples to compare at (default: 64)"),
        ("seed", values.seed, "of the choice of samples (default: 1)"),
        ("npool", values.count, "processes for the accurate model (default: 1)"),
    ):
        group.add_argument(f"--{name}", type=kind, metavar="N", help=text)
    group.add_argument(
        "--before-rerun",
        action="store_true",
        help="try the model at the samples of a run that did not use it",
    )
    group.add_argument(
        "--checkpoint",
        metavar="FOLDER",
        help="keeps each accurate call (default: NAME_calls, beside the error model NAME.h5)",
    )
    group.add_argument("--no-progress", action="store_true", help="hide the progress bar")
    options.add_plots(parser)
    options.add_models(parser, accurate_default="the one in the error model")
    options.add_detectors(parser)


def run(arguments: Namespace) -> int:
    from ..diagnostics.plots import plot_predicted_error
    from ..diagnostics.validation import validate
    from ..diagnostics.waveform_plot import plot_waveform
    from ..model.error_model import ErrorModel
    from .calibration import missing_curves
    from .checks import check_models
    from .inputs import read_analysis
    from .likelihood import check_arrival, check_same_data, priors_to_sample, rebuild_likelihood
    from .models import both_models
    from .network import read_network
    from .summary import print_summary

    if arguments.plots is not None:
        outputs = plot_outputs(arguments.plots, arguments.overwrite, "validation", "waveform")
    model = ErrorModel.load(arguments.error_model)
    analysis = read_analysis(arguments)
    if analysis.result is None:
        raise ValueError("There is no posterior to validate. Give --result or --samples.")
    if arguments.result is not None and not arguments.before_rerun:
        _check_run_used(model, analysis, arguments)
    analysis.require("samples")
    slow, fast = models = both_models(arguments, analysis, model.provenance)
    check_models(arguments, analysis, *models)
    priors = priors_to_sample(analysis)
    network = read_network(arguments, analysis, fast, with_data=True)
    check_arrival(analysis, priors, network)
    print_summary(analysis, models, network, priors)
    likelihood = rebuild_likelihood(analysis, priors, network, fast.create(), model)
    if check_same_data(likelihood, analysis) and not arguments.before_rerun:
        raise ValueError(
            "The result was sampled with bilby's old window normalization. Set "
            "BILBY_INCORRECT_PSD_NORMALIZATION=TRUE to validate it as it was run."
        )
    report = validate(
        likelihood,
        slow.create(),
        analysis.result,
        progress=not arguments.no_progress,
        checkpoint=_checkpoint(arguments),
        # Without its calibration curves, this is not the likelihood that was sampled.
        forecast=arguments.before_rerun or bool(missing_curves(analysis, network)),
        **options.given(arguments, "size", "seed", "npool"),
    )
    print(report)
    if arguments.plots is not None:
        result = analysis.result
        plots = {
            "validation": lambda path: plot_predicted_error(model, report, filename=path),
            "waveform": lambda path: plot_waveform(likelihood, result, filename=path),
        }
        draw(outputs, plots)
    return 0 if report.trustworthy else NOT_TRUSTWORTHY


def _checkpoint(arguments: Namespace) -> Path | None:
    """Beside the error model, which for 'gprmarg run' is where its own calls are."""
    if arguments.checkpoint is not None:
        return Path(arguments.checkpoint).expanduser()
    model = Path(arguments.error_model).expanduser()
    folder = model.with_name(f"{model.stem.removesuffix('_error_model')}_calls")
    if os.access(folder if folder.exists() else folder.parent, os.W_OK):
        return folder
    print(f"Accurate calls are not kept, since {folder} cannot be written. See --checkpoint.")
    return None


def _check_run_used(model: Any, analysis: "Analysis", arguments: Namespace) -> None:
    assert analysis.result is not None
    settings = (analysis.result.meta_data or {}).get("likelihood") or {}
    used = (settings.get("error_model") or {}).get("identity")
    if used != model.identity:
        other = f"another error model ({used[:16]})" if used else "no error model"
        raise ValueError(
            f"{arguments.result} was sampled with {other}, so a verdict on {arguments.error_model} "
            "would not apply to it. Give the rerun's result, or add --before-rerun for a forecast."
        )
    if settings.get("likelihood_class") != "GPRMarginalizedLikelihood":
        raise ValueError(
            f"{arguments.result} was sampled with {settings.get('likelihood_class')}, which this "
            "command does not rebuild. Call bilby_gprmarg.validate from Python."
        )
