"""Grow a training set over a posterior, and follow that posterior as the model improves."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from bilby.gw import WaveformGenerator

from ..arrays import Array
from ..likelihood.base import NO_WAVEFORM, CorrectedTransient
from ..likelihood.placeholders import as_sampled
from ..model.error_model import ErrorModel
from ..model.placement import most_informative
from ..training.extend import extend_training_set
from ..training.pair import Pair
from ..training.region import read_region
from ..training.training_set import TrainingSet

_MOST_SAMPLES = 1000
# Weights are flattened until they leave this share of the samples effective.
_LEAST_SHARE = 0.1


def refine_training_set(
    training_set: TrainingSet,
    model: ErrorModel,
    accurate: WaveformGenerator,
    approximate: WaveformGenerator,
    samples: Any,
    size: int = 32,
    seed: int = 1,
    *,
    margin: float = 0.3,
    **options: Any,
) -> TrainingSet:
    """A new set with ``size`` more points, where they most reduce the error over a posterior.

    Parameters
    ----------
    model : trained on ``training_set``. It says how far the error is correlated.
    samples : the posterior, as a ``Result`` or a ``DataFrame``. It may lie outside the set.
    options : ``npool``, ``checkpoint`` and the others of :func:`extend_training_set`.
    """
    pair = Pair.of(accurate, approximate)

    def located(widening: float, most: int) -> tuple[pd.DataFrame, Array]:
        cloud = read_region(samples, None, pair, size, seed, widening).candidates.head(most)
        described = pair.describe(cloud).to_dict("records")
        return cloud, np.array([model.locate(s) for s in described])

    cloud, candidates = located(margin, max(_MOST_SAMPLES, 2 * size))
    # The widened cloud counts too, so that the posterior's tails are covered.
    targets = np.concatenate([located(0.0, _MOST_SAMPLES)[1], candidates[: _MOST_SAMPLES // 4]])
    order = most_informative(model.process, candidates, targets, min(2 * size + 4, size + 64))
    return extend_training_set(
        training_set, accurate, approximate, cloud.iloc[order], size, in_order=True, **options
    )


@dataclass(frozen=True)
class Tracker:
    """Samples of one likelihood's posterior, with its values, to stand in for later ones."""

    samples: pd.DataFrame
    log_likelihood: Array

    @classmethod
    def of(cls, likelihood: Any, posterior: pd.DataFrame, seed: int) -> "Tracker":
        samples = posterior.sample(min(len(posterior), _MOST_SAMPLES), random_state=seed)
        return cls(samples, _log_ratios(likelihood, samples))

    def follow(self, likelihood: CorrectedTransient, seed: int) -> tuple[pd.DataFrame, float]:
        """Samples moved toward this likelihood's posterior, and the share that stays effective."""
        log_weights = _log_ratios(likelihood, self.samples) - self.log_likelihood
        shares = []
        for power in 0.5 ** np.arange(40):
            weights = np.exp(power * (log_weights - log_weights.max()))
            shares.append(weights.mean() ** 2 / np.mean(weights**2))
            if shares[-1] > _LEAST_SHARE:
                break
        rows = np.random.default_rng(seed).choice(
            len(weights), len(weights), p=weights / weights.sum()
        )
        return self.samples.iloc[rows], float(shares[0])


def _log_ratios(likelihood: Any, samples: pd.DataFrame) -> Array:
    points = [as_sampled(likelihood, row) for row in samples.to_dict("records")]
    return np.array([likelihood.log_likelihood_ratio(point) for point in points])


def expected_efficiency(likelihood: CorrectedTransient, samples: pd.DataFrame) -> float:
    """exp(−⟨δ|δ⟩) for the error δ that the model expects, at the signal's loudness.

    It is the efficiency if all of that error moves the posterior, and costs no accurate call.
    """
    errors = []
    for row in samples.head(50).to_dict("records"):
        point = as_sampled(likelihood, row)
        if (value := likelihood.log_likelihood_ratio(point)) > NO_WAVEFORM:
            errors.append(2 * max(value, 0) * likelihood.signal(point).relative_error ** 2)
    return float(np.exp(-np.mean(errors)))
