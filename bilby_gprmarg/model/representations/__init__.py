"""The representations of the error, one to a module.

Each module here names its class as ``REPRESENTATION``. That is all it takes for ``train`` to offer
it and for stored models to find it.
"""

from ...discovery import discover
from ..representation import Representation

REPRESENTATIONS: dict[str, type[Representation]] = {
    kind.name: kind for kind in discover("model.representations", "REPRESENTATION").values()
}
