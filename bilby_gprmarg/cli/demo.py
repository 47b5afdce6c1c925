"""Run the whole method on a simulated signal, without a network.

Injects a loud signal, trains an error model, samples with the stock likelihood and with
the marginalized one, and leaves a corner plot and the validation report in --outdir.
"""

from argparse import ArgumentParser, Namespace

from . import values


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--outdir", default="outdir_demo", help="folder (default: %(default)s)")
    parser.add_argument(
        "--npool", type=values.count, default=2, help="processes (default: %(default)s)"
    )
    parser.add_argument(
        "--seed", type=values.seed, default=1, help="random seed (default: %(default)s)"
    )


def run(arguments: Namespace) -> None:
    from ..workflow.demo import run_demo

    run_demo(arguments.outdir, arguments.npool, arguments.seed)
