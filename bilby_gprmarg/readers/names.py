"""Functions and classes that a file or an option names by a dotted path."""

from importlib import import_module
from typing import Any


def import_name(name: str, *default_modules: str) -> Any:
    """The function or class ``module.name``. A bare name is sought in ``default_modules``."""
    module, _, attribute = name.rpartition(".")
    if module == "__main__":
        raise ValueError(
            f"{attribute} was defined in the script that made the run, so it cannot be imported. "
            f"Move it to a module, and name it as module.{attribute}."
        )
    for candidate in [module] if module else default_modules:
        try:
            found = getattr(import_module(candidate), attribute, None)
        except Exception as error:  # A user's module can fail in any way.
            raise ValueError(
                f"Cannot import {name} ({type(error).__name__}: {error}). "
                "Check the spelling, and that its module is installed or on PYTHONPATH."
            ) from error
        if callable(found):
            return found
    where = module or " or ".join(default_modules) or "a module that is not named"
    raise ValueError(
        f"There is no function or class {attribute!r} in {where}. "
        "Check the spelling, or give its full path, as in module.name."
    )


def import_subclass(name: str, bases: tuple[type, ...], *default_modules: str) -> Any:
    """As :func:`import_name`, for a class that will be called with a file's own arguments."""
    found = import_name(name, *default_modules)
    if not (isinstance(found, type) and issubclass(found, bases)):
        raise ValueError(f"{name} is not a {bases[0].__name__} class. Name one that is.")
    return found
