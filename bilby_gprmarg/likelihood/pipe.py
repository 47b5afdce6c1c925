"""What bilby_pipe needs of a likelihood, beyond bilby's own interface."""

import io
import os
from typing import Any

import numpy as np

from ..reporting import logger


def none_if_spelled(value: Any) -> Any:
    """bilby_pipe hands over the None in ``extra-likelihood-kwargs`` as a string."""
    return None if isinstance(value, str) and value == "None" else value


def transferred(model: Any) -> Any:
    """Where the file of an error model is in an HTCondor job. Anything else passes through.

    HTCondor puts a file that is transferred by its absolute path at the top of the job's folder.
    Elsewhere a file of the same name may well be another model, so none is looked for.
    """
    if not isinstance(model, str | os.PathLike) or "_CONDOR_SCRATCH_DIR" not in os.environ:
        return model
    name = os.path.basename(model)
    if os.path.exists(model) or not os.path.isfile(name):
        return model
    logger.info(f"{os.fspath(model)} is not on this node; reading the transferred {name}.")
    return name


def table_in_memory(table: dict[str, Any]) -> io.BytesIO:
    """A distance lookup table as ``np.load`` reads it, with no file that could replace one."""
    stream = io.BytesIO()
    np.savez(stream, **table)
    stream.seek(0)
    return stream
