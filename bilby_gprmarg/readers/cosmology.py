"""The user's cosmology, from each of the forms in which bilby and astropy have saved one."""

import inspect
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from astropy import cosmology as astropy_cosmology
from astropy import units
from bilby.gw.cosmology import get_available_cosmologies, get_cosmology, set_cosmology

_NUMBER = r"[-+]?\d+\.?\d*(?:e[-+]?\d+)?"
# astropy's repr, with its units, is not Python: FlatLambdaCDM(H0=67.9 km / (Mpc s), Om0=0.3).
PRINTED = re.compile(r"\b(\w*CDM)\(((?:[^()]|\([^()]*\))*)\)")


def cosmology_of(kind: str, parameters: Mapping[str, Any]) -> Any:
    """The cosmology that ``parameters`` name, or else astropy's class ``kind`` with their values.

    Values without a unit are in astropy's own: km/s/Mpc, K and eV.
    """
    if parameters.get("name") in get_available_cosmologies():
        return get_cosmology(parameters["name"])
    found: Any = getattr(astropy_cosmology, kind.rpartition(".")[2], None)
    if not (isinstance(found, type) and issubclass(found, astropy_cosmology.FLRW)):
        raise ValueError(f"the cosmology {kind} is not one of astropy's")
    values = {
        key: x
        for key in inspect.signature(found).parameters
        if (x := parameters.get(key)) is not None
    }
    if "m_nu" in values:
        values["m_nu"] = units.Quantity(values["m_nu"], units.eV)
    return found(**{**values, "meta": None})


def from_printed(match: re.Match[str]) -> Any:
    """The cosmology of a match of ``PRINTED``."""
    kind, text = match.groups()
    name = re.search(r"""name=['"]([^'"]*)""", text)
    parameters: dict[str, Any] = {"name": name and name[1]}
    for key, value in re.findall(rf"(\w+)=(?:<Quantity ?)?(\[[^\]]*\]|{_NUMBER})", text):
        numbers = np.array(re.findall(_NUMBER, value), dtype=float)
        parameters[key] = numbers if value.startswith("[") else numbers.item()
    return cosmology_of(kind, parameters)


def named_cosmology(name: str) -> Any:
    """One of the cosmologies that bilby knows by name."""
    known = {item.lower(): item for item in get_available_cosmologies()}
    if name.lower() not in known:
        raise ValueError(
            f"bilby has no cosmology {name!r}. Use one of {', '.join(known.values())}."
        )
    return get_cosmology(known[name.lower()])


@contextmanager
def using(cosmology: Any) -> Iterator[None]:
    """Make this bilby's global cosmology for a while. With None, only undo any change to it."""
    before = get_cosmology()
    set_cosmology(cosmology)
    try:
        yield
    finally:
        set_cosmology(before)
