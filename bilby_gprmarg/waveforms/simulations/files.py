"""Read a catalogue's file into the arguments of a Simulation.

The LVC format is that of Schmidt, Harry & Pfeiffer, arXiv:1703.01076. The SXS catalogue's
compressed strain is read by the sxs package. Nothing is downloaded.
"""

import json
import re
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy.interpolate import make_interp_spline

from ...arrays import Array
from ...storage import PathLike

_STEP = 0.5
_AMPLITUDE = re.compile(r"amp_l(\d+)_m(-?\d+)")
# An SXS run's other files, which a folder may hold beside its strain.
_SXS_EXTRAS = re.compile(r"Horizons|ExtraWaveforms|Psi\d|News", re.IGNORECASE)


def simulation_files(folder: Path) -> list[Path]:
    """The files in a ``folder`` and below it that should each hold a simulation."""
    found = (path for path in folder.rglob("*") if path.suffix in (".h5", ".hdf5"))
    return sorted(p for p in found if not p.name.startswith(".") and not _SXS_EXTRAS.search(p.name))


def read_file(given: PathLike) -> dict[str, Any]:
    """The arguments of the Simulation in the file that is ``given``."""
    path = Path(given)
    if not path.is_file():
        raise FileNotFoundError(f"There is no simulation at {str(path)!r}. Check the path.")
    try:
        with h5py.File(path, "r") as file:
            if "amp_l2_m2" in file:
                return _ordered(_read_lvc(file, path))
            is_sxs = "sxs_format" in file.attrs
        if is_sxs:
            return _ordered(_read_sxs(path))
    except (PermissionError, FileNotFoundError):
        raise
    except (OSError, KeyError, RuntimeError, TypeError, EOFError) as error:
        raise ValueError(
            f"{path} is truncated, damaged or not an HDF5 file ({error}). Copy it again from its "
            "catalogue, or move it out of the folder."
        ) from error
    raise ValueError(
        f"{path} is neither in the LVC format nor a strain file of the SXS catalogue. Move it out "
        "of the folder, or read it yourself and pass its arrays to Simulation."
    )


def _entries(metadata: Any, names: list[str], path: Path) -> Array:
    if missing := [name for name in names if name not in metadata]:
        raise ValueError(
            f"The metadata of {path} lack {', '.join(missing)}. Add them, or read the run yourself "
            "and pass its arrays to Simulation."
        )
    try:
        return np.array([metadata[name] for name in names], dtype=float)
    except ValueError as error:
        raise ValueError(f"In the metadata of {path}, {names} are not all numbers.") from error


def _eccentricity(value: Any) -> float | None:
    """Catalogues write an upper limit as "<1e-4", and an unknown as NaN or a negative number."""
    try:
        number = float(_text(value).lstrip("<>"))
    except ValueError:
        return None
    return number if number >= 0 else None


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _read_lvc(file: h5py.File, path: Path) -> dict[str, Any]:
    def vector(name: str) -> Array:
        return _entries(file.attrs, [name + axis for axis in "xyz"], path)

    def spline(name: str) -> Any:
        if not isinstance(file.get(name, getlink=True), h5py.HardLink):
            raise KeyError(f"it has no {name}")
        group = file[name]
        x, y = (group[key][()] for key in (("X", "Y") if "X" in group else ("knots", "data")))
        if not (np.isfinite([x, y]).all() and (np.diff(x) > 0).all()):
            raise KeyError(f"its {name} is no spline")
        return make_interp_spline(x, y, min(5, len(x) - 1))

    masses = _entries(file.attrs, ["mass1", "mass2"], path)
    if any("NS" in _text(file.attrs.get(f"object{body}", "")).upper() for body in "12"):
        raise ValueError(
            f"{path} has a neutron star, and so does not scale with mass. Leave it out."
        )
    ends = spline("amp_l2_m2").t[[0, -1]]
    times, modes = np.arange(ends[0], ends[1], _STEP), {}
    for found in filter(None, map(_AMPLITUDE.fullmatch, file)):
        amplitude, phase = spline(found[0]), spline(found[0].replace("amp", "phase"))
        inside = times.clip(amplitude.t[0], amplitude.t[-1])
        modes[int(found[1]), int(found[2])] = amplitude(inside) * np.exp(1j * phase(inside))
    return {
        "times": times,
        "modes": modes,
        "masses": masses,
        "spins": [vector("spin1"), vector("spin2")],
        "axes": (vector("LNhat"), vector("nhat")),
        "reference_time": float(times[0]),  # The format requires the junk to be gone.
        "eccentricity": _eccentricity(file.attrs.get("eccentricity")),
        "name": _text(file.attrs.get("name", path.stem)),
        "resolution": _level(path.name, r"(?:Res|Lev)(\d+)"),
    }


def _level(text: str, pattern: str) -> int:
    found = re.findall(pattern, text)
    return int(found[-1]) if found else 0


def _sxs_metadata(path: Path) -> dict[str, Any]:
    prefix = re.split(r"Strain|rhOverM", path.name)[0]
    beside = [path.with_name(f"{start}metadata.json") for start in dict.fromkeys([prefix, ""])]
    for needed in ([path.with_suffix(".json")], beside):
        if not any(each.is_file() for each in needed):
            raise ValueError(
                f"{path} needs {needed[0].name} beside it. Copy that from the catalogue too."
            )
    source = next(each for each in beside if each.is_file())
    try:
        return dict(json.loads(source.read_bytes()))
    except (ValueError, TypeError) as error:
        raise ValueError(f"{source} is not a JSON object ({error}). Copy it again.") from error


def _read_sxs(path: Path) -> dict[str, Any]:
    metadata = _sxs_metadata(path)
    masses = _entries(metadata, ["reference_mass1", "reference_mass2"], path)
    spins = _entries(metadata, [f"reference_dimensionless_spin{body}" for body in "12"], path)
    start = _entries(metadata, ["reference_time"], path)[0]
    try:
        import sxs
    except ImportError as error:
        raise ValueError(
            f"{path} is in the SXS catalogue's format. Install its reader with: "
            "pip install 'bilby_gprmarg[nr]'"
        ) from error
    try:
        strain = sxs.rpdmb.load(str(path))
    except Exception as error:  # The package has no exception of its own for a bad file.
        raise OSError(str(error)) from error
    names = np.ravel(metadata.get("alternative_names", [])).tolist()
    labels = (tuple(label) for label in strain.LM.tolist())
    return {
        "times": np.array(strain.t),
        "modes": dict(zip(labels, np.array(strain.data).T, strict=True)),
        "masses": masses,
        "spins": list(spins),
        "reference_time": float(start),
        "eccentricity": _eccentricity(metadata.get("reference_eccentricity")),
        "name": next((name for name in names if name.startswith("SXS:")), path.stem),
        "resolution": _level(f"{path} {metadata.get('simulation_name')}", r"Lev(\d+)"),
    }


def _ordered(entries: dict[str, Any]) -> dict[str, Any]:
    """The entries with the heavier body first, unless the two differ only by rounding."""
    masses, spins = entries.pop("masses"), entries.pop("spins")
    if masses[1] > 1.001 * masses[0]:
        masses, spins = masses[::-1], spins[::-1]
        if "axes" in entries:
            entries["axes"] = entries["axes"][0], -entries["axes"][1]
    return entries | {"mass_ratio": masses[1] / masses[0], "spin_1": spins[0], "spin_2": spins[1]}
