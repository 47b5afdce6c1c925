"""Settle how the harmonics of a precessing accurate model are obtained, and check them first."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..arrays import Array, Parameters
from ..reporting import logger, warn
from ..waveforms.harmonics import POLARIZATIONS
from ..waveforms.model import Evaluation, asymmetric
from ..waveforms.parameters import BINARY_ARGUMENTS
from ..waveforms.precessing.blocks import BLOCKS, Block, rows_of
from ..waveforms.precessing.evaluation import HarmonicEvaluation
from ..waveforms.precessing.harmonics import Harmonics, kept_bins
from ..waveforms.precessing.options import reference_frequency
from ..waveforms.precessing.providers import find_provider
from ..waveforms.precessing.views import VIEWED, count_views, view_equations
from .caller import Caller
from .journal import failure_text
from .pair import Pair
from .samples import varies
from .training_set import TrainingSet

_ANGLES = ("theta_jn", "phi_jl", "phase")
_ARGUMENTS = {*BINARY_ARGUMENTS, *_ANGLES, "luminosity_distance"}
# How far modes may be from the generator's own waveform, as a share of its norm.
_MODES_TOLERANCE = 3e-3
# How far a further view may be from what the others predict. Less than this is measured as error.
_VIEWS_TOLERANCE = 0.1
# A block that never holds this share of the power is left out.
_ABSENT = 1e-9


def with_harmonics(
    pair: Pair, plain: Evaluation, points: pd.DataFrame, inputs: list[str], caller: Caller
) -> Evaluation:
    """The evaluation that also gives the accurate model's harmonics, or else the ``plain`` one.

    Parameters
    ----------
    pair
        The two models.
    plain
        Gives one view of the accurate model.
    points
        The planned training points. Both models work at the first.
    inputs
        The arguments of either model that vary among those, and shape the waveform.
    caller
        Of the accurate model.
    """
    model, point = pair.accurate, points.iloc[0].to_dict()
    if reason := _obstacle(pair, plain, point, inputs):
        if model.modes is not None:
            raise ValueError(f"The modes function cannot be used: {reason}. Leave it out.")
        logger.info(f"The precessing representation is ruled out: {reason}.")
        return plain
    arguments = model.arguments(point)
    own = caller.one(plain, arguments)
    if isinstance(own, BaseException) or not own.any():
        return plain
    options = model.generator.waveform_arguments
    if "waveform_approximant" not in options:  # A model of the user's own may not state its own.
        options = pair.approximate.generator.waveform_arguments | options
    fast = pair.approximate.outputs(pair.approximate.arguments(point), POLARIZATIONS)
    in_band = np.logical_and(
        own.any(axis=0), fast[:, pair.approximate.bins(plain.frequencies)].any(axis=0)
    )
    if np.count_nonzero(in_band) < 8:
        return plain
    origin = "model" if model.modes is None else "function"
    harmonics = Harmonics(
        BLOCKS, kept_bins(plain.frequencies, in_band), reference_frequency(options), origin
    )
    evaluation = evaluation_of(plain, harmonics)
    if find_provider(model.generator, model.modes, harmonics.reference_frequency) is not None:
        problem = _disagreement(evaluation, caller.one(evaluation, arguments), own, in_band)
        if problem is None:
            return evaluation
        if model.modes is not None:
            raise ValueError(
                f"The modes function {problem}. It must give the modes of the accurate generator, "
                "tapered as that is, with h+ - i hx = sum of h_lm Y_lm(iota, pi/2 - phase)."
            )
        warn(f"The call for the accurate model's modes {problem}. Views are used instead.")
    described = pair.describe(points)
    if not any(varies(described[name]) for name in _ANGLES):
        return plain  # One view is all that the region needs.
    return _from_views(plain, replace(harmonics, blocks=VIEWED, origin="views"), arguments, caller)


def evaluation_of(plain: Evaluation, harmonics: Harmonics) -> HarmonicEvaluation:
    """The ``plain`` evaluation, made to give these ``harmonics`` too."""
    return HarmonicEvaluation(plain.model, plain.frequencies, plain.symmetry, harmonics=harmonics)


def present_blocks(blocks: tuple[Block, ...], components: Array) -> list[Block]:
    """The ``blocks`` that hold some power at any of the points of (N, Q, F) ``components``."""
    power = np.array([np.sum(np.abs(point / np.abs(point).max()) ** 2, 1) for point in components])
    shares = power / power.sum(axis=1, keepdims=True)
    return [b for b, rows in rows_of(blocks).items() if shares[:, rows].sum(1).max() > _ABSENT]


def without_empty_blocks(training_set: TrainingSet) -> TrainingSet:
    """Drop the blocks that a model which gives modes does not have."""
    provenance, components = training_set.provenance, training_set.harmonics
    if provenance.harmonics is None or components is None or provenance.harmonics.origin == "views":
        return training_set
    rows = rows_of(provenance.harmonics.blocks)
    blocks = tuple(present_blocks(provenance.harmonics.blocks, components))
    return replace(
        training_set,
        harmonics=np.concatenate([components[:, rows[block]] for block in blocks], axis=1),
        provenance=replace(provenance, harmonics=replace(provenance.harmonics, blocks=blocks)),
    )


def _obstacle(pair: Pair, plain: Evaluation, point: Parameters, inputs: list[str]) -> str | None:
    symmetry, (slow, fast) = plain.symmetry, pair.arguments(point)
    if symmetry.outputs != POLARIZATIONS or not set(slow) & set(fast) >= _ARGUMENTS:
        return "the models do not both take a binary's arguments and return plus and cross"
    if any(slow[name] != fast[name] for name in _ARGUMENTS):
        return "the two generators convert the parameters differently"
    if symmetry.distance != "luminosity_distance" or symmetry.aperiodic:
        return "a model does not scale with distance, or is not periodic in its angles"
    if others := sorted(set(inputs) - _ARGUMENTS):
        return f"the waveform also varies with {', '.join(others)}"
    return None


def _disagreement(
    evaluation: Evaluation, outcome: Array | BaseException, own: Array, in_band: Array
) -> str | None:
    """What is wrong with the modes, beside the generator's ``own`` waveform where ``in_band``."""
    if isinstance(outcome, BaseException):
        return f"failed with {failure_text(outcome)}"
    difference = (evaluation.split(outcome)[0] - own)[:, in_band]
    error = np.linalg.norm(difference) / np.linalg.norm(own[:, in_band])
    if error < _MODES_TOLERANCE:
        return None
    return f"gives a waveform that is {error:.2g} of its norm from the generator's own"


