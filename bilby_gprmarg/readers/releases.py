"""Posterior samples in an HDF5 file with a layout of its own, as papers release them."""

from collections.abc import Iterator, Sequence

import h5py
import numpy as np
import pandas as pd

from .conventions import has_masses
from .text import FilePath

# A table as one array, and the dataset beside it that names the columns.
_NAMED_BY = {"samples": "parameter_names", "block0_values": "block0_items"}


def choose(labels: Sequence[str], label: str | None, path: FilePath) -> str:
    """The one of the ``labels`` in ``path`` that the user named in ``label``, or the only one."""
    if label in labels or (label is None and len(labels) == 1):
        return label or labels[0]
    held = f"{len(labels)} analyses" if label is None else f"no analysis {label!r}"
    raise ValueError(f"{path} holds {held}. Choose one with --analysis: {', '.join(labels)}.")


def read_release(path: FilePath, label: str | None = None) -> pd.DataFrame:
    """The table of samples at ``label`` in the file, or else its only posterior.

    A table is a dataset with named fields, a group with one dataset a parameter, or an array
    beside the names of its columns.
    """
    try:
        with h5py.File(path, "r") as file:
            tables = dict(_tables(file, set()))
            names = [
                name for name in tables if "prior" not in name.lower().replace("posterior", "")
            ]
            names = [name for name in names if has_masses(list(tables[name]))] or names
            if not names and label not in tables:
                raise ValueError(
                    f"{path} holds no table of posterior samples. Save yours as text, with a "
                    "header that names the parameters, and give that with --samples."
                )
            columns = tables[label if label in tables else choose(names, label, path)]
            return pd.DataFrame({name: np.asarray(x, dtype=float) for name, x in columns.items()})
    except (OSError, KeyError) as error:
        raise ValueError(f"{path} is damaged or cut short ({error}). Copy it again.") from error


def _tables(group: h5py.Group, seen: set[h5py.Group]) -> Iterator[tuple[str, dict]]:
    """Each table's place, and its columns of real numbers, which are not read yet."""
    seen.add(group)
    place = group.name.strip("/") or "/"
    items = {
        name: group[name]
        for name in group
        if not isinstance(group.get(name, getlink=True), h5py.ExternalLink)
    }
    sets = {name: x for name, x in items.items() if isinstance(x, h5py.Dataset) and x.shape}
    plain = {name: x for name, x in sets.items() if x.ndim == 1 and x.dtype.kind in "fiu"}
    if (length := max(map(len, plain.values()), default=0)) > 1:
        yield place, {name: x for name, x in plain.items() if len(x) == length}
    for name, item in sets.items():
        if item.dtype.names and item.ndim == 1:
            fields = [x for x in item.dtype.names if item.dtype[x].kind in "fiu"]
            yield item.name.strip("/"), {x: item.fields(x) for x in fields}
        elif item.ndim == 2 and _NAMED_BY.get(name) in sets:
            header = sets[_NAMED_BY[name]].asstr()[()]
            yield place, dict(zip(header, item[()].T, strict=False))
    for item in items.values():
        if isinstance(item, h5py.Group) and item not in seen:
            yield from _tables(item, seen)
