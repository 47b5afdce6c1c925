"""Spend a few fresh accurate calls to say how far a posterior can be trusted."""

import math
from typing import Any

import numpy as np
import pandas as pd
from bilby.core.prior import Uniform
from bilby.gw import WaveformGenerator

from ..arrays import Array
from ..likelihood.base import CorrectedTransient
from ..model.error_model import ErrorModel
from ..storage import PathLike
from ..training.caller import Workers, check_count
from ..training.catalogues.catalogue import Catalogue
from ..training.journal import Journal
from ..waveforms.model import WaveformModel
from . import weights
from .comparison import Comparer
from .distances import unwrapped
from .held_out import held_out_report
from .origin import check_origin
from .report import ValidationReport
from .run import Run
from .sweep import compare

# A posterior one standard deviation off reweights with an efficiency of 1/e, or 0.37.
LEAST_EFFICIENCY = 0.5
TARGET_EFFICIENCY = 0.9
# The most, in σ, that any parameter's shift may be at 95% confidence.
MOST_SHIFT = 0.7
MOST_OUTSIDE = 0.1
FEWEST_SAMPLES = 16
# An error this many times its prediction, with this norm or more, could hide another mode.
_UNDERSTATED, _AUDIBLE = 3.0, 1.0
_EXTEND = "Extend the training set over this posterior, and rerun."


