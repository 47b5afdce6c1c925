"""The analysis behind any file of samples: a bilby result, a PESummary file or a release."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import h5py
import numpy as np
import pandas as pd
from bilby.core.result import Result

from .analysis import noting_old_window, read_run, recorded_settings
from .conventions import has_masses, in_bilby_names
from .cosmology import named_cosmology, using
from .description import Analysis
from .generators import GeneratorSettings
from .metafiles import Published, is_metafile, read_metafile
from .priors import parse_priors
from .samples import read_samples
from .text import FilePath, existing_file

# PESummary's name for a setting, then LALInference's.
_SUMMARY = {
    "duration": ("duration", "seglen"),
    "sampling_frequency": ("sampling_frequency", "srate"),
    "reference_frequency": ("f_ref", "fref"),
    "minimum_frequency": ("f_low", "flow"),
}


def read_analysis_file(path: FilePath, label: str | None = None) -> Analysis:
    """The analysis in a file, or the one with this ``label`` in a file of several."""
    if is_metafile(path):
        return _from_metafile(read_metafile(path, label), path)
    if _is_release(path):
        return with_samples(Analysis(), read_samples(path, label))
    if label is not None:
        raise ValueError(f"{path} is one bilby result, so it has no {label!r}. Drop --analysis.")
    return read_run(path)


def with_samples(analysis: Analysis, samples: pd.DataFrame) -> Analysis:
    """The ``analysis`` with these ``samples`` for its posterior, all of equal weight."""
    weights = next((samples[x] for x in ("weights", "weight") if x in samples), None)
    if weights is not None and weights.nunique() > 1 and has_masses(list(samples)):
        rng = np.random.default_rng(list(b"weights"))  # Not a stream that drew the samples.
        kept = rng.uniform(0, weights.max(), len(samples)) < weights
        analysis = analysis.noting(f"Of {len(samples)} weighted samples, {kept.sum()} were drawn.")
        samples = samples[kept].drop(columns=weights.name).reset_index(drop=True)
    result = analysis.result or Result(search_parameter_keys=[], priors={}, meta_data={})
    result.posterior = samples
    return replace(analysis, result=result)


def _is_release(path: FilePath) -> bool:
    """Whether this is HDF5 without the priors of a bilby result, which are one JSON text."""
    file = existing_file(path)
    with suppress(OSError), h5py.File(file, "r") as stored:
        priors = stored.get("priors")
        return not (isinstance(priors, h5py.Dataset) and priors.dtype.kind in "OS")
    return False


def _from_metafile(published: Published, path: FilePath) -> Analysis:
    config = published.config.get("config") or {}
    analysis = recorded_settings(config, path)
    if analysis.waveform is None:
        analysis = _from_summary(published, path).overlaid(analysis)
    analysis = replace(analysis, noise={**analysis.noise, **published.psds})
    if published.priors:
        where = f"{published.label} in {path}"
        entries = ((name, str(text), where) for name, text in published.priors.items())
        try:
            with using(analysis.cosmology):
                analysis = analysis.overlaid(Analysis(priors=parse_priors(entries)))
        except ValueError as error:
            fault = ValueError(f"{error} Give the priors in a file, with --prior.")
            analysis = replace(analysis, priors=None, faults={**analysis.faults, "priors": fault})
    analysis = with_samples(analysis, in_bilby_names(published.samples))
    version = str(published.meta_data.get("version"))
    old = "bilby" in version and not analysis.simulated
    return noting_old_window(analysis, version) if old else analysis


def _from_summary(published: Published, path: FilePath) -> Analysis:
    """As much as is known of an analysis that bilby_pipe did not run."""
    known = {**(published.config.get("engine") or {}), **published.meta_data}
    numbers: dict[str, Any] = {}
    for setting, keys in _SUMMARY.items():
        if (value := _number(known, keys)) is not None:
            numbers[setting] = value
    waveform = None
    if isinstance(name := known.get("approximant") or known.get("approx"), str):
        grid = {
            key: numbers.pop(key) for key in ("duration", "sampling_frequency") if key in numbers
        }
        named = {"waveform_approximant": re.sub(r"pseudoFourPN$", "", name)}
        tidal = any(
            x.startswith("lambda_") and published.samples[x].any() for x in published.samples
        )
        waveform = replace(GeneratorSettings(arguments=named | numbers), **grid)
        waveform = waveform.routed(["tides"] if tidal else [])
    cosmology = None
    with suppress(ValueError):
        cosmology = named_cosmology(str(known.get("cosmology")))
    fault = ValueError(
        f"{published.label} in {path} has no bilby_pipe settings, so its likelihood is not known. "
        "Describe it in a file for --bilby-pipe. 'gprmarg build' needs none."
    )
    return Analysis(
        waveform=waveform,
        bands=dict.fromkeys(published.psds),
        cosmology=cosmology,
        faults={"likelihood": fault},
    )


def _number(known: Mapping[str, Any], keys: tuple[str, ...]) -> float | None:
    for key in keys:
        with suppress(KeyError, TypeError, ValueError):
            if 0 < (value := float(known[key])) < np.inf:
                return value
    return None
