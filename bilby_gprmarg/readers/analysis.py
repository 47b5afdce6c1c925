"""The analysis that made a result or a data dump, from all that the file records."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from astropy.cosmology import FLRW
from bilby.core.result import Result
from bilby.gw.detector import InterferometerList
from bilby.gw.prior import Cosmological

from .description import LIKELIHOOD_OPTIONS, MARGINALIZED, Analysis
from .dumps import Dump
from .generators import GeneratorSettings
from .noise import is_at_hand
from .pipe import describe_settings
from .results import read_result
from .strain import read_saved_network
from .text import FilePath

_SAMPLER_OPTIONS = {"nlive", "dlogz", "sample", "bound", "walks", "stopping"} | {
    "nwalkers",
    "iterations",
    "nsamples",
    "ntemps",
}
OLD_WINDOW = (
    "Before version 2.6.0 (its pull request 967), bilby scaled the PSD of windowed data by the "
    "window's power, which made posteriors too narrow."
)


def read_run(path: FilePath) -> Analysis:
    """The analysis that made a result, with its data if they were saved where bilby puts them."""
    result = read_result(path)
    meta_data = result.meta_data or {}
    settings = meta_data.get("likelihood") or {}
    names = list(settings.get("interferometers") or ())
    waveform = _waveform(settings)
    options = {key: settings[key] for key in LIKELIHOOD_OPTIONS if key in settings}
    planned = recorded_settings(meta_data.get("command_line_args"), path)
    found = Analysis(
        waveform=waveform and waveform.on_the_full_grid(),
        priors=result.priors,
        placeholders={
            x: result.priors.get(x) for key, x in MARGINALIZED.items() if options.get(key)
        },
        result=result,
        bands=dict.fromkeys(names),
        options={**planned.options, **options, **(meta_data.get("calibration_curves") or {})},
        sampling=planned.sampling or _sampling(result),
        cosmology=_cosmology(result.priors, meta_data, planned),
    )
    if dump := _find_dump(Path(path), meta_data):
        found = replace(found, data=dump.interferometers, original_priors=dump.priors)
    elif data := _saved_text(Path(path), result, names, waveform):
        found = replace(found, data=data)
    if planned.priors is not None:
        planned = replace(planned, original_priors=planned.priors.copy)
    analysis = planned.overlaid(found)
    if waveform is not None and waveform != found.waveform:
        analysis = _accelerated(analysis, waveform, planned)
    return analysis if planned.simulated else noting_old_window(analysis, result.version)


def read_dump(path: FilePath) -> Analysis:
    """The analysis of a data dump; of a pickled ``InterferometerList``, only the data."""
    dump = Dump(path)
    planned = recorded_settings(dump.settings(), path)
    found = Analysis(data=dump.interferometers, original_priors=dump.priors)
    try:
        priors = dump.priors()
    except ValueError as error:
        return replace(
            planned.overlaid(found), priors=None, faults={**planned.faults, "priors": error}
        )
    cosmology = _cosmology(priors or {}, {}, planned)
    return planned.overlaid(replace(found, priors=priors, cosmology=cosmology))


def recorded_settings(settings: Any, path: FilePath) -> Analysis:
    """What the bilby_pipe ``settings`` that ``path`` records add to the rest of that file."""
    if not isinstance(settings, Mapping) or "detectors" not in settings:
        return Analysis()
    try:
        analysis = describe_settings(settings, path)
    except (ValueError, FileNotFoundError) as error:
        return Analysis(notes=(f"The run's bilby_pipe settings are not used. {error}",))
    # The run was probably made on another machine.
    here = {x: curve for x, curve in analysis.noise.items() if is_at_hand(curve[0])}
    return replace(analysis, noise=here, simulated=analysis.simulated and here == analysis.noise)


def noting_old_window(analysis: Analysis, version: Any) -> Analysis:
    """The analysis, with a note if the ``version`` of bilby that made it is from before 2.6.0."""
    found = re.search(r"(\d+)\.(\d+)", str(version))
    if found and (int(found[1]), int(found[2])) < (2, 6):
        return analysis.noting(f"The samples are from bilby {found[0]}. {OLD_WINDOW}")
    return analysis


def _cosmology(priors: Mapping[str, Any], meta_data: Mapping[str, Any], planned: Analysis) -> Any:
    """The run's global cosmology. Old versions recorded it only in a prior, if at all."""
    recorded = (meta_data.get("global_meta_data") or {}).get("cosmology")
    of_priors = [x.cosmology for x in priors.values() if isinstance(x, Cosmological)]
    return next((x for x in (recorded, *of_priors) if isinstance(x, FLRW)), planned.cosmology)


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
    # A run with an error model records a corrected generator, which wraps the approximate one.
    constructor = dict(settings.get("waveform_generator_meta_data") or {})
    wrapped = constructor.pop("correction", {}).get("generator_class")
    generator_class = wrapped or settings.get("waveform_generator_class") or "WaveformGenerator"
    waveform = GeneratorSettings(generator_class=str(generator_class), constructor=constructor)
    if isinstance(source_model, str):
        waveform = replace(waveform, source_model=source_model, time_domain=not frequency_domain)
    elif not waveform.is_gwsignal:
        return None
    if not settings.get("duration"):
        return None
    return replace(
        waveform,
        conversion=settings.get("parameter_conversion"),
        arguments={
            key: _argument(key, x) for key, x in (settings.get("waveform_arguments") or {}).items()
        },
        duration=float(settings["duration"]),
        sampling_frequency=float(settings["sampling_frequency"]),
        start_time=float(settings.get("start_time") or 0),
    )


