"""Check what the user asks of training, choose the representation, and report on the fit."""

from collections.abc import Iterable
from dataclasses import replace
from numbers import Real

import numpy as np
from bilby.gw.detector import Interferometer
from numpy.typing import ArrayLike

from ..arrays import Array
from ..gp.kernels import get_kernel
from ..gp.regression import metric_factor
from ..reporting import logger, warn
from ..training.compatibility import check_same_model
from ..training.training_set import TrainingSet
from ..training.whitening import whiten
from ..waveforms.noise import as_detectors
from .coordinates import Function
from .error_model import ErrorModel
from .fit import Settings, fit_model
from .precessing.fit import fit_precessing
from .representations import REPRESENTATIONS
from .representations.precessing import Precessing

# Past this mismatch at held-out points, much of the error lies outside any basis that they give.
SPARSE_MISMATCH = 5e-3
# A mismatch that has an SNR of one in a signal of SNR 70.
_AUDIBLE_MISFIT = 1e-4
# A precessing model that leaves less than this share of the mismatch needs no rival.
_CLEAR_GAIN = 0.1
# A model that calls no generator, and can marginalize phase, may leave this many times a rival's
# mismatch, and so much more as has an SNR of one in a signal of SNR 400.
_FOR_SPEED, _SLIGHT = 2.0, 3e-6


def train(
    training_set: TrainingSet,
    interferometers: Interferometer | Iterable[Interferometer],
    representation: str = "auto",
    kernel: str = "matern52",
    metric: ArrayLike | None = None,
    jitter: float | None = None,
    *,
    coordinates: Function | None = None,
    previous: ErrorModel | None = None,
) -> ErrorModel:
    """Fit a Gaussian process to the difference between two models, and calibrate its error.

    Parameters
    ----------
    training_set
        From :func:`build_training_set`.
    interferometers
        Their PSDs and bands weight the fit. They need no data.
    representation
        ``"demodulated"`` (or ``"aligned"``), ``"modes"``, ``"precessing"``, the paper's
        ``"additive"``, or ``"auto"`` for the best that the training set admits.
    kernel
        ``"matern52"``, ``"matern32"``, or the paper's ``"squared_exponential"``.
    metric
        g_ab over ``training_set.inputs``, in their own units and order. Fitted if None.
    jitter
        The paper's σ_n², which it sets to 1e-4. Fitted if None.
    coordinates
        Takes a dict that describes a source, in every usual parametrization, to the inputs of the
        process. Choose ones in which the error is smooth.
    previous
        A model of this set before it was extended. Its representation, coordinates, kernel, metric
        and jitter are kept, which saves most of the time.

    Returns
    -------
    ErrorModel
        The correction and the error that remains. Print it, or save it.

    Raises
    ------
    ValueError
        If the set has too few points for the representation, or the detectors hear none of its
        band.
    """
    if not isinstance(training_set, TrainingSet):
        raise ValueError(
            f"The training_set is a {type(training_set).__name__}. Pass what build_training_set() "
            "or TrainingSet.load() returned."
        )
    representation = "aligned" if representation == "demodulated" else representation
    if representation not in ("auto", *REPRESENTATIONS):
        raise ValueError(
            f"There is no representation {representation!r}. Choose auto, "
            f"{', '.join(REPRESENTATIONS).replace('aligned', 'demodulated')}."
        )
    if jitter is not None and not (isinstance(jitter, Real) and 0 <= jitter < np.inf):
        raise ValueError(f"The jitter is {jitter!r}. Give a small variance such as 1e-4, or None.")
    get_kernel(kernel)
    detectors = as_detectors(interferometers)
    fixed = None if metric is None else checked_metric(metric, training_set.inputs)
    if coordinates is not None and (metric is not None or not callable(coordinates)):
        raise ValueError("coordinates must be a function, and rules out a metric. Pass one alone.")
    settings = Settings(kernel, fixed, jitter, coordinates)
    if previous is not None:
        if (representation, kernel) != ("auto", "matern52") or any(
            x is not None for x in (metric, jitter, coordinates)
        ):
            raise ValueError("With a previous model, its settings are kept. Leave the others out.")
        check_same_model(previous.provenance.accurate, training_set.provenance.accurate, "accurate")
        check_same_model(
            previous.provenance.approximate, training_set.provenance.approximate, "approximate"
        )
        if previous.provenance.fixed != training_set.provenance.fixed:
            raise ValueError("The previous model fixed other parameters. Train without it.")
        representation, settings = previous.representation.name, Settings.of(previous)
    training_set = _distinct(training_set)

    model = _best(training_set, detectors, representation, settings)
    before, after = np.median(model.mismatch_before), np.median(model.mismatch_after)
    logger.info(
        f"The error model's representation is {model.representation.description}. Median mismatch "
        f"at held-out points: {before:.2g} before correction, {after:.2g} after."
    )
    if after > min(max(0.5 * before, 1e-12), SPARSE_MISMATCH):
        advice = model.representation.advice(model.coordinates, model.process.inputs)
        warn(
            f"The correction leaves a mismatch of {after:.2g} at held-out points, of {before:.2g} "
            "uncorrected: the training set is too sparse, and the posterior may be wrong. " + advice
        )
    elif (left := model.representation_mismatch) > max(after / 2, _AUDIBLE_MISFIT):
        remedy = 'use representation="additive" on a denser set'
        if isinstance(model.representation, Precessing):
            remedy = "raise the accurate generator's sampling rate, in case its ringdown is aliased"
        warn(
            f"The {model.representation.name} representation cannot express a mismatch of "
            f"{left:.2g}. That part is marginalized and not corrected, so it widens the posterior "
            f"above an SNR of {(2 * left) ** -0.5:.0f}, and more points will not help. Check with "
            f"validate(), or {remedy}."
        )
    return model


