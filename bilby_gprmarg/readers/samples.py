"""Tables of posterior samples or training points, one named column a parameter."""

import re

import h5py
import numpy as np
import pandas as pd
from bilby.gw.prior import Prior  # Importing it from here gives it labels for bilby's parameters.

from .conventions import in_bilby_names
from .metafiles import is_metafile, read_metafile
from .releases import read_release
from .tables import read_table
from .text import FilePath, existing_file


def read_samples(path: FilePath, label: str | None = None) -> pd.DataFrame:
    """Read posterior samples from a text table, an HDF5 release or a PESummary file.

    In text, a header names the parameters, and spaces, tabs, commas or semicolons may divide the
    columns. Columns of text, of complex numbers or without any value are left out. A gap in any
    other column is an error. A binary under LALInference's or PyCBC's names gains bilby's.

    Parameters
    ----------
    path
        The file.
    label
        Which analysis or table to take, from a file that holds several.

    Returns
    -------
    DataFrame
        A row for each sample.

    Raises
    ------
    ValueError
        If the file is damaged or of another kind. A missing one gives FileNotFoundError.
    """
    if is_metafile(path):
        return in_bilby_names(read_metafile(path, label).samples)
    if h5py.is_hdf5(existing_file(path)):
        return in_bilby_names(read_release(existing_file(path), label))
    if label is not None:
        raise ValueError(f"{path} is one text table, so it has no {label!r}. Drop --analysis.")
    return in_bilby_names(_read_text_table(path))


def _read_text_table(path: FilePath) -> pd.DataFrame:
    table = read_table(path).dropna(axis="columns", how="all")
    if not all(isinstance(name, str) for name in table):
        raise ValueError(
            f"{path} has no header with one name for each of its {table.shape[1]} columns. "
            "Add a first line that names the parameters, such as 'chirp_mass mass_ratio'."
        )
    # A column without a name is the index that pandas saves.
    table = table.loc[:, ~table.columns.str.fullmatch(r"Unnamed: \d+")]
    table = table.rename(columns=_bilby_name)
    if table.columns.has_duplicates:
        name = table.columns[table.columns.duplicated()][0]
        raise ValueError(f"{path} has two columns for {name}. Rename or remove one.")
    gaps = np.argwhere(table.isna().to_numpy())
    if len(gaps):
        row, column = gaps[0]
        raise ValueError(
            f"Line {table.index[row]} of {path} has no value, or NaN, for {table.columns[column]}. "
            "Remove that row or that column."
        )
    return table.reset_index(drop=True)


def _bilby_name(name: str) -> str:
    """``chirp_mass`` for "Chirp Mass". Other names keep their case, which a model may need."""
    plain = re.sub(r"[\s-]+", "_", name.lower())
    return plain if Prior(name=plain).latex_label != plain else name
