"""Add points to a training set."""

from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from bilby.gw import WaveformGenerator

from ..storage import PathLike
from ..waveforms.model import Evaluation
from ..waveforms.precessing.providers import ModeFunction
from .build import checked_size, count_points, region_bounds
from .caller import Workers
from .collection import Collection, check_memory
from .compatibility import check_accurate, check_approximate, check_fixed, check_same_model
from .harmonics import evaluation_of
from .journal import Journal
from .pair import Pair
from .placements import get_placement
from .region import read_region
from .samples import at_every_phase
from .training_set import TrainingSet


def extend_training_set(
    training_set: TrainingSet,
    accurate: WaveformGenerator,
    approximate: WaveformGenerator,
    region: Any = None,
    size: int = 64,
    seed: int = 1,
    points: pd.DataFrame | None = None,
    npool: int = 1,
    *,
    modes: ModeFunction | None = None,
    placement: str = "space_filling",
    margin: float = 0.3,
    in_order: bool = False,
    checkpoint: PathLike | None = None,
    timeout: float | None = None,
    executor: Executor | None = None,
    memory_limit: float = 8.0,
    progress: bool = True,
) -> TrainingSet:
    """A new set with ``size`` more points, placed in the gaps that the old ones leave.

    The region may differ from the first; the new set covers both.

    Parameters
    ----------
    training_set
        The set to extend. It is left as it is.
    accurate, approximate
        The generators that it was built with.
    region, size, seed, points, npool, modes, placement, margin
        As for :func:`build_training_set`.
    in_order
        Take ``region`` as a table, from the top until ``size`` of its rows have succeeded.
    checkpoint, timeout, executor, memory_limit, progress
        As for :func:`build_training_set`.

    Returns
    -------
    TrainingSet
        The old points, and then the new.

    Raises
    ------
    ValueError
        If a generator is not the set's own, or the region moves what the set fixed.
    """
    rule = get_placement(placement)
    pair, provenance = Pair.of(accurate, approximate, modes), training_set.provenance
    size = checked_size(size if points is None else count_points(points), margin)
    check_same_model(provenance.accurate, pair.accurate.identity, "accurate")
    check_approximate(provenance, pair.approximate)
    if callable(modes) != (getattr(provenance.harmonics, "origin", None) == "function"):
        raise ValueError(
            "A set is extended with a modes function if, and only if, it was built with one. Pass "
            "the same modes as to build_training_set."
        )
    frequencies = provenance.frequencies
    if any(model.bins(frequencies) is None for model in (pair.accurate, pair.approximate)):
        raise ValueError(
            "A generator's grid lacks frequencies of the training set. Give it the duration "
            "and sampling rate that the set was built with."
        )
    workers = Workers(Journal(checkpoint), npool, executor, timeout)
    check_memory(memory_limit, len(training_set) + size, *training_set.accurate.shape[1:])

    if in_order:
        region, points = None, region
    space = read_region(region, points, pair, size, seed, margin)
    candidates = space.candidates
    if provenance.harmonics is not None and not space.given:
        candidates = at_every_phase(candidates, seed + len(training_set))
    described = pair.describe(candidates)
    check_fixed(provenance, described, "the new region")
    inputs, old = list(training_set.inputs), training_set.points
    if missing := [name for name in inputs if name not in described]:
        raise ValueError(f"The new region lacks {', '.join(missing)}. Use the set's parameters.")
    others = {name: old[name].iloc[0] for name in old if name not in inputs}
    planned = described[inputs].assign(**others)[list(old)].reset_index(drop=True)
    if not space.given:
        failed = training_set.failures[inputs].to_numpy(dtype=float)
        taken = np.concatenate([old[inputs].to_numpy(), failed])
        planned = planned.iloc[rule(planned[inputs].to_numpy(), taken, 2 * size + 4)]
    if planned.empty:
        raise ValueError("The region holds no point that the set lacks. Widen it.")

    slow, fast = (
        Evaluation(model, frequencies, provenance.symmetry, provenance.mode_phase_offsets[role])
        for role, model in vars(pair).items()
    )
    with workers.calling(pair.accurate, frequencies) as caller:
        check_accurate(training_set, slow, caller)
        if provenance.harmonics is not None:
            slow = evaluation_of(slow, provenance.harmonics)
        collection = Collection(slow, fast, min(size, len(planned)), caller, memory_limit, progress)
        kept, *stored, harmonics = collection.fill(
            planned, replace_failures=in_order or not space.given
        )
    chosen = planned.iloc[kept]
    added = region_bounds(described[[n for n in provenance.bounds if n in described]], space.limits)
    bounds = {
        name: (low, high) if low == high else (min(low, *new), max(high, *new))
        for name, (low, high) in provenance.bounds.items()
        for new in [added.get(name, (low, high))]
    }
    return replace(
        training_set,
        points=pd.concat([old, chosen], ignore_index=True),
        failures=pd.concat(
            [training_set.failures, collection.failures(planned)], ignore_index=True
        ),
        accurate_calls=training_set.accurate_calls + caller.calls,
        sources=pd.concat([training_set.sources, pair.describe(chosen)], ignore_index=True),
        accurate=np.concatenate([training_set.accurate, stored[0]]),
        approximate=np.concatenate([training_set.approximate, stored[1]]),
        harmonics=harmonics
        if harmonics is None or training_set.harmonics is None
        else np.concatenate([training_set.harmonics, harmonics]),
        provenance=replace(provenance, bounds=bounds),
    )