def _from_views(
    plain: Evaluation, harmonics: Harmonics, arguments: Parameters, caller: Caller
) -> Evaluation:
    """The evaluation from views, if they predict a further one, for the blocks that they show."""
    evaluation, arguments = evaluation_of(plain, harmonics), asymmetric(arguments)
    # Seen from elsewhere, and farther along its orbit.
    moved = {**arguments, "theta_jn": 2.0, "phi_jl": arguments["phi_jl"] + 1.0, "phase": 2.3}
    outcomes = caller.one(evaluation, arguments), caller.one(plain, moved)
    error, components = np.inf, None
    if isinstance(outcomes[0], np.ndarray) and isinstance(outcomes[1], np.ndarray):
        components, seen = evaluation.split(outcomes[0])[1], outcomes[1][:, list(harmonics.bins)]
        matrix = view_equations(harmonics.blocks, [arguments, moved], harmonics.reference_frequency)
        error = float(np.linalg.norm(matrix[2:] @ components - seen) / np.linalg.norm(seen))
    if components is None or not error < _VIEWS_TOLERANCE:
        warn(
            "The accurate model fails at other orientations, or is not a sum of harmonics in them, "
            "so its angles cannot be made exact. Each point is one view, and far more are needed."
        )
        return plain
    blocks = tuple(present_blocks(harmonics.blocks, components[None]))
    logger.warning(
        f"The accurate model gives no modes, so each point takes {count_views(blocks)} calls. With "
        "a function for its modes, or with modes=False, it takes one."
    )
    return evaluation_of(plain, replace(harmonics, blocks=blocks))
