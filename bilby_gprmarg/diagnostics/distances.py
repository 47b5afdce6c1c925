"""How far apart two posteriors are, parameter by parameter."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Array


def unwrapped(values: Array, prior: Any) -> Array:
    """The ``values``; if their ``prior`` is periodic, cut open in the widest gap between them."""
    if getattr(prior, "boundary", None) != "periodic":
        return values
    ordered = np.sort(values)
    start = ordered[np.argmax(np.diff(ordered, prepend=ordered[-1] - prior.width))]
    return (values - start) % prior.width


def mean_shifts(
    before: pd.DataFrame, after: pd.DataFrame, priors: Mapping[str, Any], pooled: bool = False
) -> pd.Series:
    """The mean ``after`` less that ``before``, in standard deviations.

    Parameters
    ----------
    before, after
        Two posteriors.
    priors
        Of the parameters to compare. One that does not vary in both is left out.
    pooled
        Whether the standard deviation is the root mean square of both, and not that ``after``.
    """
    found = {}
    for name, prior in priors.items():
        if all(name in table and table[name].nunique() > 1 for table in (before, after)):
            both = unwrapped(np.concatenate([before[name], after[name]]), prior)
            old, new = np.split(both - both[0], [len(before)])
            variance = (old.var() + new.var()) / 2 if pooled else new.var()
            found[name] = (new.mean() - old.mean()) / np.sqrt(variance)
    return pd.Series(found, dtype=float)
