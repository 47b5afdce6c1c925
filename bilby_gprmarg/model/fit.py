"""Encode a training set, regress it, and calibrate the error that is left."""

from dataclasses import dataclass

import numpy as np
from bilby.gw.detector import Interferometer

from ..arrays import Array
from ..gp.fit import fit_process, with_noise
from ..gp.low_rank import conditioned, even_subset
from ..training.training_set import TrainingSet
from ..waveforms.noise import component_weights
from . import coordinates
from .coordinates import Function
from .error_covariance import Whitening, hold_out, variance_inflation
from .error_model import ErrorModel, library_versions
from .misfit import Misfit
from .representations import REPRESENTATIONS
from .shifts import Shifts

# The most basis waveforms for the whole error.
FULL_RANK = 8
# A squared relative error below this is rounding.
_ROUNDING = 1e-22


@dataclass(frozen=True)
class Settings:
    """The arguments of :func:`train` that shape the process, once checked."""

    kernel: str
    metric: Array | None = None
    jitter: float | None = None
    coordinates: Function | None = None
    previous: ErrorModel | None = None

    @classmethod
    def of(cls, previous: ErrorModel) -> "Settings":
        function = None if previous.custom is None else previous.custom.function
        return cls(previous.process.kernel, coordinates=function, previous=previous)


def fit_model(
    training_set: TrainingSet, detectors: list[Interferometer], name: str, settings: Settings
) -> ErrorModel:
    """The model in the representation called ``name``.

    Parameters
    ----------
    training_set, detectors, settings
        The arguments of ``train``, once checked.
    name
        Of the representation.
    """
    provenance, previous = training_set.provenance, settings.previous
    kernel, metric, jitter = settings.kernel, settings.metric, settings.jitter
    representation, encoding = REPRESENTATIONS[name].encode(training_set, detectors)
    names, inputs, custom = _inputs(training_set, name, settings)
    white, targets = Whitening(encoding.inner), encoding.targets
    floor = _ROUNDING * encoding.norms.mean()
    rows = even_subset(len(inputs))
    gram = white.gram(targets[rows])
    gram *= np.trace(gram) > floor * len(gram)
    known = (metric, jitter) if previous is None else (previous.metric, previous.process.jitter)
    try:
        fit = fit_process(inputs[rows], gram, kernel, *known)
        process = conditioned(inputs, fit.metric, kernel, fit.jitter)
        if encoding.noise is not None:
            process = with_noise(process, gram, encoding.noise, *known)
        held_out = hold_out(process, targets, gram, metric is None, jitter)
    except np.linalg.LinAlgError as error:
        raise ValueError(
            f"The kernel matrix is singular with a jitter of {jitter}. Raise it, or pass None to "
            "have it fitted."
        ) from error

    rank = representation.error_rank(provenance.symmetry)
    representation, share = representation.widened(training_set, detectors, held_out.residuals)
    residuals = (variance_inflation(*inputs.shape) * share) ** 0.5 * held_out.standardized
    error_basis = white.principal(representation.broaden(residuals), rank, floor)
    left = white.power(held_out.residuals)
    misfit = Misfit.fit(representation, encoding, white, left, floor)
    bounded = coordinates.bounded_names(training_set)
    twice = 2 * np.maximum(encoding.norms, 1e-300)
    after = left + encoding.misfit
    predicted = held_out.variances * white.power(error_basis).sum() / share
    predicted += np.median(encoding.misfit) if misfit is None else misfit.held_out(process)
    shifts = None
    if encoding.shifts is not None:
        mean, square = _frequency_moments(training_set, detectors)
        order = provenance.symmetry.shift_order
        earlier = None if previous is None else previous.shifts
        shifts = Shifts.fit(training_set, inputs, encoding.shifts, kernel, mean, earlier)
        mixed = -2 * np.pi * mean * order
        cost = np.array([[4 * np.pi**2 * square, mixed], [mixed, order**2]])
        actual, expected = shifts.held_out_error(cost, provenance.free)
        after, predicted = after + actual, predicted + expected
    return ErrorModel(
        coordinates=names,
        accurate_calls=training_set.accurate_calls,
        mismatch_before=encoding.before / twice,
        mismatch_after=after / twice,
        mismatch_predicted=predicted / twice,
        representation_mismatch=float(np.median(encoding.misfit / twice)),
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
        custom=custom,
        misfit=misfit,
    )


def _inputs(
    training_set: TrainingSet, name: str, settings: Settings
) -> tuple[tuple[str, ...], Array, coordinates.Custom | None]:
    """The coordinates' names, their (N, D) values, and the user's function if they come from it."""
    sources = training_set.sources.to_dict("records")
    if settings.coordinates is not None:
        custom = coordinates.Custom(settings.coordinates, sources[0])
        inputs = np.array([custom(source) for source in sources])
        return tuple(f"coordinate {i}" for i in range(inputs.shape[1])), inputs, custom
    if settings.previous is not None:
        names = settings.previous.coordinates
    elif settings.metric is not None:
        names = training_set.inputs
    else:
        names = REPRESENTATIONS[name].coordinates(training_set)
    return names, np.array([coordinates.evaluate(names, source) for source in sources]), None


def _frequency_moments(
    training_set: TrainingSet, detectors: list[Interferometer]
) -> tuple[float, float]:
    """The mean of f and of f² over a typical signal's power."""
    frequencies = training_set.provenance.frequencies
    weights = component_weights(detectors, training_set.provenance.symmetry, frequencies)
    power = np.sum(weights * np.abs(training_set.approximate[0]) ** 2, axis=0) + 1e-300
    return float(frequencies @ power / power.sum()), float(frequencies**2 @ power / power.sum())
