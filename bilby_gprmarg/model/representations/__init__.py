"""The representations of the error, one to a module.

Each module here names its class as ``REPRESENTATION``. That is all it takes for ``train`` to offer
it and for stored models to find it.
"""

import pkgutil
from importlib import import_module

from ..representation import Representation

_MODULES = [import_module(f"{__name__}.{found.name}") for found in pkgutil.iter_modules(__path__)]
REPRESENTATIONS: dict[str, type[Representation]] = {
    module.REPRESENTATION.name: module.REPRESENTATION for module in _MODULES
}
