"""The likelihood of a finished run, made again from what its files record."""

import math
import zipfile
from pathlib import Path

from bilby.core.prior import PriorDict
from bilby.gw import GravitationalWaveTransient, WaveformGenerator
from bilby.gw.detector import InterferometerList, calibration

from ..likelihood.gpr import GPRMarginalizedLikelihood
from ..model.error_model import ErrorModel
from ..readers.analysis import MARGINALIZED, Analysis
from ..reporting import logger
from ..training.priors import is_free


def rebuild_likelihood(
    analysis: Analysis, network: InterferometerList, generator: WaveformGenerator, model: ErrorModel
) -> GPRMarginalizedLikelihood:
    """The marginalized likelihood, with the run's frame, marginalizations and calibration."""
    options, priors = dict(analysis.options), _priors(analysis)
    if options.pop("calibration_marginalization", False):
        logger.warning("A result does not record its calibration curves, so they are left out.")
    _restore_splines(network, priors)
    return GPRMarginalizedLikelihood(network, generator, model, priors=priors, **options)


def priors_to_sample(analysis: Analysis) -> PriorDict:
    """The run's priors with those of its calibration, as they were before any marginalization."""
    if analysis.options.get("calibration_marginalization"):
        raise ValueError(
            "The run marginalizes over calibration, whose curves its files do not give. "
            "Sample the calibration instead, or call bilby_gprmarg.run_analysis from Python."
        )
    priors = _priors(analysis)
    if analysis.calibration is not None:
        priors.update(analysis.calibration())
    return priors


def stock_likelihood(
    analysis: Analysis,
    priors: PriorDict,
    network: InterferometerList,
    generator: WaveformGenerator,
    lookup_table: str,
) -> GravitationalWaveTransient:
    """bilby's own likelihood for the run. As ever, it fixes the ``priors`` that it marginalizes."""
    _restore_splines(network, priors)
    if not zipfile.is_zipfile(lookup_table):  # A kill while bilby wrote it leaves half a file.
        Path(lookup_table).unlink(missing_ok=True)
    return GravitationalWaveTransient(
        network,
        generator,
        priors=priors,
        distance_marginalization_lookup_table=lookup_table,
        **analysis.options,
    )


def check_same_data(likelihood: GravitationalWaveTransient, analysis: Analysis) -> None:
    """The noise evidence, −⟨d|d⟩/2, is a fingerprint of the data, the PSDs and the bands."""
    expected = getattr(analysis.result, "log_noise_evidence", None)
    if not isinstance(expected, float) or not math.isfinite(expected):
        return
    found = likelihood.noise_log_likelihood()
    if not math.isclose(found, expected, rel_tol=1e-6, abs_tol=1e-3):
        raise ValueError(
            f"These are not the data of the run: their noise evidence is {found:.3f}, and the "
            f"result's is {expected:.3f}. Give the run's own data, noise curves and band."
        )


def _priors(analysis: Analysis) -> PriorDict:
    if analysis.priors is None:
        raise ValueError("The likelihood needs the run's priors. Give --prior or --bilby-pipe.")
    priors = analysis.priors.copy()
    for option, name in MARGINALIZED.items():
        # Unless a run reconstructs a marginalized parameter, its result keeps a placeholder.
        if analysis.options.get(option) and not is_free(priors.get(name)):
            if name == "luminosity_distance":
                raise ValueError(
                    "The run marginalized over distance, and its result does not record the "
                    "distance prior. Give the run's prior file with --prior."
                )
            priors.pop(name, None)  # bilby then takes it to be flat.
    priors.pop("time_jitter", None)
    return priors


def _restore_splines(network: InterferometerList, priors: PriorDict) -> None:
    """Data saved as text come without their calibration model, but the priors hold its nodes."""
    for detector in network:
        prefix = f"recalib_{detector.name}_"
        nodes = [x.peak for name, x in priors.items() if name.startswith(f"{prefix}frequency_")]
        if nodes and type(detector.calibration_model) is calibration.Recalibrate:
            spline = calibration.CubicSpline(prefix, min(nodes), max(nodes), len(nodes))
            detector.calibration_model = spline
