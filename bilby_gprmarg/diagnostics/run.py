"""A sampler's run as the diagnostics see it: its samples, and what was free in it.

What was free comes from the run's priors, then from the likelihood's, and then from the samples.
It never comes from the error model, whose assumptions are what is being checked.
"""

import math
import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from bilby.core.prior import Prior, Uniform
from bilby.core.result import Result

from ..arrays import Parameters
from ..likelihood.arrival import TimeWindow
from ..likelihood.base import CorrectedTransient
from ..likelihood.marginal import Marginal
from ..likelihood.placeholders import as_sampled
from ..likelihood.reconstruction import draw_distance, draw_index, draw_phase_change, draw_time
from ..likelihood.signal import CorrectedSignal
from ..likelihood.subspace import log_sum_exp
from ..training.priors import fixed_values, is_free
from ..training.region import numeric_table
from ..training.samples import varies
from ..waveforms.expansion import WaveformWithErrorBasis
from ..waveforms.noise import has_fixed_response

# Columns that tell of the fit or of the sampler, and not of the source.
BOOKKEEPING = re.compile(r"(.*_)?log_(likelihood|prior|posterior)|.*_snr|weights?|time_jitter")
_PHASES = ("delta_phase", "phase")
# How far beyond its samples a time without a prior is taken to be free, in seconds.
_TIME_MARGIN = 0.1
# A flat prior is disproved if this share of fresh draws under it leaves the samples' range.
_MOST_STRAYS = 0.2


def posterior_table(samples: Any, likelihood: CorrectedTransient) -> pd.DataFrame:
    """``samples`` as numbers, with any missing column that the ``likelihood``'s priors fix."""
    table = numeric_table(samples.posterior if isinstance(samples, Result) else samples, "samples")
    fixed = fixed_values(likelihood.priors or {})
    return table.assign(**{name: value for name, value in fixed.items() if name not in table})


def recorded_priors(samples: Any) -> dict[str, Any]:
    """The priors that came with ``samples``, if any did."""
    try:
        return dict(samples.priors) if isinstance(samples, Result) else {}
    except ValueError:  # bilby's way of saying that there are none.
        return {}


