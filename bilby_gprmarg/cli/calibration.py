"""The detectors' calibration: its priors, its splines, and the curves that are marginalized."""

import copy
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from bilby.core.prior import PriorDict
from bilby.gw.detector import InterferometerList, calibration

from ..readers.description import CURVE_OPTIONS, Analysis
from ..reporting import logger
from ..storage import replacing
from ..training.priors import is_free


def calibration_priors(analysis: Analysis, priors: Mapping[str, Any]) -> dict[str, Any]:
    """Those that the ``analysis`` has apart from its ``priors``, which may hold placeholders."""
    if _free_nodes(priors):
        return {}
    fault = None
    try:
        if analysis.calibration is not None:
            return dict(analysis.calibration())
    except FileNotFoundError as error:
        fault = error
    wanted = fault is not None or analysis.options.get("calibration_marginalization")
    original = analysis.original_priors() if wanted and analysis.original_priors else None
    if _free_nodes(original or {}):
        return {name: x for name, x in (original or {}).items() if name.startswith("recalib_")}
    if fault is not None:
        raise fault
    return {}


def match_calibration(network: InterferometerList, priors: PriorDict) -> None:
    """Give each detector the model whose parameters the priors have, and drop those of no detector.

    Data saved as text come without their calibration model, but the priors hold its nodes.
    """
    names = [detector.name for detector in network]
    for key in [x for x in priors if x.startswith("recalib_") and x != "recalib_index"]:
        if not set(key.split("_")) & set(names):
            del priors[key]
    for detector in network:
        prefix, model = f"recalib_{detector.name}_", detector.calibration_model
        nodes = [x.peak for name, x in priors.items() if name.startswith(f"{prefix}frequency_")]
        if nodes and min(nodes) > 0:
            spline = calibration.CubicSpline(prefix, min(nodes), max(nodes), len(nodes))
            detector.calibration_model = spline
        elif f"recalib_index_{detector.name}" in priors:
            if not isinstance(model, calibration.Precomputed):
                raise ValueError(
                    f"The calibration-model of {detector.name} is Precomputed, but its data came "
                    "without the curves. Give the run's data dump with --data."
                )
        elif type(model) is not calibration.Recalibrate and not _has_prefix(priors, model.prefix):
            logger.warning(f"The priors have no calibration for {detector.name}, so it is exact.")
            detector.calibration_model = calibration.Recalibrate()


def missing_curves(analysis: Analysis, network: InterferometerList) -> list[str]:
    """The detectors whose calibration is marginalized over curves that are in no file here."""
    if not analysis.options.get("calibration_marginalization"):
        return []
    files = analysis.options.get("calibration_lookup_table") or {}
    return [x.name for x in network if not os.path.isfile(files.get(x.name, ""))]


def check_curves(analysis: Analysis, network: InterferometerList, priors: PriorDict) -> None:
    """Refuse an ``analysis`` whose ``network`` lacks curves that the ``priors`` cannot supply."""
    for name in missing_curves(analysis, network):
        if not _has_prefix(_free_nodes(priors), f"recalib_{name}_"):
            raise ValueError(
                f"The run marginalizes over calibration, but there is neither a file of curves for "
                f"{name} nor a spline prior to draw them from. Give its data dump with --data, or "
                "its settings with --bilby-pipe, where calibration-lookup-table can name the file."
            )


def with_curves(
    analysis: Analysis, network: InterferometerList, priors: PriorDict, stem: Path
) -> Analysis:
    """The ``analysis`` with a file of curves for each detector of the ``network``.

    One that is missing is drawn from the ``priors`` once, and kept under the run's ``stem``.
    """
    if not analysis.options.get("calibration_marginalization"):
        return analysis
    options = dict(analysis.options)
    files = dict(options.get("calibration_lookup_table") or {})
    count = options.get("number_of_response_curves", 1000) + options.get("starting_index", 0)
    missing = missing_curves(analysis, network)
    for detector in (x for x in network if x.name in missing):
        files[detector.name] = path = f"{stem}_calibration_{detector.name}.h5"
        if not os.path.isfile(path):
            with replacing(path) as temporary:
                lookup = {detector.name: str(temporary)}
                calibration.build_calibration_lookup(
                    [copy.deepcopy(detector)], lookup, priors, count
                )
    options["calibration_lookup_table"] = {name: os.path.abspath(x) for name, x in files.items()}
    return replace(analysis, options=options)


def curve_record(analysis: Analysis) -> dict[str, Any]:
    """What a result must keep for its curves to be found again, since bilby does not."""
    return {key: analysis.options[key] for key in CURVE_OPTIONS if key in analysis.options}


def _free_nodes(priors: Mapping[str, Any]) -> list[str]:
    return [name for name, x in priors.items() if name.startswith("recalib_") and is_free(x)]


def _has_prefix(names: Any, prefix: str) -> bool:
    return any(name.startswith(prefix) for name in names)
