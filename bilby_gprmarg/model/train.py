"""Fit an error model to a training set."""

from collections.abc import Iterable
from dataclasses import replace
from numbers import Real

import numpy as np
from bilby.gw.detector import Interferometer
from numpy.typing import ArrayLike

from ..arrays import Array
from ..gp.fit import fit_process
from ..gp.kernels import get_kernel
from ..gp.regression import metric_factor
from ..reporting import logger, warn
from ..training.placement import whiten
from ..training.spacing import spacing_advice
from ..training.training_set import TrainingSet
from ..waveforms.noise import as_detectors, component_weights
from . import coordinates
from .calibration import Whitening, hold_out
from .error_model import REPRESENTATIONS, ErrorModel, library_versions
from .shifts import Shifts

# The most basis waveforms for the error that remains, for each carrier, and for the whole error.
ERROR_RANK = 16
FULL_RANK = 8
# Past this mismatch at held-out points, much of the error lies outside any basis that they give.
SPARSE_MISMATCH = 5e-3
# A mismatch that has an SNR of one in a signal of SNR 70.
_AUDIBLE_MISFIT = 1e-4
# A squared relative error below this is rounding.
_ROUNDING = 1e-22


def train(
    training_set: TrainingSet,
    interferometers: Interferometer | Iterable[Interferometer],
    representation: str = "auto",
    kernel: str = "matern52",
    metric: ArrayLike | None = None,
    jitter: float | None = None,
) -> ErrorModel:
    """Fit a Gaussian process to the difference between two models, and calibrate its error.

    Parameters
    ----------
    training_set : from :func:`build_training_set`.
    interferometers : their PSDs and bands weight the fit. They need no data.
    representation : ``"aligned"``, the paper's ``"additive"``, or ``"auto"`` for the better.
    kernel : ``"matern52"``, ``"matern32"``, or the paper's ``"squared_exponential"``.
    metric : g_ab over ``training_set.inputs``, in their own units and order. Fitted if None.
    jitter : the paper's σ_n², which it sets to 1e-4. Fitted if None.
    """
    if not isinstance(training_set, TrainingSet):
        raise ValueError(
            f"The training_set is a {type(training_set).__name__}. Pass what build_training_set() "
            "or TrainingSet.load() returned."
        )
    if representation not in ("auto", *REPRESENTATIONS):
        raise ValueError(
            f"There is no representation {representation!r}. Choose auto, "
            f"{' or '.join(REPRESENTATIONS)}."
        )
    if jitter is not None and not (isinstance(jitter, Real) and 0 <= jitter < np.inf):
        raise ValueError(f"The jitter is {jitter!r}. Give a small variance such as 1e-4, or None.")
    get_kernel(kernel)
    detectors = as_detectors(interferometers)
    fixed = None if metric is None else checked_metric(metric, training_set.inputs)
    training_set = _distinct(training_set)

    names = [representation] if representation != "auto" else _admitted(training_set)
    fits = [_fit(training_set, detectors, name, kernel, fixed, jitter) for name in names]
    model = min(fits, key=lambda fit: np.median(fit.mismatch_after))
    before, after = np.median(model.mismatch_before), np.median(model.mismatch_after)
    logger.info(
        f"The error model's representation is {model.representation.description}. Median mismatch "
        f"at held-out points: {before:.2g} before correction, {after:.2g} after."
    )
    if after > min(max(0.5 * before, 1e-12), SPARSE_MISMATCH):
        advice = "Add points, or narrow the region."
        if model.representation.name == "additive":
            advice = spacing_advice(model.coordinates, model.process.inputs)
        warn(
            f"The correction leaves a mismatch of {after:.2g} at held-out points, of {before:.2g} "
            "uncorrected: the training set is too sparse, and the posterior may be wrong. " + advice
        )
    elif model.unexpressed > max(after / 2, _AUDIBLE_MISFIT):
        warn(
            f"The {model.representation.name} representation cannot express a mismatch of "
            f"{model.unexpressed:.2g}, so that part is neither corrected nor marginalized, and more "
            f"points will not help. It may matter above an SNR of {(2 * model.unexpressed) ** -0.5:.0f}: "
            'check with validate(), or use representation="additive" on a denser set.'
        )
    return model


