"""The ``gprmarg`` command.

A subcommand is one module with a docstring (its help), ``add_arguments(parser)`` and
``run(arguments)``, listed in ``COMMANDS``. It imports bilby inside ``run``, so help is instant.
"""

import argparse
import logging
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.metadata import version

from . import bias, build, demo, inspect, reanalyze, run, train, validate
from .streams import outliving_pipes

COMMANDS = (reanalyze, run, build, train, inspect, validate, bias, demo)

FAILED = 1
BAD_INPUT = 2
INTERRUPTED = 130


def create_parser() -> argparse.ArgumentParser:
    """The parser of the command and all its subcommands."""
    parser = argparse.ArgumentParser(
        prog="gprmarg",
        description="Correct a fast waveform model toward an accurate one, for use in bilby.",
        epilog="Run 'gprmarg COMMAND --help' for a command's options and an example.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=version("bilby_gprmarg"))
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for command in COMMANDS:
        description = command.__doc__ or ""
        subparser = subparsers.add_parser(
            command.__name__.rpartition(".")[2],
            help=description.partition("\n")[0],
            description=description,
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        command.add_arguments(subparser)
        subparser.add_argument(
            "--debug", action="store_true", help="show bilby's log, and a traceback on failure"
        )
        # argparse's own usage would list every option, and bury an error under them.
        needed = [
            " ".join([*action.option_strings, str(action.metavar)])
            for action in subparser._actions
            if action.required
        ]
        subparser.usage = " ".join(["%(prog)s", *needed, "[options]"])
        subparser.set_defaults(run=command.run, prog=subparser.prog)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    with outliving_pipes():
        return _run(create_parser().parse_args(argv))


def _run(arguments: argparse.Namespace) -> int:
    try:
        with _surroundings(arguments.debug):
            return arguments.run(arguments) or 0
    except KeyboardInterrupt:
        status, message = INTERRUPTED, "interrupted"
    except Exception as error:
        if arguments.debug:
            raise
        if isinstance(error, ValueError | OSError):
            status, message = BAD_INPUT, f"error: {error}"
        elif isinstance(error, MemoryError):
            status = BAD_INPUT
            message = (
                f"error: This needs more memory than there is. {error} Lower the duration, the "
                "sampling frequency or the number of points."
            )
        else:
            status = FAILED
            message = f"failed with {type(error).__name__}: {error}\nAdd --debug for the traceback."
    print(f"{arguments.prog}: {message}", file=sys.stderr)
    return status


@contextmanager
def _surroundings(debug: bool) -> Iterator[None]:
    """Show only warnings, each once, and find the user's modules in the current folder."""
    from bilby.core.utils import logger

    from ..readers.cosmology import using
    from ..reporting import WaveformErrorWarning

    level, folder = logger.level, os.getcwd()
    logger.setLevel(logging.INFO if debug else logging.WARNING)
    sys.path.append(folder)
    try:
        with warnings.catch_warnings(), using(None):
            warnings.simplefilter("ignore", WaveformErrorWarning)  # It is in the log too.
            yield
    finally:
        logger.setLevel(level)
        sys.path.remove(folder)
