"""Say what was understood of the analysis, before anything is spent on it."""

import textwrap
from collections.abc import Iterator, Mapping
from typing import Any

from bilby.gw.detector import InterferometerList

from ..readers.description import MARGINALIZED, Analysis, is_time
from ..readers.generators import GeneratorSettings
from ..training.priors import is_free

_MARGIN = 13
# bilby_pipe writes these out, though they change nothing.
_DEFAULTS = {f"pn_{x}_order": -1 for x in ("spin", "tidal", "phase")} | {"pn_amplitude_order": 0}


def print_summary(
    analysis: Analysis,
    models: tuple[GeneratorSettings, GeneratorSettings] | None,
    network: InterferometerList | None,
    priors: Mapping[str, Any] | None = None,
    sampling: Mapping[str, Any] | None = None,
) -> None:
    """Print the parts of the ``analysis`` that a command uses.

    Parameters
    ----------
    models
        The accurate and the approximate one.
    network
        The detectors.
    priors
        Those of the likelihood, in a command that computes one.
    sampling
        The sampler and its options.
    """
    rows = []
    if models is not None:
        rows += [("Accurate", str(models[0])), ("Approximate", str(models[1]))]
    if network is not None:
        rows.append(("Detectors", ", ".join(map(_detector, network))))
    if priors is not None and network is not None:
        end = network.start_time + network.duration
        rows.append(("Data", f"GPS {network.start_time:.3f} to {end:.3f}"))
        rows.append(("Likelihood", _likelihood(analysis.options)))
    if stated := priors or analysis.priors:
        rows.append(("Free", ", ".join(_free(stated))))
    if analysis.result is not None:
        rows.append(("Samples", str(len(analysis.result.posterior))))
    if analysis.cosmology is not None:
        rows.append(("Cosmology", analysis.cosmology.name or str(analysis.cosmology)))
    if sampling is not None:
        rows.append(("Sampling", ", ".join(f"{name}={x}" for name, x in sampling.items())))
    for name, text in rows:
        print(f"{name + ':':<{_MARGIN}}{text}")
    for note in (*analysis.notes, *(_of_models(analysis, *models) if models else ())):
        lines = textwrap.wrap(note, 100 - _MARGIN, break_long_words=False, break_on_hyphens=False)
        print(f"{'Note:':<{_MARGIN}}" + f"\n{'':<{_MARGIN}}".join(lines))
    print(end="", flush=True)


def _detector(detector: Any) -> str:
    parts = [f"{detector.minimum_frequency:g} to {detector.maximum_frequency:g} Hz"]
    if notches := len(detector.strain_data.notch_list):
        parts.append(f"{notches} notch{'es' * (notches > 1)}")
    return f"{detector.name} ({', '.join(parts)})"


def _likelihood(options: Mapping[str, Any]) -> str:
    keys = (*MARGINALIZED, "calibration_marginalization")
    over = ", ".join(key.partition("_")[0] for key in keys if options.get(key)) or "nothing"
    frame, clock = options.get("reference_frame", "sky"), options.get("time_reference", "geocent")
    return f"marginalized over {over}; {frame} frame; {clock} time"


def _free(priors: Mapping[str, Any]) -> Iterator[str]:
    free = [name for name, prior in priors.items() if is_free(prior)]
    nodes = [name for name in free if name.startswith("recalib_")]
    for name in free:
        if is_time(name):
            yield f"{name} ({priors[name].minimum:.3f} to {priors[name].maximum:.3f})"
        elif name not in nodes:
            yield name
    if nodes:
        yield f"{len(nodes)} of calibration"


def _of_models(
    analysis: Analysis, slow: GeneratorSettings, fast: GeneratorSettings
) -> Iterator[str]:
    unknown = analysis.waveform is None and "reference_frequency" not in fast.arguments
    if unknown and fast.is_stock and analysis.result and "tilt_1" in analysis.result.posterior:
        yield (
            "Nothing says at which frequency the samples' spins are defined, so bilby's "
            f"{fast.frequency('reference'):g} Hz is taken. --reference-frequency gives the run's."
        )
    shared = {*slow.arguments, "waveform_approximant", "catch_waveform_errors"}
    own = [
        key
        for key, value in fast.arguments.items()
        if key not in shared and value is not None and value != _DEFAULTS.get(key)
    ]
    if own and slow.is_stock:
        yield f"Only the fast model has {', '.join(own)}. --accurate-arguments gives the other's."
