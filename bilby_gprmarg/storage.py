"""Versioned HDF5 files: a JSON header and plain arrays, written atomically.

Nothing in a file is ever executed: there are no pickles, and names of functions are only text.
"""

import hashlib
import json
import os
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from .arrays import Array

FORMAT_VERSION = 2
PathLike = str | os.PathLike[str]
Header = dict[str, Any]


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """A temporary path that takes the place of ``path`` only once it is written in full."""
    path = Path(path).resolve()
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{path.name}.{uuid.uuid4().hex}.part")
    try:
        yield temporary
        with open(temporary, "rb+") as written:
            os.fsync(written.fileno())
        os.replace(temporary, path)
    finally:
        temporary.unlink(missing_ok=True)


def checksum(header: Header, arrays: Mapping[str, Array]) -> str:
    """SHA-256 of a header and its arrays."""
    digest = hashlib.sha256(json.dumps(header, sort_keys=True).encode())
    for name in sorted(arrays):
        digest.update(f"{name}{arrays[name].shape}".encode())
        digest.update(np.ascontiguousarray(arrays[name]).reshape(-1).view(np.uint8).data)
    return digest.hexdigest()


def write(path: PathLike, kind: str, header: Header, arrays: Mapping[str, Array]) -> None:
    """Store a ``kind`` of object. If this fails, a file already at ``path`` is left whole.

    Parameters
    ----------
    header, arrays
        What JSON can hold, and numerical arrays by name.
    """
    # Through a Python file, a full disk is an OSError; HDF5's own driver can abort the process.
    with (
        replacing(path) as temporary,
        open(temporary, "w+b") as stream,
        h5py.File(stream, "w") as file,
    ):
        file.attrs.update(
            format=f"bilby_gprmarg {kind}",
            format_version=FORMAT_VERSION,
            checksum=checksum(header, arrays),
        )
        file["header"] = json.dumps(header)
        for name, array in arrays.items():
            file[name] = array


def read(path: PathLike, kind: str) -> tuple[Header, dict[str, Array]]:
    """The header and arrays of a file that :func:`write` made for this ``kind`` of object."""
    if not Path(path).is_file():
        raise FileNotFoundError(
            f"There is no {kind} at {os.fspath(path)!r} (working directory {os.getcwd()!r}). "
            "Check the path; on a cluster, make sure that the file reaches the node."
        )
    damaged = ValueError(
        f"{os.fspath(path)!r} is truncated, damaged or not an HDF5 file, so no {kind} can be "
        "read from it. Copy it again from where it was made, or make it anew."
    )
    try:
        with h5py.File(path, "r") as file:
            _check_format(file.attrs, os.fspath(path), kind)
            if not all(isinstance(file.get(name, getlink=True), h5py.HardLink) for name in file):
                raise damaged
            header = json.loads(file["header"][()])
            arrays = {name: np.asarray(file[name][()]) for name in file if name != "header"}
            if file.attrs["checksum"] != checksum(header, arrays):
                raise damaged
    except PermissionError:
        raise
    except (OSError, KeyError, TypeError, RuntimeError, json.JSONDecodeError, UnicodeError) as e:
        raise damaged from e
    return header, arrays


def _check_format(attributes: Mapping[str, Any], path: str, kind: str) -> None:
    found = str(attributes.get("format", ""))
    if found != f"bilby_gprmarg {kind}":
        ours = found.startswith("bilby_gprmarg ")
        content = f"holds a {found}" if ours else "was not written by bilby_gprmarg"
        raise ValueError(f"{path!r} {content}. Pass the file that the {kind} was saved to.")
    if attributes["format_version"] > FORMAT_VERSION:
        raise ValueError(
            f"{path!r} has the newer format version {attributes['format_version']}; this "
            f"bilby_gprmarg reads up to version {FORMAT_VERSION}. Upgrade bilby_gprmarg."
        )
