"""Rules for the order in which a region's candidates become training points.

Each module here has a function ``order(candidates, taken, count)``. It is given the (M, D)
candidates and the (N, D) points that the set has already, in coordinates in which the candidates
have unit covariance, and returns the indices of up to ``count`` candidates. A longer order should
begin with the shorter, so that a larger build reuses the accurate calls of a smaller.
"""

from collections.abc import Callable

from ...arrays import Array
from ...discovery import discover
from ..whitening import whiten

Placement = Callable[[Array, Array, int], Array]


def get_placement(name: str) -> Placement:
    """The rule in the module called ``name``, taking candidates and points in their own units."""
    rules = discover("training.placements", "order")
    if not isinstance(name, str) or name not in rules:
        raise ValueError(f"There is no placement {name!r}. Choose one of {', '.join(rules)}.")
    return lambda candidates, taken, count: rules[name](
        whiten(candidates, candidates), whiten(taken, candidates), count
    )
