"""The two waveform models of a command: the analysis's, as the options change them."""

from argparse import Namespace
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..readers import read_samples
from ..readers.approximants import REFERENCE_IS_START
from ..readers.catalogues import CatalogueSettings, names_catalogue
from ..readers.description import Analysis
from ..readers.generators import FREQUENCIES, GeneratorSettings
from ..readers.pipe_data import PipeData
from ..training.priors import fixed_values, is_free
from .options import given, refuse_unused

_MEMORY_LIMIT = 8.0
# One call holds the times, the frequencies, and two copies of both complex polarizations.
_BYTES_A_SAMPLE = 44


def recorded(identity: Mapping[str, Any]) -> GeneratorSettings:
    """A generator as a training set or an error model remembers it."""
    settings = GeneratorSettings(
        arguments=identity["waveform_arguments"],
        generator_class=identity.get("generator_class", "WaveformGenerator"),
        constructor=identity.get("generator_options") or {},
        duration=identity["duration"],
        sampling_frequency=identity["sampling_frequency"],
        start_time=identity["start_time"],
    )
    # A generator without a source model is known by its class.
    named = replace(settings, generator_class=identity["source_model"])
    return named if named.is_gwsignal else replace(settings, source_model=identity["source_model"])


def both_models(
    arguments: Namespace, analysis: Analysis, provenance: Any = None
) -> tuple[GeneratorSettings, GeneratorSettings]:
    """The accurate and the approximate model.

    Parameters
    ----------
    arguments
        The command's options.
    analysis
        What its files say.
    provenance
        Of a stored set or error model, whose models stand in for any that is not named.
    """
    found = effects(arguments, analysis)
    shared = _shared(arguments, analysis, provenance and recorded(provenance.approximate))
    fast = shared
    unsaved = isinstance(fast.arguments.get("lal_waveform_dictionary"), str)
    if arguments.approximate not in (None, None if unsaved else fast.name):
        fast = fast.with_model(arguments.approximate)
    own = dict(arguments.approximate_arguments or ())
    fast = _adjusted(fast, arguments, analysis)
    # The frequencies say what the parameters mean, so both models have them. The rest is its own.
    base = fast.with_arguments({key: x for key, x in own.items() if key in FREQUENCIES})
    fast = fast.with_arguments(own)
    if names_catalogue(arguments.accurate):
        unused = "accurate_arguments", "accurate_sampling_frequency"
        refuse_unused(arguments, unused, "on a catalogue")
        return CatalogueSettings(source_model=arguments.accurate), fast.routed(())
    if provenance and provenance.catalogue and arguments.accurate is None:
        raise ValueError("The training was on simulations. Give their folder as --accurate.")
    known = None if not provenance or provenance.catalogue else recorded(provenance.accurate)
    slow = _accurate(arguments, base, known)
    slow = slow.with_arguments(dict(arguments.accurate_arguments or ()))
    from_files = bool(analysis.waveform or provenance)
    unset = not from_files and "reference_frequency" not in {**fast.arguments, **slow.arguments}
    if unset and {slow.name, fast.name} & set(REFERENCE_IS_START):
        start = {"reference_frequency": base.frequency("minimum")}
        slow, fast = (x.with_arguments(start) if x.is_stock else x for x in (slow, fast))
    # The run's own model stays as it ran, whatever it made of tides and eccentricity.
    fast = fast.routed(() if from_files and fast.name == shared.name else found)
    slow = slow.routed(found)
    for settings in (fast, slow):
        _check_memory(settings, given(arguments, "memory_limit").get("memory_limit", _MEMORY_LIMIT))
    return slow, fast


def effects(arguments: Namespace, analysis: Analysis) -> set[str]:
    """Which of "tides" and "eccentricity" some source of the analysis has."""
    priors, stated = analysis.priors or {}, given(arguments, "points", "at")
    values = {name: 1 for name, prior in priors.items() if is_free(prior)} | fixed_values(priors)
    sources = [
        values,
        dict(stated.get("at", ())),
        read_samples(stated["points"]) if "points" in stated else {},
        analysis.result.posterior if analysis.result is not None else {},
    ]
    kinds = {"tides": "lambda_", "eccentricity": "eccentricity"}
    return {
        effect
        for effect, start in kinds.items()
        if any(np.any(x[name]) for x in sources for name in x if name.startswith(start))
    }


