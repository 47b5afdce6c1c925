"""The values that stand in for marginalized parameters while a likelihood is sampled.

These functions serve bilby's own likelihood as well as ours.
"""

from typing import Any

from bilby.core.prior import PriorDict, Uniform
from bilby.gw.likelihood import GravitationalWaveTransient

from ..arrays import Parameters


def _placeholders(likelihood: GravitationalWaveTransient) -> dict[str, float]:
    found = {}
    if likelihood.time_marginalization:
        found["geocent_time"] = float(likelihood.interferometers.start_time)
    if likelihood.phase_marginalization:
        found["phase"] = 0.0
    if likelihood.distance_marginalization:
        found["luminosity_distance"] = float(likelihood.priors["luminosity_distance"].rescale(0.5))
    return found


def as_sampled(likelihood: GravitationalWaveTransient, sample: Parameters) -> dict[str, Any]:
    """A posterior ``sample`` as the ``likelihood`` saw it, before anything was reconstructed."""
    jitter = {"time_jitter": 0.0} if likelihood.time_marginalization else {}
    kept = {name: value for name, value in sample.items() if name != "recalib_index"}
    return jitter | kept | _placeholders(likelihood)


def sampling_priors(likelihood: GravitationalWaveTransient, priors: PriorDict) -> PriorDict:
    """A copy of ``priors`` with what the ``likelihood`` marginalizes fixed, as bilby fixes it."""
    priors = priors.copy()
    priors.update(_placeholders(likelihood))
    if likelihood.time_marginalization and likelihood.jitter_time:
        half = 1 / likelihood.interferometers.sampling_frequency
        priors["time_jitter"] = Uniform(-half, half, "time_jitter", boundary="periodic")
    priors.convert_floats_to_delta_functions()
    return priors