def _best(
    training_set: TrainingSet, detectors: list[Interferometer], name: str, settings: Settings
) -> ErrorModel:
    """The model in the representation called ``name``, or in the best one for ``"auto"``."""
    if training_set.provenance.scaling or name == "scaled":
        if not training_set.provenance.scaling or name not in ("auto", "scaled"):
            raise ValueError(
                "Simulations with aligned spins, and nothing else, take the representation "
                '"scaled". Use representation="auto".'
            )
        return fit_model(training_set, detectors, "scaled", settings)
    own_inputs = settings.metric is not None or settings.coordinates is not None
    kinds = {key: kind for key, kind in REPRESENTATIONS.items() if issubclass(kind, Precessing)}
    if name in kinds:
        if own_inputs:
            raise ValueError(
                f"The {name} representation has coordinates and metrics of its own. Leave metric "
                'and coordinates out, or use representation="demodulated".'
            )
        return fit_precessing(kinds[name], training_set, detectors, settings)
    if name != "auto":
        return fit_model(training_set, detectors, name, settings)
    kind = next((k for k in kinds.values() if k.preference(training_set) and not own_inputs), None)
    own = None if kind is None else fit_precessing(kind, training_set, detectors, settings)
    # It starts from a carrier and not from the approximate model, which may be the nearer.
    clear = own is not None and _left(own) < _CLEAR_GAIN * np.median(own.mismatch_before)
    if own is not None and clear and kind is Precessing:
        return own
    fits = [fit_model(training_set, detectors, name, settings) for name in _admitted(training_set)]
    best = min(fits, key=_left)
    return own if own is not None and _left(own) < _FOR_SPEED * _left(best) + _SLIGHT else best


def _left(model: ErrorModel) -> float:
    return float(np.median(model.mismatch_after))


def _admitted(training_set: TrainingSet) -> list[str]:
    """The representations of the difference between the models that could be the best one."""
    kinds = {name: kind for name, kind in REPRESENTATIONS.items() if not kind.regresses}
    scores = {name: kind.preference(training_set) for name, kind in kinds.items()}
    return [name for name, score in scores.items() if score == max(scores.values())]


def checked_metric(metric: ArrayLike, inputs: tuple[str, ...]) -> Array:
    """The metric as an array, refusing one that is no metric over ``inputs``."""
    matrix = np.atleast_2d(np.array(metric, dtype=float))
    if matrix.shape != (len(inputs),) * 2:
        raise ValueError(
            f"The metric has shape {matrix.shape}, but the inputs are {', '.join(inputs)}. Give "
            f"a {len(inputs)} × {len(inputs)} array in that order."
        )
    try:
        metric_factor(matrix)
        scale = np.sqrt(np.outer(np.diag(matrix), np.diag(matrix)))
        symmetric = bool(np.all(np.abs(matrix - matrix.T) <= 1e-8 * scale))
    except ValueError:
        symmetric = False
    if not symmetric:
        raise ValueError(
            "The metric is not a finite, symmetric, positive-definite matrix. Give one that is, "
            "such as diag(1 / length²), or None to have it fitted."
        )
    return matrix


def _distinct(training_set: TrainingSet) -> TrainingSet:
    """The set without repeated points, each of which would predict its twin perfectly."""
    values = training_set.points[list(training_set.inputs)].to_numpy()
    rows = np.sort(np.unique(whiten(values, values).round(9), axis=0, return_index=True)[1])
    if len(rows) < 2:
        raise ValueError("The training set has fewer than two distinct points. Build a larger one.")
    if len(rows) == len(training_set):
        return training_set
    logger.info(f"Leaving out {len(training_set) - len(rows)} repeated training points.")
    return replace(
        training_set,
        points=training_set.points.iloc[rows],
        sources=training_set.sources.iloc[rows],
        accurate=training_set.accurate[rows],
        approximate=training_set.approximate[rows],
        harmonics=None if training_set.harmonics is None else training_set.harmonics[rows],
    )
