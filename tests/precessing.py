"""A heavy precessing binary with unequal masses, and a small region around it, for tests."""

from functools import cache

import bilby
import numpy as np
from bilby.core.prior import Uniform

import bilby_gprmarg as gprmarg
from tests import binaries

FAST, ACCURATE = "IMRPhenomXPHM", "IMRPhenomTPHM"
DURATION, RATE = 2, 1024
SPINS = {"a_1": 0.6, "a_2": 0.4, "tilt_1": 1.2, "tilt_2": 1.8, "phi_12": 1.7, "phi_jl": 0.8}
SOURCE = {name: x for name, x in binaries.SOURCE.items() if not name.startswith("chi_")}
SOURCE |= SPINS | {"chirp_mass": 36.0, "mass_ratio": 0.45, "theta_jn": 0.9}


def generator(approximant=FAST, **options):
    return binaries.generator(approximant, DURATION, RATE, **options)


def priors(**changes):
    """Masses and spins near SOURCE, at every orientation."""
    widths = {"chirp_mass": 1.0, "mass_ratio": 0.05, "a_1": 0.1, "a_2": 0.2}
    widths |= {"tilt_1": 0.15, "tilt_2": 0.4, "phi_12": 0.8}
    near = {name: Uniform(SOURCE[name] - x, SOURCE[name] + x) for name, x in widths.items()}
    near["phi_jl"] = Uniform(0, 2 * np.pi, boundary="periodic")
    found = binaries.priors(**near | changes)
    del found["chi_1"], found["chi_2"]
    return found


def detectors(accurate=None, noise_seed=None, source=SOURCE, **changes):
    """Hanford and Livingston holding a source, in Gaussian noise if there is a seed."""
    network = bilby.gw.detector.InterferometerList(["H1", "L1"])
    grid = (RATE, DURATION, binaries.TRIGGER + 0.5 - DURATION)
    if noise_seed is None:
        network.set_strain_data_from_zero_noise(*grid)
    else:
        bilby.core.utils.random.seed(noise_seed)
        network.set_strain_data_from_power_spectral_densities(*grid)
    source = source | changes
    strain = (accurate or generator(ACCURATE)).frequency_domain_strain(source)
    for detector in network:
        detector.maximum_frequency = 400
        detector.inject_signal_from_waveform_polarizations(source, strain)
    return network


def build(accurate, size, region=None, **options):
    region = priors() if region is None else region
    return gprmarg.build_training_set(
        accurate, generator(), region, size, progress=False, **options
    )


@cache
def training_set():
    return build(generator(ACCURATE), 100)


@cache
def model():
    return gprmarg.train(training_set(), detectors())


def likelihood(network=None, error_model=None, region=None, **options):
    return gprmarg.GPRMarginalizedLikelihood(
        network or detectors(),
        generator(),
        error_model or model(),
        priors=priors() if region is None else region,
        **options,
    )


def polarizations(waveform_generator, point):
    found = waveform_generator.frequency_domain_strain(point)
    return np.array([found["plus"], found["cross"]])


def mismatch(left, right):
    """Of two (2, F) waveforms from 20 to 400 Hz, with Advanced LIGO's noise, at the best time."""
    frequencies = np.arange(left.shape[1]) / DURATION
    noise = bilby.gw.detector.PowerSpectralDensity.from_aligo().power_spectral_density_interpolated
    weights = ((frequencies >= 20) & (frequencies <= 400)) / noise(frequencies.clip(20))
    products = np.sum(weights * left.conj() * right, axis=0)
    norms = [np.sum(weights * np.abs(waveform) ** 2) for waveform in (left, right)]
    match = np.fft.ifft(products, 2**18, norm="forward").real.max()
    return 1 - match / np.sqrt(norms[0] * norms[1])
