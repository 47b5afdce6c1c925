"""The priors of a data dump, made anew from its records by calling only prior classes."""

import inspect
from collections.abc import Mapping
from typing import Any

from bilby.core.prior import BaseJointPriorDist, FromFile, Interped, Prior, PriorDict
from bilby.gw.prior import Cosmological

from .cosmology import cosmology_of
from .names import import_name, import_subclass
from .records import Quantity, Record


def rebuild_priors(records: Mapping[str, Any], prior_class: type[Record]) -> PriorDict:
    """The priors of a dump's ``priors_dict``, in a dictionary of its ``priors_class``."""
    made: dict[int, Any] = {}  # Joint priors share one distribution.
    priors = {}
    for name, record in records.items():
        try:
            priors[name] = _rebuilt(record, made)
        except Exception as error:  # Each prior class has its own way to refuse its arguments.
            raise ValueError(
                f"its prior for {name} cannot be rebuilt ({type(error).__name__}: {error})"
            ) from error
    return import_subclass(_path(prior_class), (PriorDict,))(priors)


def _path(record: Any) -> str:
    return f"{record.module}.{record.kind}"


def _rebuilt(value: Any, made: dict[int, Any]) -> Any:
    if isinstance(value, type) and issubclass(value, Record):
        return import_name(_path(value))  # The function of a conditional prior.
    if isinstance(value, Quantity):
        return value.value
    if not isinstance(value, Record):
        return value
    if value.module.startswith("astropy.units"):
        return value["names"][0] if value.state else value.arguments[1][0]
    if value.module.startswith("astropy.cosmology"):
        numbers = {
            key.lstrip("_"): x.value if isinstance(x, Quantity) else x
            for key, x in value.state.items()
        }
        return cosmology_of(value.kind, numbers)
    if id(value) not in made:
        made[id(value)] = _prior(value, made)
    return made[id(value)]


def _prior(record: Record, made: dict[int, Any]) -> Any:
    prior_class = import_subclass(_path(record), (Prior, BaseJointPriorDist))
    if prior_class is FromFile:  # Its table is in the dump, and its file may be long gone.
        prior_class = Interped
    arguments = dict(record.get("reference_params", {}))
    for name, parameter in inspect.signature(prior_class).parameters.items():
        if parameter.kind in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL):
            continue
        if name in ("minimum", "maximum") and issubclass(prior_class, Cosmological):
            arguments[name] = record[name][record["name"]]
        elif name == "ncategories":
            arguments[name] = len(record.get("values", ())) or record[name]
        elif name == "bounds":
            arguments[name] = [record[name][key] for key in record["names"]]
        elif name not in arguments and (value := record.get(name, record)) is not record:
            arguments[name] = value
    return prior_class(**{name: _rebuilt(value, made) for name, value in arguments.items()})
