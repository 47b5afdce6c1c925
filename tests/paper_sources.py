"""Sources for the tests of the paper's tools: a chirp with exact derivatives, and LAL binaries."""

import bilby
import numpy as np

from bilby_gprmarg.lisa import Channel

DURATION, RATE = 4.0, 128.0
CHANNELS = ("A", "E", "T")
FREQUENCIES = np.arange(int(DURATION * RATE / 2) + 1) / DURATION
BAND = (FREQUENCIES >= 4) & (FREQUENCIES <= 60)
# Scales like an EMRI's: a mass of 1e6 measured to a few units, and a strain of 1e-21.
CHIRP = {"mass": 1e6, "spin": 0.5, "amplitude": 6e-21}


def psd(name, frequencies=FREQUENCIES):
    return 1e-42 * (1 + CHANNELS.index(name)) * (1 + (frequencies / 30) ** 2)


def fast_chirp(frequencies, mass, spin, amplitude):
    x = frequencies / 32
    phase = (mass - 1e6) * x / 10 + 40 * (spin - 0.5) * x**2
    envelope = amplitude * np.exp(-((x - 1) ** 2))
    return {name: envelope * np.exp(1j * (phase + n * x)) for n, name in enumerate(CHANNELS)}


def slow_chirp(frequencies, mass, spin, amplitude):
    x = frequencies / 32
    error = (1 + 0.05 * x) * np.exp(0.1j * x**3)
    return {name: h * error for name, h in fast_chirp(frequencies, mass, spin, amplitude).items()}


def chirp_generator(source, rate=RATE, duration=DURATION):
    return bilby.gw.WaveformGenerator(
        duration,
        rate,
        frequency_domain_source_model=source,
        parameter_conversion=bilby.gw.conversion.identity_map_conversion,
    )


def chirp_channels(count=2, signal=None, rng=None):
    """Channels that hold ``signal``, plus Gaussian noise if there is an ``rng``."""
    channels = []
    for name in CHANNELS[:count]:
        spectrum = bilby.gw.detector.PowerSpectralDensity(
            frequency_array=FREQUENCIES, psd_array=psd(name)
        )
        data = np.zeros(len(FREQUENCIES), dtype=complex) + (signal[name] if signal else 0)
        if rng is not None:
            data += np.sqrt(psd(name) * DURATION / 4) * ([1, 1j] @ rng.normal(size=(2, len(data))))
        channels.append(Channel(name, spectrum, 4, 60))
        channels[-1].set_strain_data_from_frequency_domain_strain(data, RATE, DURATION)
    return channels


def inner(first, second, count=2):
    """The paper's inner product of two dictionaries of channels."""
    return sum(
        4 / DURATION * np.sum((first[name].conj() * second[name] / psd(name))[BAND]).real
        for name in CHANNELS[:count]
    )


def subtract(first, second):
    return {name: first[name] - second[name] for name in first}


BINARY = {
    "chirp_mass": 30.0,
    "mass_ratio": 0.7,
    "chi_1": 0.3,
    "chi_2": 0.0,
    "luminosity_distance": 1000.0,
    "theta_jn": 0.6,
    "psi": 0.4,
    "phase": 1.3,
    "ra": 1.375,
    "dec": -1.2,
    "geocent_time": 1126259462.4,
}


def binary_generator(approximant, rate=1024):
    return bilby.gw.WaveformGenerator(
        4,
        rate,
        frequency_domain_source_model=bilby.gw.source.lal_binary_black_hole,
        waveform_arguments={"waveform_approximant": approximant, "reference_frequency": 20.0},
    )


def binary_network(generator=None, parameters=BINARY):
    network = bilby.gw.detector.InterferometerList(["H1", "L1"])
    network.set_strain_data_from_zero_noise(1024, 4, 1126259460)
    if generator is not None:
        network.inject_signal(parameters=dict(parameters), waveform_generator=generator)
    return network
