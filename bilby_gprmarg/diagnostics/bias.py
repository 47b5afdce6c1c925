"""How far the approximate model would move the posterior, for one call of the accurate one.

Cutler & Vallisneri (2007), as given by Chua et al. (2020), arXiv:1912.11543, section II:

    Δλᵃ = −(Γ⁻¹)ᵃᵇ ⟨h_app − h_acc|∂_b h_app⟩

The formula is linear in the difference, and models differ in their origins of time and phase by
far more than it can bear. So where ``geocent_time`` or ``phase`` is varied, the approximate model
is first moved to its best value of each.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from bilby.core.prior import Constraint, Prior
from scipy.fft import next_fast_len

from ..arrays import Array, Parameters
from ..waveforms.calls import WaveformFailure
from ..waveforms.fisher import FisherMatrix, checked_names, linearize
from ..waveforms.noise import as_detectors
from ..waveforms.overlap import WhitenedSignal, signal_norm, whitened_overlap

_CONVENTIONS = ("geocent_time", "phase")


@dataclass(frozen=True, eq=False)
class BiasReport:
    """The systematic error of the approximate model at one point. Prints as a table.

    Attributes
    ----------
    table
        One row a parameter, with its ``value``, statistical ``sigma``, ``bias`` (the best fit less
        the truth) and ``bias_in_sigma``.
    snr
        Of the accurate signal.
    overlap
        Of the two models, after any shifts.
    shifts
        What was added to ``geocent_time`` and ``phase`` to match the models' conventions.
    linear
        Whether the waveform is linear over the shift, as the estimate assumes.
    threshold
        The bias, in σ, beyond which a correction is called for.
    fisher
        The approximate model's Fisher matrix.
    """

    table: pd.DataFrame
    snr: float
    overlap: float
    shifts: dict[str, float]
    linear: bool
    threshold: float
    fisher: FisherMatrix

    @property
    def largest(self) -> float:
        """The largest bias in σ, of all but the parameters whose origin is a convention."""
        return float(self._judged.max())

    @property
    def needs_correction(self) -> bool:
        """True unless the estimate both holds and lies within the threshold."""
        return self.largest > self.threshold or not self.linear

    @property
    def _judged(self) -> pd.Series:
        sizes = self.table["bias_in_sigma"].abs()
        return sizes if len(sizes) == len(self.shifts) else sizes.drop(list(self.shifts))

    def __str__(self) -> str:
        formats = {"value": "{:.12g}", "sigma": "{:.3g}", "bias": "{:+.3g}"}
        formats["bias_in_sigma"] = "{:+.2f}"
        lines = [
            self.table.to_string(formatters={name: f.format for name, f in formats.items()}),
            f"SNR {self.snr:.1f}, overlap {self.overlap:.5f}.",
        ]
        if self.shifts:
            shifts = " and ".join(f"{name} by {value:+.3g}" for name, value in self.shifts.items())
            lines.append(f"The models' conventions were matched first, by shifting {shifts}.")
        if not self.linear:
            lines.append("The models differ too much for a linear estimate: the figures are rough.")
        worst = f"the largest bias is {self.largest:.2f} sigma, in {self._judged.idxmax()}"
        if self.largest > self.threshold:
            lines.append(f"Correct the approximate model: {worst}.")
        elif not self.linear:
            lines.append("Correct the approximate model: a larger bias cannot be ruled out.")
        else:
            lines.append(f"The approximate model will do for these parameters: {worst}.")
        return "\n".join(lines)


def cutler_vallisneri_bias(
    accurate: Any,
    approximate: Any,
    interferometers: Iterable[Any],
    parameters: Parameters,
    names: Sequence[str] | None = None,
    priors: Mapping[str, Any] | None = None,
    threshold: float = 0.5,
) -> BiasReport:
    """The bias of each parameter in units of its σ: does this event need a correction?

    Parameters
    ----------
    accurate, approximate
        bilby waveform generators. The accurate one is called once.
    interferometers
        Give the response, the PSD and the band. Their data are not used.
    parameters
        The source, such as the best fit of a run with the approximate model.
    names
        The parameters that the analysis would sample or marginalize. By default, those that vary in
        ``priors``.
    priors
        Each is taken as a Gaussian of the same variance, which keeps poorly measured parameters
        from spreading beyond their range.
    threshold
        The bias in σ that calls for a correction. At 0.5, a 90% interval holds the truth 86% of the
        time.

    Returns
    -------
    BiasReport
        Print it.

    Raises
    ------
    ValueError
        If no parameter is named, or the source lacks one.
    """
    if not 0 < threshold < np.inf:
        raise ValueError(f"The threshold is {threshold}. Give a positive number of sigma.")
    if names is None:
        if priors is None:
            raise ValueError("Nothing says which parameters vary. Give names, or priors.")
        names = [name for name, prior in priors.items() if _varies(prior)]
    names = checked_names(names, parameters)
    precision = np.array([_prior_precision((priors or {}).get(name)) for name in names])
    interferometers = as_detectors(interferometers)
    model = WhitenedSignal(approximate, interferometers)
    truth = WhitenedSignal(accurate, interferometers)(parameters)
    snr = signal_norm(truth, "accurate waveform")

    conventions = [name for name in _CONVENTIONS if name in names]
    start = _match_conventions(model, truth, dict(parameters), conventions)
    fisher, central, derivatives = linearize(model, start, names)
    covariance = fisher.covariance(precision)
    bias = covariance @ (derivatives.conj() @ (truth - central)).real
    sigma = np.sqrt(np.diag(covariance))
    columns = {"value": [float(parameters[name]) for name in names], "sigma": sigma, "bias": bias}
    return BiasReport(
        table=pd.DataFrame({**columns, "bias_in_sigma": bias / sigma}, index=list(names)),
        snr=snr,
        overlap=whitened_overlap(truth, central),
        shifts={name: float(start[name] - parameters[name]) for name in conventions},
        linear=_is_linear(model, fisher, central, derivatives, bias, truth),
        threshold=threshold,
        fisher=fisher,
    )


def _varies(prior: Any) -> bool:
    return isinstance(prior, Prior) and not isinstance(prior, Constraint) and not prior.is_fixed


def _prior_precision(prior: Any) -> float:
    if not _varies(prior):
        return 0.0
    return float(1 / np.var(prior.rescale((np.arange(256) + 0.5) / 256)))


def _moved(point: Parameters, names: Sequence[str], shift: Array) -> dict[str, Any]:
    return {**point, **{name: point[name] + step for name, step in zip(names, shift, strict=True)}}


def _match_conventions(
    model: WhitenedSignal, truth: Array, point: dict[str, Any], names: list[str]
) -> dict[str, Any]:
    """``point`` with the best time and phase: a search of both, then Gauss-Newton steps."""
    if not names:
        return point
    candidates = [point]
    if "phase" in names:
        # Nearest first, so that a model with only even harmonics is not turned by π for nothing.
        turns = sorted(np.arange(-5, 7) * np.pi / 6, key=abs)
        candidates = [_moved(point, ["phase"], np.array([turn])) for turn in turns]
    if "geocent_time" in names:
        candidates += [_best_time(model, truth, candidate) for candidate in candidates]
    misfits = np.array([np.linalg.norm(truth - model(candidate)) for candidate in candidates])
    first = int(np.argmax(misfits <= misfits.min() * (1 + 1e-4)))
    point, misfit = candidates[first], misfits[first]
    for _ in range(8):
        fisher, central, derivatives = linearize(model, point, names)
        step = fisher.covariance() @ (derivatives.conj() @ (truth - central)).real
        trial = _moved(point, names, step)
        trial_misfit = np.linalg.norm(truth - model(trial))
        if trial_misfit > misfit * (1 - 1e-4):
            break
        point, misfit = trial, trial_misfit
    return point


def _best_time(model: WhitenedSignal, truth: Array, point: dict[str, Any]) -> dict[str, Any]:
    duration = model.interferometers[0].duration
    bins = np.rint(model.frequencies * duration).astype(int)
    product = np.zeros(next_fast_len(8 * int(bins.max() + 1)), dtype=complex)
    np.add.at(product, bins, truth.conj() * model(point))
    delay = np.fft.fftfreq(len(product))[np.argmax(np.fft.fft(product).real)] * duration
    return {**point, "geocent_time": point["geocent_time"] + delay}


def _is_linear(
    model: WhitenedSignal,
    fisher: FisherMatrix,
    central: Array,
    derivatives: Array,
    bias: Array,
    truth: Array,
) -> bool:
    """Whether the models are close, and the shifted waveform is near its linear prediction."""
    if np.linalg.norm(truth - central) < 0.5:
        return True  # No parameter can move by more σ than the SNR of the whole difference.
    if whitened_overlap(truth, central) < 0.9:
        return False
    try:
        actual = model(_moved(fisher.parameters, fisher.names, bias)) - central
    except WaveformFailure:
        return False
    predicted = bias @ derivatives
    return bool(np.linalg.norm(actual - predicted) < max(0.5 * np.linalg.norm(predicted), 1.0))
