"""Tables of posterior samples or training points, one named column a parameter."""

import numpy as np
import pandas as pd

from .tables import read_table
from .text import FilePath


def read_samples(path: FilePath) -> pd.DataFrame:
    """Read a text table whose header names bilby parameters.

    Spaces, tabs, commas or semicolons may divide the columns. Columns of text, of complex
    numbers or without any value are left out. A gap in any other column is an error.
    """
    table = read_table(path).dropna(axis="columns", how="all")
    if not all(isinstance(name, str) for name in table):
        raise ValueError(
            f"{path} has no header with one name for each of its {table.shape[1]} columns. "
            "Add a first line that names the parameters, such as 'chirp_mass mass_ratio'."
        )
    # A column without a name is the index that pandas saves.
    table = table.loc[:, ~table.columns.str.fullmatch(r"Unnamed: \d+")]
    gaps = np.argwhere(table.isna().to_numpy())
    if len(gaps):
        row, column = gaps[0]
        raise ValueError(
            f"Line {table.index[row]} of {path} has no value, or NaN, for {table.columns[column]}. "
            "Remove that row or that column."
        )
    return table.reset_index(drop=True)
