"""Train where the posterior is, get its samples, validate, and repeat until it holds."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from bilby.core.result import Result
from bilby.gw.likelihood import GravitationalWaveTransient

from ..diagnostics.run import posterior_table
from ..diagnostics.validation import validate
from ..likelihood.gpr import GPRMarginalizedLikelihood
from ..model.train import train
from ..reporting import silenced, stages, warn
from ..training.build import build_training_set
from ..training.catalogues.catalogue import Catalogue
from ..training.extend import extend_training_set
from ..training.training_set import TrainingSet
from .bridge.cloud import BridgeFailure
from .bridge.crossing import Bridge
from .outputs import Analysis, Outputs
from .refinement import expected_loss, refine_training_set, share_outside
from .sampling import Sampling

FIRST_POINTS = 24
VALIDATION_SIZE = 32
# A precessing model learns little from fewer first points than this.
_PRECESSING = 128
LEAST_BUDGET = FIRST_POINTS + VALIDATION_SIZE + 2
# A batch that leaves this much of the error has met a floor, and a third such in a row is the last.
_STALLED, _PATIENCE = 0.8, 3
_MOST_OUTSIDE = 0.05


@dataclass
class Rounds:
    """One analysis, from the ``old`` result of the ``stock`` likelihood.

    ``calls`` holds the options of every function that calls the ``accurate`` model, and ``modes``
    says how that gives a precessing binary's harmonics.
    """

    stock: GravitationalWaveTransient
    accurate: Any
    old: Result
    outputs: Outputs
    efficiency: float
    budget: int
    seed: int
    calls: dict[str, Any]
    modes: Any = True
    _checks: int = 0
    _bridge: Bridge | None = None

    def finish(self, bridge: Bridge, sample: Sampling | None, resample: bool = False) -> Analysis:
        """The analysis, with its files written.

        Parameters
        ----------
        bridge
            Follows the posterior, and gives its samples.
        sample
            Gives them if the bridge fails. Without it that is an error.
        resample
            Whether it gives them in any case.
        """
        self._bridge, built = bridge, self._first_set()
        result, last_loss, stalls = self.old, np.inf, 0
        while True:
            current = self._corrected(built)
            samples = self._follow(current, result, sample)
            loss, outside = expected_loss(current, samples), share_outside(current, samples)
            is_inside = outside <= _MOST_OUTSIDE
            stalls = stalls + 1 if is_inside and loss > _STALLED * last_loss else 0
            last_loss = loss if is_inside else np.inf
            is_ready = is_inside and (np.exp(-loss) >= self.efficiency or stalls)
            if is_ready or not self._bridge or self._affordable(built) <= 0:
                result = self._posterior(current, sample, resample)
                analysis = self._validated(built, current, result)
                if self._is_last(analysis, stalls):
                    return self.outputs.write(analysis, self.old)
                samples = posterior_table(result, current)
            # Far from the target a batch doubles the set; near it, a batch adds half.
            size = len(built) // (1 if is_inside and loss > 3 else 2)
            built = self._refined(built, current, samples, min(size, self._affordable(built)))

    def _first_set(self) -> TrainingSet:
        models = self.accurate, self.stock.waveform_generator
        if isinstance(self.accurate, Catalogue):
            stages.info("Choosing the simulations near the old posterior")
            return build_training_set(*models, self.old, seed=self.seed)
        stages.info("Training over the old posterior")
        options = {"seed": self.seed, "modes": self.modes, **self.calls}
        built = build_training_set(*models, self.old, FIRST_POINTS, **options)
        if (lacking := -self._affordable(built) * built.provenance.calls_per_point) > 0:
            raise ValueError(
                f"This accurate model takes several calls a point, so the budget of {self.budget} "
                f"is too small. Raise it to {self.budget + lacking} or more; the calls so far are "
                "kept."
            )
        if built.harmonics is None or not (
            size := min(_PRECESSING - len(built), self._affordable(built))
        ):
            return built
        options["modes"] = self.modes if callable(self.modes) else None
        return extend_training_set(built, *models, self.old, size, **options)

    def _refined(
        self, built: TrainingSet, current: GPRMarginalizedLikelihood, samples: Any, size: int
    ) -> TrainingSet:
        stages.info(f"Training on {size} more points, where the posterior is now")
        models = current.error_model, self.accurate, self.stock.waveform_generator
        modes = self.modes if callable(self.modes) else None
        return refine_training_set(
            built, *models, samples, size, self.seed, modes=modes, **self.calls
        )

    def _affordable(self, built: TrainingSet) -> int:
        """How many more points the budget buys, with one validation after them."""
        provenance = built.provenance
        if provenance.catalogue:
            return 0
        each = provenance.calls_per_point
        check = VALIDATION_SIZE * (each if provenance.harmonics is None else 2)
        return (self.budget - self._checks - built.accurate_calls - check) // each

    def _corrected(self, built: TrainingSet) -> GPRMarginalizedLikelihood:
        # The set is meant to be narrower than the prior, and sparse at first; validate judges it.
        with silenced("too sparse|prior reaches"):
            model = train(built, self.stock.interferometers)
            likelihood = GPRMarginalizedLikelihood.from_likelihood(self.stock, model)
        self.outputs.keep(built, model)
        return likelihood

    def _follow(
        self, current: GPRMarginalizedLikelihood, last: Result, sample: Sampling | None
    ) -> pd.DataFrame:
        if self._bridge:
            try:
                return self._bridge.follow(current)
            except BridgeFailure as failure:
                self._give_up_bridge(failure, sample)
        return posterior_table(last, current)

    def _posterior(
        self, current: GPRMarginalizedLikelihood, sample: Sampling | None, resample: bool
    ) -> Result:
        if self._bridge and not resample:
            stages.info("Moving the samples to the corrected posterior")
            try:
                self.outputs.before_run(current)
                return self.outputs.converted(self._bridge.cross(current), current)
            except BridgeFailure as failure:
                self._give_up_bridge(failure, sample)
        assert sample is not None
        stages.info("Sampling the corrected likelihood from the prior")
        return sample(current, f"{len(current.error_model.targets)}_points")

    def _give_up_bridge(self, failure: BridgeFailure, sample: Sampling | None) -> None:
        cause = f"The old samples cannot be moved to the corrected posterior. {failure}."
        if sample is None:
            raise ValueError(
                f"{cause} Allow the fallback, which samples from the prior. The accurate calls so "
                "far are kept."
            ) from failure
        warn(f"{cause} It will be sampled from the prior instead.")
        self._bridge = None

    def _validated(
        self, built: TrainingSet, current: GPRMarginalizedLikelihood, result: Result
    ) -> Analysis:
        stages.info("Validating against the accurate model")
        options = {"seed": self.seed, **self.calls}
        report = validate(current, self.accurate, result, VALIDATION_SIZE, **options)
        self._checks += report.accurate_calls
        spent = self._checks + built.accurate_calls
        return Analysis(result, report, current, current.error_model, built, spent)

    def _is_last(self, analysis: Analysis, stalls: int) -> bool:
        report = analysis.report
        if isinstance(self.accurate, Catalogue):
            return True
        if report.trustworthy and report.efficiency >= self.efficiency:
            return True
        short = f"the posterior reached the target efficiency of {self.efficiency}"
        if self._affordable(analysis.training_set) <= 0:
            cause = f"The budget of {self.budget} accurate calls ran out before {short}."
            warn(f"{cause} Raise it and run again.\n{report}")
            return True
        if stalls >= _PATIENCE:
            warn(
                f"More training points stopped helping before {short}. What is left is probably "
                f"the accurate model's own noise. Finish with reweight().\n{report}"
            )
            return True
        stages.info(
            f"The efficiency is {report.efficiency:.2f}, and the posterior does not hold yet"
        )
        return False
