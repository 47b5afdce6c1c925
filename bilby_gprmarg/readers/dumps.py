"""A data dump of bilby_pipe or parallel_bilby, or a file from ``InterferometerList.to_pickle``.

The file is read into inert records, and new interferometers and priors are made from those.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np
from bilby.core.prior import PriorDict
from bilby.gw.detector import Interferometer, InterferometerList, PowerSpectralDensity, calibration

from .dump_priors import rebuild_priors
from .priors import read_priors
from .records import Record, load
from .strain import use_only
from .text import FilePath, existing_file

_GEOMETRY = (
    "length",
    "latitude",
    "longitude",
    "elevation",
    "xarm_azimuth",
    "yarm_azimuth",
    "xarm_tilt",
    "yarm_tilt",
)


class Dump:
    """One such file. It can be large, so it is read once, when a part is first asked for."""

    def __init__(self, path: FilePath) -> None:
        self.path = existing_file(path)

    def interferometers(self) -> InterferometerList:
        """New detectors, with their data, noise curves, bands, notches and calibration."""
        with self._reading():
            parts = self._parts
            network = parts["interferometers" if "interferometers" in parts else "ifo_list"]
            if not network.items:
                raise ValueError("it holds no interferometers")
            return InterferometerList([_rebuild(record) for record in network.items])

    def settings(self) -> Mapping[str, Any] | None:
        """bilby_pipe's settings for the job that wrote the dump."""
        with self._reading():
            parts = self._parts
            if "args" in parts:
                return parts["args"].state
            found = (parts.get("meta_data") or {}).get("command_line_args")
            return found and {**found, "trigger_time": parts["trigger_time"]}

    def priors(self) -> PriorDict | None:
        """The priors that the sampling job would start from."""
        with self._reading():
            parts = self._parts
        if isinstance(name := parts.get("prior_file"), str):  # parallel_bilby saves them beside.
            beside = self.path.with_name(name.rpartition("/")[2])
            return read_priors(beside) if beside.is_file() else None
        if not parts.get("priors_dict"):
            return None
        try:
            return rebuild_priors(parts["priors_dict"], parts["priors_class"])
        except ValueError as error:
            raise ValueError(f"In {self.path}, {error}. Give the priors with --prior.") from error

    @cached_property
    def _parts(self) -> Mapping[str, Any]:
        with self.path.open("rb") as file:
            stored = load(file)
        if isinstance(stored, dict):
            return stored
        return stored.state if stored.kind == "DataDump" else {"interferometers": stored}

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # A damaged pickle can raise nearly anything.
            raise ValueError(
                f"Cannot read interferometers from {self.path} ({type(error).__name__}: {error}). "
                "Give a whole bilby_pipe data dump, or a file from InterferometerList.to_pickle."
            ) from error


def read_interferometers(path: FilePath) -> InterferometerList:
    """The detectors in a pickle, with their data, noise curves, bands, notches and calibration."""
    return Dump(path).interferometers()


def _rebuild(record: Record) -> Interferometer:
    if record.kind != "Interferometer":
        raise ValueError(f"its detector is a {record.kind}, whose response is not in the file")
    data, noise = record["strain_data"], record["power_spectral_density"]
    geometry = {name: float(record["geometry"][name]) for name in _GEOMETRY}
    for angle in ("latitude", "longitude", "xarm_azimuth", "yarm_azimuth"):
        geometry[angle] = float(np.degrees(geometry[angle]))
    interferometer = Interferometer(
        record["name"],
        PowerSpectralDensity(
            frequency_array=noise["frequency_array"], psd_array=noise["psd_array"]
        ),
        float(data["minimum_frequency"]),
        float(data["maximum_frequency"]),
        calibration_model=_calibration(record["calibration_model"]),
        **geometry,
    )
    interferometer.reference_time = record.state.get("reference_time")
    strain = interferometer.strain_data
    strain.roll_off = data["roll_off"]
    notches = data.get("notch_list", Record()).items  # bilby 1.0 had none.
    strain.notch_list = [(x["minimum_frequency"], x["maximum_frequency"]) for x in notches]
    grid = {
        name: float(data["times_and_frequencies"][name])
        for name in ("duration", "sampling_frequency", "start_time")
    }
    if data["frequency_domain_strain"] is None:
        strain.set_from_time_domain_strain(data["time_domain_strain"], **grid)
    else:
        strain.set_from_frequency_domain_strain(data["frequency_domain_strain"], **grid)
        strain.window_factor = data["window_factor"]
    mask: Any = data.get("frequency_mask") if data.get("frequency_mask_updated") else None
    if np.shape(mask) == strain.frequency_mask.shape and (mask != strain.frequency_mask).any():
        use_only(interferometer, mask)  # The user set the mask itself.
    return interferometer


def _calibration(record: Record) -> calibration.Recalibrate:
    if record.kind == "Recalibrate":
        return calibration.Recalibrate()
    if record.kind == "CubicSpline":
        names = ("prefix", "minimum_frequency", "maximum_frequency", "n_points")
        return calibration.CubicSpline(**{name: record[name] for name in names})
    if record.kind == "Precomputed":
        label = record["prefix"].removeprefix("recalib_index_")
        return calibration.Precomputed(label, record["curves"], record["frequency_array"])
    raise ValueError(f"its calibration model, {record.kind}, is not one of bilby's")
