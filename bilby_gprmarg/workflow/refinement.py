"""Grow a training set over a posterior, and follow that posterior as the model improves."""

from typing import Any

import numpy as np
import pandas as pd
from bilby.gw import WaveformGenerator

from ..diagnostics.figures import thinned
from ..likelihood.base import NO_WAVEFORM, CorrectedTransient
from ..likelihood.placeholders import as_sampled
from ..model.error_model import ErrorModel
from ..model.placement import informative_sources
from ..training.extend import extend_training_set
from ..training.pair import Pair
from ..training.region import read_region
from ..training.samples import at_every_phase
from ..training.training_set import TrainingSet
from ..waveforms.model import WaveformModel

_MOST_SAMPLES = 1000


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
    training_set
        The set to extend. It is left as it is.
    model
        Trained on ``training_set``. It says how far the error is correlated.
    accurate, approximate
        The generators that it was built with.
    samples
        The posterior, as a ``Result`` or a ``DataFrame``. It may lie outside the set.
    size
        How many points to add. Each takes one accurate call, or several for a model that gives no
        modes.
    seed, margin
        As for :func:`build_training_set`.
    options
        ``npool``, ``checkpoint`` and the others of :func:`extend_training_set`.

    Returns
    -------
    TrainingSet
        The old points, and then the new.

    Raises
    ------
    ValueError
        If a generator is not the set's own, or the samples move what the set fixed.
    """
    pair = Pair.of(accurate, approximate)

    def described(widening: float, most: int) -> tuple[pd.DataFrame, list[Any]]:
        cloud = read_region(samples, None, pair, size, seed, widening).candidates
        cloud = cloud.drop_duplicates().head(most)
        if training_set.harmonics is not None:
            cloud = at_every_phase(cloud, seed + len(training_set) + int(widening > 0))
        return cloud, pair.describe(cloud).to_dict("records")

    cloud, candidates = described(margin, max(_MOST_SAMPLES, 2 * size))
    # The widened cloud counts too, so that the posterior's tails are covered.
    targets = described(0.0, _MOST_SAMPLES)[1] + candidates[: _MOST_SAMPLES // 4]
    order = informative_sources(model, candidates, targets, min(2 * size + 4, size + 64))
    return extend_training_set(
        training_set, accurate, approximate, cloud.iloc[order], size, in_order=True, **options
    )


def expected_loss(likelihood: CorrectedTransient, samples: pd.DataFrame) -> float:
    """⟨δ|δ⟩ for the error δ that the ``likelihood`` expects at ``samples``, at their loudness.

    It is −ln of the efficiency if all that error moves the posterior, and costs no accurate call.
    """
    errors = []
    for row in thinned(samples, 50):
        point = as_sampled(likelihood, row)
        if (value := likelihood.log_likelihood_ratio(point)) > NO_WAVEFORM:
            errors.append(2 * max(value, 0) * likelihood.signal(point).relative_error ** 2)
    return float(np.mean(errors))


def share_outside(likelihood: CorrectedTransient, samples: pd.DataFrame) -> float:
    """The share of ``samples`` that lie beyond the ``likelihood``'s training region."""
    fast, model = WaveformModel(likelihood.waveform_generator), likelihood.error_model
    return float(np.mean([model.excess(fast.describe(x)) > 0.02 for x in thinned(samples, 300)]))
