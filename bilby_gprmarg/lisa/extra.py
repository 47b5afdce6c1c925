"""Imports of the packages that the extra [lisa] installs, made only when one is needed."""

import importlib
import importlib.util
from functools import cache
from pathlib import Path
from types import ModuleType

_INSTALL = "pip install 'bilby_gprmarg[lisa]'"


@cache
def require(name: str) -> ModuleType:
    """The module called ``name``, or an ImportError that names the extra."""
    try:
        if name.startswith(("lisatools", "fastlisaresponse")):
            _check_orbit_file()
        return importlib.import_module(name)
    except ImportError as error:
        raise ImportError(
            f"LISA waveforms and noise curves need {name.partition('.')[0]}, which cannot be "
            f"imported ({error}). Install the extra: {_INSTALL}"
        ) from error


def _check_orbit_file() -> None:
    # lisatools opens this file as it is imported, and downloads it if it is missing.
    spec = importlib.util.find_spec("lisatools")
    if spec is not None and spec.origin is not None:
        orbits = Path(spec.origin).parent / "orbit_files" / "equalarmlength-orbits.h5"
        if not orbits.exists():
            raise FileNotFoundError(
                f"{orbits} is missing, and lisatools would download it. It comes with the "
                "package: pip install --force-reinstall --no-deps lisaanalysistools"
            )
