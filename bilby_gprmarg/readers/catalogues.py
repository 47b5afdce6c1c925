"""A folder of simulations, where the command takes an accurate model."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from ..training.catalogues.catalogue import Catalogue
from .generators import GeneratorSettings


def names_catalogue(name: str | None) -> bool:
    """Whether a model's ``name`` is the path of simulations."""
    if name is None:
        return False
    return "/" in name or name.endswith((".h5", ".hdf5")) or _holds_files(Path(name))


def _holds_files(folder: Path) -> bool:
    """The results of a comparison are in folders that bear the models' names, and do not count."""
    return (
        folder.is_dir() and not any(folder.glob("*_error_model.h5")) and any(folder.rglob("*.h5"))
    )


@dataclass(frozen=True)
class CatalogueSettings(GeneratorSettings):
    """The simulations in the folder ``source_model``."""

    @cached_property
    def _catalogue(self) -> Catalogue:
        return Catalogue(Path(self.source_model).expanduser())

    @property
    def is_stock(self) -> bool:
        return False

    def create(self) -> Any:
        return self._catalogue

    def __str__(self) -> str:
        return f"{len(self._catalogue)} simulations in {self.source_model}"
