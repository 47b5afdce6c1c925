"""The detectors of a command: their noise, their bands and, if need be, their data."""

import math
from argparse import Namespace
from collections.abc import Mapping
from typing import Any

import numpy as np
from bilby.gw.detector import Interferometer, InterferometerList

from ..lisa import Channel
from ..readers.description import Analysis
from ..readers.generators import GeneratorSettings
from ..readers.noise import Curve, Kind, is_at_hand, noise_of
from ..readers.pipe_data import PipeData
from ..readers.strain import empty_interferometers
from ..reporting import logger
from .options import given, refuse_unused

Curves = dict[str | None, Curve]


def read_network(
    arguments: Namespace, analysis: Analysis, waveform: GeneratorSettings, with_data: bool = False
) -> InterferometerList:
    """The detectors.

    Parameters
    ----------
    arguments, analysis
        The command's options, and what its files say.
    waveform
        The fast model.
    with_data
        Whether they must hold the data, or else zeros on the waveform's grid.
    """
    stated = _given_curves(arguments)
    asked = arguments.detectors or arguments.channels or ()
    asked = list(dict.fromkeys(name for item in asked for name in item.replace(",", " ").split()))
    names = asked or list(analysis.bands)
    # Data come with their noise, but a release's PSDs are the ones that its run used.
    curves = _under(stated, {x: c for x, c in analysis.noise.items() if isinstance(c, np.ndarray)})
    data = _data(arguments, analysis, names, curves, with_data)
    if data is not None:
        detectors = _chosen(data, names)
        for detector in detectors:
            _keep_within(detector, analysis.bands.get(detector.name))
    else:
        names = names or [name for name in stated if name is not None]
        if not names:
            raise ValueError(
                "Nothing names the detectors, whose noise weights the error. Give --psd H1=FILE "
                "or --asd H1=FILE for each, or --detectors, --result or --bilby-pipe."
            )
        curves = _under(stated, analysis.noise)
        for name in (x for x in names if x in curves and x not in stated):
            if isinstance(curve := curves[name], tuple) and not is_at_hand(curve[0]):
                raise FileNotFoundError(
                    f"There is no file {curve[0]}, which psd-dict names for {name}. Give it, or "
                    f"another noise curve, with --psd {name}=FILE."
                )
        detectors = [x for name in names for x in _new(name, arguments, analysis, waveform, curves)]

    known = {x.name for x in detectors} | set(names)
    if strange := [name for name in stated if name is not None and name not in known]:
        raise ValueError(
            f"There is a noise curve for {strange[0]}, but the detectors are "
            f"{', '.join(x.name for x in detectors)}. Correct its name, or give --detectors."
        )
    for detector in detectors:
        before = detector.frequency_mask if with_data else None
        for edge, value in given(arguments, "minimum_frequency", "maximum_frequency").items():
            setattr(detector, edge, value)
        band = _checked_band(detector.name, detector.minimum_frequency, detector.maximum_frequency)
        if (noise := _curve(curves, detector.name)) is not None:
            detector.power_spectral_density = noise_of(noise, detector.name, band)
        if with_data:
            _check_data(detector, before, waveform)
        else:
            detector.set_strain_data_from_zero_noise(
                waveform.sampling_frequency, waveform.duration, waveform.start_time
            )
            detector.minimum_frequency = band[0]  # This makes bilby redo its mask.
    return InterferometerList(detectors)


def _under(stated: Curves, known: Mapping[str, Curve]) -> Curves:
    """The curves of the options, and the ``known`` ones of detectors that those leave out."""
    return {**{x: curve for x, curve in known.items() if _curve(stated, x) is None}, **stated}


def _data(
    arguments: Namespace, analysis: Analysis, names: list[str], curves: Curves, needed: bool
) -> InterferometerList | None:
    """The detectors with their data, unless those would take time and tell nothing."""
    source = analysis.data
    if needed and (source is None or arguments.channels):
        raise ValueError(
            "A result does not hold its data, and none were found beside it. Give --data or "
            "--bilby-pipe, or call interferometers.save_data(outdir, label) in your script."
        )
    if source is None or arguments.channels:
        refuse_unused(arguments, ("strain",), "with --channels")
        return None
    if not isinstance(source, PipeData):  # They alone know the notches.
        return source()
    replaced = [name for name in analysis.bands if _curve(curves, name) is not None]
    known = all(_curve(curves, x) is not None or x in analysis.noise for x in names)
    if not needed and (analysis.simulated or known):
        refuse_unused(arguments, ("strain",), "here, where only the noise is needed, and is known")
        return None
    try:
        return source(replaced)
    except (ValueError, FileNotFoundError):
        if needed or given(arguments, "bilby_pipe", "strain"):
            raise
        return None


