"""A folder that keeps each finished accurate call, so that a killed build can resume."""

import hashlib
import json
from pathlib import Path
from typing import Any

from .. import storage
from ..arrays import Array
from ..reporting import logger

_KIND = "finished call"


class Journal:
    """Results filed under a hash of everything that determines them. ``None`` keeps nothing."""

    def __init__(self, folder: storage.PathLike | None) -> None:
        self.folder = None if folder is None else Path(folder).resolve()
        if self.folder is not None:
            if self.folder.is_file():
                raise ValueError(f"The checkpoint {str(folder)!r} is a file. Name a folder.")
            self.folder.mkdir(parents=True, exist_ok=True)

    def _path(self, key: Any) -> Path | None:
        name = hashlib.sha256(json.dumps(key, sort_keys=True).encode()).hexdigest()[:32]
        return None if self.folder is None else self.folder / f"{name}.h5"

    def get(self, key: Any) -> Array | None:
        path = self._path(key)
        if path is None or not path.exists():
            return None
        try:
            return storage.read(path, _KIND)[1]["result"]
        except ValueError:
            logger.warning(f"The checkpoint file {path} is damaged; repeating that call.")
            return None

    def put(self, key: Any, result: Array) -> None:
        if (path := self._path(key)) is not None:
            storage.write(path, _KIND, {}, {"result": result})