def _shared(
    arguments: Namespace, analysis: Analysis, fallback: GeneratorSettings | None
) -> GeneratorSettings:
    """The fast model as the files have it, or else as much of one as the data and samples give."""
    settings = analysis.waveform or fallback
    if settings is None:
        if arguments.approximate is None:
            raise ValueError(
                "Nothing names the fast model. Give --approximate, a bilby_pipe file, or the "
                "result of a gravitational-wave likelihood."
            )
        samples = {} if analysis.result is None else analysis.result.posterior
        if getattr(arguments, "points", None) is not None:
            samples = read_samples(arguments.points)
        stated = [x for x in FREQUENCIES[:2] if x in samples and samples[x].nunique() == 1]
        settings = GeneratorSettings(arguments={x: float(samples[x].iloc[0]) for x in stated})
    if analysis.data is not None and (analysis.waveform is None or analysis.starts_with_band):
        data = analysis.data()
        if analysis.starts_with_band:
            return settings.with_arguments({"minimum_frequency": _lowest(analysis)})
        settings = replace(settings, duration=data.duration, start_time=data.start_time)
        settings = replace(settings, sampling_frequency=data.sampling_frequency)
    return settings


def _lowest(analysis: Analysis) -> float | None:
    """The lowest frequency that any detector uses, if that is known."""
    lows = [band[0] for band in analysis.bands.values() if band is not None]
    if not lows and analysis.data is not None and not isinstance(analysis.data, PipeData):
        lows = [detector.minimum_frequency for detector in analysis.data()]
    return min(lows, default=None)


def _adjusted(
    settings: GeneratorSettings, arguments: Namespace, analysis: Analysis
) -> GeneratorSettings:
    band = given(arguments, "minimum_frequency", "maximum_frequency")
    start = settings.arguments.get("minimum_frequency")
    if "minimum_frequency" in band and start is not None and start < (_lowest(analysis) or 0):
        # The run began its waveform below the band, for the sake of the higher modes.
        band["minimum_frequency"] = min(start, band["minimum_frequency"])
    top, rate = settings.arguments.get("maximum_frequency"), arguments.sampling_frequency
    if rate is not None and top == settings.sampling_frequency / 2:  # Not a choice, but Nyquist.
        band.setdefault("maximum_frequency", rate / 2)
    settings = replace(settings, **given(arguments, "duration", "sampling_frequency", "conversion"))
    # The band also applies to the detectors, so a user's model need not take it.
    band = {key: x for key, x in band.items() if settings.is_stock or key in settings.arguments}
    return settings.with_arguments(given(arguments, "reference_frequency") | band)


def _accurate(
    arguments: Namespace, approximate: GeneratorSettings, known: GeneratorSettings | None
) -> GeneratorSettings:
    """The slow model, on the fast one's grid and with its frequencies unless told otherwise."""
    if known is None or arguments.accurate not in (None, known.name):
        settings = approximate.with_model(arguments.accurate)
    else:
        same = known.source_model == approximate.source_model
        # Files of version 0.1 do not record the class.
        inherits = same and known.generator_class == "WaveformGenerator"
        origin = approximate if inherits and not approximate.is_gwsignal else known
        settings = replace(
            approximate,
            source_model=known.source_model,
            time_domain=approximate.time_domain if same else None,
            generator_class=origin.generator_class,
            constructor=origin.constructor,
            arguments=known.arguments,
            sampling_frequency=max(known.sampling_frequency, approximate.sampling_frequency),
        )
    if (rate := arguments.accurate_sampling_frequency) is None:
        return settings
    if rate > settings.sampling_frequency and "maximum_frequency" in settings.arguments:
        # LAL takes a time-domain model's step from this, and never sees the generator's rate.
        settings = settings.with_arguments({"maximum_frequency": rate / 2})
    return replace(settings, sampling_frequency=rate)


def _check_memory(settings: GeneratorSettings, limit: float) -> None:
    """Before any array is made, since the first would already be too large."""
    needed = settings.duration * settings.sampling_frequency * _BYTES_A_SAMPLE / 1e9
    if needed > limit:
        raise ValueError(
            f"One waveform of {settings.duration:g} s at {settings.sampling_frequency:g} Hz would "
            f"need {needed:.3g} GB of memory, and the limit is {limit:g} GB. Lower the duration or "
            "the sampling frequency, or in 'gprmarg build' raise --memory-limit."
        )
