"""The likelihood of an analysis, made again from what its files record."""

import math
import os
import zipfile
from pathlib import Path

import numpy as np
from bilby.core.prior import PriorDict, Uniform
from bilby.core.result import Result
from bilby.gw import GravitationalWaveTransient, WaveformGenerator
from bilby.gw.detector import InterferometerList

from ..likelihood.gpr import GPRMarginalizedLikelihood
from ..likelihood.placeholders import as_sampled
from ..model.error_model import ErrorModel
from ..readers.analysis import OLD_WINDOW
from ..readers.description import MARGINALIZED, Analysis, is_time
from ..reporting import logger
from ..training.priors import is_free
from ..training.region import numeric_table
from ..waveforms.noise import has_fixed_response
from .calibration import calibration_priors, match_calibration, missing_curves
from .distance import without_table

# Light crosses the Earth in less, in seconds.
_DELAY = 0.05


def priors_to_sample(analysis: Analysis) -> PriorDict:
    """The run's priors with those of its calibration, as they were before any marginalization."""
    analysis.require("likelihood", "priors")
    if analysis.priors is None:
        raise ValueError("The likelihood needs the run's priors. Give --prior or --bilby-pipe.")
    priors = analysis.priors.copy()
    priors.conversion_function = analysis.priors.conversion_function  # A copy forgets it.
    if not any(map(is_time, priors)):
        analysis.require("time")
    for option, name in MARGINALIZED.items():
        # Unless a run reconstructs a marginalized parameter, its result keeps a placeholder.
        kept = name in priors and analysis.priors[name] is analysis.placeholders.get(name)
        marginalized = analysis.options.get(option, False)
        if (marginalized or kept) and name in priors and not is_free(priors[name]):
            _restore(name, priors, analysis, marginalized)
    priors.pop("time_jitter", None)
    priors.update(calibration_priors(analysis, priors))
    return priors


def _restore(name: str, priors: PriorDict, analysis: Analysis, marginalized: bool) -> None:
    original = (analysis.original_priors and analysis.original_priors()) or {}
    del priors[name]
    alike = [name, "redshift", "comoving_distance"] if name == "luminosity_distance" else [name]
    if found := {key: original[key] for key in alike if is_free(original.get(key))}:
        priors.update(found)
    elif name == "phase":  # bilby's average is over a whole turn, whatever the prior.
        priors[name] = Uniform(0, 2 * np.pi, name, boundary="periodic")
    elif name == "luminosity_distance" or not marginalized:
        short = name.rpartition("_")[2]
        raise ValueError(
            f"The run marginalized over {short}, and its result does not record the "
            f"{short} prior. Give the run's prior file with --prior."
        )
    else:
        logger.warning(
            "The result does not record its prior on geocent_time, which is therefore flat over "
            "all the data. Give the run's own in a file for --prior."
        )


def rebuild_likelihood(
    analysis: Analysis,
    priors: PriorDict,
    network: InterferometerList,
    generator: WaveformGenerator,
    model: ErrorModel,
) -> GPRMarginalizedLikelihood:
    """The marginalized likelihood, with the run's frame, marginalizations and calibration.

    Parameters
    ----------
    analysis
        Gives the likelihood's options.
    priors
        From :func:`priors_to_sample`.
    network, generator, model
        The detectors with their data, the fast model and its error model.
    """
    options = dict(analysis.options)
    if missing := missing_curves(analysis, network):
        logger.warning(
            f"The calibration curves of {missing[0]} are not found, so all are left out. Name "
            "their files in calibration-lookup-table, in a file for --bilby-pipe."
        )
        options["calibration_marginalization"] = False
        for name in [name for name in priors if name.startswith("recalib_")]:
            del priors[name]
    match_calibration(network, priors)
    return GPRMarginalizedLikelihood(network, generator, model, priors=priors, **options)


def stock_likelihood(
    analysis: Analysis,
    priors: PriorDict,
    network: InterferometerList,
    generator: WaveformGenerator,
    lookup_table: str | None = None,
) -> GravitationalWaveTransient:
    """bilby's own likelihood for the run. As ever, it fixes the ``priors`` that it marginalizes.

    Parameters
    ----------
    analysis, priors, network, generator
        As for :func:`rebuild_likelihood`.
    lookup_table
        Where to keep the table over distance, if this likelihood is to be sampled.
    """
    match_calibration(network, priors)
    options = {"priors": priors, **analysis.options}
    if lookup_table is None:
        return without_table(network, generator, **options)
    if not zipfile.is_zipfile(lookup_table):  # A kill while bilby wrote it leaves half a file.
        Path(lookup_table).unlink(missing_ok=True)
    return GravitationalWaveTransient(
        network, generator, distance_marginalization_lookup_table=lookup_table, **options
    )


