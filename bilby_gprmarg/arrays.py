"""Names for the array types that pass between packages. Shapes are given in docstrings."""

from collections.abc import Mapping
from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
Parameters = Mapping[str, Any]
Polarizations = Mapping[str, Array]
