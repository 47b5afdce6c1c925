"""The precessing models and regions that the benchmarks share.

The regions are made-up clouds, shaped like four kinds of posterior. Spins are isotropic below 0.9
at 20 Hz before the cuts.
"""

import functools

import bilby
import numpy as np
import pandas as pd
import setting
from bilby.gw.conversion import (
    bilby_to_lalsimulation_spins,
    convert_to_lal_binary_black_hole_parameters,
)
from bilby.gw.waveform_generator import GWSignalWaveformGenerator
from lal import MRSUN_SI, MSUN_SI, MTSUN_SI, PC_SI, SpinWeightedSphericalHarmonic

import bilby_gprmarg as gprmarg

# Seconds of data that hold each region from 20 Hz.
DURATIONS = {"even": 4, "tilted": 4, "uneven": 8, "light": 16}
RATE = 2048


def cloud(region, size, seed):
    """``size`` sources, with all 15 parameters."""
    rng, n = np.random.default_rng(seed), 400 * size
    spins, cosines = rng.uniform(0, 0.9, (2, n)), rng.uniform(-1, 1, (2, n))
    q = {
        "even": 1 - np.abs(rng.normal(0, 0.2, n)),
        "tilted": rng.normal(0.35, 0.05, n),
        "uneven": rng.normal(0.29, 0.05, n),
        "light": rng.uniform(0.25, 1, n),
    }[region]
    effective = (spins[0] * cosines[0] + q * spins[1] * cosines[1]) / (1 + q)
    in_plane = spins[0] * np.sqrt(1 - cosines[0] ** 2)
    near_face_on = np.arccos(np.clip(1 - np.abs(rng.normal(0, 0.3, n)), -1, 1))
    if region == "even":  # Like GW150914.
        least, misfit, theta = 0.4, ((effective + 0.04) / 0.09) ** 2, np.pi - near_face_on
        mass = 30.8 + 12 * (effective + 0.04) + rng.normal(0, 0.5, n)
    elif region == "tilted":  # Unequal masses, strong precession, inclined.
        least, misfit = 0.2, ((effective - 0.2) / 0.07) ** 2 + ((in_plane - 0.55) / 0.15) ** 2
        mass, theta = 24 + 9 * (effective - 0.2) + rng.normal(0, 0.3, n), rng.normal(0.9, 0.2, n)
    elif region == "uneven":  # Like GW190412.
        least = 0.15
        misfit = ((effective - 0.24 + 0.9 * (q - 0.29)) / 0.04) ** 2 + (
            (in_plane - 0.3) / 0.12
        ) ** 2
        mass, theta = (
            15.2 + 2 * (effective - 0.24) + rng.normal(0, 0.08, n),
            rng.normal(0.8, 0.2, n),
        )
    else:  # Like GW151226.
        least, misfit, theta = (
            0.25,
            ((effective - 0.15 - 0.35 * (1 - q) ** 3) / 0.04) ** 2,
            near_face_on,
        )
        mass = 9.7 + 0.5 * (effective - 0.2) + rng.normal(0, 0.03, n)
    columns = {
        "chirp_mass": mass,
        "mass_ratio": q,
        "a_1": spins[0],
        "a_2": spins[1],
        "tilt_1": np.arccos(cosines[0]),
        "tilt_2": np.arccos(cosines[1]),
        **{name: rng.uniform(0, 2 * np.pi, n) for name in ("phi_12", "phi_jl", "phase")},
        "theta_jn": np.clip(theta, 0.05, np.pi - 0.05),
        "psi": rng.uniform(0, np.pi, n),
        "luminosity_distance": rng.uniform(400, 600, n),
        "ra": rng.uniform(1, 2, n),
        "dec": rng.uniform(-1.3, -1, n),
        "geocent_time": setting.TRIGGER + rng.uniform(-0.01, 0.01, n),
    }
    kept = (q > least) & (rng.uniform(size=n) < np.exp(-misfit / 2))
    return pd.DataFrame(columns)[kept].head(size).reset_index(drop=True)


