"""Plain-function models, cheap and with ways to fail. Pools import them from here."""

import os
import time
from pathlib import Path

import bilby
import numpy as np
from bilby.core.prior import PriorDict, Uniform


def burst(frequency_array, centre, width, luminosity_distance, skew=0.0, trouble=None, log=None):
    """A Gaussian in frequency. ``trouble`` strikes where centre lies between 110 and 118."""
    if log:
        with open(log, "a") as stream:
            stream.write(f"{centre!r} {width!r} {luminosity_distance!r}\n")
    struck = 110 < centre < 118
    if trouble == "always" or struck and trouble == "raise":
        raise RuntimeError("the model's own words")
    if struck and trouble == "crash":
        os._exit(11)
    if struck and trouble == "hang":
        time.sleep(600)
    if trouble == "slow":
        time.sleep(0.1)
    offset = (frequency_array - centre) / width
    shape = np.exp(-(offset**2) / 2) * (1 + skew * offset**2 * centre / 100)
    shape *= np.nan if struck and trouble == "nan" else 1e-20 / luminosity_distance
    return {"plus": shape + 0j, "cross": -1j * shape}


def source(frequency_array, centre, width, luminosity_distance, **options):
    return burst(frequency_array, centre, width, luminosity_distance, **options)


def generator(model=source, duration=1, sampling_frequency=512, **options):
    return bilby.gw.WaveformGenerator(
        duration,
        sampling_frequency,
        frequency_domain_source_model=model,
        parameter_conversion=bilby.gw.conversion.identity_map_conversion,
        waveform_arguments=options,
    )


def region(**changes):
    entries = {"centre": Uniform(90, 130), "width": Uniform(15, 25), "ra": Uniform(0, 6)}
    return PriorDict({**entries, "luminosity_distance": Uniform(100, 900), **changes})


def logged_calls(path):
    return Path(path).read_text().splitlines() if Path(path).exists() else []
