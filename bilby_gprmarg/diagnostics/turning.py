"""The phase at which to call the accurate model, when phase is no overall factor.

A precessing waveform at one phase does not give that at another, since the bodies then stand
differently to their spins. So the offset between the two models' phases is found from one call at
phase zero, and the accurate model is called again at the sample's phase plus that offset. The
offset depends on neither the sample's phase nor the data, so it moves no probability.
"""

from typing import Any

import numpy as np

from ..arrays import Array, Parameters
from ..likelihood.signal import CorrectedSignal
from ..training.caller import Caller
from ..waveforms.alignment import best_alignment, shift_factor
from ..waveforms.expansion import Phased
from ..waveforms.model import Evaluation
from .run import Run

# The entry of a point that holds the accurate model's phase less ours.
OFFSET = "accurate_phase_offset"
Points = dict[int, dict[str, Any]]


def without_phase(point: Parameters, name: str) -> dict[str, Any]:
    """A copy of ``point`` without ``phase``, if that would override the phase called ``name``."""
    return {key: value for key, value in point.items() if key != "phase" or name == "phase"}


def turned(run: Run, point: Parameters) -> Parameters:
    """The ``point`` at which the accurate model is called."""
    if run.phase is None or OFFSET not in point:
        return point
    return without_phase(point, run.phase) | {run.phase: point[run.phase] + point[OFFSET]}


def with_phases(
    run: Run, evaluation: Evaluation, points: Points, caller: Caller, seed: int
) -> Points:
    """The ``points``, with a phase drawn if that was marginalized, and an offset if one is needed.

    Parameters
    ----------
    run, points
        A run, and its samples as its likelihood saw them.
    evaluation, caller
        Of the accurate model.
    seed
        With a point's index, fixes its draw.
    """
    if run.phase is None or run.phase_order:
        return points
    likelihood, name = run.likelihood, run.phase
    if likelihood.phase_marginalization:
        points = {i: p | {name: run.draw_phase(p, [seed, i, 1])} for i, p in points.items()}
    if evaluation.symmetry.modes:
        return points
    origins = {i: without_phase(point, name) | {name: 0.0} for i, point in points.items()}
    sources = {i: evaluation.model.arguments(point) for i, point in origins.items()}
    offsets = dict.fromkeys(points, 0.0)
    for index, found in caller.each(evaluation, sources):
        if not isinstance(found, BaseException):
            waveform = np.pad(found, ((0, 0), (0, len(likelihood.frequencies) - found.shape[1])))
            offsets[index] = -_laid_on(run, likelihood.signal(origins[index]), waveform)[2]
    return {i: point | {OFFSET: offsets[i]} for i, point in points.items()}


def borrowed_harmonics(run: Run, signal: CorrectedSignal, waveform: Array) -> tuple[Array, Array]:
    """(H, P, F) parts that add up to the accurate ``waveform``, and their (H,) orders in phase.

    They are those of the corrected ``signal``, with the difference given to the dominant one. That
    serves for a mismatch or a column of a table, and never enters a weight. The ``run`` says
    whether time is free.

    Parameters
    ----------
    run, signal
        The run, and our signal at one of its samples.
    waveform
        (P, F) the accurate model's there.
    """
    harmonics, orders, _ = _laid_on(run, signal, waveform)
    harmonics[orders == 2] += waveform - harmonics.sum(axis=0)
    return harmonics, orders


def _laid_on(run: Run, signal: CorrectedSignal, waveform: Array) -> tuple[Array, Array, float]:
    """The ``signal``'s harmonics shifted onto a (P, F) ``waveform``, their orders, and the turn."""
    assert isinstance(signal.expansion, Phased)
    (split, orders), view = signal.expansion.harmonics(), signal.view
    harmonics, free = split.rows(len(orders)), (bool(run.time), True)
    seen, wanted = view.factors @ harmonics, view.factors @ waveform
    time, phase = best_alignment(seen, orders, wanted, view.weights, view.frequencies, free)
    return harmonics * shift_factor(view.frequencies, orders, time, phase)[:, None], orders, phase
