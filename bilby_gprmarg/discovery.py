"""Find the modules of a package in which each module is one choice, as each kernel is."""

import pkgutil
from importlib import import_module
from pathlib import Path
from typing import Any


def module_names(package: str) -> list[str]:
    """The modules of a ``package`` such as ``"gp.kernels"``, without importing any."""
    folder = Path(__file__).parent.joinpath(*package.split("."))
    return [found.name for found in pkgutil.iter_modules([str(folder)])]


def discover(package: str, attribute: str) -> dict[str, Any]:
    """The ``attribute`` of each module in a ``package``, under that module's name."""
    names = module_names(package)
    return {x: getattr(import_module(f".{package}.{x}", __package__), attribute) for x in names}