def check_arrival(analysis: Analysis, priors: PriorDict, network: InterferometerList) -> None:
    """Refuse ``priors`` that put the signal outside the ``network``'s data.

    bilby would wrap the time around. That is let be only in an ``analysis`` that was sampled so.
    """
    start, end = network.start_time, network.start_time + network.duration
    for name in () if all(map(has_fixed_response, network)) else filter(is_time, priors):
        low, high = priors[name].minimum, priors[name].maximum
        if low <= end + _DELAY and high >= start - _DELAY:
            continue
        result = analysis.result
        ran = (result.meta_data.get("likelihood") or {}).get("start_time") if result else None
        times = result.posterior.get(name) if result and ran == start else None
        if times is not None and low <= times.median() <= high:
            continue
        raise ValueError(
            f"The prior has {name} from GPS {low:.3f} to {high:.3f}, but the data run from "
            f"{start:.3f} to {end:.3f}. Correct the trigger time or the prior, or give other data."
        )


def check_same_data(likelihood: GravitationalWaveTransient, analysis: Analysis) -> bool:
    """Refuse data that are not the run's.

    The noise evidence, −⟨d|d⟩/2, is a fingerprint of the data, the PSDs and the bands. Returns
    whether the run had bilby's old window normalization, and the user has chosen the new.
    """
    expected = getattr(analysis.result, "log_noise_evidence", None)
    if not isinstance(expected, float) or not math.isfinite(expected):
        return False
    found = likelihood.noise_log_likelihood()
    if math.isclose(found, expected, rel_tol=1e-6, abs_tol=1e-3):
        return False
    old = sum(
        -x.inner_product(x.frequency_domain_strain).real / (2 * x.strain_data.window_factor)
        for x in likelihood.interferometers
    )
    switch = "BILBY_INCORRECT_PSD_NORMALIZATION"
    if math.isclose(old, expected, rel_tol=1e-6, abs_tol=1e-3):
        if switch in os.environ:
            return True
        raise ValueError(
            f"The result has bilby's old window normalization. {OLD_WINDOW} Set {switch}=FALSE to "
            "go on with the correct one, which widens the posterior, or TRUE to change nothing "
            "but the waveform."
        )
    raise ValueError(
        f"These are not the data of the run: their noise evidence is {found:.3f}, and the "
        f"result's is {expected:.3f}. Give the run's own data, noise curves and band."
        + (f" Or unset {switch}." if switch in os.environ else "")
    )


def check_pilot(analysis: Analysis, priors: PriorDict) -> None:
    """Refuse a result that says nothing of a parameter that is now to be sampled."""
    table = {} if analysis.result is None else analysis.result.posterior
    for option, name in MARGINALIZED.items():
        sampled = is_free(priors.get(name)) and not analysis.options.get(option)
        if sampled and name in table and table[name].nunique() == 1:
            raise ValueError(
                f"The result has one value of {name}, which is now to be sampled, so it cannot be "
                "the pilot run. Give the run's --data or --bilby-pipe in place of --result."
            )


def check_same_likelihood(likelihood: GravitationalWaveTransient, result: Result) -> None:
    """Warn if the stock ``likelihood`` does not give the values that the ``result`` recorded.

    A result does not name its likelihood's class, so nothing else would reveal one of the user's.
    """
    table = numeric_table(result.posterior, "samples")
    corrected = "error_model" in (result.meta_data.get("likelihood") or {})
    if corrected or "log_likelihood" not in table or table["log_likelihood"].nunique() == 1:
        return
    rows = table.sample(min(len(table), 8), random_state=1).to_dict("records")
    try:
        found = [likelihood.log_likelihood_ratio(as_sampled(likelihood, row)) for row in rows]
    except KeyError as error:
        raise ValueError(
            f"The samples have no {error}, which the likelihood needs. Give the run's own result, "
            "or leave --result out so that a pilot is sampled."
        ) from error
    gaps = np.array([row["log_likelihood"] for row in rows]) - found
    gap = min(np.median(abs(gaps - offset)) for offset in (0, likelihood.noise_log_likelihood()))
    if not gap < 0.5:
        logger.warning(
            f"At the result's samples, the likelihood above differs from the recorded one by "
            f"{gap:.3g} nat. Unless you changed a setting on purpose, the run had a likelihood, "
            "data or a library version that its files do not show, and this is another analysis."
        )
