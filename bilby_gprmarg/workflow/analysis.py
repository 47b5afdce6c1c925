"""From a stock analysis to a validated posterior, with a training set that follows it."""

import copy
import math
from pathlib import Path
from typing import Any

from bilby.core.prior import PriorDict
from bilby.core.result import Result
from bilby.gw import WaveformGenerator
from bilby.gw.likelihood import GravitationalWaveTransient

from ..diagnostics.run import recorded_priors
from ..reporting import stages
from ..storage import PathLike
from ..training.caller import check_count
from ..training.catalogues.catalogue import Catalogue
from ..training.journal import Journal
from ..waveforms.calls import check_generator
from ..waveforms.precessing.providers import ModeFunction
from .bridge.crossing import Bridge
from .outputs import KEPT_OPTIONS, Analysis, Outputs
from .rounds import LEAST_BUDGET, Rounds
from .sampling import Sampling

SAMPLES = 1000


def reanalyze(
    likelihood: GravitationalWaveTransient,
    accurate: WaveformGenerator | Catalogue,
    result: Result,
    priors: PriorDict | None = None,
    *,
    size: int = SAMPLES,
    fallback: bool = True,
    efficiency: float = 0.9,
    budget: int = 1000,
    outdir: PathLike = "outdir",
    label: str = "gprmarg",
    npool: int = 1,
    seed: int = 1,
    progress: bool = True,
    modes: ModeFunction | bool = True,
    **sampler_options: Any,
) -> Analysis:
    """Turn a finished run of the fast model into the accurate model's validated posterior.

    It trains over the old posterior, moves the samples to the corrected one, trains again where
    they went, and validates. Nothing is sampled from the prior, so a mode of which the old run has
    no sample is not found. The same call resumes after a kill, and costs nothing once finished.

    Parameters
    ----------
    likelihood
        The stock likelihood of that run, with the approximate generator.
    accurate
        The accurate generator, or a :class:`Catalogue`, which is trained on once.
    result
        Of that run.
    priors
        By default the result's.
    size
        The number of posterior samples.
    fallback
        Whether to run ``bilby.run_sampler`` from the prior if the samples cannot be moved.
    efficiency
        Stop once reweighting to the accurate model would be this efficient.
    budget
        Or stop, with a warning, before spending more accurate calls than this.
    outdir, label
        The folder for all files, and the start of their names.
    npool
        Processes, for the accurate model and for the likelihood.
    seed
        Fixes every random choice.
    progress
        Whether to show progress bars.
    modes
        For precessing spins, as for :func:`build_training_set`.
    sampler_options
        For the fallback. ``save``, ``conversion_function`` and ``meta_data`` apply to the moved
        samples too.

    Returns
    -------
    Analysis
        The new result with its report. Print it.

    Raises
    ------
    ValueError
        If the result is of other data or has no priors, or if the samples cannot be moved and
        there is no ``fallback``.
    """
    if not isinstance(result, Result):
        raise ValueError(f"The result is a {type(result).__name__}. Pass a bilby Result.")
    _check(likelihood, accurate, efficiency, budget)
    check_count(size, "size", 100)
    if priors is None and not recorded_priors(result):
        raise ValueError("The result records no priors. Pass the run's own as priors=.")
    if _is_of_other_data(likelihood, result):
        raise ValueError(
            f"The result is of other data: its noise evidence is {result.log_noise_evidence:.3f}, "
            f"and the likelihood's is {likelihood.noise_log_likelihood():.3f}. Give the likelihood "
            "the run's own data, noise curves and band, or use run_analysis to sample these."
        )
    if not fallback and (unused := set(sampler_options) - set(KEPT_OPTIONS)):
        raise ValueError(f"Without a fallback no sampler is run. Drop {', '.join(sorted(unused))}.")
    priors = result.priors if priors is None else priors
    outputs = Outputs.claim(Path(outdir), label, sampler_options)
    sample = Sampling(priors, outputs.runs, label, {"npool": npool, **sampler_options})
    stock = _with_priors(likelihood, priors)
    journal = Journal(outputs.runs / "bridge")
    bridge = Bridge(stock, result, priors, size, journal, npool, seed, progress)
    calls = {"npool": npool, "progress": progress, "checkpoint": outputs.calls}
    rounds = Rounds(stock, accurate, result, outputs, efficiency, budget, seed, calls, modes)
    return rounds.finish(bridge, sample if fallback else None)


