"""Build a training set from two generators and a region."""

from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from bilby.gw import WaveformGenerator

from ..arrays import Array
from ..reporting import logger
from ..storage import PathLike
from ..waveforms.parameters import is_precessing, shaping_names
from ..waveforms.precessing.providers import ModeFunction
from .caller import Workers, check_count
from .catalogues.build import catalogue_set
from .catalogues.catalogue import Catalogue
from .collection import Collection, check_memory
from .harmonics import with_harmonics, without_empty_blocks
from .journal import Journal
from .pair import Pair
from .placements import get_placement
from .planning import placed, varying_inputs
from .probing import Prober
from .provenance import Provenance
from .region import Bounds, extent, numeric_table, read_region
from .samples import at_every_phase, varies
from .training_set import TrainingSet

MOST_POINTS = 20_000


def build_training_set(
    accurate: WaveformGenerator | Catalogue,
    approximate: WaveformGenerator,
    region: Any = None,
    size: int = 128,
    seed: int = 1,
    points: pd.DataFrame | None = None,
    npool: int = 1,
    *,
    modes: ModeFunction | bool = True,
    placement: str = "space_filling",
    margin: float = 0.3,
    minimum_frequency: float | None = None,
    maximum_frequency: float | None = None,
    frequency_resolution: float | None = None,
    checkpoint: PathLike | None = None,
    timeout: float | None = None,
    executor: Executor | None = None,
    memory_limit: float = 8.0,
    progress: bool = True,
) -> TrainingSet:
    """Evaluate both models at points spread over a region.

    Parameters
    ----------
    accurate, approximate
        Any two bilby generators with the same output names. They may differ in sampling rate. The
        accurate one may be a :class:`Catalogue`, whose simulations near the region are then the
        points. No model is then called in a pool, and no call is kept.
    region
        A ``PriorDict``, or posterior samples as a ``DataFrame`` or ``Result``.
    size
        The number of points. One at which a model fails is recorded and replaced. A call or two
        more go to probing how the accurate model depends on distance and orientation.
    seed
        Fixes the placement.
    points
        Exact locations, instead of ``region``, ``size`` and ``seed``.
    npool
        Processes for the accurate model. With more than one, or with a ``timeout``, a worker that
        crashes or hangs costs one point.
    modes
        For precessing spins, whether to get the accurate model's harmonics. That takes one call a
        point if it gives modes, and up to 31 otherwise. Or a function that gives them: it takes
        a dict of the source model's arguments, with ``iota`` and ``spin_1x`` to ``spin_2z`` in
        LAL's frame, and returns evenly spaced times in seconds and a dict from (l, m) to the
        inertial modes of the strain, tapered as the generator's waveform is.
    placement
        ``"space_filling"``, or ``"as_drawn"`` for a fair sample of the region.
    margin
        How much farther from their mean posterior samples are pushed, as a fraction.
    minimum_frequency, maximum_frequency
        The band to keep; by default all that both reach.
    frequency_resolution
        Keep only frequencies this far apart, in Hz. It makes the set of a long signal small, and
        rules out the additive representation.
    checkpoint
        A folder that keeps each finished accurate call. A build that is run again repeats none of
        them. Empty it if you change a global variable or a file that the source model reads.
    timeout
        Seconds after which an accurate call is stopped.
    executor
        Any ``concurrent.futures.Executor``, instead of ``npool``.
    memory_limit
        The largest set that will be built, in GB.
    progress
        Whether to show a progress bar.

    Returns
    -------
    TrainingSet
        Both models at each point, for any detectors.

    Raises
    ------
    ValueError
        If the region is empty or degenerate, the generators do not match, the set would be too
        large, or a model fails at most points.
    """
    rule = get_placement(placement)
    if placement != "space_filling" and (points is not None or isinstance(accurate, Catalogue)):
        raise ValueError("These points are given, and not placed. Leave placement out.")
    if isinstance(accurate, Catalogue):
        if size != 128 or points is not None or modes is not True or timeout or executor:
            raise ValueError(
                "A catalogue's points are its simulations. Leave out size, points, modes, timeout "
                "and executor."
            )
        band = minimum_frequency, maximum_frequency, frequency_resolution
        checked_size(size, margin)
        return catalogue_set(accurate, approximate, region, seed, margin, band)
    pair = Pair.of(accurate, approximate, modes)
    size = checked_size(size if points is None else count_points(points), margin)
    workers = Workers(Journal(checkpoint), npool, executor, timeout)
    frequencies = pair.frequencies(minimum_frequency, maximum_frequency, frequency_resolution)
    check_memory(memory_limit, size, 1, len(frequencies))
    space = read_region(region, points, pair, size, seed, margin)
    example = space.candidates.iloc[0].to_dict()
    pair.arguments(example)  # Names what the region lacks.
    described = pair.describe(space.candidates)
    precessing = any(map(is_precessing, described.to_dict("records")))
    arguments = pair.argument_names | pair.converted_only(example)
    names = [name for name in shaping_names(arguments, precessing) if name in described]
    varying_inputs(pair, space.candidates, names)

    with workers.calling(pair.accurate, frequencies) as caller:
        first, slow, fast = Prober(pair, space, frequencies, caller).settle(precessing)
        names = [name for name in names if name not in slow.symmetry.exact]
        inputs = varying_inputs(pair, space.candidates, names)
        planned = space.candidates
        if not space.given:
            planned = placed(pair, space.candidates, inputs, first, size, arguments, rule)
        if callable(modes) and not precessing:
            raise ValueError("The modes function is for precessing spins. Leave it out.")
        if precessing and modes:
            shaping = [name for name in names if name in arguments and varies(described[name])]
            probed = space.candidates.iloc[first:] if space.given else planned
            slow = with_harmonics(pair, slow, probed, shaping, caller)
            if hasattr(slow, "harmonics") and not space.given:
                # The first point has been called already.
                planned = pd.concat([planned[:1], at_every_phase(planned, seed)[1:]])
                described = pair.describe(at_every_phase(space.candidates, seed))
        collection = Collection(slow, fast, min(size, len(planned)), caller, memory_limit, progress)
        kept, *stored, harmonics = collection.fill(planned, replace_failures=not space.given)

    chosen = planned.iloc[kept].reset_index(drop=True)
    reference = pair.approximate.arguments(chosen.iloc[0].to_dict())
    outputs = pair.approximate.outputs(reference, slow.symmetry.outputs)
    covered = [*names, *(name for name in inputs if name not in names)]
    provenance = Provenance(
        accurate=pair.accurate.identity,
        approximate=pair.approximate.identity,
        arguments=tuple(sorted(arguments)),
        symmetry=slow.symmetry,
        mode_phase_offsets={
            "accurate": slow.mode_phase_offsets,
            "approximate": fast.mode_phase_offsets,
        },
        pinned=space.pinned,
        bounds=region_bounds(described[covered], space.limits),
        frequencies=frequencies,
        reference_arguments={name: float(value) for name, value in reference.items()},
        reference_outputs=outputs[:, pair.approximate.bins(frequencies)],
        harmonics=getattr(slow, "harmonics", None),
    )
    training_set = TrainingSet(
        points=chosen,
        inputs=tuple(inputs),
        failures=collection.failures(planned),
        accurate_calls=caller.calls,
        sources=pair.describe(chosen),
        accurate=stored[0],
        approximate=stored[1],
        provenance=provenance,
        harmonics=harmonics,
    )
    logger.info(f"Built {len(chosen)} points over {', '.join(inputs)}.")
    return without_empty_blocks(_without_empty_modes(training_set))