@dataclass(frozen=True, eq=False)
class Run:
    """Samples of a likelihood's posterior.

    Attributes
    ----------
    priors
        Of each free parameter for which one is known or, for time and phase, inferred.
    free
        The parameters that were sampled or marginalized.
    time, phase
        The name of the free time, and of a phase that is flat over whole periods, or None. The
        two models may differ in the origins of these.
    notes
        What had to be assumed.
    """

    likelihood: CorrectedTransient
    posterior: pd.DataFrame
    priors: dict[str, Prior]
    free: tuple[str, ...]
    time: str | None = None
    phase: str | None = None
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, likelihood: Any, samples: Any) -> "Run":
        """The run that gave ``samples``, a ``Result`` or a table, from this ``likelihood``."""
        if not isinstance(likelihood, CorrectedTransient):
            raise ValueError(
                f"The likelihood is a {type(likelihood).__name__}, which has no error model. Pass "
                "the GPRMarginalizedLikelihood that the samples came from."
            )
        table, own = posterior_table(samples, likelihood), dict(likelihood.priors or {})
        if len(table.drop_duplicates()) < 2:
            raise ValueError("There are fewer than two distinct samples. Pass a whole posterior.")
        is_result = isinstance(samples, Result)
        marginalized = [name for name in likelihood.marginalized_parameters if name in own]
        stated = own | recorded_priors(samples) | {n: own[n] for n in marginalized}
        priors = {name: prior for name, prior in stated.items() if is_free(prior)}
        moving = [name for name in table if varies(table[name]) and not BOOKKEEPING.fullmatch(name)]
        held = [
            n for n in priors if n in table and n not in (*moving, *marginalized, "time_jitter")
        ]
        notes = []
        if is_result or "log_likelihood" in table:  # A sampler's own output shows what it held.
            priors = {name: prior for name, prior in priors.items() if name not in held}
        elif held:
            notes.append(
                f"The table holds {', '.join(held)} constant, but the priors do not. The verdict "
                "is for the priors: if the sampler had others, pass its Result."
            )
        # Where the priors name nothing that was sampled, any column that moves may have been.
        known = any(name in moving and name not in marginalized for name in priors)
        free = [name for name in priors if name in table or name in marginalized]
        free += [n for n in moving if n not in priors and (not known or _is_origin(n, likelihood))]
        free = [name for name in free if name not in ("time_jitter", "recalib_index")]
        return cls(likelihood, table, priors, tuple(free), notes=tuple(notes))._with_origins()

    def _with_origins(self) -> "Run":
        """The same run, with its time and phase named if they can be integrated over."""
        likelihood, priors = self.likelihood, dict(self.priors)
        if not likelihood.has_error_basis:
            return self
        provenance, clock = likelihood.error_model.provenance, _clock(likelihood)
        is_delay = not any(map(has_fixed_response, likelihood.interferometers))
        time = clock if is_delay and "geocent_time" not in provenance.bounds else None
        time = time if time in self.free else None
        if time and time not in priors:
            times = self.posterior[time]
            priors[time] = Uniform(times.min() - _TIME_MARGIN, times.max() + _TIME_MARGIN)

        stated = [name for name in _PHASES if name in priors]
        phase = next(iter(stated or [name for name in _PHASES if name in self.free]), None)
        if phase and phase not in priors:
            priors[phase] = Uniform(0, 2 * np.pi)
        order = provenance.symmetry.phase_order
        abilities = likelihood.error_model.abilities
        is_exact = order or abilities.gives_modes or abilities.marginalizes_phase
        is_flat = phase and (likelihood.phase_marginalization or _is_flat(priors[phase], order))
        phase = phase if is_exact and is_flat else None
        run = replace(self, priors=priors, time=time, phase=phase)
        return run._borne_out([name for name in (time, phase) if name and name not in self.priors])

    def _borne_out(self, assumed: list[str]) -> "Run":
        """Narrow an ``assumed`` flat prior to the samples' range, if they show it to have edges."""
        if not assumed:
            return self
        rng, strays = np.random.default_rng(0), dict.fromkeys(assumed, 0.0)
        rows = self.posterior.sample(32, replace=True, random_state=0).to_dict("records")
        for row in rows:
            signal = self.likelihood.signal(point := as_sampled(self.likelihood, row))
            drawn = self.draw(signal, signal.expansion, point, rng)
            for name in assumed:
                value = drawn[name] % (2 * np.pi) if name == self.phase else drawn[name]
                column = self.posterior[name]
                strays[name] += (not column.min() <= value <= column.max()) / len(rows)
        cut = [name for name in assumed if strays[name] > _MOST_STRAYS]
        ranges = {name: Uniform(*self.posterior[name].agg(["min", "max"])) for name in cut}
        notes = [
            f"No prior is known for {name}. It was taken to be flat, and "
            + ("to end where the samples do." if name in cut else "to have no edge nearby.")
            for name in assumed
        ]
        phase = None if self.phase in cut else self.phase
        return replace(self, priors=self.priors | ranges, phase=phase, notes=(*self.notes, *notes))

    @property
    def phase_order(self) -> int:
        """The m of h ∝ exp(i m phase) if the phase is integrated over, and otherwise 0."""
        return self.likelihood.error_model.provenance.symmetry.phase_order if self.phase else 0

    def marginal(self, signal: CorrectedSignal) -> Marginal:
        """The ``signal``'s own marginal, and also over the run's time and phase, exactly."""
        window = None
        if self.time:
            window = self.likelihood.time_window(
                self.priors[self.time], signal.parameters[self.time]
            )
        return replace(signal.marginal, times=window, phase=bool(self.phase_order))

    def draw(
        self,
        signal: CorrectedSignal,
        expansion: WaveformWithErrorBasis,
        point: Parameters,
        rng: np.random.Generator,
        any_phase: bool = False,
    ) -> dict[str, float]:
        """Draw whatever :meth:`marginal` integrates over, for a waveform seen as ``signal`` is.

        With ``any_phase``, that includes a phase that is no overall factor.

        Parameters
        ----------
        signal, point
            Ours at a sample, and that sample.
        expansion
            The waveform to draw for: ours, or the accurate model's.
        rng
            The source of random numbers.
        """
        marginal, view, located = self.marginal(signal), signal.view, dict(signal.parameters)
        marginal = replace(marginal, phase=marginal.phase or any_phase)
        drawn: dict[str, float] = {}
        if marginal.curves is not None:
            shares = log_sum_exp(marginal.terms(expansion, view).values, axis=1)
            drawn["recalib_index"] = located["recalib_index"] = draw_index(shares, rng)
            view = self.likelihood.view(located)
        if self.time:
            assert isinstance(marginal.times, TimeWindow)
            drawn[self.time] = draw_time(expansion, view, marginal, marginal.times, rng)
            located["geocent_time"] += drawn[self.time] - marginal.times.origin
            view = self.likelihood.view(located)
        scale = 1.0
        if marginal.distance_prior is not None:
            drawn["luminosity_distance"] = draw_distance(expansion, view, marginal, rng)
            scale = marginal.distance / drawn["luminosity_distance"]
        if self.phase:
            order = self.phase_order
            turn = draw_phase_change(expansion, view, order, rng, scale) if marginal.phase else 0.0
            drawn[self.phase] = point[self.phase] + turn
        return drawn

    def draw_phase(self, point: Parameters, seed: Any) -> float:
        """A phase from the likelihood's posterior at a ``point``, where that marginalizes it."""
        signal = self.likelihood.signal(point)
        drawn = self.draw(signal, signal.expansion, point, np.random.default_rng(seed), True)
        return drawn["phase"] % (2 * np.pi)


def _clock(likelihood: CorrectedTransient) -> str:
    return f"{likelihood.time_reference}_time"


def _is_origin(name: str, likelihood: CorrectedTransient) -> bool:
    return name in (_clock(likelihood), "phase")


def _is_flat(prior: Prior, order: int) -> bool:
    """Whether a prior is uniform over a whole number of the waveform's periods in phase."""
    if not isinstance(prior, Uniform):
        return False
    periods = prior.width * (abs(order) or 1) / (2 * math.pi)
    return bool(periods > 0.5 and abs(periods - round(periods)) < 2e-3)
