"""From a stock analysis to a validated posterior, with a training set that follows it."""

import hashlib
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import bilby
from bilby.core.prior import PriorDict, Uniform
from bilby.core.result import Result
from bilby.gw import WaveformGenerator
from bilby.gw.likelihood import GravitationalWaveTransient

from ..diagnostics.comparison import posterior_table
from ..diagnostics.validation import ValidationReport, validate
from ..likelihood.gpr import GPRMarginalizedLikelihood
from ..model.error_model import ErrorModel
from ..model.train import train
from ..reporting import logger, silenced, warn
from ..storage import PathLike
from ..training.build import build_training_set
from ..training.collection import check_count
from ..training.training_set import TrainingSet
from ..waveforms.calls import check_generator, identity
from ..waveforms.symmetry import calls_per_point
from .refinement import Tracker, expected_efficiency, refine_training_set

FIRST_POINTS = 24
VALIDATION_SIZE = 32
# Each batch adds this share of the points that there are.
GROWTH = 0.5
# Below this share of effective samples, only a sampler can find where the posterior has gone.
_LOST = 0.02


@dataclass(frozen=True)
class Analysis:
    """What :func:`run_analysis` ends with. ``accurate_calls`` counts training and validation."""

    result: Result
    report: ValidationReport
    likelihood: GPRMarginalizedLikelihood
    error_model: ErrorModel
    training_set: TrainingSet
    accurate_calls: int


def run_analysis(
    likelihood: GravitationalWaveTransient,
    accurate: WaveformGenerator,
    priors: PriorDict,
    pilot: Result | None = None,
    *,
    efficiency: float = 0.9,
    budget: int = 1000,
    outdir: PathLike = "outdir",
    label: str = "gprmarg",
    npool: int = 1,
    seed: int = 1,
    progress: bool = True,
    **sampler_options: Any,
) -> Analysis:
    """Train where the posterior is, sample, validate, and repeat until the posterior holds.

    The model never changes during a sampler's run. Accurate training calls and finished runs are
    kept in ``outdir``, so the same call resumes after an interruption.

    Parameters
    ----------
    likelihood : the stock likelihood, with the approximate generator.
    accurate : the accurate generator.
    priors : as they would go to ``bilby.run_sampler`` with that likelihood.
    pilot : its result, if it has been sampled already.
    efficiency : stop once reweighting to the accurate model would be this efficient.
    budget : or stop, with a warning, before spending more accurate calls than this.
    sampler_options : for ``bilby.run_sampler``.
    """
    check_generator(accurate, "accurate")
    check_count(budget, "budget", FIRST_POINTS + VALIDATION_SIZE + 2)
    if not 0 < efficiency < 1:
        raise ValueError(f"The target efficiency is {efficiency!r}. Give a number between 0 and 1.")
    if type(likelihood) is not GravitationalWaveTransient:
        raise ValueError(
            f"The likelihood is a {type(likelihood).__name__}. Pass the stock "
            "GravitationalWaveTransient, with the approximate generator."
        )
    folder, approximate = Path(outdir), likelihood.waveform_generator

    def sample(current: GravitationalWaveTransient, stage: str) -> Result:
        name = f"{label}_{stage}_{_fingerprint(current, priors, sampler_options)}"
        if (finished := _finished(folder, name)) is not None:
            return finished
        options = {"outdir": str(folder), "label": name, "npool": npool, **sampler_options}
        return bilby.run_sampler(current, _for_sampling(priors, current), **options)

    def corrected(training_set: TrainingSet) -> GPRMarginalizedLikelihood:
        # The set is meant to be narrower than the prior, and sparse at first; validate judges it.
        with silenced("too sparse|prior reaches"):
            model = train(training_set, likelihood.interferometers)
            return GPRMarginalizedLikelihood.from_likelihood(likelihood, model)

    result = sample(likelihood, "pilot") if pilot is None else pilot
    calls: dict[str, Any] = {"npool": npool, "progress": progress}
    building = {"checkpoint": folder / f"{label}_calls", **calls}
    training_set = build_training_set(accurate, approximate, result, FIRST_POINTS, seed, **building)
    provenance = training_set.provenance
    each = calls_per_point(provenance.symmetry, provenance.turns["accurate"])
    current, sampled, checks, least = corrected(training_set), likelihood, 0, 0

    def affordable() -> int:
        return (budget - checks - training_set.accurate_calls) // each - VALIDATION_SIZE

    if affordable() < 0:
        raise ValueError(
            f"This accurate model takes {each} calls a point, so the budget of {budget} is too "
            f"small. Raise it to {budget - each * affordable()} or more; the calls so far are kept."
        )
    while True:
        tracker = Tracker.of(sampled, posterior_table(result, current), seed)
        while (size := min(int(GROWTH * len(training_set)), affordable())) > 0:
            samples, share = tracker.follow(current, seed)
            settled = share < _LOST or expected_efficiency(current, samples) >= efficiency
            if settled and len(training_set) >= least:
                break
            training_set = refine_training_set(
                training_set,
                current.error_model,
                accurate,
                approximate,
                samples,
                size,
                seed,
                **building,
            )
            current = corrected(training_set)
        training_set.save(folder / f"{label}_training_set.h5")
        current.error_model.save(folder / f"{label}_error_model.h5")
        result, sampled = sample(current, f"{len(training_set)}_points"), current
        report = validate(current, accurate, result, VALIDATION_SIZE, seed=seed, **calls)
        checks += report.accurate_calls
        logger.info(f"With {len(training_set)} training points: {report}")
        spent = checks + training_set.accurate_calls
        analysis = Analysis(result, report, current, current.error_model, training_set, spent)
        if report.trustworthy and report.efficiency >= efficiency:
            return analysis
        if affordable() <= 0:
            warn(
                f"The budget of {budget} accurate calls ran out before the posterior reached the "
                f"target efficiency of {efficiency}. Raise it and run again.\n{report}"
            )
            return analysis
        least = len(training_set) + 1


