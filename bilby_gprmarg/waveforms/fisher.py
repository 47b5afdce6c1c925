"""Fisher matrices Γ_ab = ⟨∂_a h|∂_b h⟩ of a waveform, or of the difference of two.

Chua et al. (2020), arXiv:1912.11543, sections II and III. At unit SNR the matrix sets the
spacing of a training grid, and can stand in for the Gaussian process's metric.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

import numpy as np

from ..arrays import Array, Parameters
from ..reporting import warn
from .derivatives import differentiate
from .noise import as_detectors
from .overlap import WhitenedSignal, signal_norm


@dataclass(frozen=True, eq=False)
class FisherMatrix:
    """A Fisher matrix and how it was found. Every array follows the order of ``names``.

    Attributes
    ----------
    names
        The D parameters that were varied.
    matrix
        (D, D) Γ_ab, in the parameters' own units.
    parameters
        The point at which it was evaluated, fixed parameters included.
    snr
        The SNR of the signal that it describes.
    steps
        (D,) the finite-difference steps.
    errors
        (D,) each derivative's relative change on halving its step.
    converged
        Whether all the errors are within the tolerance.
    """

    names: tuple[str, ...]
    matrix: Array
    parameters: dict[str, Any] = field(repr=False)
    snr: float
    steps: Array
    errors: Array
    converged: bool
    _unextrapolated: Array = field(repr=False)

    def unit_snr(self) -> "FisherMatrix":
        """The matrix of the same signal scaled to an SNR of one: Γ / ρ²."""
        return replace(
            self,
            matrix=self.matrix / self.snr**2,
            _unextrapolated=self._unextrapolated / self.snr**2,
            snr=1.0,
        )

    @property
    def metric(self) -> Array:
        """(D, D) Γ / ρ², to pass to ``train`` as ``metric`` in place of a fitted one."""
        return self.unit_snr().matrix

    @property
    def short_lengths(self) -> Array:
        """(D,) 1 / √Γ_aa: each parameter's width with the others held fixed."""
        return 1 / np.sqrt(np.diag(self.matrix))

    @property
    def long_lengths(self) -> Array:
        """(D,) √(Γ⁻¹)_aa: each parameter's width with the others free."""
        return np.sqrt(np.diag(self.covariance()))

    def covariance(self, prior_precision: Array | float = 0.0) -> Array:
        """(D, D) inverse of Γ, after adding 1/σ² of each parameter's prior to its diagonal."""
        prior = np.diag(np.broadcast_to(prior_precision, len(self.names)))
        covariance = self._invert(self.matrix + prior)
        # Strong correlations magnify errors that are negligible in each derivative alone.
        drift = np.sqrt(np.diag(self._invert(self._unextrapolated + prior)) / np.diag(covariance))
        if np.max(np.abs(drift - 1)) > 0.05:
            warn(
                f"The inverse Fisher matrix is uncertain by {np.max(np.abs(drift - 1)):.0%} or "
                "more in width: the parameters are too correlated for the precision of the "
                "waveform's derivatives. Vary fewer parameters."
            )
        return covariance

    def _invert(self, matrix: Array) -> Array:
        scale = np.sqrt(np.diag(matrix))
        values, vectors = np.linalg.eigh(matrix / np.outer(scale, scale))
        if values[0] < 1e-13 * values[-1]:
            culprits = [n for n, v in zip(self.names, vectors[:, 0], strict=True) if abs(v) > 0.1]
            raise ValueError(
                f"The Fisher matrix is singular: the signal cannot tell {', '.join(culprits)} "
                "apart. Leave one of them out."
            )
        return (vectors / values) @ vectors.T / np.outer(scale, scale)


