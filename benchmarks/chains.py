"""A small differential-evolution MCMC, for posteriors that nested sampling would take hours on.

The walkers start near one source, so the chain explores that mode alone.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

import bilby_gprmarg as gprmarg


class FineTimeLikelihood(gprmarg.GPRMarginalizedLikelihood):
    """Sums over arrival times 32 times as finely as bilby does, so that no jitter is sampled."""

    def _arrival_times(self, parameters):
        coarse = super()._arrival_times(parameters)
        steps = (32 * coarse.steps[:, None] + np.arange(32)).ravel()
        weights = np.repeat(coarse.log_weights - np.log(32), 32)
        return replace(coarse, steps=steps, log_weights=weights, period=32 * coarse.period)


def evolve(likelihood, priors, walkers, steps, seed, thin=10):
    """Advance a table of ``walkers``. Returns every ``thin``-th state, with its ``step``."""
    rng = np.random.default_rng(seed)
    names = [name for name in priors if not priors[name].is_fixed]
    fixed = {name: priors[name].peak for name in priors if name not in names}
    low, high = (
        np.array([getattr(priors[n], end) for n in names]) for end in ("minimum", "maximum")
    )
    periodic = np.array([priors[name].boundary == "periodic" for name in names])
    width = high - low

    def log_posterior(values):
        if np.any((values <= low) | (values >= high)):
            return -np.inf
        point = dict(zip(names, values.tolist(), strict=True))
        prior = sum(priors[name].ln_prob(value) for name, value in point.items())
        return prior + likelihood.log_likelihood_ratio({**point, **fixed})

    state = walkers[names].to_numpy().copy()
    values = np.array([log_posterior(row) for row in state])
    history, size = [], 0.3
    for step in range(1, steps + 1):
        accepted = 0
        for i in range(len(state)):
            a, b = rng.choice(np.delete(np.arange(len(state)), i), 2, replace=False)
            jump = state[a] - state[b]
            jump = np.where(periodic, (jump + width / 2) % width - width / 2, jump)
            if rng.uniform() < 0.15:  # One parameter alone, for those that are barely measured.
                jump *= np.arange(len(names)) == rng.integers(len(names))
            trial = state[i] + size * np.exp(0.7 * rng.normal()) * jump
            trial = np.where(periodic, low + (trial - low) % width, trial)
            value = log_posterior(trial)
            if np.log(rng.uniform()) < value - values[i]:
                state[i], values[i], accepted = trial, value, accepted + 1
        if step < steps / 2:
            size *= np.exp(0.2 * (accepted / len(state) - 0.25))
        if step % thin == 0:
            table = pd.DataFrame(state.copy(), columns=names)
            history.append(table.assign(**fixed, step=step, log_posterior=values.copy()))
    return pd.concat(history, ignore_index=True)
