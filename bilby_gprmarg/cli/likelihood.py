"""The likelihood of a finished run, made again from what its files record."""

from bilby.core.prior import PriorDict
from bilby.gw import WaveformGenerator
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
    if analysis.priors is None:
        raise ValueError("The likelihood needs the run's priors. Give --prior or --bilby-pipe.")
    options, priors = dict(analysis.options), analysis.priors.copy()
    for option, name in MARGINALIZED.items():
        # Unless a run reconstructs a marginalized parameter, its result keeps a placeholder.
        if options.get(option) and not is_free(priors.get(name)):
            if name == "luminosity_distance":
                raise ValueError(
                    "The run marginalized over distance, and its result does not record the "
                    "distance prior. Give the run's prior file with --prior."
                )
            priors.pop(name, None)  # bilby then takes it to be flat.
    priors.pop("time_jitter", None)
    if options.pop("calibration_marginalization", False):
        logger.warning("A result does not record its calibration curves, so they are left out.")
    _restore_splines(network, priors)
    return GPRMarginalizedLikelihood(network, generator, model, priors=priors, **options)


def _restore_splines(network: InterferometerList, priors: PriorDict) -> None:
    """Data saved as text come without their calibration model, but the priors hold its nodes."""
    for detector in network:
        prefix = f"recalib_{detector.name}_"
        nodes = [x.peak for name, x in priors.items() if name.startswith(f"{prefix}frequency_")]
        if nodes and type(detector.calibration_model) is calibration.Recalibrate:
            spline = calibration.CubicSpline(prefix, min(nodes), max(nodes), len(nodes))
            detector.calibration_model = spline
