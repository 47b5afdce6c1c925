"""The ``gprmarg`` command.

A subcommand is one module with a docstring (its help), ``add_arguments(parser)`` and
``run(arguments)``, listed in ``COMMANDS``. It imports bilby inside ``run``, so help is instant.
"""

import argparse
import sys
from collections.abc import Sequence
from importlib.metadata import version

from . import demo

COMMANDS = (demo,)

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
        subparser.set_defaults(run=command.run, prog=subparser.prog)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    arguments = create_parser().parse_args(argv)
    try:
        return arguments.run(arguments) or 0
    except (ValueError, OSError) as error:
        if arguments.debug:
            raise
        print(f"{arguments.prog}: error: {error}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print(f"{arguments.prog}: interrupted", file=sys.stderr)
        return INTERRUPTED
