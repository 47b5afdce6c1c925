"""Read what the user gave as a region, or as points, into a table of candidate points."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from bilby.core.prior import PriorDict
from bilby.core.result import Result

from ..reporting import logger
from ..waveforms.parameters import IN_PLANE_SPINS
from .pair import Pair
from .priors import cover_prior, prior_limits, satisfies_constraints
from .samples import independent_columns, varies, widen

Bounds = dict[str, tuple[float, float]]
# Stand-ins for what a region may leave out, since it only scales or projects the waveform.
_DEFAULTS = {
    "luminosity_distance": (1000.0, ("redshift", "comoving_distance")),
    "theta_jn": (1.1, ("cos_theta_jn",)),
    "phase": (0.0, ("delta_phase",)),
    "ra": (0.0, ()),
    "dec": (0.0, ()),
    "psi": (0.0, ()),
    "geocent_time": (0.0, ()),
}
_MOST_SAMPLES = 4000


@dataclass(frozen=True)
class Region:
    """Where training points may go.

    Parameters
    ----------
    candidates
        One row for each possible point, in the user's own parameters.
    given
        Whether every candidate is to be used as it stands.
    pinned
        Which of time, phase and theta_jn the user holds fixed.
    limits
        The prior's own bounds, which its candidates only approach.
    """

    candidates: pd.DataFrame
    given: bool
    pinned: frozenset[str]
    limits: Bounds = field(default_factory=dict)


def read_region(
    region: Any, points: Any, pair: Pair, size: int, seed: int, margin: float
) -> Region:
    """The candidates for ``size`` points, from exactly one of ``region`` and ``points``.

    Parameters
    ----------
    pair
        The two models.
    seed, margin
        As for ``build_training_set``.
    """
    if (region is None) == (points is None):
        raise ValueError(
            "Give either a region (a PriorDict, a Result or a DataFrame of samples) or exact "
            "points, and not both."
        )
    count = max(2048, 8 * size)
    if points is not None:
        table = numeric_table(points, "training points", strict=True)
        return Region(_completed(table, pair), True, _pinned(table))
    if isinstance(region, Mapping):
        region = region if isinstance(region, PriorDict) else PriorDict(dict(region))
        table = cover_prior(region, pair.approximate, count, seed)
        if table.empty:
            raise ValueError("The region is empty: no point meets its constraints. Loosen them.")
        return Region(_completed(table, pair), False, _pinned(table), prior_limits(region))

    priors: Mapping[str, Any] = {}
    marginalized: set[str] = set()
    if isinstance(region, Result):
        options = (region.meta_data or {}).get("likelihood") or {}
        marginalized = {key for key in ("time", "phase") if options.get(f"{key}_marginalization")}
        priors, region = region.priors or {}, region.posterior
    table = numeric_table(region, "region's samples")
    pinned = _pinned(table) - marginalized
    table = table.sample(min(len(table), max(_MOST_SAMPLES, 2 * size)), random_state=seed)
    table = independent_columns(_completed(table, pair), pair)
    _refuse_nan(table[[name for name in table if _is_used(name, table, pair)]], "samples")
    table = widen(table.dropna(axis="columns"), priors, margin, min(count, 2 * size + 1000), seed)
    logger.info(f"Widening the {len(region)} samples by {margin:.0%} about their mean.")
    return Region(table[satisfies_constraints(priors, pair.approximate, table)], False, pinned)


def numeric_table(table: Any, what: str, strict: bool = False) -> pd.DataFrame:
    """The real-valued columns of a table. With ``strict``, all must be such, and finite.

    Parameters
    ----------
    what
        The table's name, for messages.
    """
    if not isinstance(table, pd.DataFrame):
        raise ValueError(
            f"The {what} are a {type(table).__name__}. Pass a pandas DataFrame with one column "
            "for each parameter."
        )
    numeric = table.infer_objects().select_dtypes(["floating", "integer"]).astype(float)
    if strict and (others := [str(name) for name in table if name not in numeric]) and len(table):
        raise ValueError(
            f"In the {what}, {', '.join(others)} is not a real number. Drop or mend it."
        )
    if numeric.empty:
        raise ValueError(f"The table of {what} is empty. Pass one with a row for each point.")
    if strict:
        _refuse_nan(numeric, what)
    # Given these beside a spin of zero, bilby's conversion divides by it.
    redundant = [
        name
        for name, magnitude in zip(IN_PLANE_SPINS, ("a_1", "a_2"), strict=True)
        if name in numeric and (magnitude in numeric or not numeric[name].any())
    ]
    return numeric.drop(columns=redundant).reset_index(drop=True)


def _refuse_nan(table: pd.DataFrame, what: str) -> None:
    bad = ~np.isfinite(table)
    if bad.any(axis=None):
        name = bad.any().idxmax()
        raise ValueError(
            f"The {what} hold NaN or infinity in {name} ({bad[name].sum()} of {len(table)} rows). "
            "Drop those rows."
        )


def _is_used(name: str, table: pd.DataFrame, pair: Pair) -> bool:
    """Whether a column may reach a model. Derived ones, such as an SNR, may well hold NaN."""
    binary = "chirp_mass" in table and name in ("chirp_mass", "mass_ratio", "chi_1", "chi_2")
    return binary or name in pair.argument_names


def _completed(table: pd.DataFrame, pair: Pair) -> pd.DataFrame:
    missing = {
        name: value
        for name, (value, aliases) in _DEFAULTS.items()
        if name in pair.argument_names and not {name, *aliases} & set(table)
    }
    return table.assign(**missing)


def _pinned(table: pd.DataFrame) -> frozenset[str]:
    def is_pinned(names: list[str]) -> bool | None:
        present = [name for name in names if name in table]
        return not any(varies(table[name]) for name in present) if present else None

    phase = is_pinned(["phase", "delta_phase"])
    time = is_pinned([name for name in table if str(name).endswith("_time")] + ["time_jitter"])
    states = {
        "phase": phase,
        "time": phase if time is None else time,
        "theta_jn": is_pinned(["theta_jn", "cos_theta_jn"]),
    }
    return frozenset(name for name, pinned in states.items() if pinned)


def extent(described: pd.DataFrame, limits: Bounds) -> Bounds:
    """The range of each column, out to the prior's own limit where the points come close to it."""
    bounds = {}
    for name in described:
        low, high = float(described[name].min()), float(described[name].max())
        least, most = limits.get(name, (low, high))
        reach = 0.02 * (high - low)
        bounds[name] = (
            least if low - least < reach else low,
            most if most - high < reach else high,
        )
    return bounds
