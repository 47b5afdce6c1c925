"""The stock likelihood's integral over distance, without the table that takes minutes to build."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from bilby.gw import GravitationalWaveTransient
from bilby.gw.utils import ln_i0
from scipy.special import logsumexp

from ..arrays import Array

# A time whose best distance leaves it this far below another's integral, in nats, adds nothing.
_DEPTH = 40.0


def without_table(*arguments: Any, **options: Any) -> GravitationalWaveTransient:
    """bilby's likelihood of these arguments, for a few thousand calls near a posterior's peak."""
    # bilby takes any dictionary for a valid table, and reads it only through its interpolant.
    empty = {"lookup_table": np.zeros((4, 8))}
    likelihood = GravitationalWaveTransient(
        *arguments, distance_marginalization_lookup_table=empty, **options
    )
    if likelihood.distance_marginalization:
        allowed = (likelihood.distance_prior_array > 0) & (likelihood._distance_array > 0)
        weights = likelihood.distance_prior_array[allowed]
        likelihood._interp_dist_margd_loglikelihood = _DistanceSum(
            likelihood._ref_dist / likelihood._distance_array[allowed],
            np.log(weights / weights.sum()),
            likelihood.phase_marginalization,
        )
    return likelihood


@dataclass(frozen=True)
class _DistanceSum:
    """The sum that bilby tabulates, over the (D,) ``scales`` of the signal within the prior."""

    scales: Array
    log_weights: Array
    average_phase: bool

    def __call__(self, match: Array, power: Array, grid: bool = False) -> Array:
        """ln Λ from ⟨d|h⟩ and ⟨h|h⟩ at the reference distance, for each time and curve."""
        match, power = np.broadcast_arrays(match, power)
        best = np.clip(match / np.maximum(power, 1e-300), self.scales.min(), self.scales.max())
        bounds = (match * best - power * best**2 / 2).ravel()
        values, top = np.full(match.size, -np.inf), -np.inf
        for index in np.argsort(-bounds):
            if bounds[index] < top - _DEPTH:
                break
            signal = match.flat[index] * self.scales
            signal = ln_i0(np.abs(signal)) if self.average_phase else signal
            terms = signal - power.flat[index] * self.scales**2 / 2 + self.log_weights
            values[index] = logsumexp(terms)
            top = max(top, values[index])
        return values.reshape(match.shape)
