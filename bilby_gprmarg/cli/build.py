"""Evaluate both models over a region, and save the training set.

The region is the posterior of --result or --samples, widened by --margin; or else the
prior; or the exact --points. With --error-model, the set is also trained. From a
finished run with the fast model, this makes the error model for the rerun:

  gprmarg build --result outdir/event_result.json --accurate SEOBNRv4_opt \\
      --error-model error_model.h5

If the command is stopped, run it again: no finished accurate call is repeated.
"""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from . import options, values
from .outputs import Output, check_placed, kept_until_done
from .train import fit_and_save

if TYPE_CHECKING:
    from ..readers.description import Analysis


def add_arguments(parser: ArgumentParser) -> None:
    files = options.add_files(parser)
    files.add_argument("--points", metavar="FILE", help="exact training points, as a text table")
    group = parser.add_argument_group("the training set")
    for name, kind, metavar, text in (
        ("size", values.count, "N", "points (default: 128, or 64 more with --extend)"),
        ("seed", values.seed, "N", "of their placement (default: 1)"),
        ("margin", values.non_negative, "X", "fraction to widen a posterior by (default: 0.3)"),
        ("npool", values.count, "N", "processes for the accurate model (default: 1)"),
        ("timeout", values.positive, "S", "seconds after which an accurate call is given up"),
        ("frequency-resolution", values.positive, "HZ", "a coarser grid, for a long signal"),
        ("memory-limit", values.positive, "GB", "the largest set to build (default: 8)"),
    ):
        group.add_argument(f"--{name}", type=kind, metavar=metavar, help=text)
    group.add_argument(
        "--scheduler", metavar="ADDRESS", help="a dask scheduler, to call the accurate model on"
    )
    group.add_argument(
        "--no-modes",
        action="store_true",
        default=None,
        help="for precessing spins, make one call a point and do without the harmonics",
    )
    group.add_argument("--no-progress", action="store_true", help="hide the progress bar")
    group = parser.add_argument_group("outputs")
    group.add_argument(
        "-o", "--output", default="training_set.h5", metavar="FILE", help="(default: %(default)s)"
    )
    group.add_argument("--error-model", metavar="FILE", help="also train, and save the model here")
    group.add_argument("--extend", action="store_true", help="add points to the set in --output")
    options.add_overwrite(group)
    options.add_models(parser)
    options.add_detectors(parser)
    options.add_fit(parser)


def run(arguments: Namespace) -> None:
    from ..training.build import build_training_set
    from ..training.extend import extend_training_set
    from ..training.training_set import TrainingSet
    from .checks import check_models
    from .inputs import read_analysis
    from .models import both_models
    from .network import read_network
    from .summary import print_summary

    remedy = " To use the set that is there, add --extend or run 'gprmarg train'."
    output = Output(arguments.output, arguments.overwrite, "training set", remedy, arguments.extend)
    outputs = [output]
    if arguments.error_model is None:
        options.refuse_unused(arguments, options.DETECTORS + options.FIT, "without --error-model")
    else:
        outputs.append(Output(arguments.error_model, arguments.overwrite, "error model"))
        if outputs[1].path.resolve() == output.path.resolve():
            raise ValueError("--output and --error-model name one file. Give each its own.")
    old = TrainingSet.load(output.path) if arguments.extend else None

    analysis = read_analysis(arguments)
    slow, fast = models = both_models(arguments, analysis, None if old is None else old.provenance)
    generators = slow.create(), fast.create()
    checkpoint = output.path.with_name(f"{output.path.name}.checkpoint")
    settings = _region(arguments, analysis) | options.given(
        arguments, "size", "seed", "margin", "npool", "timeout", "memory_limit"
    )
    settings.update(checkpoint=checkpoint, progress=not arguments.no_progress)
    # Every file is read before the first accurate call, so that a fault in one costs nothing.
    network = read_network(arguments, analysis, fast) if arguments.error_model else None
    check_models(arguments, analysis, *models)
    print_summary(analysis, models, network)

    grid = ("minimum_frequency", "maximum_frequency", "frequency_resolution")
    with _executor(arguments) as executor, kept_until_done(checkpoint):
        settings["executor"] = executor
        if old is None:
            settings |= options.given(arguments, *grid)
            training_set = build_training_set(*generators, modes=not arguments.no_modes, **settings)
        else:
            kept = (grid[2], "no_modes")
            options.refuse_unused(arguments, kept, "with --extend, which keeps the set's own")
            training_set = extend_training_set(old, *generators, **settings)
        output.write(training_set.save)
    print(f"{training_set}\nWrote {output.written}", flush=True)
    if network is not None:
        fit_and_save(training_set, network, arguments, outputs[1])
    check_placed(*outputs)


@contextmanager
def _executor(arguments: Namespace) -> Iterator[Any]:
    if arguments.scheduler is None:
        yield None
        return
    options.refuse_unused(arguments, ("npool", "timeout"), "with --scheduler")
    try:
        from distributed import Client
    except ImportError as error:
        raise ValueError("--scheduler needs dask: pip install 'bilby_gprmarg[dask]'.") from error
    try:
        client = Client(arguments.scheduler, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(
            f"Cannot reach a dask scheduler at {arguments.scheduler} ({error}). "
            "Give the address that 'dask scheduler' printed, as in tcp://host:8786."
        ) from error
    with client:
        if not client.nthreads():
            print("The scheduler has no workers yet. The build waits for them.", flush=True)
        yield client.get_executor()


def _region(arguments: Namespace, analysis: "Analysis") -> dict[str, Any]:
    from ..readers import read_samples
    from ..reporting import logger
    from .inputs import completed

    if arguments.points is not None:
        options.refuse_unused(arguments, ("samples", "size", "seed", "margin"), "with --points")
        return {"points": completed(read_samples(arguments.points), analysis)}
    if analysis.result is not None:
        if (fault := analysis.faults.get("priors")) is not None:
            logger.warning(f"Only physical limits bound the widened samples. {fault}")
        return {"region": analysis.result}
    analysis.require("priors")
    if analysis.priors is None:
        raise ValueError(
            "Nothing says where to put the points. "
            "Give --result, --samples, --prior, --bilby-pipe, --data or --points."
        )
    options.refuse_unused(arguments, ("margin",), "on a prior, which is covered as it stands")
    return {"region": analysis.priors}
