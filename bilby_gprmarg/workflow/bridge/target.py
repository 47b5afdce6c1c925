"""A corrected posterior as the bridge samples it, with time and phase integrated out if possible.

That removes the two narrowest directions, and with them any difference between the origins from
which the old and the new likelihood count time and phase. They are drawn again at the end.
"""

import hashlib
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from bilby.core.prior import JointPrior, PriorDict
from bilby.core.prior.analytical import WeightedDiscreteValues
from bilby.core.result import Result
from tqdm.auto import tqdm

from ...arrays import Array, Parameters
from ...diagnostics.run import Run
from ...likelihood.gpr import GPRMarginalizedLikelihood
from ...likelihood.marginal import Marginal
from ...likelihood.placeholders import as_sampled, sampling_priors
from ...likelihood.signal import CorrectedSignal
from ...threads import one_blas_thread
from ...training.journal import Journal, entry_name
from ...training.priors import fixed_values, is_free
from ...training.workers import Runner, runner
from ...waveforms.calls import WaveformFailure
from ...waveforms.modulation import Hats, ModulatedExpansion
from .cloud import BridgeFailure, Density


@dataclass(frozen=True, eq=False)
class Target:
    """The posterior of a ``run``'s likelihood over the parameters called ``names``.

    ``priors`` are as a sampler would have them, and ``rest`` holds every other parameter.
    """

    run: Run
    priors: PriorDict
    names: tuple[str, ...]
    rest: dict[str, float]
    integrates_phase: bool

    @classmethod
    def of(
        cls, likelihood: GPRMarginalizedLikelihood, priors: PriorDict, samples: pd.DataFrame
    ) -> "Target":
        """The target for a ``likelihood`` and its ``priors``, near these ``samples``."""
        priors = sampling_priors(likelihood, priors)
        free = [name for name, prior in priors.items() if is_free(prior)]
        run = Run.of(
            likelihood, Result(posterior=samples, priors=priors, search_parameter_keys=free)
        )
        turns = bool(run.phase and likelihood.error_model.abilities.marginalizes_phase)
        integrated = {run.time, run.phase if turns else None, "time_jitter"}
        names = tuple(name for name in free if name not in integrated)
        if not names:
            raise BridgeFailure("Only time and phase are free")
        for name in names:
            if isinstance(priors[name], WeightedDiscreteValues):
                raise BridgeFailure(f"The prior on {name} is discrete")
            if name not in samples or samples[name].nunique() == 1:
                raise BridgeFailure(f"The result did not sample {name}")
        held = {n: float(samples[n].median()) for n in free if n in integrated and n in samples}
        held |= {"time_jitter": 0.0} if likelihood.time_marginalization else {}
        return cls(run, priors, names, fixed_values(priors) | held, turns)

    def log_prior(self, points: Array) -> Array:
        """(N,) at (N, D) points. A constraint cuts the prior, and does not raise what is left."""
        columns = dict(zip(self.names, points.T, strict=True))
        with np.errstate(divide="ignore", invalid="ignore"):
            values = self.priors.ln_prob(columns, axis=0, normalized=False)
        return np.where(np.isfinite(values), values, -np.inf)

    def log_prior_mass(self) -> float:
        """ln of the integral of :meth:`log_prior`'s density, which nested samplers take to be one.

        Constraints lower it. So does a narrowed Sine or Cosine, whose ``prob`` bilby leaves as it
        is over the full range. Each ``prob`` is therefore measured against the prior's quantiles.
        """
        total = -math.log(self.priors.normalize_constraint_factor(self.names))
        levels, step = np.linspace(0.05, 0.95, 181, retstep=True)
        for prior in (self.priors[name] for name in self.names):
            if not hasattr(prior, "condition_func") and not isinstance(prior, JointPrior):
                ends = np.asarray(prior.rescale(levels))
                masses = prior.prob((ends[1:] + ends[:-1]) / 2) * np.abs(np.diff(ends))
                total += math.log(np.median(masses) / step)
        return total

    def _seen(self, point: Array) -> tuple[dict[str, Any], CorrectedSignal, Marginal]:
        sample = self.rest | dict(zip(self.names, point.tolist(), strict=True))
        signal = self.run.likelihood.signal(sample)
        return sample, signal, replace(self.run.marginal(signal), phase=self.integrates_phase)

    def log_ratio(self, point: Array) -> list[float]:
        """ln Λ at one point."""
        try:
            _, signal, marginal = self._seen(point)
        except WaveformFailure:
            return [-np.inf]
        return [marginal.log_ratio(signal.expansion, signal.view)]

    def both_ratios(self, point: Array) -> list[float]:
        """ln Λ at one of the old samples, with the correction and without."""
        _, signal, marginal = self._seen(point)
        fast, band = self.run.likelihood.uncorrected(signal.parameters), signal.view.frequencies
        assert fast is not None
        flat = np.ones((1, 1, 2), dtype=complex)
        plain = ModulatedExpansion(fast[None], flat, Hats.between(band[[0, -1]], band))
        return [marginal.log_ratio(each, signal.view) for each in (signal.expansion, plain)]

    @property
    def drawn(self) -> list[str]:
        """The parameters that :meth:`draw` gives, in its order."""
        run, likelihood = self.run, self.run.likelihood
        names = [run.time, run.phase if self.integrates_phase else None]
        names += [name for name in likelihood.marginalized_parameters if name not in names]
        return [name for name in names if name]

    def draw(self, point: Array) -> list[float]:
        """What was integrated out, drawn at one point. The point itself seeds the draw."""
        run, rng = self.run, np.random.default_rng(np.ascontiguousarray(point).view(np.uint32))
        sample, signal, _ = self._seen(point)
        found = run.draw(signal, signal.expansion, sample, rng, self.integrates_phase)
        if run.phase and self.integrates_phase:
            prior = run.priors[run.phase]
            period = 2 * np.pi if run.likelihood.phase_marginalization else prior.width
            found[run.phase] = prior.minimum + (found[run.phase] - prior.minimum) % period
        return [found[name] for name in self.drawn]

    def whole(self, row: Array) -> dict[str, Any]:
        """The sample that a point and its :meth:`draw`, side by side in a ``row``, make."""
        sample = self.rest | dict(zip([*self.names, *self.drawn], row.tolist(), strict=True))
        if self.run.likelihood.jitter_time:  # That which puts a point of bilby's grid at this time.
            data = self.run.likelihood.interferometers
            step = 2 / data.sampling_frequency
            elapsed = sample["geocent_time"] - data.start_time
            sample["time_jitter"] = (elapsed + step / 2) % step - step / 2
        return sample

    def recorded(self, row: Array) -> list[float]:
        """ln Λ at a :meth:`whole` sample, as a sampler of this likelihood would record it."""
        likelihood = self.run.likelihood
        return [likelihood.log_likelihood_ratio(as_sampled(likelihood, self.whole(row)))]

    def snrs(self, row: Array) -> list[float]:
        """Each detector's optimal SNR and its matched-filter SNR's two parts, at a sample."""
        sample: Parameters = self.whole(row) | {"time_jitter": 0.0}
        signal = self.run.likelihood.signal(sample)
        view, found = signal.view, []
        seen = view.factors @ signal.expansion.rows(1)[0]
        for strain, weights, data in zip(seen, view.weights, view.data, strict=True):
            optimal = float(np.sqrt(np.sum(weights * np.abs(strain) ** 2)))
            matched = np.vdot(strain, data) / (optimal + 1e-300)
            found += [optimal, matched.real, matched.imag]
        return found

    @one_blas_thread()
    def __call__(self, job: tuple[str, Array]) -> Array:
        """One of the methods above, by name, at each of some rows."""
        return np.array([getattr(self, job[0])(row) for row in job[1]])


