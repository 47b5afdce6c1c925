"""Finish with the accurate model's own posterior, by importance sampling."""

import copy
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from bilby.core.result import Result
from bilby.gw import WaveformGenerator
from scipy.special import logsumexp

from ..arrays import Array
from ..likelihood.base import CorrectedTransient
from ..reporting import warn
from ..storage import PathLike
from ..training.caller import Workers
from ..training.journal import Journal
from ..waveforms.identity import plain
from .columns import accurate_posterior, accurate_sample
from .comparison import Comparer
from .origin import check_origin
from .run import Run, recorded_priors
from .sweep import compare
from .weights import reweighting_efficiency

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
    checkpoint: PathLike | None = None,
) -> Result:
    """The accurate model's posterior and evidence, for one accurate call a sample.

    With precession and a flat phase it takes two, the first of which finds the offset in phase.

    Samples are kept by rejection. Time, phase and whatever was marginalized are then drawn from the
    accurate model. Derived columns are computed again, or dropped where they cannot be.

    The first 64 samples are tried alone, so that a hopeless case gets its ValueError before the
    rest are paid for.

    Parameters
    ----------
    likelihood
        The one that was sampled.
    accurate
        The accurate generator.
    result
        Of that run.
    seed
        Fixes the rejection and the draws.
    npool
        Processes for the accurate model.
    progress
        Whether to show a progress bar.
    checkpoint
        A folder that keeps each accurate call, so that a second attempt repeats none.

    Returns
    -------
    Result
        A copy of the result, with the accurate model's samples and evidence.

    Raises
    ------
    ValueError
        If the efficiency is under 0.05, or the samples came from another likelihood or other data.
    """
    if not isinstance(result, Result):
        raise ValueError(f"The result is a {type(result).__name__}. Pass a bilby Result.")
    workers, rng = Workers(Journal(checkpoint), npool), np.random.default_rng(seed)
    comparer = Comparer.of(Run.of(likelihood, result), accurate)
    run = comparer.run
    if doubt := check_origin(run, result):
        raise ValueError(doubt)
    samples = run.posterior.iloc[rng.permutation(len(run.posterior))]
    # A sampler's repeated rows share one call, so they go in one batch.
    trial = samples.groupby(list(samples), sort=False, dropna=False).ngroup() < _TRIAL
    with workers.calling(comparer.evaluation.model, comparer.evaluation.frequencies) as caller:
        batch = partial(compare, finish=partial(accurate_sample, comparer))
        check = comparer.rests_on_symmetry
        rows, broken = batch(comparer, samples[trial], caller, seed, progress, check)
        if not (efficiency := _efficiency(rows)) >= LEAST_EFFICIENCY:
            raise ValueError(
                f"Reweighting would be only {efficiency:.2g} efficient, too little to trust. "
                "Extend the training set over this posterior, and sample again."
            )
        if broken:
            raise ValueError(broken)
        if not trial.all():
            rest, _ = batch(comparer, samples[~trial], caller, seed, progress, False)
            rows = pd.concat([rows, rest])
    if (efficiency := _efficiency(rows)) < LEAST_EFFICIENCY:
        warn(
            f"Reweighting was only {efficiency:.2g} efficient. Extend the training set, and rerun."
        )
    if failed := len(samples) - len(rows):
        warn(f"The accurate model failed at {failed} samples, which were given no weight.")

    rows = rows.sort_index()
    log_weights = _log_weights(rows)
    kept = np.log(rng.uniform(size=len(rows))) < log_weights - log_weights.max()
    finished = _with_posterior(result, accurate_posterior(run, result, rows[kept]), run)
    change = float(logsumexp(log_weights) - np.log(len(samples)))
    finished.log_evidence = result.log_evidence + change
    finished.log_bayes_factor = result.log_bayes_factor + change
    scatter = (1 / max(efficiency, 1 / len(samples)) - 1) / len(samples)
    finished.log_evidence_err = float(np.sqrt(result.log_evidence_err**2 + scatter))
    finished.meta_data = _meta_data(result, accurate)
    finished.meta_data["reweighting"] = {
        "efficiency": efficiency,
        "accurate_calls": caller.calls,
        "error_model": likelihood.error_model.meta_data,
    }
    return finished


def _log_weights(rows: pd.DataFrame) -> Array:
    return (rows["accurate_log_likelihood"] - rows["log_likelihood"]).to_numpy()


def _efficiency(rows: pd.DataFrame) -> float:
    return float(reweighting_efficiency(_log_weights(rows)))


def _with_posterior(result: Result, posterior: pd.DataFrame, run: Run) -> Result:
    """A copy of the result in which nothing is left of the earlier samples."""
    finished = copy.copy(result)
    finished.label, finished.posterior = f"{result.label}_accurate", posterior
    names = list(result.search_parameter_keys or ())
    finished.samples = posterior[names].to_numpy() if set(names) <= set(posterior) else None
    finished.nested_samples = finished.walkers = None
    finished.log_likelihood_evaluations = posterior["log_likelihood"].to_numpy()
    finished.log_prior_evaluations = (
        posterior["log_prior"].to_numpy() if "log_prior" in posterior else None
    )
    if recorded_priors(result):
        marginalized = set(run.likelihood.marginalized_parameters) & set(run.priors)
        priors = result.priors.copy()
        priors.update({name: run.priors[name] for name in marginalized})
        finished.priors = priors
    return finished


def _meta_data(result: Result, accurate: WaveformGenerator) -> dict[str, Any]:
    """The result's record, with the accurate generator as the one from which bilby draws."""
    meta_data = dict(result.meta_data or {})
    if record := meta_data.get("likelihood"):
        ours = ("error_model", "waveform_warning", "likelihood_class", "resolves_time")
        meta_data["likelihood"] = {name: x for name, x in record.items() if name not in ours} | {
            "waveform_generator_class": type(accurate),
            "waveform_generator_meta_data": accurate.meta_data,
            "waveform_arguments": plain(accurate.waveform_arguments),
            "frequency_domain_source_model": accurate.frequency_domain_source_model,
            "time_domain_source_model": accurate.time_domain_source_model,
            "parameter_conversion": accurate.parameter_conversion,
        }
    return meta_data
