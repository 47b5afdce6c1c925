"""How the package speaks up: through bilby's log, and through Python's warnings."""

import logging
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

# bilby's logger by name, so that messages reach the log file of a run.
logger = logging.getLogger("bilby")
# A heading for each stage of an analysis. The command shows these, though it hides bilby's log.
stages = logger.getChild("stages")


class WaveformErrorWarning(UserWarning):
    """The analysis can go on, but its result may not be what the user expects."""


def warn(message: str) -> None:
    """Put a doubt in the run's log, and raise it as a warning that can be made an error."""
    logger.warning(message)
    warnings.warn(message, WaveformErrorWarning, stacklevel=3)


@contextmanager
def silenced(pattern: str) -> Iterator[None]:
    """Drop the doubts that match a regular expression, from the log and the warnings alike."""

    def passes(record: logging.LogRecord) -> bool:
        return not re.search(pattern, record.getMessage())

    logger.addFilter(passes)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", f".*({pattern})", WaveformErrorWarning)
            yield
    finally:
        logger.removeFilter(passes)


def table(title: str, rows: list[tuple[str, str]]) -> str:
    """A title over rows of labels and values, as plain text."""
    width = max(len(label) for label, _ in rows)
    return "\n".join([title, *(f"  {label:<{width}}  {value}" for label, value in rows)])
