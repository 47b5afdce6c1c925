"""What a result file or a bilby_pipe file says about an analysis, in one form."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from bilby.core.prior import PriorDict
from bilby.core.result import Result
from bilby.core.utils import logger
from bilby.gw.detector import InterferometerList

from .dumps import read_interferometers
from .generators import GeneratorSettings
from .noise import Kind
from .results import read_result
from .strain import read_saved_network
from .text import FilePath

MARGINALIZED = {
    "time_marginalization": "geocent_time",
    "phase_marginalization": "phase",
    "distance_marginalization": "luminosity_distance",
}
LIKELIHOOD_OPTIONS = (
    "reference_frame",
    "time_reference",
    "jitter_time",
    "calibration_marginalization",
    *MARGINALIZED,
)
_SAMPLER_OPTIONS = {"nlive", "dlogz", "sample", "bound", "walks", "stopping"} | {
    "nwalkers",
    "iterations",
    "nsamples",
    "ntemps",
}
# Source models of the ROQ, relative-binning and multibanded likelihoods, and their own arguments.
_ACCELERATED = re.compile(
    r"bilby\.gw\.source\.(?:lal_)?(binary_\w+?)_(roq|relative_binning|frequency_sequence)"
)
_NODES = re.compile(r"frequency_nodes.*|.*_indices|frequency_bin_edges|fiducial|frequencies")


@dataclass(frozen=True)
class Analysis:
    """An analysis as far as its files describe it.

    Attributes
    ----------
    waveform : the approximate model.
    bands : each detector's lowest and highest frequency, or None where that is not recorded.
    noise : the noise file of each detector that has one, and its kind.
    data : reads the detectors with their data and noise. It may be slow, so it is put off.
    simulated : whether the data are drawn from the noise curves, and so tell nothing about them.
    options : of the likelihood, among ``LIKELIHOOD_OPTIONS``.
    calibration : reads the priors on calibration, where ``priors`` lack them.
    sampling : ``sampler`` and its options, for ``bilby.run_sampler``.
    generation : the function that completes a posterior, if a file names one.
    """

    waveform: GeneratorSettings | None = None
    priors: PriorDict | None = None
    result: Result | None = None
    bands: Mapping[str, tuple[float, float] | None] = field(default_factory=dict)
    noise: Mapping[str, tuple[FilePath, Kind]] = field(default_factory=dict)
    data: Callable[[], InterferometerList] | None = None
    simulated: bool = False
    options: Mapping[str, Any] = field(default_factory=dict)
    calibration: Callable[[], PriorDict] | None = None
    sampling: Mapping[str, Any] = field(default_factory=dict)
    generation: str | None = None


def read_run(path: FilePath) -> Analysis:
    """The analysis that made a result, with its data if they were saved where bilby puts them."""
    result = read_result(path)
    meta_data = result.meta_data or {}
    settings = meta_data.get("likelihood") or {}
    names = list(settings.get("interferometers") or ())
    waveform = _waveform(settings)
    return Analysis(
        waveform=waveform,
        priors=result.priors,
        result=result,
        bands=dict.fromkeys(names),
        data=_saved_data(Path(path), result, names, waveform),
        options={key: settings[key] for key in LIKELIHOOD_OPTIONS if key in settings},
        sampling=_sampling(result),
    )


def _sampling(result: Result) -> dict[str, Any]:
    """A result records its sampler's state among its options, so only the main ones are taken."""
    if not result.sampler:
        return {}
    kept = {
        name: value.item() if isinstance(value, np.generic) else value
        for name, value in (result.sampler_kwargs or {}).items()
        if name in _SAMPLER_OPTIONS and isinstance(value, int | float | str | np.generic)
    }
    return {"sampler": result.sampler, **kept}


def _waveform(settings: Mapping[str, Any]) -> GeneratorSettings | None:
    frequency_domain = settings.get("frequency_domain_source_model")
    source_model = frequency_domain or settings.get("time_domain_source_model")
    if not isinstance(source_model, str):
        return None
    arguments = {
        key: value.tolist() if isinstance(value, np.ndarray | np.generic) else value
        for key, value in (settings.get("waveform_arguments") or {}).items()
    }
    # A run with an error model records a corrected generator, which wraps the approximate one.
    constructor = dict(settings.get("waveform_generator_meta_data") or {})
    wrapped = constructor.pop("correction", {}).get("generator_class")
    waveform = GeneratorSettings(
        source_model=source_model,
        time_domain=not frequency_domain,
        conversion=settings.get("parameter_conversion"),
        arguments=arguments,
        generator_class=wrapped or settings.get("waveform_generator_class", "WaveformGenerator"),
        constructor=constructor,
        duration=float(settings["duration"]),
        sampling_frequency=float(settings["sampling_frequency"]),
        start_time=float(settings.get("start_time") or 0),
    )
    if accelerated := _ACCELERATED.fullmatch(source_model):
        plain = f"bilby.gw.source.lal_{accelerated[1]}"
        logger.warning(f"The run used {source_model}. The rerun must use {plain}, as this does.")
        arguments = {key: value for key, value in arguments.items() if not _NODES.fullmatch(key)}
        return replace(waveform, source_model=plain, arguments=arguments)
    return waveform


def _saved_data(
    path: Path, result: Result, names: list[str], waveform: GeneratorSettings | None
) -> Callable[[], InterferometerList] | None:
    dump = (result.meta_data or {}).get("data_dump")
    if isinstance(dump, str):
        # The recorded path is relative to where bilby_pipe ran, and the folder may have moved.
        for candidate in (path.resolve().parent.parent / "data" / Path(dump).name, Path(dump)):
            if candidate.is_file():
                return partial(read_interferometers, candidate)
    for label in (f"_{result.label}", ""):
        files = {name: path.with_name(f"{name}{label}_frequency_domain_data.dat") for name in names}
        if waveform and files and all(file.is_file() for file in files.values()):
            return partial(read_saved_network, files, waveform.start_time)
    return None
