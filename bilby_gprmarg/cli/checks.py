"""What can be known of a pair of models before a pilot run or an accurate call is paid for."""

import re
from argparse import Namespace
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from bilby.gw import WaveformGenerator

from ..readers import read_samples
from ..readers.approximants import (
    ECCENTRIC,
    check_data_files,
    has_higher_modes,
    ignores_precession,
    ignores_tides,
)
from ..readers.catalogues import CatalogueSettings
from ..readers.description import Analysis
from ..readers.generators import GeneratorSettings
from ..reporting import logger
from ..training.priors import cover_prior, is_free
from ..training.region import numeric_table
from ..waveforms.calls import source_arguments, strain
from ..waveforms.parameters import describe, is_precessing
from .inputs import completed
from .models import effects

Source = dict[str, float]

_ORIENTATION = {"luminosity_distance": 1000.0, "theta_jn": 0.5, "phase": 0.0}
_OF_THE_DETECTORS = re.compile(r"ra|dec|psi|azimuth|zenith|time_jitter|.*_time|recalib_.*")


def check_models(
    arguments: Namespace, analysis: Analysis, slow: GeneratorSettings, fast: GeneratorSettings
) -> None:
    """Refuse a model that cannot run here, or that would drop a part of the source.

    Parameters
    ----------
    arguments, analysis
        The command's options, and what its files say.
    slow, fast
        The accurate and the approximate model.
    """
    accurate, approximate = slow.create(), fast.create()
    if isinstance(slow, CatalogueSettings):  # Its checks call nothing, and are the build's.
        return
    found = effects(arguments, analysis)
    if slow.is_stock and "tides" in found and ignores_tides(slow.name):
        raise ValueError(
            f"The sources have tides, which {slow.name} lacks. Choose an accurate model that has "
            "them, or fix lambda_1 and lambda_2 at 0."
        )
    sources = _sources(arguments, analysis, approximate)
    if "eccentricity" in found:
        _check_eccentricity(slow, accurate, sources)
    if not sources:
        return
    for settings, generator in ((slow, accurate), (fast, approximate)):
        if settings.is_stock:
            check_data_files(settings.name, partial(strain, generator, sources[0]))
            if ignores_precession(settings.name) and _precesses(generator, sources):
                raise ValueError(
                    f"The spins are tilted, but {settings.name} takes only aligned ones. Choose a "
                    "precessing model, or give priors on chi_1 and chi_2."
                )
    priors = analysis.priors or {}
    free = [x for x in priors if is_free(priors[x]) and not _OF_THE_DETECTORS.fullmatch(x)]
    stated = [{name: source[name] for name in priors if name in source} for source in sources]
    if lost := [name for name in free if _reaches(name, accurate, stated) is False]:
        logger.warning(f"The accurate model does not depend on {', '.join(lost)}, which is free.")


def check_phase_marginalization(
    arguments: Namespace, analysis: Analysis, slow: GeneratorSettings, fast: GeneratorSettings
) -> None:
    """Refuse it for models whose phase is no overall factor, since bilby's average is then wrong.

    ``arguments``, ``analysis``, ``slow`` and ``fast`` are as for :func:`check_models`.
    """
    if not analysis.options.get("phase_marginalization"):
        return
    approximate = fast.create()
    sources = _sources(arguments, analysis, approximate)
    if _precesses(approximate, sources):
        cause = "the spins precess"
    elif slow.is_stock and has_higher_modes(slow.name) and not slow.arguments.get("mode_array"):
        cause = f"{slow.name} has higher modes"
    elif sources and not _phase_is_a_factor(approximate, sources[0]):
        cause = f"{fast.name} has several harmonics"
    else:
        return
    raise ValueError(
        f"The analysis has phase_marginalization, which is not exact here, since {cause}. Add "
        "--sample-phase."
    )


def _sources(
    arguments: Namespace, analysis: Analysis, generator: WaveformGenerator
) -> list[Source]:
    """A few of the sources at which the models will be called."""
    if getattr(arguments, "points", None) is not None:
        table = completed(read_samples(arguments.points), analysis)
    elif analysis.result is not None:
        table = analysis.result.posterior
    elif analysis.priors is not None:
        table = cover_prior(analysis.priors, generator, 8, seed=0)
    else:
        stated = dict(getattr(arguments, "at", None) or ())
        return [stated] if stated else []
    if table.empty:
        return []
    rows = numeric_table(table, "samples").head(8).to_dict("records")
    return [_oriented(row) for row in rows]


def _oriented(source: Source) -> Source:
    """A training set needs no distance or orientation, but a call of a model does."""
    stated = " ".join(source)
    return {**{x: value for x, value in _ORIENTATION.items() if x not in stated}, **source}


def _precesses(generator: WaveformGenerator, sources: list[Source]) -> bool:
    try:
        return any(is_precessing(describe(generator, source)) for source in sources)
    except KeyError:  # The build says what is missing.
        return False


def _reaches(name: str, generator: WaveformGenerator, sources: list[Source]) -> bool | None:
    """Whether a parameter changes what the source model is given, or None if that is not known."""
    source = next((source for source in sources if source.get(name)), None)
    if source is None:
        return None
    try:
        before = source_arguments(generator, source)
        return before != source_arguments(generator, {**source, name: 0.99 * source[name]})
    except ValueError:
        return None


def _check_eccentricity(
    slow: GeneratorSettings, accurate: WaveformGenerator, sources: list[Source]
) -> None:
    circular = slow.is_stock and slow.name not in ECCENTRIC
    if circular or _reaches("eccentricity", accurate, sources) is False:
        raise ValueError(
            f"The sources have an eccentricity, which would not reach {slow.name}. Choose an "
            f"accurate model that takes one, such as {ECCENTRIC[0]}, or fix it at 0."
        )
    spins = ("a_1", "a_2", "chi_1", "chi_2")
    if "no_spins" in slow.source_model and any(x.get(name) for x in sources for name in spins):
        raise ValueError(
            f"bilby gives {slow.name} an eccentricity only without spins, and the sources have "
            f"both. Fix the spins at 0, or choose {ECCENTRIC[0]}."
        )


def _phase_is_a_factor(generator: WaveformGenerator, source: Mapping[str, Any]) -> bool:
    if "phase" not in generator.source_parameter_keys:
        return True
    source = {name: x for name, x in source.items() if name != "delta_phase"}
    try:
        first, second = (
            np.concatenate(list(strain(generator, {**source, "phase": phase}).values()))
            for phase in (0.3, 1.4)
        )
    except Exception:  # A model may fail at one source. The likelihood checks again.
        return True
    return bool(
        abs(np.vdot(first, second)) >= 0.999 * np.linalg.norm(first) * np.linalg.norm(second)
    )
