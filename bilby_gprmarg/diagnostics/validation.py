"""Spend a few fresh accurate calls to say how far a posterior can be trusted."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from bilby.gw import WaveformGenerator

from ..arrays import Array
from ..likelihood.base import CorrectedTransient
from ..model.error_model import ErrorModel
from ..reporting import table
from ..training.collection import check_count
from .comparison import Comparer, compare, posterior_table

# A posterior one standard deviation off reweights with an efficiency of 1/e, or 0.37.
LEAST_EFFICIENCY = 0.5
TARGET_EFFICIENCY = 0.9
MOST_OUTSIDE = 0.1
FEWEST_SAMPLES = 16
# An error this many times its prediction, with this norm or more, could hide another mode.
_UNDERSTATED, _AUDIBLE = 3.0, 1.0
# A weight this many nats below the median is as good as zero.
_LOST = 4.0


def _spread(log_weights: Array) -> Array:
    """var ln w along the last axis. A lost sample costs the same, however far down it is."""
    floor = np.median(log_weights, axis=-1, keepdims=True) - _LOST
    return np.maximum(log_weights, floor).var(axis=-1, ddof=1)


def reweighting_efficiency(log_weights: Array) -> Array:
    """(Σw)² / (n Σw²) along the last axis, or the log-normal value exp(−var ln w) if smaller.

    The first alone cannot fall below 1/n, and few samples flatter it.
    """
    weights = np.exp(log_weights - log_weights.max(axis=-1, keepdims=True))
    kish = weights.mean(axis=-1) ** 2 / (weights**2).mean(axis=-1)
    return np.minimum(kish, np.exp(-_spread(log_weights)))


@dataclass(frozen=True, repr=False)
class ValidationReport:
    """What :func:`validate` found. Print it.

    Attributes
    ----------
    efficiency : of reweighting the posterior to the accurate model, from 0 to 1.
    efficiency_interval : its 90% bootstrap interval.
    mismatch_before, mismatch_after : median mismatch of the approximate and the corrected model.
    predicted_error, actual_error : root-mean-square relative error of the corrected waveform.
    outside : the share of the posterior beyond the training region.
    more_calls : roughly how many more training calls would bring the efficiency to 0.9.
    accurate_calls : what this validation cost.
    problems : each reason not to trust the posterior, with its remedy.
    samples : the comparison at each sample.
    """

    efficiency: float
    efficiency_interval: tuple[float, float]
    mismatch_before: float
    mismatch_after: float
    predicted_error: float
    actual_error: float
    outside: float
    more_calls: int
    accurate_calls: int
    problems: tuple[str, ...]
    samples: pd.DataFrame = field(compare=False)

    @property
    def trustworthy(self) -> bool:
        """Whether the posterior can stand for the accurate model's."""
        return not self.problems

    def __repr__(self) -> str:
        low, high = self.efficiency_interval
        rows = [
            (
                "median mismatch",
                f"{self.mismatch_before:.2g} before, {self.mismatch_after:.2g} after",
            ),
            (
                "relative error",
                f"{self.predicted_error:.2g} predicted, {self.actual_error:.2g} actual",
            ),
            ("reweighting efficiency", f"{self.efficiency:.4f} (90%: {low:.4f} to {high:.4f})"),
            ("outside the region", f"{self.outside:.1%} of the posterior"),
            (
                "more training calls",
                f"about {self.more_calls}" if self.more_calls else "none needed",
            ),
            ("verdict", "trustworthy" if self.trustworthy else "NOT TRUSTWORTHY"),
        ]
        title = f"Validation with {self.accurate_calls} accurate calls"
        return "\n".join([table(title, rows), *self.problems])