def _fingerprint(
    likelihood: GravitationalWaveTransient, priors: PriorDict, options: dict[str, Any]
) -> str:
    """What tells one sampler run from another, so that no other's files are taken for its own."""
    plain = {name: x for name, x in options.items() if isinstance(x, str | int | float)}
    model = getattr(likelihood, "error_model", None)
    parts = [
        f"{likelihood.noise_log_likelihood():.10g}",
        identity(likelihood.waveform_generator),
        model and model.identity,
        sorted(_for_sampling(priors, likelihood).items()),
        likelihood.priors,
        sorted(plain.items()),
    ]
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:8]


def _finished(folder: Path, name: str) -> Result | None:
    """A run's saved result. bilby itself would draw another posterior from its checkpoint."""
    for path in (folder / f"{name}_result.{extension}" for extension in ("hdf5", "json")):
        if path.exists():
            with suppress(OSError, ValueError):  # Cut short, or saved before it had a posterior.
                result = bilby.read_in_result(str(path))
                if len(result.posterior):
                    return result
    return None


def _for_sampling(priors: PriorDict, likelihood: GravitationalWaveTransient) -> PriorDict:
    """A copy with the marginalized parameters fixed, which a finished run has freed again."""
    priors = priors.copy()
    if likelihood.time_marginalization:
        priors["geocent_time"] = float(likelihood.interferometers.start_time)
        if likelihood.jitter_time:
            half = likelihood._delta_tc / 2
            priors["time_jitter"] = Uniform(-half, half, "time_jitter", boundary="periodic")
    if likelihood.phase_marginalization:
        priors["phase"] = 0.0
    if likelihood.distance_marginalization:
        priors["luminosity_distance"] = float(likelihood._ref_dist)
    priors.convert_floats_to_delta_functions()
    return priors