def run_analysis(
    likelihood: GravitationalWaveTransient,
    accurate: WaveformGenerator | Catalogue,
    priors: PriorDict,
    pilot: Result | None = None,
    *,
    resample: bool = False,
    efficiency: float = 0.9,
    budget: int = 1000,
    outdir: PathLike = "outdir",
    label: str = "gprmarg",
    npool: int = 1,
    seed: int = 1,
    progress: bool = True,
    modes: ModeFunction | bool = True,
    **sampler_options: Any,
) -> Analysis:
    """Sample the stock likelihood as a pilot, and :func:`reanalyze` that run.

    Parameters
    ----------
    likelihood, accurate
        The stock likelihood, with the approximate generator, and the accurate generator.
    priors
        As they would go to ``bilby.run_sampler`` with that likelihood.
    pilot
        Its result, if it has been sampled already.
    resample
        Sample each corrected likelihood from the prior, instead of moving the pilot's samples. It
        costs a whole run each time, and can find a mode that the pilot lacks.
    efficiency, budget, outdir, label, npool, seed, progress, modes
        As for :func:`reanalyze`.
    sampler_options
        For ``bilby.run_sampler``.

    Returns
    -------
    Analysis
        The new result with its report. Print it.

    Raises
    ------
    ValueError
        If the likelihood is not the stock one, or the budget buys no validated model.
    """
    _check(likelihood, accurate, efficiency, budget)
    outputs = Outputs.claim(Path(outdir), label, sampler_options)
    sample = Sampling(priors, outputs.runs, label, {"npool": npool, **sampler_options})
    if pilot is None:
        stages.info("Sampling the fast model")
        pilot = sample(likelihood, "pilot")
    stock, journal = _with_priors(likelihood, priors), Journal(outputs.runs / "bridge")
    size = min(max(len(pilot.posterior), SAMPLES), 4 * SAMPLES)
    bridge = Bridge(stock, pilot, priors, size, journal, npool, seed, progress)
    calls = {"npool": npool, "progress": progress, "checkpoint": outputs.calls}
    rounds = Rounds(stock, accurate, pilot, outputs, efficiency, budget, seed, calls, modes)
    return rounds.finish(bridge, sample, resample)


def _check(likelihood: Any, accurate: Any, efficiency: float, budget: int) -> None:
    if not isinstance(accurate, Catalogue):
        check_generator(accurate, "accurate")
    check_count(budget, "budget", LEAST_BUDGET)
    if not 0 < efficiency < 1:
        raise ValueError(f"The target efficiency is {efficiency!r}. Give a number between 0 and 1.")
    if type(likelihood) is not GravitationalWaveTransient:
        raise ValueError(
            f"The likelihood is a {type(likelihood).__name__}. Pass the stock "
            "GravitationalWaveTransient, with the approximate generator."
        )


def _is_of_other_data(likelihood: GravitationalWaveTransient, result: Result) -> bool:
    noise = result.log_noise_evidence
    if not isinstance(noise, float) or not math.isfinite(noise) or noise == 0:
        return False
    return not math.isclose(likelihood.noise_log_likelihood(), noise, rel_tol=1e-6, abs_tol=1e-3)


def _with_priors(stock: GravitationalWaveTransient, priors: PriorDict) -> Any:
    """The likelihood, told the sampler's priors. It keeps its own on what it marginalizes."""
    own, told = dict(stock.priors or {}), copy.copy(stock)
    merged = priors.copy()
    merged.update({name: own[name] for name in stock.marginalized_parameters if name in own})
    told.priors = merged
    return told