def validate(
    likelihood: CorrectedTransient,
    accurate: WaveformGenerator,
    samples: Any,
    size: int = 64,
    *,
    seed: int = 1,
    npool: int = 1,
    progress: bool = True,
) -> ValidationReport:
    """Compare the likelihood with the accurate model's at ``size`` posterior samples.

    Parameters
    ----------
    likelihood : the one that was sampled.
    accurate : the accurate generator.
    samples : its posterior, as a ``Result`` or a ``DataFrame``.
    size : how many samples to compare at. Each takes one accurate call, or seven if higher modes
        have to be sampled in phase.
    seed : fixes the choice of samples.
    npool : processes for the accurate model.
    progress : whether to show a progress bar.
    """
    check_count(size, "size", 2)
    check_count(npool, "npool", 1)
    comparer = Comparer.of(likelihood, accurate)
    posterior = posterior_table(samples, likelihood)
    distinct = posterior.drop_duplicates()
    if len(distinct) < 2:
        raise ValueError("There are fewer than two distinct samples. Pass a whole posterior.")
    rng = np.random.default_rng(seed)
    shuffled = posterior.iloc[rng.permutation(len(posterior))]
    chosen = shuffled.drop_duplicates().head(size)
    rows, calls = compare(comparer, chosen, npool, progress)

    log_weights = (rows["accurate_log_likelihood"] - rows["log_likelihood"]).to_numpy()
    efficiency = float(reweighting_efficiency(log_weights))
    resampled = reweighting_efficiency(rng.choice(log_weights, (1000, len(rows))))
    low, high = map(float, np.quantile(resampled, [0.05, 0.95]))
    predicted, actual = (
        float(np.sqrt(np.mean(rows[f"{k}_error"] ** 2))) for k in ("predicted", "actual")
    )
    model = likelihood.error_model
    sources = list(map(likelihood._corrector.describe, shuffled.head(1000).to_dict("records")))
    outside = float(np.mean([model.excess(source) > 0.02 for source in sources]))
    snr = math.sqrt(2 * max(rows["log_likelihood"].median(), 0))

    problems = []
    if not low >= LEAST_EFFICIENCY:
        problems.append(
            f"The efficiency may be below {LEAST_EFFICIENCY}, so the accurate model's posterior "
            "differs from this one. Extend the training set over this posterior, and rerun."
        )
        if _is_at_floor(model, sources[:50], actual):
            problems[-1] += (
                " That may not help: most of the error is noise from point to point, or a shape "
                "that the representation cannot hold. If it stays, finish with reweight()."
            )
    if outside > MOST_OUTSIDE and low < TARGET_EFFICIENCY:
        problems.append(
            f"{outside:.0%} of the posterior lies outside the training region. Extend the training "
            "set over this posterior, and rerun."
        )
    if actual > _UNDERSTATED * predicted and actual * snr > _AUDIBLE:
        problems.append(
            "The error is far larger than the model believes, and loud enough to matter. Check "
            "that the accurate model is smooth here, and extend the training set."
        )
    if len(rows) < len(chosen):
        problems.append(
            f"The accurate model failed at {len(chosen) - len(rows)} of {len(chosen)} samples. "
            "Restrict the prior to where it is valid, or raise its sampling rate."
        )
    if len(rows) < FEWEST_SAMPLES:
        problems.append(f"{len(rows)} samples are too few to tell. Use {FEWEST_SAMPLES} or more.")
    return ValidationReport(
        efficiency=efficiency,
        efficiency_interval=(min(low, efficiency), max(high, efficiency)),
        mismatch_before=float(rows["mismatch_before"].median()),
        mismatch_after=float(rows["mismatch_after"].median()),
        predicted_error=predicted,
        actual_error=actual,
        outside=outside,
        more_calls=_more_calls(
            model.accurate_calls, len(model.coordinates), log_weights, bool(problems)
        ),
        accurate_calls=calls,
        problems=tuple(problems),
        samples=rows,
    )


def _is_at_floor(model: ErrorModel, sources: list[dict[str, float]], error: float) -> bool:
    """Whether most of this relative error is of a kind that denser training does not remove."""
    process = model.process
    variance = np.median([process.predict(model.locate(source))[1] for source in sources])
    seen = 2 * model.mismatch_after.mean()
    return bool(
        4 * model.unexpressed > error**2 or variance < process.jitter and error**2 < 4 * seen
    )


def _more_calls(spent: int, dimensions: int, log_weights: Array, needed: bool) -> int:
    """Extrapolate var ln w ∝ N^(−5/D), the rate of a Matérn 5/2 process, within N⁻¹ to N⁻²."""
    excess = float(_spread(log_weights)) / -math.log(TARGET_EFFICIENCY)
    growth = min(excess ** min(max(dimensions / 5, 0.5), 1), 1e4) - 1
    calls = max(spent * growth, spent / 2 if needed else 0)
    return math.ceil(float(f"{calls:.2g}"))
