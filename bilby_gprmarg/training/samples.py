"""Turn posterior samples into a somewhat wider cloud of candidate points."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..waveforms.parameters import (
    ALIGNED_SPINS,
    SPIN_ARGUMENTS,
    further_arguments,
    is_binary,
    is_precessing,
)
from .pair import Pair
from .priors import prior_limits

_ANGLES = ("phi_12", "phi_jl", "phase", "delta_phase", "psi", "ra", "azimuth")
_PHYSICAL_LIMITS = {
    "mass_ratio": (0.0, 1.0),
    "symmetric_mass_ratio": (0.0, 0.25),
    **dict.fromkeys(ALIGNED_SPINS, (-0.99, 0.99)),
    **dict.fromkeys(("a_1", "a_2"), (0.0, 0.99)),
    **dict.fromkeys(("tilt_1", "tilt_2", "theta_jn"), (0.0, np.pi)),
    **dict.fromkeys(("cos_tilt_1", "cos_tilt_2", "cos_theta_jn"), (-1.0, 1.0)),
}


def varies(values: Any) -> bool:
    """Whether a column holds more than one value, rounding aside. At GPS times that is 10 µs."""
    values = np.asarray(values, dtype=float)
    return bool(np.ptp(values) > 1e-14 * np.abs(values).max() + 1e-300)


def independent_columns(samples: pd.DataFrame, pair: Pair) -> pd.DataFrame:
    """The samples in one parametrization: a posterior table also holds derived columns."""
    if not is_binary(pair.approximate.argument_names):
        return samples
    rows = samples.to_dict("records")
    pair.approximate.arguments(rows[0])  # Names what the samples lack.
    described = pd.DataFrame([pair.approximate.describe(row) for row in rows])
    precessing = any(map(is_precessing, described.to_dict("records")))
    names = ["chirp_mass", "mass_ratio", *(SPIN_ARGUMENTS if precessing else ALIGNED_SPINS)]
    further = further_arguments(pair.argument_names | pair.converted_only(rows[0]))
    names += [name for name in further if name in described]
    try:
        pair.arguments(described[names].iloc[0].to_dict())
    except ValueError:  # The user's own conversion takes other names.
        return samples
    return described[names]


def at_every_phase(points: pd.DataFrame, seed: int) -> pd.DataFrame:
    """The ``points``, with their phases drawn again if these vary but shun part of the circle.

    A precessing model's variance is one for all phases. Points at the few phases that a loud
    posterior allows would leave it far too large.

    Parameters
    ----------
    seed
        Fixes the draws.
    """
    phases = np.random.default_rng([seed, 2]).uniform(0, 2 * np.pi, len(points))
    for name in ("phase", "delta_phase"):
        if name in points and varies(points[name]):
            counts = np.histogram(points[name] % (2 * np.pi), 8, (0, 2 * np.pi))[0]
            if counts.min() < counts.mean() / 2:
                points = points.assign(**{name: phases})
    return points


def widen(
    samples: pd.DataFrame, priors: Mapping[str, Any], margin: float, size: int, seed: int
) -> pd.DataFrame:
    """At least ``size`` points: the samples, each pushed ``margin`` farther from their mean.

    No point leaves the prior or the physical range. Too few samples are topped up with
    points on the lines between them.

    Parameters
    ----------
    priors
        Their ends bound the widened samples.
    seed
        Fixes any further samples that are made up.
    """
    rng = np.random.default_rng(seed)
    values = rng.permutation(samples.drop_duplicates().to_numpy(dtype=float))
    if len(values) < size:
        start, end = rng.choice(values, (2, size - len(values)))
        between = start + rng.uniform(0, 0.5, (len(start), 1)) * (end - start)
        values = np.concatenate([values, between])
    cloud = pd.DataFrame(values, columns=samples.columns)
    limits = prior_limits(priors)
    for name in cloud:
        column = cloud[name]
        if name in _ANGLES or not varies(column):
            continue
        low, high = limits.get(name, _PHYSICAL_LIMITS.get(name, (-np.inf, np.inf)))
        if name not in limits and low <= 0 <= column.min() and not name.startswith(("chi", "cos")):
            low = column.min() / 2
        pushed = column + margin * (column - column.mean())
        cloud[name] = pushed.clip(min(low, column.min()), max(high, column.max()))
    return cloud
