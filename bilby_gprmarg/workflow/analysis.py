"""From a stock analysis to a validated posterior, with a training set that follows it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bilby.core.prior import PriorDict
from bilby.core.result import Result
from bilby.gw import WaveformGenerator
from bilby.gw.likelihood import GravitationalWaveTransient

from ..diagnostics.report import ValidationReport
from ..diagnostics.run import posterior_table
from ..diagnostics.validation import validate
from ..likelihood.gpr import GPRMarginalizedLikelihood
from ..model.error_model import ErrorModel
from ..model.train import train
from ..reporting import logger, silenced, warn
from ..storage import PathLike
from ..training.build import build_training_set
from ..training.caller import check_count
from ..training.training_set import TrainingSet
from ..waveforms.calls import check_generator
from .refinement import Tracker, expected_efficiency, refine_training_set
from .sampling import Sampling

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

    The model never changes during a sampler's run. Every accurate call and finished run is kept in
    ``outdir``. So the same call resumes after a kill at any stage, and costs nothing once finished.

    Parameters
    ----------
    likelihood : the stock likelihood, with the approximate generator.
    accurate : the accurate generator.
    priors : as they would go to ``bilby.run_sampler`` with that likelihood.
    pilot : its result, if it has been sampled already.
    efficiency : stop once reweighting to the accurate model would be this efficient.
    budget : or stop, with a warning, before spending more accurate calls than this.
    outdir, label : the folder for all files, and the start of their names.
    npool : processes for the accurate model and for the sampler.
    seed : fixes the placement of points and the choice of samples to validate.
    progress : whether to show progress bars for the accurate model.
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
    kept = folder / f"{label}_calls"
    sample = Sampling(priors, folder, label, kept, {"npool": npool, **sampler_options})

    def corrected(training_set: TrainingSet) -> GPRMarginalizedLikelihood:
        # The set is meant to be narrower than the prior, and sparse at first; validate judges it.
        with silenced("too sparse|prior reaches"):
            model = train(training_set, likelihood.interferometers)
            return GPRMarginalizedLikelihood.from_likelihood(likelihood, model)

    result = sample(likelihood, "pilot") if pilot is None else pilot
    calls: dict[str, Any] = {"npool": npool, "progress": progress, "checkpoint": kept}
    training_set = build_training_set(accurate, approximate, result, FIRST_POINTS, seed, **calls)
    each = training_set.provenance.calls_per_point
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
                **calls,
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
