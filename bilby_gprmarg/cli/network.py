"""The detectors of a command: their noise, their bands and, if need be, their data."""

from argparse import Namespace

from bilby.gw.detector import Interferometer, InterferometerList

from ..lisa import Channel
from ..readers import read_noise_curve
from ..readers.analysis import Analysis
from ..readers.generators import GeneratorSettings
from ..readers.noise import Kind
from ..readers.strain import empty_interferometers
from ..readers.text import FilePath
from ..reporting import logger
from .options import given

Curves = dict[str | None, tuple[FilePath, Kind]]


def read_network(
    arguments: Namespace, analysis: Analysis, waveform: GeneratorSettings, with_data: bool = False
) -> InterferometerList:
    """The detectors. They hold zeros on the waveform's grid, unless ``with_data``."""
    curves = _given_curves(arguments)
    asked = arguments.detectors or arguments.channels or ()
    asked = list(dict.fromkeys(name for item in asked for name in item.replace(",", " ").split()))
    names = asked or list(analysis.bands)
    has_curves = None in curves or all(x in curves or x in analysis.noise for x in names)
    if with_data and analysis.data is None:
        raise ValueError(
            "A result does not hold its data, and none were found beside it. Give --data or "
            "--bilby-pipe, or call interferometers.save_data(outdir, label) in your script."
        )
    reads_data = with_data or arguments.data or not (analysis.simulated or has_curves)
    if analysis.data is not None and reads_data and not arguments.channels:
        detectors = _chosen(analysis.data(), asked)
    else:
        names = names or [name for name in curves if name is not None]
        if not names:
            raise ValueError(
                "Nothing names the detectors, whose noise weights the error. Give --psd H1=FILE "
                "or --asd H1=FILE for each, or --detectors, --result or --bilby-pipe."
            )
        if None not in curves:
            curves = {
                name: analysis.noise[name] for name in names if name in analysis.noise
            } | curves
        detectors = [x for name in names for x in _new(name, arguments, analysis, waveform, curves)]

    known = {x.name for x in detectors} | set(names)
    if strange := [name for name in curves if name is not None and name not in known]:
        raise ValueError(
            f"There is a noise curve for {strange[0]}, but the detectors are "
            f"{', '.join(x.name for x in detectors)}. Correct its name, or give --detectors."
        )
    for detector in detectors:
        for edge, value in given(arguments, "minimum_frequency", "maximum_frequency").items():
            setattr(detector, edge, value)
        band = _checked_band(detector.name, detector.minimum_frequency, detector.maximum_frequency)
        if curve := _curve(curves, detector.name):
            detector.power_spectral_density = read_noise_curve(*curve, band)
        if not with_data:
            detector.set_strain_data_from_zero_noise(
                waveform.sampling_frequency, waveform.duration, waveform.start_time
            )
            detector.minimum_frequency = band[0]  # This makes bilby redo its mask.
    return InterferometerList(detectors)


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


def _curve(curves: Curves, name: str) -> tuple[FilePath, Kind] | None:
    """The detector's own curve, or that of its triangle, or that of all."""
    return curves.get(name) or curves.get(name[:-1]) or curves.get(None)


def _chosen(network: InterferometerList, names: list[str]) -> list[Interferometer]:
    held = {detector.name: detector for detector in network}
    if missing := [name for name in names if name not in held]:
        raise ValueError(f"The data hold no {missing[0]}. Choose among {', '.join(held)}.")
    return [held[name] for name in names or held]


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
        noise = read_noise_curve(*curve)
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
