"""Check that samples came from this likelihood and these data.

Weights compare two likelihoods, and say nothing of samples that came from a third. A result's
record is checked first, then the likelihood values in the table. A bare table has neither, and is
put to a statistical test.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from bilby.core.result import Result
from bilby.gw.likelihood import GravitationalWaveTransient

from ..arrays import Array
from ..likelihood.base import CorrectedTransient
from ..likelihood.placeholders import as_sampled
from .run import Run

_REMEDY = (
    "Pass the samples of this likelihood's own run. To try an error model on another run's samples "
    "before sampling with it, call validate with forecast=True."
)
# The most, in nats, by which a recorded likelihood may typically differ from this one.
_SLACK = 0.1
# A table is refused if it drifts by this many of its σ, at this many standard errors.
_DRIFT, _SIGNIFICANT = 0.6, 4.0
_TRIALS = 300


def check_origin(run: Run, samples: Any) -> str | None:
    """Raise a ValueError if ``samples`` are on record as another likelihood's.

    Returns a reason for doubt if they have no record, and do not look like the ``run``'s posterior.
    """
    likelihood = run.likelihood
    record: Mapping[str, Any] = {}
    if isinstance(samples, Result):
        record = (samples.meta_data or {}).get("likelihood") or {}
        _check_record(likelihood, record, samples.log_noise_evidence)
    table = run.posterior
    resolves = getattr(likelihood, "resolves_time", False)
    # A value on bilby's time grid can be found again only on that grid, at the same jitter.
    regridded = resolves and "error_model" in record and not record.get("resolves_time")
    unjittered = likelihood.jitter_time and not resolves and "time_jitter" not in table
    recorded = "log_likelihood" in table and np.isfinite(table["log_likelihood"]).all()
    if recorded and not regridded and not unjittered:
        _check_values(likelihood, table)
        return None
    return _drift(run)


def _check_record(likelihood: CorrectedTransient, record: Mapping[str, Any], noise: Any) -> None:
    if "waveform_arguments" in record:
        used = (record.get("error_model") or {}).get("identity")
        if used != likelihood.error_model.identity:
            other = f"another error model ({used[:16]})" if used else "no error model"
            raise ValueError(f"These samples were drawn with {other}. {_REMEDY}")
    if isinstance(noise, float) and math.isfinite(noise) and noise != 0:
        found = likelihood.noise_log_likelihood()
        if not math.isclose(found, noise, rel_tol=1e-6, abs_tol=1e-3):
            raise ValueError(
                f"These samples came from other data: their noise evidence is {noise:.3f}, and the "
                f"likelihood's is {found:.3f}. Give it the run's own data, noise curves and band."
            )


def likelihood_gap(likelihood: GravitationalWaveTransient, table: pd.DataFrame) -> float:
    """How far, in nats, a ``table``'s log_likelihood typically is from the ``likelihood``'s."""
    rows = table.sample(min(len(table), 16), random_state=0).to_dict("records")
    found = np.array([likelihood.log_likelihood_ratio(as_sampled(likelihood, r)) for r in rows])
    column, gap = table["log_likelihood"].to_numpy(), np.inf
    for offset in (0, likelihood.noise_log_likelihood()):  # It is the ratio, or the likelihood.
        misses = abs(np.array([row["log_likelihood"] for row in rows]) - offset - found)
        gap = min(gap, float(np.quantile(misses, 0.75)))
        # bilby's emcee stores the right values in another order than its samples.
        if np.mean([abs(column - offset - value).min() < 1e-7 for value in found]) >= 0.75:
            return 0.0
    return gap


def _check_values(likelihood: CorrectedTransient, table: pd.DataFrame) -> None:
    if not (gap := likelihood_gap(likelihood, table)) < _SLACK:
        raise ValueError(
            f"The samples' log_likelihood differs from this likelihood's by about {gap:.2g}, so "
            "they came from other data, another model, other priors on time and phase or other "
            f"marginalizations, or from a checkpoint of an earlier run. {_REMEDY}"
        )


def _drift(run: Run) -> str | None:
    """Take one Metropolis step from each sample. On average, a posterior's own stay where they are.

    That holds for any shape and any edges. Samples that lie δ standard deviations off drift back,
    by δ / 2 of their mean squared step.
    """
    likelihood, rng = run.likelihood, np.random.default_rng(0)
    integrated = {run.time, run.phase if run.phase_order else None}
    integrated |= set(likelihood.marginalized_parameters)
    table = run.posterior.drop_duplicates()
    names = [n for n in run.free if n not in integrated and table[n].nunique() > 1]
    # A slice at one phase is no posterior if that phase is a convention, and cannot be tested.
    is_slice = run.phase and not run.phase_order and table[run.phase].nunique() == 1
    if not names or is_slice or len(table) < _SIGNIFICANT**2:
        return None
    values = table[names].to_numpy()
    low, high = values.min(axis=0), values.max(axis=0)

    def log_posterior(row: dict[str, float], point: Array) -> float:
        if np.any((point < low) | (point > high)):
            return -np.inf
        moved = dict(zip(names, point.tolist(), strict=True))
        prior = sum(float(run.priors[n].ln_prob(x)) for n, x in moved.items() if n in run.priors)
        sample = as_sampled(likelihood, row | moved)
        if not likelihood.has_error_basis:
            return prior + likelihood.log_likelihood_ratio(sample)
        try:
            signal = likelihood.signal(sample)
        except (RuntimeError, ValueError):  # Beyond a constraint, where there is no waveform.
            return -np.inf
        return prior + run.marginal(signal).log_ratio(signal.expansion, signal.view)

    moves, squares = [], []
    for index in rng.permutation(len(table))[:_TRIALS]:
        row, point = table.iloc[index].to_dict(), values[index]
        step = (
            np.subtract(*values[rng.choice(len(values), 2, replace=False)])
            / (2 * len(names)) ** 0.5
        )
        here = log_posterior(row, point)
        there = np.array([log_posterior(row, point + sign * step) for sign in (1, -1)])
        accepted = np.exp(np.minimum(there - here, 0)) if np.isfinite(here) else np.zeros(2)
        step = step / values.std(axis=0)
        moves.append((accepted[0] - accepted[1]) * step)
        squares.append(accepted.sum() * step**2)
    drift = np.mean(moves, axis=0)
    error = np.std(moves, axis=0) / len(moves) ** 0.5
    offsets = 2 * drift / (np.mean(squares, axis=0) + 1e-300)
    off = (abs(offsets) > _DRIFT) & (abs(drift) > _SIGNIFICANT * error)
    if not off.any():
        return None
    return (
        f"These samples do not follow this likelihood's posterior in "
        f"{', '.join(np.array(names)[off])}. Pass the Result of this likelihood's own run."
    )
