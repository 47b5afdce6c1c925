"""Interferometers from a bilby_pipe data dump, or from ``InterferometerList.to_pickle``.

A pickle names the functions that rebuild it, and may name any. Here only NumPy's arrays are
rebuilt. Every other object becomes an inert record, and new interferometers are made from those.
"""

import pickle
from typing import Any

import numpy as np
from bilby.gw.detector import Interferometer, InterferometerList, PowerSpectralDensity, calibration

from .text import FilePath, existing_file

_ARRAY_MAKERS = {"ndarray", "dtype", "_reconstruct", "_frombuffer", "scalar"}
_ARRAY_MODULES = {"numpy"} | {
    f"numpy.{core}.{module}" for core in ("core", "_core") for module in ("multiarray", "numeric")
}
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


class _Record:
    """What a pickle said about an object: its class's name, arguments, attributes and items."""

    kind = ""
    arguments: tuple[Any, ...]
    state: Any
    items: list[Any]

    def __new__(cls, *arguments: Any, **_: Any) -> "_Record":
        record = super().__new__(cls)
        record.arguments, record.state, record.items = arguments, {}, []
        return record

    def __call__(self, *arguments: Any) -> "_Record":
        return _Record(*arguments)

    def __setstate__(self, state: Any) -> None:
        self.state = state

    def __setitem__(self, key: Any, value: Any) -> None:
        self.items.append(value)

    def extend(self, items: list[Any]) -> None:
        self.items.extend(items)

    def append(self, item: Any) -> None:
        self.items.append(item)

    def __getitem__(self, name: str) -> Any:
        """An attribute, whether bilby keeps it public, private or mangled."""
        for key in (name, f"_{name}", f"_{self.kind}__{name}"):
            if key in self.state:
                return self.state[key]
        raise KeyError(name)


class _InertUnpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if module in _ARRAY_MODULES and name in _ARRAY_MAKERS:
            return super().find_class(module, name)
        if (module, name) == ("dill._dill", "_create_array"):
            return _dill_array
        return type("Record", (_Record,), {"kind": name})


def _dill_array(make: Any, arguments: tuple[Any, ...], state: Any, attributes: Any = None) -> Any:
    array = np.empty(0)
    array.__setstate__(state)
    return array


def read_interferometers(path: FilePath) -> InterferometerList:
    """The detectors in a pickle, with their data, noise curves, bands, notches and calibration."""
    with existing_file(path).open("rb") as file:
        try:
            stored = _InertUnpickler(file).load()
            network = stored["interferometers"] if stored.kind == "DataDump" else stored
            if not network.items:
                raise ValueError("it holds no interferometers")
            return InterferometerList([_rebuild(record) for record in network.items])
        except Exception as error:  # A damaged pickle can raise nearly anything.
            raise ValueError(
                f"Cannot read interferometers from {path} ({type(error).__name__}: {error}). "
                "Give a whole bilby_pipe data dump, or a file from InterferometerList.to_pickle."
            ) from error


def _rebuild(record: _Record) -> Interferometer:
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
    strain.notch_list = [
        (notch["minimum_frequency"], notch["maximum_frequency"])
        for notch in data["notch_list"].items
    ]
    grid = {
        name: float(data["times_and_frequencies"][name])
        for name in ("duration", "sampling_frequency", "start_time")
    }
    if data["frequency_domain_strain"] is None:
        strain.set_from_time_domain_strain(data["time_domain_strain"], **grid)
    else:
        strain.set_from_frequency_domain_strain(data["frequency_domain_strain"], **grid)
        strain.window_factor = data["window_factor"]
    return interferometer


def _calibration(record: _Record) -> calibration.Recalibrate:
    if record.kind == "Recalibrate":
        return calibration.Recalibrate()
    if record.kind == "CubicSpline":
        names = ("prefix", "minimum_frequency", "maximum_frequency", "n_points")
        return calibration.CubicSpline(**{name: record[name] for name in names})
    if record.kind == "Precomputed":
        label = record["prefix"].removeprefix("recalib_index_")
        return calibration.Precomputed(label, record["curves"], record["frequency_array"])
    raise ValueError(f"its calibration model, {record.kind}, is not one of bilby's")
