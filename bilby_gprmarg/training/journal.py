"""A folder that keeps each finished accurate call, so that none has to be made twice."""

import hashlib
import json
from pathlib import Path
from typing import Any

from .. import storage
from ..arrays import Array
from ..reporting import logger

_KIND = "finished call"


class EarlierFailure(RuntimeError):
    """Stands for the exception in which a call ended in an earlier run."""

    def __init__(self, kind: str, message: str) -> None:
        super().__init__(message)
        self.kind = kind


def failure_text(error: BaseException) -> str:
    """An exception's type and message, the same whether it is fresh or read from a journal."""
    return f"{error.kind if isinstance(error, EarlierFailure) else type(error).__name__}: {error}"


def entry_name(key: Any) -> str:
    """A hash of the plain values in ``key``."""
    return hashlib.sha256(json.dumps(key, sort_keys=True).encode()).hexdigest()[:32]


class Journal:
    """Outcomes of calls, each in a file named by :func:`entry_name`. ``None`` keeps nothing."""

    def __init__(self, folder: storage.PathLike | None) -> None:
        self.folder = None if folder is None else Path(folder).resolve()
        if self.folder is not None:
            if self.folder.is_file():
                raise ValueError(f"The checkpoint {str(folder)!r} is a file. Name a folder.")
            self.folder.mkdir(parents=True, exist_ok=True)

    def get(self, name: str) -> Array | EarlierFailure | None:
        """The outcome that was kept under this name, if any."""
        if self.folder is None or not (path := self.folder / f"{name}.h5").exists():
            return None
        try:
            header, arrays = storage.read(path, _KIND)
        except ValueError:
            logger.warning(f"The checkpoint file {path} is damaged; repeating that call.")
            return None
        return EarlierFailure(*header["failure"]) if header else arrays["result"]

    def put(self, name: str, outcome: Array | BaseException) -> None:
        if self.folder is None:
            return
        path = self.folder / f"{name}.h5"
        if isinstance(outcome, BaseException):
            storage.write(path, _KIND, {"failure": [type(outcome).__name__, str(outcome)]}, {})
        else:
            storage.write(path, _KIND, {}, {"result": outcome})

    def discard(self, name: str) -> None:
        if self.folder is not None:
            (self.folder / f"{name}.h5").unlink(missing_ok=True)