def count_points(points: pd.DataFrame) -> int:
    return len(numeric_table(points, "training points", strict=True))


def checked_size(size: int, margin: float) -> int:
    """``size``, once the arguments that building and extending share have been checked."""
    check_count(size, "size", 1)
    if size > MOST_POINTS:
        raise ValueError(
            f"{size} points are past the limit of {MOST_POINTS}: their kernel matrices alone "
            f"would need {32 * size**2 / 1e9:.3g} GB of memory. Use fewer, over a smaller region."
        )
    if not 0 <= margin < np.inf:
        raise ValueError(f"The margin is {margin!r}. Give a fraction, zero or more.")
    return int(size)


def region_bounds(described: pd.DataFrame, limits: Bounds) -> Bounds:
    """The range of each column, with one that differs only by rounding made a single value."""
    bounds = extent(described, limits)
    return {n: pair if varies(described[n]) else (pair[0], pair[0]) for n, pair in bounds.items()}


def _without_empty_modes(training_set: TrainingSet) -> TrainingSet:
    """Drop the modes that neither model has."""
    provenance = training_set.provenance
    if not provenance.symmetry.modes:
        return training_set
    norms: Array = np.maximum(
        np.linalg.norm(training_set.accurate, axis=2),
        np.linalg.norm(training_set.approximate, axis=2),
    )
    present = (norms > 1e-3 * norms.max(axis=1, keepdims=True)).any(axis=0)
    modes = tuple(
        mode for mode, keep in zip(provenance.symmetry.modes, present, strict=True) if keep
    )
    return replace(
        training_set,
        accurate=training_set.accurate[:, present],
        approximate=training_set.approximate[:, present],
        provenance=replace(provenance, symmetry=replace(provenance.symmetry, modes=modes)),
    )
