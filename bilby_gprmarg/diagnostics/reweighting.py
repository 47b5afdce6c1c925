"""Finish with the accurate model's own posterior, by importance sampling."""

import copy

import numpy as np
from bilby.core.result import Result
from bilby.gw import WaveformGenerator
from scipy.special import logsumexp

from ..likelihood.base import CorrectedTransient
from ..reporting import warn
from ..training.collection import check_count
from .comparison import Comparer, compare, posterior_table
from .validation import reweighting_efficiency

LEAST_EFFICIENCY = 0.05
_TRIAL = 64


def reweight(
    likelihood: CorrectedTransient,
    accurate: WaveformGenerator,
    result: Result,
    *,
    seed: int = 1,
    npool: int = 1,
    progress: bool = True,
) -> Result:
    """The accurate model's posterior and evidence, for one accurate call a sample.

    Samples are kept by rejection. The first 64 are tried alone, so that a hopeless case is refused
    before the rest are paid for. ``geocent_time`` and ``phase`` keep the meaning that they had.
    """
    if not isinstance(result, Result):
        raise ValueError(f"The result is a {type(result).__name__}. Pass a bilby Result.")
    check_count(npool, "npool", 1)
    comparer, rng = Comparer.of(likelihood, accurate), np.random.default_rng(seed)
    samples = posterior_table(result, likelihood)
    samples = samples.iloc[rng.permutation(len(samples))]
    accurate_values, log_weights = np.full((2, len(samples)), -np.inf)
    calls = 0
    for batch in (samples[:_TRIAL], samples[_TRIAL:]) if len(samples) > _TRIAL else (samples,):
        rows, spent = compare(comparer, batch, npool, progress)
        accurate_values[rows.index] = rows["accurate_log_likelihood"]
        log_weights[rows.index] = rows["accurate_log_likelihood"] - rows["log_likelihood"]
        efficiency = float(reweighting_efficiency(log_weights[np.isfinite(log_weights)]))
        if not calls and not efficiency >= LEAST_EFFICIENCY:
            raise ValueError(
                f"Reweighting would be only {efficiency:.2g} efficient, too little to trust. "
                "Extend the training set over this posterior, and sample again."
            )
        calls += spent
    if efficiency < LEAST_EFFICIENCY:
        warn(
            f"Reweighting was only {efficiency:.2g} efficient. Extend the training set, and rerun."
        )
    if failed := np.count_nonzero(np.isinf(log_weights)):
        warn(f"The accurate model failed at {failed} samples, which were given no weight.")

    kept = np.log(rng.uniform(size=len(samples))) < log_weights - log_weights.max()
    change = float(logsumexp(log_weights) - np.log(len(samples)))
    finished = copy.copy(result)
    finished.label, finished.meta_data = f"{result.label}_accurate", dict(result.meta_data or {})
    offset = 0.0 if result.use_ratio else likelihood.noise_log_likelihood()
    posterior = result.posterior.assign(log_likelihood=accurate_values + offset)
    finished.posterior = posterior[kept].reset_index(drop=True)
    finished.log_evidence = result.log_evidence + change
    finished.log_bayes_factor = result.log_bayes_factor + change
    scatter = (1 / max(efficiency, 1 / len(samples)) - 1) / len(samples)
    finished.log_evidence_err = float(np.sqrt(result.log_evidence_err**2 + scatter))
    finished.meta_data["reweighting"] = {"efficiency": efficiency, "accurate_calls": calls}
    return finished
