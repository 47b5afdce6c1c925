"""PESummary metafiles, the form in which the LIGO-Virgo-KAGRA catalogues release analyses."""

import logging
import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import h5py
import numpy as np
import pandas as pd

from .releases import choose
from .text import FilePath, existing_file


@dataclass(frozen=True)
class Published:
    """What a metafile holds of one analysis.

    Attributes
    ----------
    priors
        Each parameter's prior, as bilby prints it.
    psds
        Each detector's frequencies and PSD, as two columns.
    config
        The sections of the sampling code's configuration.
    meta_data
        PESummary's own summary of the settings, with the ``approximant`` and ``version``.
    """

    label: str
    samples: pd.DataFrame
    priors: Mapping[str, str]
    psds: Mapping[str, np.ndarray]
    config: Mapping[str, Any]
    meta_data: Mapping[str, Any]


def is_metafile(path: FilePath) -> bool:
    """Whether PESummary wrote this file."""
    return _layout(path) is not None


def read_metafile(path: FilePath, label: str | None = None) -> Published:
    """The analysis with this ``label``, or the only one."""
    log = logging.getLogger("PESummary")
    disabled, log.disabled = log.disabled, True
    try:
        data = _read(path)
    finally:
        log.disabled = disabled
    label = choose(data["labels"], label, path)
    index = data["labels"].index(label)
    rows = data["samples"][index]
    rows = np.concatenate(rows) if data.get("mcmc_samples") else rows
    summary = _plain(data["kwargs"][index]).get("meta_data") or {}
    named = {key: _plain(data[key][index]) for key in ("approximant", "version")}
    psds = (data["psd"] or {}).get(label) or {}
    return Published(
        label=label,
        samples=pd.DataFrame(
            np.asarray(rows, dtype=float), columns=list(data["parameters"][index])
        ),
        priors=_plain(((data["prior"] or {}).get("analytic") or {}).get(label)) or {},
        psds={
            name: np.asarray(psd, dtype=float) for name, psd in psds.items() if np.ndim(psd) == 2
        },
        config=_plain((data["config"] or {}).get(label)) or {},
        meta_data=summary | {key: value for key, value in named.items() if value},
    )


def _read(path: FilePath) -> dict[str, Any]:
    """What pesummary takes from the file, before it derives anything."""
    try:
        from pesummary.gw.file.formats import pesummary
    except ImportError as error:
        raise ValueError(
            f"{path} is a PESummary file, which needs pesummary: "
            "pip install 'bilby_gprmarg[pesummary]'."
        ) from error
    # Not pesummary.io.read, whose other readers unpickle, and call the classes that a file names.
    base: Any = pesummary.PESummaryDeprecated if _layout(path) == "old" else pesummary.PESummary

    class Reader(base):
        def load(self, function: Any, grab_data_from_dictionary: Any) -> None:
            """Skip the conversion of prior samples, which is slow and fails if there are none."""

            def grab(content: dict[str, Any]) -> Any:
                for analysis in content.values():
                    if isinstance(analysis, dict):  # pesummary 1.8 cannot read this from its JSON.
                        analysis.pop("injection_data", None)
                return grab_data_from_dictionary(content)

            self.data = function(self.path_to_results_file, grab_data_from_dictionary=grab)

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return Reader(str(existing_file(path))).data
    except Exception as error:
        raise ValueError(
            f"pesummary cannot read {path} ({type(error).__name__}: {error}). Check that it is "
            "whole, is of a gravitational-wave analysis, and ends in .h5, .hdf5 or .json. Or save "
            "its samples as text, and give them with --samples."
        ) from error


def _layout(path: FilePath) -> str | None:
    """Before PESummary 0.5, a file was divided first by content, and since then by analysis."""
    file = existing_file(path)
    if not h5py.is_hdf5(file):
        with file.open("rb") as stream:
            text = stream.read() if stream.read(1) == b"{" else b""
        if b'"parameter_names"' not in text or b'"pesummary"' not in text:
            return None
        return "new" if re.search(rb'"posterior_samples":\s*{\s*"parameter_names"', text) else "old"
    try:
        with h5py.File(file, "r") as stored:
            if "version/pesummary" not in stored:
                return None
            return "old" if "posterior_samples" in stored else "new"
    except (OSError, KeyError):
        return None


def _plain(value: Any) -> Any:
    """Text and numbers, which HDF5 holds as bytes and in arrays of one."""
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list):
        return _plain(value[0]) if len(value) == 1 else [_plain(item) for item in value]
    value = value.decode(errors="replace") if isinstance(value, bytes) else value
    return None if isinstance(value, str) and value in ("None", "none", "NaN") else value
