"""Spread points evenly over everything that a prior allows."""

import warnings
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from bilby.core.prior import Constraint, JointPrior, Prior, PriorDict
from scipy.stats import qmc

from ..arrays import Array
from ..waveforms.model import WaveformModel

# How much of each tail of an unbounded prior is left uncovered.
_TAIL = 1e-4


def is_free(prior: Any) -> bool:
    """Whether this entry of a prior dictionary is sampled."""
    return isinstance(prior, Prior) and not isinstance(prior, Constraint) and not prior.is_fixed


def fixed_values(priors: Mapping[str, Any]) -> dict[str, float]:
    """The entries of a prior dictionary that are a single number."""
    values = {name: getattr(prior, "peak", prior) for name, prior in priors.items()}
    return {name: float(value) for name, value in values.items() if isinstance(value, Real)}


def prior_limits(priors: Mapping[str, Any]) -> dict[str, tuple[float, float]]:
    """The least and greatest value of each sampled parameter."""
    return {
        name: (float(np.min(prior.minimum)), float(np.max(prior.maximum)))
        for name, prior in priors.items()
        if is_free(prior)
    }


def cover_prior(
    priors: Mapping[str, Any], model: WaveformModel, size: int, seed: int
) -> pd.DataFrame:
    """Up to ``size`` Sobol points over the prior's support, whatever its density.

    Fixed values become constant columns. bilby's own random numbers are left alone.

    Parameters
    ----------
    priors
        A dict of bilby priors and fixed values.
    model
        The fast one, which derives what the constraints need.
    seed
        Scrambles the sequence.
    """
    free = [name for name, prior in priors.items() if is_free(prior)]
    fixed = fixed_values(priors)
    columns = [name for name in priors if name in free or name in fixed]
    if not free:
        return pd.DataFrame([fixed], columns=columns)
    sobol = qmc.Sobol(len(free), seed=seed)
    batches: list[pd.DataFrame] = []
    while (found := sum(map(len, batches))) < size and len(batches) < (64 if found else 8):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The balance properties")
            unit = sobol.random(size)
        batch = pd.DataFrame(_stretch(priors, free, unit)).assign(**fixed)[columns]
        batches.append(batch[satisfies_constraints(priors, model, batch)])
    return pd.concat(batches, ignore_index=True).head(size)


def _stretch(priors: Mapping[str, Any], free: list[str], unit: Array) -> dict[str, Array]:
    """Take (M, D) points of the unit cube to the parameters ``free``."""
    quantiles = _TAIL + (1 - 2 * _TAIL) * unit
    if any(isinstance(priors[n], JointPrior) or hasattr(priors[n], "condition_func") for n in free):
        if not isinstance(priors, PriorDict):
            raise ValueError("Joint and conditional priors need a bilby PriorDict. Pass one.")
        joint = priors.copy()
        joint.convert_floats_to_delta_functions()
        rows = [np.hstack(joint.rescale(free, row)) for row in quantiles]
        return dict(zip(free, np.transpose(rows), strict=True))
    values = {}
    for name, fraction, quantile in zip(free, unit.T, quantiles.T, strict=True):
        prior = priors[name]
        values[name] = np.asarray(prior.rescale(quantile), dtype=float)
        if np.isfinite([prior.minimum, prior.maximum]).all():
            even = prior.minimum + fraction * (prior.maximum - prior.minimum)
            values[name] = np.where(prior.prob(even) > 0, even, values[name])
    return values


def satisfies_constraints(
    priors: Mapping[str, Any], model: WaveformModel, points: pd.DataFrame
) -> Array:
    """(M,) whether each point is allowed by the prior's constraints.

    Parameters
    ----------
    priors
        A dict of bilby priors and fixed values.
    model
        The fast one, which derives what the constraints need.
    points
        A row for each.
    """
    constraints = {name: prior for name, prior in priors.items() if isinstance(prior, Constraint)}
    allowed = np.ones(len(points), dtype=bool)
    if not constraints:
        return allowed
    values: Any = {name: points[name].to_numpy() for name in points}
    if isinstance(priors, PriorDict):
        values = priors.conversion_function(values)
    if not all(name in values for name in constraints):
        described = pd.DataFrame([model.describe(row) for row in points.to_dict("records")])
        values = {**described, **values}
    for name, constraint in constraints.items():
        if name not in values:
            raise ValueError(
                f"The prior constrains {name}, which cannot be derived from its other "
                "parameters. Give the PriorDict a conversion_function, or drop the constraint."
            )
        allowed &= np.asarray(constraint.prob(np.asarray(values[name]))) > 0
    return allowed
