"""One label, one analysis: the record that lets a run resume, and keeps others off its files."""

import fcntl
import hashlib
import json
import math
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from bilby.core.prior import BaseJointPriorDist, Prior

from .outputs import Output, take_lock

_REMEDY = "Choose another --label or --outdir."


@contextmanager
def claimed(stem: Path, settings: Mapping[str, Any], noise_evidence: float) -> Iterator[None]:
    """Hold the files ``stem_*`` for one analysis, and refuse them if they are another's.

    Parameters
    ----------
    stem
        The folder and the label.
    settings
        What makes the analysis, under names that a message can use.
    noise_evidence
        Stands for the data. Its last digits may differ from machine to machine.
    """
    path = Output(f"{stem}_analysis.sha256", overwrite=True).path
    own = {name: _digest(value) for name, value in settings.items()}
    if not path.exists() and _has_files(stem, path):
        raise ValueError(f"The files {stem}_* are not from 'gprmarg run'. {_REMEDY}")
    path.parent.mkdir(parents=True, exist_ok=True)
    with open(path, "a+", errors="replace") as file:
        # Unlike flock, this lock does not live on in the workers of a process that was killed.
        if not take_lock(fcntl.lockf, file.fileno()):
            raise ValueError(f"Another run is writing {stem}_* now. Wait for it. {_REMEDY}")
        file.seek(0)
        held = _parse(file.read())
        if held is not None and _has_files(stem, path):
            other = [name for name in own if held.get(name) != own[name]]
            if not math.isclose(held["data"], noise_evidence, rel_tol=1e-9, abs_tol=1e-6):
                other.append("data")
            if other:
                raise ValueError(
                    f"The files {stem}_* belong to an analysis that differs in its "
                    f"{' and '.join(other)}. {_REMEDY}"
                )
        else:
            file.truncate(0)
            file.write(json.dumps({**own, "data": noise_evidence}))
            file.flush()
            os.fsync(file.fileno())
        yield


def _parse(text: str) -> dict[str, Any] | None:
    """None for a record that was cut short, or is the single hash of version 0.1.

    Such a folder is taken over. Sampler runs and accurate calls are filed by their own hashes.
    """
    try:
        held = json.loads(text)
    except ValueError:
        return None
    return held if isinstance(held, dict) and "data" in held else None


def _has_files(stem: Path, claim: Path) -> bool:
    """Whether anything has been saved under this label, and not under a longer one."""
    entries = list(stem.parent.iterdir()) if stem.parent.is_dir() else []
    ending = "analysis.sha256"
    labels = [x.name.removesuffix(ending) for x in entries if x.name.endswith(f"_{ending}")]
    longer = tuple(label for label in labels if len(label) > len(stem.name) + 1)
    return any(
        entry.name.startswith(f"{stem.name}_")
        and not entry.name.startswith(longer)
        and entry != claim
        and (not entry.is_dir() or any(entry.iterdir()))
        for entry in entries
    )


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(_plain(value), sort_keys=True).encode()).hexdigest()


def _plain(value: Any) -> Any:
    """A value as it reads in any process: without addresses, hash order or last digits."""
    if isinstance(value, Prior | BaseJointPriorDist):
        return [type(value).__name__, _plain(value.get_instantiation_dict())]
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        value = np.asarray(value).tolist()
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, set | frozenset):
        return sorted(json.dumps(_plain(item)) for item in value)
    if isinstance(value, float):
        return f"{value:.13g}"
    if hasattr(value, "__qualname__"):
        return f"{value.__module__}.{value.__qualname__}"
    return re.sub(r" at 0x[0-9a-fA-F]+", "", repr(value))
