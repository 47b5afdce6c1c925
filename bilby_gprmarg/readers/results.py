"""bilby result files, JSON or HDF5.

bilby's own reader calls whatever class a file names, and unpickles ``.pkl`` results. This one
builds only priors, and keeps the names of functions and classes as strings.
"""

import json
from typing import Any

import h5py
import pandas as pd
from bilby.core.prior import PriorDict
from bilby.core.result import Result
from bilby.core.utils.io import decode_from_hdf5

from .priors import decode_json
from .text import FilePath, existing_file, read_text

_FIELDS = (
    "label",
    "posterior",
    "priors",
    "meta_data",
    "search_parameter_keys",
    "fixed_parameter_keys",
    "constraint_parameter_keys",
    "sampler",
    "sampler_kwargs",
    "parameter_labels",
    "parameter_labels_with_unit",
    "injection_parameters",
    "log_noise_evidence",
    "use_ratio",
)
_ENCODED = {"__class__", "__function__", "__cosmology__", "__astropy_quantity__"}


def read_result(path: FilePath) -> Result:
    """Read the posterior, priors and settings of a finished bilby run.

    Parameters
    ----------
    path
        A JSON or HDF5 result. A pickled one is refused.

    Returns
    -------
    Result
        Of bilby.

    Raises
    ------
    ValueError
        If the file is damaged or of another kind. A missing one gives FileNotFoundError.
    """
    file = existing_file(path)
    if file.suffix in (".pkl", ".pickle"):
        raise ValueError(
            f"{path} is a pickle, which can run code when it is read. If you trust it, convert it "
            "with bilby.read_in_result(path).save_to_file(extension='hdf5')."
        )
    try:
        if h5py.is_hdf5(file):
            with h5py.File(file, "r") as stored:
                wanted = (name for name in (*_FIELDS, "version") if name in stored)
                content = {name: _from_hdf5(stored[name]) for name in wanted}
            if isinstance(content.get("priors"), str):
                content["priors"] = json.loads(content["priors"], object_hook=decode_json)
        else:
            content = json.loads(read_text(file), object_hook=decode_json)
    except (AttributeError, OSError, KeyError, TypeError, ValueError) as error:
        raise ValueError(
            f"{path} cannot be read as a bilby result ({error}). "
            "Give the whole JSON or HDF5 file that run_sampler wrote."
        ) from error
    if not isinstance(content, dict) or not isinstance(content.get("priors"), PriorDict):
        raise ValueError(
            f"{path} is not a bilby result. Give the JSON or HDF5 file that run_sampler wrote."
        )
    fields = {name: content[name] for name in _FIELDS if content.get(name) is not None}
    fields["posterior"] = pd.DataFrame(fields.get("posterior"))
    if fields["posterior"].empty:
        raise ValueError(f"{path} holds no posterior samples. Let the run finish first.")
    fields.setdefault("search_parameter_keys", content["priors"].non_fixed_keys)
    meta_data = dict(fields.get("meta_data") or {})
    result = Result(outdir=str(file.parent), version=content.get("version") or "unknown", **fields)
    result.meta_data = meta_data  # bilby drops the part that holds the cosmology.
    return result


def _from_hdf5(item: h5py.Group | h5py.Dataset) -> Any:
    if isinstance(item, h5py.Group):
        content = {name: _from_hdf5(child) for name, child in item.items()}
        if content and content.keys() == set(map(str, range(len(content)))):  # It was a tuple.
            return [content[str(index)] for index in range(len(content))]
        return decode_json(content) if _ENCODED & content.keys() else content
    return decode_from_hdf5(item[()])
