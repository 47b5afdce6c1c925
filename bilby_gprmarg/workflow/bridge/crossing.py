"""The two things that an analysis asks of the bridge: where the posterior is, and its samples."""

import math
import time
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from bilby.core.prior import PriorDict
from bilby.core.result import Result
from bilby.gw.likelihood import GravitationalWaveTransient
from numpy.random import Generator
from scipy.special import logsumexp

from ...arrays import Array
from ...diagnostics.origin import likelihood_gap
from ...diagnostics.run import posterior_table, recorded_priors
from ...likelihood.gpr import GPRMarginalizedLikelihood
from ...training.journal import Journal
from ...training.priors import is_free
from ..sampling import fingerprint
from .cloud import Cloud
from .fresh import Posterior, finish, resample, sample
from .importance import effective_share
from .relaxation import NEGLIGIBLE, relax, starting_points
from .result import as_result
from .target import Evaluator, Target, evaluating

# The old samples are reweighted, with no fresh draws, if this share of them stays effective.
_ENOUGH = 0.4
_TRIAL = 100


@dataclass
class Bridge:
    """From the ``old`` result of a ``stock`` likelihood to that of any corrected one.

    Parameters
    ----------
    stock, old, priors
        The finished run, and the priors to go on with.
    size
        The number of samples to end with.
    journal
        Keeps every batch of likelihood values.
    npool, seed, progress
        As for ``reanalyze``.
    """

    stock: GravitationalWaveTransient
    old: Result
    priors: PriorDict
    size: int
    journal: Journal
    npool: int
    seed: int
    progress: bool
    # The likelihood calls so far, and where the posterior was last seen.
    calls: int = 0
    _points: Array | None = field(default=None, repr=False)

    def _evaluating(self, likelihood: GPRMarginalizedLikelihood, title: str) -> Any:
        target = Target.of(likelihood, self.priors, posterior_table(self.old, likelihood))
        scope = fingerprint(likelihood, target.priors, target.rest)
        return evaluating(target, self.journal, scope, self.npool, title if self.progress else None)

    def _rng(self, likelihood: GPRMarginalizedLikelihood, purpose: int) -> Generator:
        return np.random.default_rng([self.seed, len(likelihood.error_model.targets), purpose])

    def follow(self, likelihood: GPRMarginalizedLikelihood) -> pd.DataFrame:
        """A few rough samples of each mode of this ``likelihood``'s posterior, for training."""
        rng = self._rng(likelihood, 0)
        with self._evaluating(likelihood, "Following the posterior") as evaluator:
            density, names = evaluator.density, list(evaluator.target.names)
            if self._points is None:
                old = evaluator.target.run.posterior[names].to_numpy()
                self._points = starting_points(density, old, 40 + 25 * density.core.sum(), rng)
            cloud = relax(Cloud.at(density, self._points), rng)
            self._points = cloud.points
            live = cloud.values > np.quantile(cloud.values, 0.9) - NEGLIGIBLE - len(names)
            samples = evaluator.completed(self._points[live])[1]
            self.calls += evaluator.calls
        return samples

    def cross(self, likelihood: GPRMarginalizedLikelihood) -> Result:
        """This ``likelihood``'s posterior and evidence. :meth:`follow` must have found it."""
        rng, clock = self._rng(likelihood, 1), time.monotonic()
        with self._evaluating(likelihood, "Moving the samples") as evaluator:
            method, posterior = "reweighting", self._reweighted(evaluator, rng)
            if posterior is None:
                method, posterior = "fresh draws", self._sampled(evaluator, rng)
            result = as_result(evaluator, posterior, self.old, rng)
            self.calls += evaluator.calls
        result.num_likelihood_evaluations = self.calls
        result.sampling_time = time.monotonic() - clock
        result.sampler_kwargs = {"method": method, "seed": self.seed}
        return result

    def _sampled(self, evaluator: Evaluator, rng: Generator) -> Posterior:
        target, points = evaluator.target, self._points
        assert points is not None
        found = sample(Cloud.at(evaluator.density, points), self.size, rng)
        return replace(found, log_evidence=found.log_evidence - target.log_prior_mass())

    def _reweighted(self, evaluator: Evaluator, rng: Generator) -> Posterior | None:
        """None unless the old samples are the stock posterior, and cover the new one well."""
        target, old = evaluator.target, self.old
        table = target.run.posterior
        if target.integrates_phase and not target.run.phase_order:
            return None  # The fast model's own harmonics in phase are not known.
        if len(table) < self.size / 2 or not self._is_stock_posterior(target):
            return None
        points = rng.permutation(table[list(target.names)].to_numpy())[: self.size]
        values = evaluator.each("both_ratios", points[:_TRIAL])
        if effective_share(values[:, 0] - values[:, 1]) < _ENOUGH:
            return None
        if len(points) > _TRIAL:
            values = np.vstack([values, evaluator.each("both_ratios", points[_TRIAL:])])
        log_weights, log_posterior = values @ [1, -1], values[:, 0] + target.log_prior(points)
        share = effective_share(log_weights)
        if not share >= _ENOUGH or not np.isfinite(log_posterior).all():
            return None
        # Even weights say nothing of a mode that has moved away from all its old samples.
        assert self._points is not None
        followed = evaluator.each("both_ratios", self._points) @ [1, -1]
        if np.quantile(followed, 0.98) > log_weights.max() + 1:
            return None
        cloud = Cloud.at(evaluator.density, points, log_posterior)
        resample(cloud, log_weights, self.size, rng)
        finish(cloud, rng)
        change = logsumexp(log_weights) - np.log(len(points))
        error = math.sqrt(old.log_evidence_err**2 + (1 / share - 1) / len(points))
        return Posterior(cloud.points, float(old.log_bayes_factor + change), error)

    def _is_stock_posterior(self, target: Target) -> bool:
        """Whether the old result has an evidence, these priors and the stock values."""
        old, table, theirs = self.old, target.run.posterior, recorded_priors(self.old)
        if not np.isfinite([old.log_bayes_factor, old.log_evidence_err]).all():
            return False
        ours = target.priors
        names = [*ours.constraint_keys, *(name for name in ours if is_free(ours[name]))]
        same = all(_unlabelled(theirs.get(name)) == _unlabelled(ours[name]) for name in names)
        return same and "log_likelihood" in table and likelihood_gap(self.stock, table) < 0.1


def _unlabelled(prior: Any) -> Any:
    """What sets a prior's density, in plain values."""
    if prior is None:
        return None
    settings = prior.get_instantiation_dict()
    labels = ("name", "latex_label", "unit", "boundary")
    return type(prior).__name__, {k: repr(x) for k, x in settings.items() if k not in labels}