def sources(name, region, size, seed):
    """The :func:`cloud`, cut to what the accurate model called ``name`` covers."""
    if name != "NRSur7dq2":
        return cloud(region, size, seed)
    covered = cloud(region, 2 * size, seed).query("mass_ratio > 0.5 and a_1 < 0.8 and a_2 < 0.8")
    return covered.head(size).reset_index(drop=True)


@functools.cache
def _surrogate():
    from NRSur7dq2 import NRSurrogate7dq2

    return NRSurrogate7dq2()


def surrogate_modes(source):
    """NRSur7dq2's inertial modes, tapered at both ends: a ``modes`` function."""
    total = source["mass_1"] + source["mass_2"]
    unit = total * MTSUN_SI
    times = np.arange(np.ceil(-4400 * unit * RATE), np.floor(95 * unit * RATE)) / RATE
    spins = [np.array([source[f"spin_{body}{axis}"] for axis in "xyz"]) for body in "12"]
    modes = _surrogate()(
        source["mass_1"] / source["mass_2"], *spins, t=times / unit, f_ref=20 * unit
    )
    rise, fall = (times / unit + 4400) / 800, (95 - times / unit) / 15
    window = np.sin(np.pi / 2 * np.minimum(rise, fall).clip(0, 1)) ** 2
    size = total * MRSUN_SI / (source["luminosity_distance"] * 1e6 * PC_SI)
    return times, {mode: size * window * values for mode, values in modes.items()}


def surrogate_strain(
    frequency_array, mass_1, mass_2, luminosity_distance, a_1, tilt_1, phi_12, a_2, tilt_2, phi_jl,
    theta_jn, phase, **options,
):  # fmt: skip
    """NRSur7dq2 as a bilby source model."""
    iota, *spins = bilby_to_lalsimulation_spins(
        theta_jn, phi_jl, tilt_1, tilt_2, phi_12, a_1, a_2, mass_1 * MSUN_SI, mass_2 * MSUN_SI, 20,
        phase,
    )  # fmt: skip
    source = dict(zip([f"spin_{b}{x}" for b in "12" for x in "xyz"], spins, strict=True))
    source.update(mass_1=mass_1, mass_2=mass_2, luminosity_distance=luminosity_distance)
    times, modes = surrogate_modes(source)
    strain = sum(
        SpinWeightedSphericalHarmonic(iota, np.pi / 2 - phase, -2, *mode) * values
        for mode, values in modes.items()
    )
    spectra = np.fft.rfft([strain.real, -strain.imag], round(RATE / frequency_array[1])) / RATE
    spectra *= np.exp(-2j * np.pi * frequency_array * times[0]) * (frequency_array >= 20)
    return {"plus": spectra[0], "cross": spectra[1]}


def generator(name, duration=4):
    """The generator of a model. SEOBNRv5PHM-symmetric is without the antisymmetric modes."""
    options = {"reference_frequency": 20.0, "minimum_frequency": 20.0}
    common = {"duration": duration, "sampling_frequency": RATE}
    common["parameter_conversion"] = convert_to_lal_binary_black_hole_parameters
    if name == "NRSur7dq2":
        options["waveform_approximant"] = "NRSur7dq2, from its own package"
        return bilby.gw.WaveformGenerator(
            frequency_domain_source_model=surrogate_strain, waveform_arguments=options, **common
        )
    if not name.startswith("SEOBNRv5PHM"):
        return setting.generator(name, duration)
    options.update(waveform_approximant="SEOBNRv5PHM", lmax_nyquist=1)
    if name.endswith("symmetric"):
        options["enable_antisymmetric_modes"] = False
    return GWSignalWaveformGenerator(waveform_arguments=options, **common)


def training_set(name, region, calls, seed):
    """A set from XPHM toward the model called ``name``, for ``calls`` calls with its probes."""
    own = {"modes": surrogate_modes, "margin": 0.0} if name == "NRSur7dq2" else {}
    return gprmarg.build_training_set(
        generator(name, DURATIONS[region]),
        generator("IMRPhenomXPHM", DURATIONS[region]),
        sources(name, region, 2000, seed),
        calls - 3,
        checkpoint=setting.cache("calls"),
        progress=False,
        **own,
    )
