"""The model pairs, box and source that the ground-based benchmarks share.

Accurate calls and lookup tables are kept in outdir_benchmarks/, so that a rerun is quick.
"""

import copy
import os
import warnings
from pathlib import Path

import bilby
import numpy as np
from bilby.core.prior import Cosine, PowerLaw, Sine, Uniform
from threadpoolctl import threadpool_limits

import bilby_gprmarg as gprmarg

bilby.core.utils.logger.setLevel("ERROR")
warnings.simplefilter("ignore", gprmarg.WaveformErrorWarning)
threadpool_limits(1)

TRIGGER = 1126259462.4
# Accurate, approximate.
PAIRS = {
    "dominant": ("SEOBNRv4_opt", "IMRPhenomD"),
    "harmonics": ("IMRPhenomTHM", "IMRPhenomXHM"),
    "eob-harmonics": ("SEOBNRv4HM", "IMRPhenomXHM"),
    "precessing": ("IMRPhenomXO4a", "IMRPhenomXPHM"),
    "precessing-t": ("IMRPhenomTPHM", "IMRPhenomXPHM"),
}


def cache(name):
    folder = Path(os.environ.get("GPRMARG_BENCHMARK_CACHE", "outdir_benchmarks"))
    folder.mkdir(exist_ok=True)
    return folder / name


def generator(approximant, duration=4):
    return bilby.gw.WaveformGenerator(
        duration,
        4096 if approximant == "SEOBNRv4HM" else 2048,
        frequency_domain_source_model=bilby.gw.source.lal_binary_black_hole,
        waveform_arguments={
            "waveform_approximant": approximant,
            "reference_frequency": 20.0,
            "minimum_frequency": 20.0,
        },
    )


class Resampled(bilby.gw.WaveformGenerator):
    """Computes at the ``inner`` generator's sampling rate, whatever rate it is set to."""

    def __init__(self, inner):
        self.__dict__.update(copy.deepcopy(vars(inner)))
        self.inner = copy.deepcopy(inner)

    def frequency_domain_strain(self, parameters=None):
        self.inner.parameter_conversion = self.parameter_conversion
        outputs = self.inner.frequency_domain_strain(parameters)
        return {name: values[: len(self.frequency_array)] for name, values in outputs.items()}


def generators(pair):
    return tuple(map(generator, PAIRS[pair]))


def priors(pair="dominant"):
    """Chirp mass 27 to 34, mass ratio 0.4 to 1, spins within 0.7, all extrinsic parameters."""
    turn = Uniform(0, 2 * np.pi, boundary="periodic")
    spins = {"chi_1": Uniform(-0.7, 0.7), "chi_2": Uniform(-0.7, 0.7)}
    if "precessing" in pair:
        spins = {"a_1": Uniform(0, 0.7), "a_2": Uniform(0, 0.7), "tilt_1": Sine(), "tilt_2": Sine()}
        spins |= {"phi_12": turn, "phi_jl": turn}
    entries = {
        "chirp_mass": Uniform(27, 34),
        "mass_ratio": Uniform(0.4, 1),
        **spins,
        "theta_jn": Sine(),
        "phase": turn,
        "luminosity_distance": PowerLaw(2, 20, 5000),
        "psi": Uniform(0, np.pi, boundary="periodic"),
        "ra": turn,
        "dec": Cosine(),
        "geocent_time": Uniform(TRIGGER - 0.1, TRIGGER + 0.1),
    }
    return bilby.core.prior.PriorDict(entries)


def source(pair="dominant"):
    spins = {"chi_1": 0.4, "chi_2": -0.1}
    if "precessing" in pair:
        spins = {
            "a_1": 0.55,
            "a_2": 0.3,
            "tilt_1": 1.2,
            "tilt_2": 1.8,
            "phi_12": 1.7,
            "phi_jl": 0.3,
        }
    extrinsic = {"theta_jn": 0.7, "phase": 1.3, "luminosity_distance": 1000.0, "psi": 0.9}
    sky = {"ra": 1.375, "dec": -1.21, "geocent_time": TRIGGER}
    return {"chirp_mass": 30.4, "mass_ratio": 0.6, **spins, **extrinsic, **sky}


def network(injected=None, parameters=None, snr=None, seed=None, duration=4, rate=2048):
    """Hanford and Livingston at design sensitivity, and the source moved to the given SNR.

    The noise is Gaussian if there is a seed, and zero otherwise.
    """
    detectors = bilby.gw.detector.InterferometerList(["H1", "L1"])
    grid = (rate, duration, TRIGGER + (2 if duration > 2 else 0.5) - duration)
    if seed is None:
        detectors.set_strain_data_from_zero_noise(*grid)
    else:
        bilby.core.utils.random.seed(seed)
        detectors.set_strain_data_from_power_spectral_densities(*grid)
    if injected is None:
        return detectors, parameters
    size = len(detectors.frequency_array)
    signal = {k: v[:size] for k, v in injected.frequency_domain_strain(parameters).items()}
    power = sum(
        d.optimal_snr_squared(d.get_detector_response(signal, parameters)) for d in detectors
    )
    factor = 1 if snr is None else snr / power.real**0.5
    parameters = {**parameters, "luminosity_distance": parameters["luminosity_distance"] / factor}
    for detector in detectors:
        louder = {name: factor * values for name, values in signal.items()}
        detector.inject_signal_from_waveform_polarizations(parameters, louder)
    return detectors, parameters


def training_set(pair, size, seed=1, region=None, **options):
    return gprmarg.build_training_set(
        *generators(pair),
        priors(pair) if region is None else region,
        size,
        seed,
        minimum_frequency=20,
        checkpoint=cache("calls"),
        progress=False,
        **options,
    )
