"""Refuse arrays that are no simulation, and complete those that are."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from ...arrays import Array
from .track import SHORTEST_INSPIRAL, SHORTEST_RINGDOWN

# The peak of r |h22| / M, from equal masses to a ratio of some hundreds.
_PEAKS = (1e-3, 1.0)


def _numbers(values: Any, kind: type, name: str) -> Array:
    try:
        found: Array = np.array(values, dtype=kind)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} is not an array of numbers. Give one.") from error
    if not np.isfinite(found).all():
        raise ValueError(f"{name} holds NaN or infinity. Cut those samples off.")
    return found


def mass_ratio(value: Any) -> float:
    """The ``value``, if it is the lighter mass over the heavier, to within a run's rounding."""
    if not isinstance(value, Real) or not 0 < float(value) <= 1.001:
        raise ValueError(
            f"The mass_ratio is {value!r}. Give the lighter mass over the heavier, at most 1."
        )
    return min(float(value), 1.0)


def spin(value: Any, name: str) -> Array:
    """The spin ``value`` that has this ``name``, as a (3,) array."""
    vector = _numbers(value, float, name)
    if vector.shape != (3,) or np.linalg.norm(vector) > 1:
        raise ValueError(f"{name} is {value!r}. Give three components of a vector of at most 1.")
    return vector


def times(values: Any) -> Array:
    """The ``values``, if they rise and could be in units of the total mass."""
    found = _numbers(values, float, "times")
    if found.ndim != 1 or len(found) < 50 or not (np.diff(found) > 0).all():
        raise ValueError("The times must be one strictly rising array, of 50 samples or more.")
    if found[-1] - found[0] < SHORTEST_INSPIRAL + SHORTEST_RINGDOWN:
        raise ValueError(
            f"The times span {found[-1] - found[0]:.3g}, too little for an inspiral. Give them in "
            "units of the total mass, not in seconds."
        )
    return found


def modes(given: Any, at: Array, precessing: bool) -> dict[tuple[int, int], Array]:
    """The modes that were ``given`` at the times ``at``, with both signs of m.

    Unless they are ``precessing``, a missing sign follows by reflection.
    """
    if not isinstance(given, Mapping) or (2, 2) not in given:
        raise ValueError("The modes must be a dict from (l, m) to arrays, and hold (2, 2).")
    found = {}
    for key, values in given.items():
        if np.shape(key) != (2,) or not 2 <= key[0] >= abs(key[1]):
            raise ValueError(
                f"{key!r} is no mode. Give (l, m) with l of 2 or more and |m| up to l."
            )
        found[int(key[0]), int(key[1])] = series = _numbers(values, complex, f"The mode {key}")
        if series.shape != at.shape:
            raise ValueError(
                f"The mode {key} has shape {series.shape}. Give a value for each time."
            )
    if not _PEAKS[0] < (peak := np.abs(found[2, 2]).max()) < _PEAKS[1]:
        raise ValueError(
            f"The (2, 2) mode peaks at {peak:.2g}. Give r h / M, which peaks near 0.3."
        )
    if precessing and (missing := [(2, m) for m in range(-2, 3) if (2, m) not in found]):
        raise ValueError(
            f"The spins precess, but the modes {missing} are missing. Give every m of each l."
        )
    turns = np.angle(found[2, 2][1:] * found[2, 2][:-1].conj())
    if np.median(turns) >= 0:
        raise ValueError(
            "The phase of the (2, 2) mode does not fall with time. Give complex modes of "
            "h+ - i hx, with the orbit's angular momentum toward +z: yours may be their conjugates."
        )
    if np.quantile(np.abs(turns), 0.9) > 1.5:
        raise ValueError(
            "The modes are sampled too coarsely to interpolate. Use steps of 2 M or less."
        )
    for (ell, m), series in list(found.items()) if not precessing else ():
        found.setdefault((ell, -m), (-1) ** ell * series.conj())
    return found


def length(at: Array, peak: float, reference_time: float | None) -> None:
    """Refuse a run at the times ``at`` that has too little before its ``peak``, or after.

    Parameters
    ----------
    reference_time
        The user's, if it was given.
    """
    start = at[0] if reference_time is None else max(reference_time, at[0])
    if not peak - start >= SHORTEST_INSPIRAL or at[-1] - peak < SHORTEST_RINGDOWN:
        raise ValueError(
            f"The run has {peak - start:.0f} M before its peak and {at[-1] - peak:.0f} M after. "
            f"Give at least {SHORTEST_INSPIRAL:.0f} M of inspiral after the reference_time, and "
            f"{SHORTEST_RINGDOWN:.0f} M of ringdown."
        )
