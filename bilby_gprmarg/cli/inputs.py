"""One analysis, and its two waveform models, from the files and options of a command."""

import re
from argparse import Namespace
from collections.abc import Mapping
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from bilby.core.result import Result

from ..readers import read_priors, read_samples
from ..readers.analysis import Analysis, read_run
from ..readers.dumps import read_interferometers
from ..readers.generators import GeneratorSettings
from ..readers.pipe import read_pipe_file
from ..training.priors import fixed_values, is_free
from .options import given


def read_analysis(arguments: Namespace) -> Analysis:
    """The result, overlaid by the bilby_pipe file, and that by the prior, samples and data."""
    files = given(arguments, "result", "bilby_pipe", "prior", "samples", "data")
    analysis = read_run(files["result"]) if "result" in files else Analysis()
    if "bilby_pipe" in files:
        described = read_pipe_file(files["bilby_pipe"])
        if analysis.data is not None:  # What the run saved is what it used.
            described = replace(described, data=analysis.data, simulated=False)
        analysis = replace(described, result=analysis.result)
    if "prior" in files:
        priors = read_priors(files["prior"])
        for added in (r".*_time", r"recalib_.*"):  # Scripts and bilby_pipe add these to a file's.
            if not any(re.fullmatch(added, name) for name in priors):
                old = (analysis.priors or {}).items()
                priors.update({name: prior for name, prior in old if re.fullmatch(added, name)})
        analysis = replace(analysis, priors=priors)
    if "data" in files:
        data = cache(partial(read_interferometers, files["data"]))
        analysis = replace(analysis, data=data, noise={}, simulated=False)
    if "samples" in files:
        posterior = completed(read_samples(files["samples"]), analysis)
        result = analysis.result or Result(
            search_parameter_keys=[], priors={}, meta_data={"likelihood": dict(analysis.options)}
        )
        result.posterior = posterior
        analysis = replace(analysis, result=result)
    if analysis.result is not None and analysis.priors is not None:
        analysis.result.priors = analysis.priors
    return analysis


def completed(table: pd.DataFrame, analysis: Analysis) -> pd.DataFrame:
    """The table with a column for each parameter that it lacks and the prior fixes."""
    fixed = fixed_values(analysis.priors or {})
    return table.assign(**{name: value for name, value in fixed.items() if name not in table})


def recorded(identity: Mapping[str, Any]) -> GeneratorSettings:
    """A generator as a training set or an error model remembers it."""
    return GeneratorSettings(
        source_model=identity["source_model"],
        arguments=identity["waveform_arguments"],
        duration=identity["duration"],
        sampling_frequency=identity["sampling_frequency"],
        start_time=identity["start_time"],
    )


def approximate_model(
    arguments: Namespace, analysis: Analysis, fallback: GeneratorSettings | None = None
) -> GeneratorSettings:
    """The fast model of the analysis, or else ``fallback``, as the options change it."""
    known = analysis.waveform or fallback
    if known is None and arguments.approximate is None:
        raise ValueError(
            "Nothing names the fast model. Give --approximate, a bilby_pipe file, or the result "
            "of a gravitational-wave likelihood."
        )
    settings = known or GeneratorSettings()
    if known is None and _has_tides(arguments, analysis):  # The default model would ignore them.
        settings = GeneratorSettings("bilby.gw.source.lal_binary_neutron_star")
    if analysis.waveform is None and analysis.data is not None:
        data = analysis.data()
        settings = replace(settings, duration=data.duration, start_time=data.start_time)
        settings = replace(settings, sampling_frequency=data.sampling_frequency)
    if arguments.approximate not in (None, settings.name):
        settings = settings.with_model(arguments.approximate)
    return _adjusted(settings, arguments).with_arguments(
        dict(arguments.approximate_arguments or ())
    )


def accurate_model(
    arguments: Namespace, approximate: GeneratorSettings, known: GeneratorSettings | None = None
) -> GeneratorSettings:
    """The slow model, on the fast one's grid and with its frequencies unless told otherwise."""
    if known is None or arguments.accurate not in (None, known.name):
        settings = approximate.with_model(arguments.accurate)
    else:
        settings = replace(
            approximate.with_model(known.source_model),
            arguments=known.arguments,
            sampling_frequency=max(known.sampling_frequency, approximate.sampling_frequency),
        )
        if known.source_model == approximate.source_model:
            settings = replace(
                settings,
                generator_class=approximate.generator_class,
                constructor=approximate.constructor,
            )
    if arguments.accurate_sampling_frequency is not None:
        settings = replace(settings, sampling_frequency=arguments.accurate_sampling_frequency)
    return settings.with_arguments(dict(arguments.accurate_arguments or ()))


def _has_tides(arguments: Namespace, analysis: Analysis) -> bool:
    priors, stated = analysis.priors or {}, given(arguments, "points", "at")
    values = {name: 1 for name, prior in priors.items() if is_free(prior)} | fixed_values(priors)
    sources = [
        values,
        dict(stated.get("at", ())),
        read_samples(stated["points"]) if "points" in stated else {},
        analysis.result.posterior if analysis.result is not None else {},
    ]
    return any(np.any(x[name]) for x in sources for name in x if name.startswith("lambda_"))


def _adjusted(settings: GeneratorSettings, arguments: Namespace) -> GeneratorSettings:
    settings = replace(settings, **given(arguments, "duration", "sampling_frequency", "conversion"))
    band = given(arguments, "minimum_frequency", "maximum_frequency")
    # The band also applies to the detectors, so a user's model need not take it.
    band = {key: x for key, x in band.items() if settings.is_stock or key in settings.arguments}
    return settings.with_arguments(given(arguments, "reference_frequency") | band)