def _keep_within(detector: Interferometer, band: tuple[float, float] | None) -> None:
    """Where the settings and the saved data disagree on the band, use what both allow."""
    own = (detector.minimum_frequency, detector.maximum_frequency)
    nyquist = detector.strain_data.sampling_frequency / 2
    if band is not None and not np.allclose((band[0], min(band[1], nyquist)), own, rtol=1e-9):
        low, high = max(own[0], band[0]), min(own[1], band[1])
        detector.minimum_frequency, detector.maximum_frequency = low, high
        logger.warning(
            f"The settings give {detector.name} {band[0]:g} to {band[1]:g} Hz, and its data "
            f"{own[0]:g} to {own[1]:g} Hz. What lies in both is used."
        )


def _check_data(detector: Interferometer, before: Any, waveform: GeneratorSettings) -> None:
    """bilby would quietly move the model to the data's grid, and take a gap for zero strain."""
    data = detector.strain_data
    grid = (waveform.duration, waveform.sampling_frequency)
    if not all(map(math.isclose, (data.duration, data.sampling_frequency), grid)):
        raise ValueError(
            f"The data of {detector.name} are {data.duration:g} s at {data.sampling_frequency:g} "
            f"Hz, and the model {grid[0]:g} s at {grid[1]:g} Hz. Give the data's --duration and "
            "--sampling-frequency, or other data."
        )
    added, strain = detector.frequency_mask & ~before, detector.frequency_domain_strain
    if np.count_nonzero(strain[added] == 0) > 1 and strain[before].any():
        raise ValueError(
            f"The data of {detector.name} are zero outside the run's band, so it cannot grow. "
            "Drop --minimum-frequency and --maximum-frequency, or make the data again."
        )


def _given_curves(arguments: Namespace) -> Curves:
    curves: Curves = {}
    kinds: tuple[Kind, Kind] = ("psd", "asd")
    for kind in kinds:
        for name, path in getattr(arguments, kind) or ():
            if name in curves:
                raise ValueError(
                    f"{name or 'Every detector'} is given two noise curves. "
                    f"Give one for each, as in --{kind} H1=FILE L1=FILE."
                )
            curves[name] = (path, kind)
    return curves


def _curve(curves: Curves, name: str) -> Curve | None:
    """The detector's own curve, or that of its triangle, or that of all."""
    return next((curves[key] for key in (name, name[:-1], None) if key in curves), None)


def _chosen(network: InterferometerList, names: list[str]) -> list[Interferometer]:
    chosen = []
    for name in names:
        if not (found := [x for x in network if name in (x.name, x.name[:-1])]):
            held = ", ".join(x.name for x in network)
            raise ValueError(f"The data hold no {name}. Choose among {held}, with --detectors.")
        chosen += found
    return chosen or list(network)


def _checked_band(name: str, low: float, high: float) -> tuple[float, float]:
    if not low < high:
        raise ValueError(
            f"The band of {name}, {low:g} to {high:g} Hz, is empty. Check --minimum-frequency, "
            "--maximum-frequency and --sampling-frequency."
        )
    return low, high


def _new(
    name: str, arguments: Namespace, analysis: Analysis, waveform: GeneratorSettings, curves: Curves
) -> list[Interferometer]:
    nyquist = waveform.sampling_frequency / 2
    low, high = analysis.bands.get(name) or (
        waveform.arguments.get("minimum_frequency"),
        waveform.arguments.get("maximum_frequency"),
    )
    high = min(high or nyquist, nyquist)
    curve = _curve(curves, name)
    if arguments.channels:
        if curve is None:
            raise ValueError(f"Channel {name} has no noise curve. Give --psd {name}=FILE.")
        noise = noise_of(curve, name, None)
        first, last = noise.frequency_array[[0, -1]]
        return [Channel(name, noise, max(low or 0, first), min(high, last))]
    detectors = empty_interferometers(name)
    for detector in detectors:
        detector.minimum_frequency = 20.0 if low is None else low
        detector.maximum_frequency = high
    if curve is None and not analysis.simulated:
        logger.warning(
            f"The noise of {name} is not known, so bilby's design curve stands in. "
            f"Give --psd {name}=FILE or --asd {name}=FILE to use your own."
        )
    return detectors
