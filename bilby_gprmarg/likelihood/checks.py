"""Refuse, or report, an analysis that an error model cannot serve, before any sampling."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from bilby.core.prior import Uniform
from bilby.gw import WaveformGenerator

from ..arrays import Array
from ..model.error_model import ErrorModel
from ..reporting import warn
from ..training.compatibility import check_fixed
from ..training.priors import cover_prior, is_free, prior_limits
from ..training.region import extent
from ..waveforms.model import WaveformModel
from ..waveforms.noise import has_fixed_response
from .network import Network

# The share of the signal's power that may lie where the correction is not known.
_UNCOVERED = 1e-5
# How far past the region a prior may reach unremarked, in widths of the region.
_SLACK = 0.02


def check_marginalizations(
    model: ErrorModel, detectors: Sequence[Any], time: bool, phase: bool, distance: bool
) -> None:
    """Refuse a marginalization whose parameter does more than turn, scale or delay the signal.

    Parameters
    ----------
    model, detectors
        The error model, and the likelihood's detectors.
    time, phase, distance
        Whether each is to be marginalized.
    """
    provenance = model.provenance
    symmetry = provenance.symmetry
    if phase and ("phase" in provenance.fixed or not model.abilities.marginalizes_phase):
        if "phase" in provenance.fixed:
            cause = "the training fixed phase, so nothing is known of how the models depend on it"
            remedy = "Build the training set with phase free"
        else:
            cause = "the models' phase is not an overall factor, as with higher modes or precession"
            name = "modes" if symmetry.modes else "precessing"
            remedy = f'Sample phase instead, or train with representation="{name}"'
        raise ValueError(f"phase_marginalization is not possible here: {cause}. {remedy}.")
    if distance and symmetry.distance != "luminosity_distance":
        raise ValueError(
            "distance_marginalization is not possible here: the models do not both scale as "
            "1 / luminosity_distance. Set it to False."
        )
    if time and ("geocent_time" in provenance.bounds or any(map(has_fixed_response, detectors))):
        raise ValueError(
            "time_marginalization is not possible here: the arrival time is not a delay that the "
            "detectors apply. Set it to False."
        )


def check_phase_prior(priors: Mapping[str, Any], order: int) -> None:
    """Report a phase prior that the analytic average would pass over."""
    if not is_free(priors.get("phase")):
        return
    prior = priors["phase"]
    turns = (abs(order) or 1) * prior.width / (2 * np.pi)
    if not (isinstance(prior, Uniform) and turns > 0.5 and abs(turns - round(turns)) < 1e-2):
        warn(
            f"phase_marginalization averages over all phases, and ignores the prior {prior!r}. "
            "Set it to False to use that prior."
        )


def check_band(model: ErrorModel, network: Network, reference: Mapping[str, Array]) -> None:
    """Refuse a band with signal where the correction is not known.

    Parameters
    ----------
    model, network
        The error model, and the data's band and weights.
    reference
        A typical waveform, by output.
    """
    power = sum(np.abs(values[network.bins]) ** 2 for values in reference.values())
    power = power * network.weights.sum(axis=0)
    low, high = model.representation.band
    frequencies, slack = network.frequencies, 1e-9 * high
    outside = (frequencies < low - slack) | (frequencies > high + slack)
    if power[outside].sum() > _UNCOVERED * power.sum():
        raise ValueError(
            f"The error model covers the band from {low:g} to {high:g} Hz, but the analysis runs "
            f"from {frequencies[0]:g} to {frequencies[-1]:g} Hz and has signal outside it. Narrow "
            "the detectors' minimum_frequency and maximum_frequency, or build and train over "
            "the wider band."
        )


def check_priors(
    model: ErrorModel, generator: WaveformGenerator, priors: Mapping[str, Any]
) -> None:
    """Refuse priors that move what the training fixed; report those that leave its region.

    Parameters
    ----------
    model, generator
        The error model, and the fast generator, which says what the priors' names mean.
    priors
        A dict of bilby priors and fixed values.
    """
    unrelated = [name for name in priors if name.startswith("recalib_")]
    fast = WaveformModel(generator)
    points = cover_prior(priors, fast, 256, seed=0).drop(columns=unrelated, errors="ignore")
    if points.empty:
        return
    try:
        described = pd.DataFrame(map(fast.describe, points.to_dict("records")))
    except KeyError:  # The priors hold only what is marginalized.
        described = points
    check_fixed(model.provenance, described, "the prior")
    _report_reach(model, described, prior_limits(priors))


def _report_reach(
    model: ErrorModel, described: pd.DataFrame, limits: dict[str, tuple[float, float]]
) -> None:
    reach = extent(described[[name for name in model.bounded if name in described]], limits)
    remarks = []
    for name, (least, most) in reach.items():
        low, high = model.provenance.bounds[name]
        slack = _SLACK * (high - low)
        beyond = [f"{end:.6g}" for end in (least, most) if not low - slack <= end <= high + slack]
        if beyond:
            remarks.append(
                f"{name} from {low:.6g} to {high:.6g}, but the prior reaches "
                + " and ".join(dict.fromkeys(beyond))
            )
    if remarks:
        warn(
            f"The error model covers {'; '.join(remarks)}. Outside its training region the "
            "likelihood falls back to the approximate model, with the error's full variance. That "
            "is harmless if the posterior stays inside, which validate() checks; otherwise narrow "
            "the prior, or build the training set over the wider region."
        )
