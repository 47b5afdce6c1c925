"""A small differential-evolution MCMC, for posteriors that nested sampling would take hours on.

The walkers start near one source, so the chain explores that mode alone.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

import bilby_gprmarg as gprmarg


class FineTimeLikelihood(gprmarg.GPRMarginalizedLikelihood):
    """Sums over 25 arrival times across the peak, so that a loud signal needs no jitter."""

    psi = np.nan

    def _log_ratio(self, expansion, parameters, chosen):
        marginal, view = self._marginal(parameters, chosen), self._view(parameters, chosen)
        coarse = marginal.times
        steps = np.arange(8 * coarse.steps[0], 8 * coarse.steps[-1])
        grid = replace(coarse, steps=steps, period=8 * coarse.period)
        products = grid.series(expansion.integrands(view, 1))[:, 0]
        match = np.abs(products) if marginal.phase else products.real
        top = np.argmax(match[1:-1]) + 1
        before, peak, after = match[top - 1 : top + 2]
        curvature = max(2 * peak - before - after, 1e-9)
        centre = steps[top] + np.clip((after - before) / (2 * curvature), -1, 1)
        if marginal.distance_prior is not None:
            curvature *= abs(peak) / expansion.gram(view)[0, 0].real
        finer = int(np.sqrt(curvature) / 1.2) + 1  # Steps of at most 1.2 standard deviations.
        weight = coarse.log_weights.max() - np.log(8 * finer)
        steps = round(centre * finer) + np.arange(-12, 13)
        times = replace(
            grid, steps=steps, log_weights=np.full(25, weight), period=finer * grid.period
        )
        return replace(marginal, times=times).log_ratio(expansion, view)


class CentredPsiLikelihood(FineTimeLikelihood):
    """Measures psi from the value that fits best, given the rest, and keeps the true one.

    Near face-on, psi is tied to phase and spins by a thin, winding sheet that a chain is slow to
    travel along. This flattens the sheet, and under psi's flat prior moves no probability.
    """

    def _log_ratio(self, expansion, parameters, chosen):
        coarse = self._arrival_times(parameters)
        grid = replace(
            coarse, steps=np.arange(*(8 * coarse.steps[[0, -1]])), period=8 * coarse.period
        )
        views = [self._view({**parameters, "psi": psi}) for psi in (0, np.pi / 4)]
        hand = -np.sign(np.cos(parameters["theta_jn"]))
        plus, cross = (expansion.integrands(view, 1) for view in views)
        circular = grid.series(plus - 1j * hand * cross)[:, 0]
        top = np.argmax(np.abs(circular[1:-1])) + 1
        before, peak, after = np.abs(circular[top - 1 : top + 2])
        move = np.clip((after - before) / (2 * max(2 * peak - before - after, 1e-9)), -1, 1)
        angle = np.angle(circular[top]) + move * np.angle(circular[top + 1] / circular[top - 1]) / 2
        self.psi = (parameters["psi"] - np.pi / 2 - hand * angle / 2) % np.pi
        return super()._log_ratio(expansion, {**parameters, "psi": self.psi}, chosen)


def bend(states, column):
    """A function that gives the quadratic, in the other columns, that ``column`` follows best.

    Jumps measured from it stay on a thin, curved sheet. The shear keeps volumes, and so the target.
    """
    unit = np.arange(states.shape[1]) == column
    centre = states.mean(axis=0)

    def terms(values):
        others = np.append((values - centre)[~unit], 1)
        return np.outer(others, others)[np.triu_indices(len(others))]

    coefficients = np.linalg.lstsq(list(map(terms, states)), states[:, column], rcond=None)[0]
    return lambda values: unit * (terms(values) @ coefficients)


def evolve(likelihood, priors, walkers, steps, seed, thin=10, bent=None):
    """Advance a table of ``walkers``. Returns every ``thin``-th state, with its ``step``.

    If a parameter is named as ``bent``, its bend is learnt during the first quarter of the steps.
    """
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
    # Each walker's log posterior, and its true psi if the likelihood moves that.
    values, true_psi = np.transpose([(log_posterior(row), likelihood.psi) for row in state])
    history, size, sheet = [], 0.3, np.zeros_like
    for step in range(1, steps + 1):
        accepted = 0
        for i in range(len(state)):
            a, b = rng.choice(np.delete(np.arange(len(state)), i), 2, replace=False)
            jump = state[a] - state[b] - (sheet(state[a]) - sheet(state[b]))
            jump = np.where(periodic, (jump + width / 2) % width - width / 2, jump)
            if rng.uniform() < 0.15:  # One parameter alone, for those that are barely measured.
                jump *= np.arange(len(names)) == rng.integers(len(names))
            jump *= size * np.exp(0.7 * rng.normal())
            if "phase" in names and rng.uniform() < 0.1:  # Only weak harmonics measure it.
                jump = (rng.normal() + np.pi * rng.integers(2)) * (np.array(names) == "phase")
            trial = state[i] + jump + (sheet(state[i] + jump) - sheet(state[i]))
            trial = np.where(periodic, low + (trial - low) % width, trial)
            value = log_posterior(trial)
            if np.log(rng.uniform()) < value - values[i]:
                state[i], values[i], true_psi[i] = trial, value, likelihood.psi
                accepted += 1
        if step < steps / 2:
            size *= np.exp(0.2 * (accepted / len(state) - 0.25))
        if step % thin == 0:
            table = pd.DataFrame(state.copy(), columns=names)
            history.append(
                table.assign(
                    **fixed, step=step, log_posterior=values.copy(), true_psi=true_psi.copy()
                )
            )
        if bent and step % (10 * thin) == 0 and step <= steps / 4:
            recent = pd.concat(history[len(history) // 2 :])[names].to_numpy()
            sheet = bend(recent, names.index(bent))
    return pd.concat(history, ignore_index=True)
