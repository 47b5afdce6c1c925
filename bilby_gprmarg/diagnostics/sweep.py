"""Call the accurate model at many samples, and compare at each."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from tqdm.auto import tqdm

from ..arrays import Parameters
from ..likelihood.placeholders import as_sampled
from ..training.caller import Caller
from .comparison import AccurateSignal, Comparer
from .turning import turned, with_phases

Finisher = Callable[[Parameters, AccurateSignal, dict[str, float]], dict[str, Any]]


def compare(
    comparer: Comparer,
    samples: pd.DataFrame,
    caller: Caller,
    seed: int,
    progress: bool,
    check: bool,
    finish: Finisher | None = None,
) -> tuple[pd.DataFrame, str | None]:
    """One row for each of the ``samples`` at which the accurate model worked.

    Parameters
    ----------
    comparer, caller
        Of the same accurate model.
    seed
        With a sample's index, fixes its draws.
    progress
        Whether to show a progress bar.
    check
        Whether to spend one more call on the symmetry. What is wrong with it is returned too.
    finish
        Adds to a row, given the sample, the accurate signal and the row so far.
    """
    likelihood, evaluation = comparer.run.likelihood, comparer.evaluation
    points = {i: as_sampled(likelihood, row) for i, row in samples.to_dict("index").items()}
    points = with_phases(comparer.run, evaluation, points, caller, seed)
    sources = {i: evaluation.model.arguments(turned(comparer.run, p)) for i, p in points.items()}
    rows: dict[int, dict[str, Any]] = {}
    failed, first = 0, None
    order = {index: place for place, index in enumerate(points)}
    outcomes = caller.each(evaluation, sources)
    for index, outcome in tqdm(outcomes, "Accurate model", len(sources), disable=not progress):
        if isinstance(outcome, BaseException):
            if 2 * (failed := failed + 1) > len(points):
                raise caller.give_up(failed, failed + len(rows), outcome)
            continue
        accurate = comparer.accurate_signal(points[index], outcome)
        rows[index] = comparer(points[index], accurate, [seed, index])
        if finish is not None:
            rows[index] |= finish(points[index], accurate, rows[index])
        if first is None or order[index] < order[first[0]]:  # The same, in whatever order they end.
            first = index, accurate
    table = pd.DataFrame([rows[i] for i in points if i in rows], [i for i in points if i in rows])
    if not check or first is None:
        return table, None
    snr = float(np.sqrt(2 * max(table["log_likelihood"].median(), 0)))
    return table, comparer.broken_symmetry(points[first[0]], first[1], snr, caller)