def validate(
    likelihood: CorrectedTransient,
    accurate: WaveformGenerator | Catalogue,
    samples: Any,
    size: int = 64,
    *,
    seed: int = 1,
    npool: int = 1,
    progress: bool = True,
    checkpoint: PathLike | None = None,
    forecast: bool = False,
) -> ValidationReport:
    """Say whether a posterior is close to the one that the accurate model would give.

    That is the posterior of bilby's own likelihood, with the same data and priors.

    Parameters
    ----------
    likelihood
        The one that was sampled.
    accurate
        The accurate generator. For a :class:`Catalogue`, the report is from simulations that are
        held out, and has no efficiency.
    samples
        Its posterior. A ``Result`` is better than a ``DataFrame``, since it has the priors.
    size
        How many times to evaluate the accurate model. Each takes one call; two with precession and
        a flat phase; or seven if higher modes have to be sampled in phase.
    seed
        Fixes the choice of samples.
    npool
        Processes for the accurate model.
    progress
        Whether to show a progress bar.
    checkpoint
        A folder that keeps each accurate call, so that a second validation repeats none.
    forecast
        Take the samples of another run, such as the stock one, to foresee how a run with this
        likelihood would fare. The verdict is then not one on these samples.

    Returns
    -------
    ValidationReport
        With the verdict, the efficiency and each parameter's shift. Print it.

    Raises
    ------
    ValueError
        If the samples are on record as coming from another likelihood or other data, or the
        accurate model fails at most of them.
    """
    check_count(size, "size", 2)
    if isinstance(accurate, Catalogue):
        return held_out_report(Run.of(likelihood, samples), accurate, samples, forecast)
    workers = Workers(Journal(checkpoint), npool)
    comparer = Comparer.of(Run.of(likelihood, samples), accurate)
    run, rng = comparer.run, np.random.default_rng(seed)
    doubt = None if forecast else check_origin(run, samples)
    shuffled = run.posterior.iloc[rng.permutation(len(run.posterior))]
    check = comparer.rests_on_symmetry
    chosen = shuffled.drop_duplicates().head(max(size - check, 2))
    with workers.calling(comparer.evaluation.model, comparer.evaluation.frequencies) as caller:
        rows, broken = compare(comparer, chosen, caller, seed, progress, check)

    log_weights = (rows["accurate_log_likelihood"] - rows["log_likelihood"]).to_numpy()
    efficiency = float(weights.reweighting_efficiency(log_weights))
    resampled = rng.choice(log_weights, (weights.BOOTSTRAPS, len(rows)))
    low, high = map(float, np.quantile(weights.reweighting_efficiency(resampled), [0.05, 0.95]))
    origins = _conventions(run, rows)
    shifts = _shifts(run, rows, log_weights, origins, rng)
    predicted, actual = (
        float(np.sqrt(np.mean(rows[f"{k}_error"] ** 2))) for k in ("predicted", "actual")
    )
    model, fast = likelihood.error_model, WaveformModel(likelihood.waveform_generator)
    sources = list(map(fast.describe, shuffled.head(1000).to_dict("records")))
    outside = float(np.mean([model.excess(source) > 0.02 for source in sources]))
    snr = math.sqrt(2 * max(rows["log_likelihood"].median(), 0))

    problems = [problem for problem in (doubt, broken) if problem]
    if difference := _difference(low, shifts):
        problems.append(f"{difference} {_remedy(run, origins)}")
        if _is_at_floor(model, sources[:50], actual):
            problems[-1] += (
                " That may not help: most of the error is noise from point to point, or a shape "
                "that the representation cannot hold. If it stays, finish with reweight()."
            )
    if outside > MOST_OUTSIDE and low < TARGET_EFFICIENCY:
        problems.append(
            f"{outside:.0%} of the posterior lies outside the training region. {_EXTEND}"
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
    if len(rows) + check < FEWEST_SAMPLES:
        problems.append(
            f"{len(rows) + check} samples are too few to tell. Use {FEWEST_SAMPLES} or more."
        )
    notes = list(run.notes)
    if origins:
        notes.append(
            f"The origin of {' and '.join(origins)} is a convention, and is not judged. "
            "reweight() gives the accurate model's."
        )
    if forecast:
        notes.append(
            "This is a forecast for a run with the error model, not a verdict on these samples."
        )
    return ValidationReport(
        efficiency=efficiency,
        efficiency_interval=(min(low, efficiency), max(high, efficiency)),
        mismatch_before=float(rows["mismatch_before"].median()),
        mismatch_after=float(rows["mismatch_after"].median()),
        predicted_error=predicted,
        actual_error=actual,
        outside=outside,
        more_calls=_more_calls(model, efficiency, bool(problems)),
        accurate_calls=caller.calls,
        problems=tuple(problems),
        samples=rows,
        shifts=shifts,
        notes=tuple(notes),
    )


def _conventions(run: Run, rows: pd.DataFrame) -> list[str]:
    """Time and phase, where the prior is flat all around both models' posteriors."""
    names = [run.phase] if run.phase else []
    if run.time and isinstance(prior := run.priors[run.time], Uniform):
        times = rows[[f"ours {run.time}", f"accurate {run.time}"]]
        room = np.minimum(times.min() - prior.minimum, prior.maximum - times.max())
        if (room > times.std() / 2).all():
            names.insert(0, run.time)
    return names


def _shifts(
    run: Run, rows: pd.DataFrame, log_weights: Array, skipped: list[str], rng: np.random.Generator
) -> pd.DataFrame:
    table = run.posterior.loc[rows.index]
    names = [name for name in run.free if name not in skipped]
    names = [name for name in names if f"ours {name}" in rows or table[name].nunique() > 1]
    sides, unseen = np.zeros((2, len(rows), len(names))), np.zeros(len(names))
    for column, name in enumerate(names):
        if f"ours {name}" in rows:
            sides[:, :, column] = rows[f"ours {name}"], rows[f"accurate {name}"]
        else:
            values = unwrapped(run.posterior[name].to_numpy(), run.priors.get(name))
            sides[:, :, column] = values[rows.index]
            unseen[column] = weights.unseen_pull(values, values[rows.index])
    shift, uncertainty = weights.shifts(log_weights, sides[0], sides[1], rng)
    return pd.DataFrame(
        {"shift": shift, "uncertainty": np.hypot(uncertainty, unseen)},
        index=pd.Index(names, dtype=str),
    )


def _difference(efficiency: float, shifts: pd.DataFrame) -> str | None:
    """How the two posteriors are seen to differ, given the least likely ``efficiency``."""
    reach = shifts["shift"].abs() + 1.645 * shifts["uncertainty"]
    far = [name for name, value in reach.sort_values(ascending=False).items() if value > MOST_SHIFT]
    findings = [f"{', '.join(far[:4])} may be over {MOST_SHIFT} sigma off"] if far else []
    if not efficiency >= LEAST_EFFICIENCY:
        findings.append(f"the efficiency may be below {LEAST_EFFICIENCY}")
    if not findings:
        return None
    return f"The accurate model's posterior differs from this one: {', and '.join(findings)}."


def _remedy(run: Run, origins: list[str]) -> str:
    free_time_and_phase = run.likelihood.free_time_and_phase
    if (free_time_and_phase.time and not run.time) or (free_time_and_phase.phase and not run.phase):
        return (
            "The likelihood left time and phase to absorb the offset between the models, and this "
            "run did not leave both free. Give the likelihood the sampler's priors, and rerun."
        )
    if free_time_and_phase.time and run.time not in origins:
        return f"The prior on {run.time} cuts into one model's posterior: widen it. {_EXTEND}"
    return _EXTEND


def _is_at_floor(model: ErrorModel, sources: list[dict[str, float]], error: float) -> bool:
    """Whether most of this relative error is of a kind that denser training does not remove."""
    process = model.process
    variance = np.median([process.predict(model.locate(source))[1] for source in sources])
    seen = 2 * model.mismatch_after.mean()
    return bool(
        4 * model.representation_mismatch > error**2
        or variance < process.jitter
        and error**2 < 4 * seen
    )


def _more_calls(model: ErrorModel, efficiency: float, needed: bool) -> int:
    """Extrapolate var ln w ∝ N^(−5/D), the rate of a Matérn 5/2 process, within N⁻¹ to N⁻²."""
    excess = max(math.log(max(efficiency, 1e-300)) / math.log(TARGET_EFFICIENCY), 0)
    growth = min(excess ** min(max(len(model.coordinates) / 5, 0.5), 1), 1e4) - 1
    calls = model.accurate_calls * max(growth, 0.5 if needed else 0)
    return math.ceil(float(f"{calls:.2g}"))