def linearize(
    signal: Callable[[Parameters], Array],
    parameters: Parameters,
    names: Sequence[str],
    tolerance: float = 0.01,
    what: str = "waveform",
) -> tuple[FisherMatrix, Array, Array]:
    """The Fisher matrix of a whitened signal, its (F,) value and its (D, F) derivatives.

    Parameters
    ----------
    parameters, names, tolerance
        As for :func:`fisher_matrix`.
    what
        The waveform's name, for messages.
    """
    names = checked_names(names, parameters)
    if not 0 < tolerance < 1:
        raise ValueError(f"The tolerance is {tolerance}. Give a relative error between 0 and 1.")
    central = signal(parameters)
    snr = signal_norm(central, what)
    found = [differentiate(signal, parameters, name, central, tolerance) for name in names]
    for name, derivative in zip(names, found, strict=True):
        if derivative.error > tolerance:
            warn(
                f"The derivative of the {what} along {name} changes by {derivative.error:.1%} "
                "on halving its best step, so the Fisher matrix is only that good. The model is "
                "noisy or not smooth here: tighten its tolerances, or use a smoother one."
            )
    derivatives = np.array([derivative.value for derivative in found])
    plain = np.array([derivative.plain for derivative in found])
    errors = np.array([derivative.error for derivative in found])
    fisher = FisherMatrix(
        names=names,
        matrix=_inner_products(derivatives),
        parameters=dict(parameters),
        snr=snr,
        steps=np.array([derivative.step for derivative in found]),
        errors=errors,
        converged=bool(np.all(errors <= tolerance)),
        _unextrapolated=_inner_products(plain),
    )
    return fisher, central, derivatives


def _inner_products(rows: Array) -> Array:
    products = (rows.conj() @ rows.T).real
    return (products + products.T) / 2


def checked_names(names: Sequence[str], parameters: Parameters) -> tuple[str, ...]:
    """``names`` as a tuple, each distinct and with a finite value in ``parameters``."""
    names = (names,) if isinstance(names, str) else tuple(names)
    if not names or len(set(names)) < len(names):
        raise ValueError(f"The parameters to vary are {names}. Name at least one, and each once.")
    for name in names:
        value = parameters.get(name)
        if not isinstance(value, Real) or not np.isfinite(float(value)):
            raise ValueError(
                f"Cannot vary {name}, whose value is {value!r}. Give it a finite value in the "
                f"parameters, which hold {', '.join(dict(parameters))}."
            )
    return names


def fisher_matrix(
    generator: Any,
    interferometers: Iterable[Any],
    parameters: Parameters,
    names: Sequence[str],
    tolerance: float = 0.01,
) -> FisherMatrix:
    """The Fisher matrix of a waveform at its own SNR, for about six calls a parameter.

    Parameters
    ----------
    generator
        Any bilby waveform generator.
    interferometers
        Give the response, the PSD and the band. Their data are not used.
    parameters
        The point, with everything that the generator and the detectors need.
    names
        The parameters to vary.
    tolerance
        Warn if a derivative changes by more than this on halving its step.

    Returns
    -------
    FisherMatrix
        In the parameters' own units.

    Raises
    ------
    ValueError
        If a name is not among the parameters, or the model gives no waveform.
    """
    return linearize(WhitenedSignal(generator, interferometers), parameters, names, tolerance)[0]


def difference_fisher_matrix(
    accurate: Any,
    approximate: Any,
    interferometers: Iterable[Any],
    parameters: Parameters,
    names: Sequence[str],
    tolerance: float = 0.01,
) -> FisherMatrix:
    """The Fisher matrix of h_ε = h_app − h_acc, scaled to unit SNR at ``parameters``.

    It costs about six accurate calls a parameter. Where that is too dear, the approximate model's
    own matrix at unit SNR is usually close.

    Parameters
    ----------
    accurate, approximate
        bilby waveform generators.
    interferometers, parameters, names, tolerance
        As for :func:`fisher_matrix`.

    Returns
    -------
    FisherMatrix
        In the parameters' own units.

    Raises
    ------
    ValueError
        If a name is not among the parameters, or a model gives no waveform.
    """
    interferometers = as_detectors(interferometers)
    slow, fast = (WhitenedSignal(model, interferometers) for model in (accurate, approximate))
    fisher, _, _ = linearize(
        lambda point: fast(point) - slow(point), parameters, names, tolerance, "waveform difference"
    )
    return fisher.unit_snr()