def _argument(name: str, value: Any) -> Any:
    if name == "mode_array" and isinstance(value, list):
        # bilby_pipe's modes are pairs of strings, and HDF5 gets each pair as one string.
        pairs = (re.findall(r"-?\d+", mode) if isinstance(mode, str) else mode for mode in value)
        return [np.asarray(pair).tolist() for pair in pairs]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def _accelerated(analysis: Analysis, used: GeneratorSettings, planned: Analysis) -> Analysis:
    """A multibanded or ROQ waveform exists at its nodes, and records no lowest frequency."""
    plain = analysis.waveform
    assert plain is not None
    analysis = analysis.noting(
        f"The run used {used.source_model}. This uses {plain.source_model}, as a rerun must."
    )
    if "minimum_frequency" in used.arguments or used.source_model.endswith("relative_binning"):
        return analysis
    nodes = [
        np.min(x) for key, x in used.arguments.items() if key.startswith("frequenc") and len(x)
    ]
    band = {"minimum_frequency": float(min(nodes))} if nodes else {}
    if planned.waveform is not None:
        band = {
            f"{x}_frequency": planned.waveform.arguments[f"{x}_frequency"]
            for x in ("minimum", "maximum")
        }
    return replace(
        analysis, waveform=plain.with_arguments(band), starts_with_band=planned.waveform is None
    )


def _find_dump(path: Path, meta_data: Mapping[str, Any]) -> Dump | None:
    name = meta_data.get("data_dump") or meta_data.get("data_dump_file")
    if not isinstance(name, str):
        return None
    # The recorded path is relative to where bilby_pipe ran, and the folder may have moved.
    folder, file = path.resolve().parent, Path(name).name
    candidates = (folder.parent / "data" / file, folder / file, Path(name))
    return next((Dump(x) for x in candidates if x.is_file()), None)


def _saved_text(
    path: Path, result: Result, names: list[str], waveform: GeneratorSettings | None
) -> Callable[[], InterferometerList] | None:
    for label in (f"_{result.label}", ""):
        files = {name: path.with_name(f"{name}{label}_frequency_domain_data.dat") for name in names}
        if waveform and files and all(file.is_file() for file in files.values()):
            return partial(read_saved_network, files, waveform.start_time)
    return None
