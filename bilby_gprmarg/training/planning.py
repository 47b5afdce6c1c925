"""Which of a region's parameters shape the waveform, and which candidates to evaluate."""

import numpy as np
import pandas as pd

from ..reporting import warn
from .pair import Pair
from .placements import Placement
from .samples import varies
from .whitening import whiten


def _changed(pair: Pair, candidates: pd.DataFrame, column: str) -> set[str]:
    """The described parameters that move when ``column`` alone goes from its least to its most."""
    values = candidates[column]
    trial = candidates.iloc[[0, 0, 0]].assign(**{column: values.quantile([0, 0.4, 1]).to_numpy()})
    with np.errstate(invalid="ignore"):
        described = pair.describe(trial)
    return {name for name in described if described[name].isna().any() or varies(described[name])}


def varying_inputs(pair: Pair, candidates: pd.DataFrame, names: list[str]) -> list[str]:
    """The columns of ``candidates`` that move any of these ``names`` in a ``pair``'s models."""
    inputs = [
        column
        for column in candidates
        if varies(candidates[column]) and _changed(pair, candidates, column) & set(names)
    ]
    if not inputs:
        raise ValueError(
            "The region is degenerate: no parameter that shapes the waveform varies in it. Give "
            "a range to at least one, such as a mass."
        )
    return inputs


def placed(
    pair: Pair,
    candidates: pd.DataFrame,
    inputs: list[str],
    first: int,
    size: int,
    arguments: frozenset[str],
    rule: Placement,
) -> pd.DataFrame:
    """Candidates in the ``rule``'s order from ``first`` on, with spares to replace failures.

    Parameters
    ----------
    pair, arguments
        The two models, and the names that reach either.
    candidates, inputs
        The region's points, and their columns that shape the waveform.
    size
        How many are wanted.
    """
    values = candidates[inputs].to_numpy()
    if whiten(values, values).shape[1] < len(inputs):
        raise ValueError(
            f"The region is degenerate: {', '.join(inputs)} do not vary independently in it. Give "
            "more samples, or only columns that are independent."
        )
    order = [first, *rule(values, values[[first]], 2 * size + 4)]
    if len(order) < size:
        warn(f"The region holds only {len(order)} distinct points; using those, not {size}.")
    planned = candidates.iloc[order].reset_index(drop=True)
    for column in candidates.columns.difference(inputs):
        planned[column] = planned[column].iloc[0]
    needed = [name for name in planned if name in arguments or _is_needed(pair, planned, name)]
    return planned[needed]


def _is_needed(pair: Pair, points: pd.DataFrame, column: str) -> bool:
    point = points.iloc[0].to_dict()
    without = {name: value for name, value in point.items() if name != column}
    try:
        return varies(points[column]) or pair.arguments(point) != pair.arguments(without)
    except ValueError:
        return True