def _admitted(training_set: TrainingSet) -> list[str]:
    """The representations that could be the best one."""
    provenance = training_set.provenance
    if not training_set.approximate.any(axis=(1, 2)).all() or not training_set.accurate.any():
        return ["additive"]
    step = provenance.frequencies[1] - provenance.frequencies[0]
    coarse = step * provenance.approximate["duration"] > 1.5
    oriented = all(provenance.free)
    many = len(training_set) > 1000
    return ["aligned"] if coarse or oriented or many else ["additive", "aligned"]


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
    )


def _fit(
    training_set: TrainingSet,
    detectors: list[Interferometer],
    name: str,
    kernel: str,
    metric: Array | None,
    jitter: float | None,
) -> ErrorModel:
    """The model in one representation."""
    provenance = training_set.provenance
    representation, encoding = REPRESENTATIONS[name].encode(training_set, detectors)
    own_units = metric is not None or name == "additive"
    names = training_set.inputs if own_units else coordinates.smooth_coordinates(training_set)
    sources = training_set.sources.to_dict("records")
    inputs = np.array([coordinates.evaluate(names, source) for source in sources])
    white, targets = Whitening(encoding.inner), encoding.targets
    floor = _ROUNDING * encoding.norms.mean()
    gram = white.gram(targets)
    gram *= np.trace(gram) > floor * len(gram)
    try:
        process = fit_process(inputs, gram, kernel, metric, jitter)
        held_out = hold_out(process, targets, gram, metric is None, jitter)
    except np.linalg.LinAlgError as error:
        raise ValueError(
            f"The kernel matrix is singular with a jitter of {jitter}. Raise it, or pass None to "
            "have it fitted."
        ) from error

    rank = ERROR_RANK * (1 if provenance.symmetry.inclination and name == "aligned" else 2)
    error_basis = white.principal(representation.broaden(held_out.standardized), rank, floor)
    bounded = coordinates.bounded_names(training_set)
    twice = 2 * np.maximum(encoding.norms, 1e-300)
    after = white.power(held_out.residuals) + encoding.misfit
    predicted = held_out.variances * white.power(error_basis).sum()
    shifts = None
    if encoding.shifts is not None:
        mean, square = _frequency_moments(training_set, detectors)
        order = provenance.symmetry.shift_order
        shifts = Shifts.fit(training_set, inputs, encoding.shifts, kernel, mean)
        mixed = -2 * np.pi * mean * order
        cost = np.array([[4 * np.pi**2 * square, mixed], [mixed, order**2]])
        actual, expected = shifts.held_out_error(cost, provenance.free)
        after, predicted = after + actual, predicted + expected
    return ErrorModel(
        coordinates=names,
        accurate_calls=training_set.accurate_calls,
        mismatch_before=encoding.before / twice,
        mismatch_after=after / twice,
        mismatch_predicted=(predicted + encoding.misfit.mean()) / twice,
        unexpressed=float(np.median(encoding.misfit / twice)),
        representation=representation,
        provenance=provenance,
        process=process,
        targets=targets,
        error_basis=error_basis,
        full_basis=white.principal(targets / np.sqrt(len(targets)), FULL_RANK, floor),
        shifts=shifts,
        bounded=bounded,
        bounded_points=training_set.sources[list(bounded)].to_numpy(),
        versions=library_versions(),
    )


def _frequency_moments(
    training_set: TrainingSet, detectors: list[Interferometer]
) -> tuple[float, float]:
    """The mean of f and of f² over a typical signal's power."""
    frequencies = training_set.provenance.frequencies
    weights = component_weights(detectors, training_set.provenance.symmetry, frequencies)
    power = np.sum(weights * np.abs(training_set.approximate[0]) ** 2, axis=0) + 1e-300
    return float(frequencies @ power / power.sum()), float(frequencies**2 @ power / power.sum())
