"""A black-hole binary like GW150914, for tests."""

import bilby
import numpy as np
from bilby.core.prior import Cosine, PowerLaw, Sine, Uniform

import bilby_gprmarg as gprmarg

DURATION, SAMPLING_FREQUENCY, TRIGGER = 4, 2048, 1126259462.4
FAST, ACCURATE = "IMRPhenomD", "IMRPhenomT"
SOURCE = {
    "chirp_mass": 30.4,
    "mass_ratio": 0.7,
    "chi_1": 0.3,
    "chi_2": -0.2,
    "luminosity_distance": 1500.0,
    "theta_jn": 0.6,
    "psi": 0.9,
    "phase": 1.3,
    "ra": 1.375,
    "dec": -1.21,
    "geocent_time": TRIGGER,
}


def generator(
    approximant=FAST, duration=DURATION, sampling_frequency=SAMPLING_FREQUENCY, **options
):
    arguments = {"reference_frequency": 20.0, "minimum_frequency": 20.0, **options}
    return bilby.gw.WaveformGenerator(
        duration,
        sampling_frequency,
        frequency_domain_source_model=bilby.gw.source.lal_binary_black_hole,
        waveform_arguments={"waveform_approximant": approximant, **arguments},
    )


def priors(**changes):
    """The box of masses and spins, with every extrinsic parameter free."""
    entries = {
        "chirp_mass": Uniform(27, 34),
        "mass_ratio": Uniform(0.4, 1),
        "chi_1": Uniform(-0.7, 0.7),
        "chi_2": Uniform(-0.7, 0.7),
        "luminosity_distance": PowerLaw(2, 50, 4000),
        "theta_jn": Sine(),
        "psi": Uniform(0, np.pi, boundary="periodic"),
        "phase": Uniform(0, 2 * np.pi, boundary="periodic"),
        "ra": Uniform(0, 2 * np.pi, boundary="periodic"),
        "dec": Cosine(),
        "geocent_time": Uniform(TRIGGER - 0.1, TRIGGER + 0.1),
    }
    return bilby.core.prior.PriorDict({**entries, **changes})


def detectors(
    names=("H1", "L1"), approximant=ACCURATE, noise_seed=None, duration=DURATION, **changes
):
    """Design-sensitivity detectors holding SOURCE, in Gaussian noise if there is a seed."""
    network = bilby.gw.detector.InterferometerList(list(names))
    grid = (SAMPLING_FREQUENCY, duration, TRIGGER + 2 - duration)
    if noise_seed is None:
        network.set_strain_data_from_zero_noise(*grid)
    else:
        bilby.core.utils.random.seed(noise_seed)
        network.set_strain_data_from_power_spectral_densities(*grid)
    network.inject_signal(
        waveform_generator=generator(approximant, duration), parameters={**SOURCE, **changes}
    )
    return network


def training_set(accurate=ACCURATE, fast=FAST, size=48, region=None, **options):
    region = priors() if region is None else region
    return gprmarg.build_training_set(
        generator(accurate), generator(fast), region, size, progress=False, **options
    )
