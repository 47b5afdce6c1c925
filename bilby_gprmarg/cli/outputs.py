"""Check where a command will write, before it spends anything."""

import os
from pathlib import Path


def stored_kind(path: Path) -> str | None:
    """What a file holds, such as "error model", or None if it is not one of ours."""
    import h5py

    try:
        with h5py.File(path, "r") as file:
            owner, _, kind = str(file.attrs.get("format", "")).partition(" ")
    except OSError:
        return None
    return kind if owner == "bilby_gprmarg" else None


def writable(name: str, overwrite: bool, kind: str | None = None, remedy: str = "") -> Path:
    """The path, once it is clear that writing there will work and lose nothing unasked.

    A file that holds anything but this ``kind`` of object is never replaced.
    """
    path = Path(name).expanduser()
    if path.is_dir():
        raise ValueError(f"{name} is a folder. Give the name of a file.")
    if path.exists():
        if kind is not None and stored_kind(path) != kind:
            raise ValueError(f"{name} exists and is no {kind}. Choose another name, or remove it.")
        if not overwrite:
            raise ValueError(f"{name} exists. Choose another name, or add --overwrite.{remedy}")
    folder = next(parent for parent in path.resolve().parents if parent.exists())
    if not (folder.is_dir() and os.access(folder, os.W_OK | os.X_OK)):
        raise ValueError(f"Cannot write {name}: {folder} is not a writable folder. Choose another.")
    return path


def plot_paths(folder: str, overwrite: bool, *names: str) -> dict[str, Path]:
    """A writable PNG file in ``folder`` for each plot."""
    return {name: writable(os.path.join(folder, f"{name}.png"), overwrite) for name in names}
