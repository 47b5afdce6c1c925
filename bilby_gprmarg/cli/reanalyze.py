"""Turn a finished run into the accurate model's posterior, in minutes.

Trains over the run's posterior, moves its samples to the corrected one, and validates:

  gprmarg reanalyze --result event_result.hdf5 --data event_data_dump.pickle --accurate SEOBNRv5PHM

With several accurate models it also gives their Bayes factors, their mixture, and where
they disagree. A folder of simulations may stand for a model.

The same command resumes after an interruption, or goes on with a larger --budget.
The exit status is 3 if a posterior is not trustworthy.
"""

from argparse import ArgumentParser, Namespace

from . import options, values
from . import run as whole_run


def add_arguments(parser: ArgumentParser) -> None:
    group = whole_run.add_shared(parser, several=True)
    group.add_argument("--size", type=values.count, metavar="N", help="samples (default: 1000)")
    group.add_argument(
        "--mixture",
        choices=("equal", "evidence"),
        help="the shares of several accurate models (default: equal)",
    )
    group.add_argument(
        "--no-fallback",
        action="store_true",
        default=None,
        help="stop if the samples cannot be moved, and do not sample from the prior",
    )


def run(arguments: Namespace) -> int:
    if arguments.result is None:
        raise ValueError("Give the finished run as --result. Without one, use 'gprmarg run'.")
    names = arguments.accurate
    if len(set(names)) < len(names):
        raise ValueError("--accurate names one model twice. Give each once.")
    if len(names) == 1:
        options.refuse_unused(arguments, ("mixture",), "with one accurate model")
    elif arguments.reweight:
        raise ValueError("--reweight takes one accurate model. Run it for each on its own.")
    if arguments.no_fallback:
        options.refuse_unused(arguments, ("sampler", "sampler_options"), "with --no-fallback")
    return whole_run.analyse(arguments, names, is_reanalysis=True)
