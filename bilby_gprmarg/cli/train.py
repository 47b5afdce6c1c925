"""Fit an error model to a saved training set.

The detectors' noise weights the fit, so one set serves any network:

  gprmarg train training_set.h5 --psd H1=H1_psd.dat L1=L1_psd.dat -o error_model.h5
"""

from argparse import ArgumentParser, Namespace
from typing import Any

from . import options
from .outputs import Output, check_placed


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("training_set", metavar="TRAINING_SET", help="from 'gprmarg build'")
    parser.add_argument(
        "-o", "--output", default="error_model.h5", metavar="FILE", help="(default: %(default)s)"
    )
    options.add_overwrite(parser)
    options.add_files(parser, samples=False)
    options.add_detectors(parser)
    options.add_fit(parser)


def run(arguments: Namespace) -> None:
    from ..training.training_set import TrainingSet
    from .inputs import read_analysis
    from .models import recorded
    from .network import read_network
    from .summary import print_summary

    output = Output(arguments.output, arguments.overwrite, "error model")
    training_set = TrainingSet.load(arguments.training_set)
    waveform = recorded(training_set.provenance.approximate)
    analysis = read_analysis(arguments)
    network = read_network(arguments, analysis, waveform)
    print_summary(analysis, None, network)
    fit_and_save(training_set, network, arguments, output)
    check_placed(output)


def fit_and_save(training_set: Any, network: Any, arguments: Namespace, output: Output) -> None:
    """Fit the ``training_set`` for the ``network`` as ``arguments`` say, and write ``output``."""
    from ..model.train import train

    print(f"Training for {', '.join(x.name for x in network)}", flush=True)
    model = train(training_set, network, **options.given(arguments, *options.FIT))
    path = output.write(model.save)
    print(
        f"{model}\nWrote {path}. In a bilby_pipe file, use it with:\n"
        "  likelihood-type = bilby_gprmarg.GPRMarginalizedLikelihood\n"
        f"  extra-likelihood-kwargs = {{error_model: {path.resolve()}}}"
    )
