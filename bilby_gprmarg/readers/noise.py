"""Noise curves: two columns, the frequency and a power or amplitude spectral density."""

from pathlib import Path
from typing import Literal

import bilby
import numpy as np
import pandas as pd
from bilby.core.utils import logger
from bilby.gw.detector import PowerSpectralDensity

from .tables import read_table
from .text import FilePath

Kind = Literal["psd", "asd"]
# A file and its kind, or the two columns of a PSD that a data release holds.
Curve = tuple[FilePath, Kind] | np.ndarray

_SHIPPED = Path(bilby.gw.detector.__file__).parent / "noise_curves"
# From ground to space, strain PSDs lie around 1e-50 to 1e-36 and ASDs around 1e-25 to 1e-18.
_DIVIDE = 1e-30
# No detector is this noisy. Pipelines write 0.25, 1 or inf where they have no estimate.
_PLACEHOLDER = 1e-10


def read_noise_curve(
    path: FilePath, kind: Kind = "psd", band: tuple[float, float] | None = None
) -> PowerSpectralDensity:
    """Read a strain noise curve, from a file or by the name of one that bilby ships.

    Placeholders (values above 1e-10, and zeros at either end) mark frequencies with no weight.

    Parameters
    ----------
    path
        The file. Headers, comments and any usual delimiter are understood.
    kind
        "psd" (1/Hz) or "asd" (1/√Hz). A curve of the other kind is refused.
    band
        The frequencies that will be used, in Hz. NaN is then tolerated outside them.

    Returns
    -------
    PowerSpectralDensity
        For a bilby interferometer.

    Raises
    ------
    ValueError
        If the file is damaged or of another kind. A missing one gives FileNotFoundError.
    """
    if kind not in ("psd", "asd"):
        raise ValueError(f"kind is {kind!r}. Choose 'psd' or 'asd'.")
    shipped = _SHIPPED / path
    table = read_table(shipped if shipped.is_file() and not Path(path).exists() else path)
    return _from_table(table, kind, band, path)


def is_at_hand(path: FilePath) -> bool:
    """Whether ``path`` is a file here, or the name of one of bilby's curves."""
    return Path(path).is_file() or (_SHIPPED / path).is_file()


def noise_of(curve: Curve, name: str, band: tuple[float, float] | None) -> PowerSpectralDensity:
    """The noise that ``curve`` gives the detector ``name``, which uses the ``band``."""
    if isinstance(curve, tuple):
        return read_noise_curve(*curve, band)
    table = pd.DataFrame(curve, index=range(1, len(curve) + 1))
    return _from_table(table, "psd", band, f"the release's PSD for {name}")


def _from_table(
    table: pd.DataFrame, kind: Kind, band: tuple[float, float] | None, path: FilePath
) -> PowerSpectralDensity:
    if table.shape[1] != 2 or len(table) < 2:
        raise ValueError(
            f"{path} has {len(table)} rows of {table.shape[1]} numbers. A noise curve needs two "
            f"columns, the frequency in Hz and the {kind.upper()}, and at least two rows."
        )
    tiny = ((table > 0) & (table < _PLACEHOLDER)).any().tolist()
    if tiny == [True, False]:
        table = table.iloc[:, ::-1]  # No frequency is that small.
    table = table.set_axis(["frequency", "value"], axis="columns")
    table = table.drop_duplicates().sort_values("frequency", kind="stable")
    frequencies, values = table.to_numpy().T

    def refuse(wrong: np.ndarray, fault: str) -> None:
        if wrong.any():
            raise ValueError(
                f"Line {table.index[wrong][0]} of {path} has {fault}. Correct or remove that line."
            )

    refuse(~np.isfinite(frequencies) | (frequencies < 0), "a missing or negative frequency")
    measured = (values > 0) & (values < _PLACEHOLDER)
    if measured.sum() < 2:
        raise ValueError(
            f"{path} does not hold strain noise: it has no column of values between 0 and "
            f"{_PLACEHOLDER:g}. Give the {kind.upper()} itself, not scaled or as a logarithm."
        )
    _check_kind(float(np.median(values[measured])), kind, path)
    refuse(np.diff(frequencies, prepend=-1) == 0, "a second value for the same frequency")
    first, last = frequencies[measured][[0, -1]]
    inside = (frequencies >= first) & (frequencies <= last)
    low, high = band or (0, np.inf)
    used = (frequencies >= low) & (frequencies <= high)
    refuse(used & np.isnan(values), f"NaN or no value for the {kind.upper()}")
    refuse(used & ((values < 0) | (inside & (values == 0))), "noise that is zero or negative")
    if band is not None:
        _check_coverage(first, last, band, path)
    power = np.where(measured, values, np.inf)[inside] ** (2 if kind == "asd" else 1)
    return PowerSpectralDensity(frequency_array=frequencies[inside], psd_array=power)


def _check_kind(typical: float, kind: Kind, path: FilePath) -> None:
    found = "asd" if typical > _DIVIDE else "psd"
    if found != kind:
        meaning = {"asd": "an amplitude", "psd": "a power"}
        raise ValueError(
            f"{path} was given as {meaning[kind]} spectral density, but its values, around "
            f"{typical:.0e}, are those of {meaning[found]} spectral density. "
            f"Give it as the {found.upper()} (--{found} on the command line)."
        )


def _check_coverage(first: float, last: float, band: tuple[float, float], path: FilePath) -> None:
    low, high = band
    message = f"{path} covers {first:g} to {last:g} Hz, and the band is {low:g} to {high:g} Hz."
    if first >= high or last <= low:
        raise ValueError(f"{message} Give a curve that covers the band, with frequencies in Hz.")
    if first > 1.01 * low or last < 0.99 * high < np.inf:
        logger.warning(f"{message} Frequencies outside the curve get no weight.")