@dataclass
class Evaluator:
    """Evaluates a ``target`` in batches, and keeps each batch.

    The bridge is seeded. So after a kill it asks for the same batches, and finds them in the
    ``journal`` under this ``scope``. ``calls`` counts the rows that were asked for.
    """

    target: Target
    journal: Journal
    scope: str
    run: Runner
    npool: int
    bar: Any
    calls: int = 0

    def each(self, method: str, rows: Array) -> Array:
        """(N, M) the ``method`` of the target that has this name, at each of (N, D) ``rows``."""
        digest = hashlib.sha256(rows.tobytes()).hexdigest()
        found = self.journal.get(name := entry_name([self.scope, method, digest]))
        if not isinstance(found, np.ndarray):
            parts = np.array_split(rows, min(len(rows), 3 * self.npool - 2))
            outcomes = dict(self.run({index: (method, part) for index, part in enumerate(parts)}))
            for outcome in outcomes.values():
                if isinstance(outcome, BaseException):
                    raise outcome
            found = np.concatenate([outcomes[index] for index in range(len(parts))])
            self.journal.put(name, found)
        self.calls += len(rows)
        self.bar.update(len(rows))
        return found

    def log_posterior(self, points: Array) -> Array:
        """(N,) ln of the prior times Λ."""
        values = self.target.log_prior(points)
        if (inside := np.isfinite(values)).any():
            values[inside] += self.each("log_ratio", points[inside])[:, 0]
        return np.where(np.isfinite(values), values, -np.inf)

    @property
    def density(self) -> Density:
        priors = {name: self.target.priors[name] for name in self.target.names}
        return Density(self.log_posterior, self.target.log_prior, priors)

    def completed(self, points: Array) -> tuple[Array, pd.DataFrame]:
        """The points with a draw of what was integrated out: as rows, and as whole samples."""
        rows = np.hstack([points, self.each("draw", points)]) if self.target.drawn else points
        return rows, pd.DataFrame(map(self.target.whole, rows))


@contextmanager
def evaluating(
    target: Target, journal: Journal, scope: str, npool: int, title: str | None
) -> Iterator[Evaluator]:
    """An :class:`Evaluator` on ``npool`` processes, with a progress bar if that has a ``title``.

    Parameters
    ----------
    target, journal, scope
        As for :class:`Evaluator`.
    """
    with (
        runner(target, npool, None, None) as run,
        tqdm(desc=title, unit=" calls", disable=title is None) as bar,
    ):
        yield Evaluator(target, journal, scope, run, npool, bar)
