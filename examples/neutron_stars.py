#!/usr/bin/env python
"""Measure tides in 128 s of a neutron-star signal, with relative binning and a corrected model.

IMRPhenomD_NRTidalv2 is corrected toward IMRPhenomXAS_NRTidalv3. The training set holds one
frequency in 32, since the ratio of the two models is smooth. The signal is simulated, and its sky
position and orientation are taken as known from a counterpart.
"""

import argparse

import bilby
import numpy as np
from bilby.core.prior import PowerLaw, Uniform

import bilby_gprmarg as gprmarg

duration, sampling_frequency, trigger_time = 128, 2048, 1187008882.4
injection = {
    "chirp_mass": 1.1975,
    "mass_ratio": 0.85,
    "chi_1": 0.02,
    "chi_2": 0.0,
    "lambda_1": 300.0,
    "lambda_2": 700.0,
    "luminosity_distance": 60.0,
    "theta_jn": 2.6,
    "psi": 0.9,
    "phase": 1.3,
    "ra": 3.446,
    "dec": -0.408,
    "geocent_time": trigger_time,
}


def make_generator(approximant):
    return bilby.gw.WaveformGenerator(
        duration=duration,
        sampling_frequency=sampling_frequency,
        frequency_domain_source_model=bilby.gw.source.lal_binary_neutron_star,
        parameter_conversion=bilby.gw.conversion.convert_to_lal_binary_neutron_star_parameters,
        waveform_arguments={
            "waveform_approximant": approximant,
            "reference_frequency": 50.0,
            "minimum_frequency": 25.0,
        },
    )


def make_priors():
    free = {
        "chirp_mass": Uniform(1.197, 1.198),
        "mass_ratio": Uniform(0.6, 1),
        "chi_1": Uniform(-0.05, 0.05),
        "lambda_1": Uniform(0, 1500),
        "lambda_2": Uniform(0, 2500),
        "luminosity_distance": PowerLaw(2, 10, 200),
        "phase": Uniform(0, 2 * np.pi, boundary="periodic"),
        "geocent_time": Uniform(trigger_time - 0.005, trigger_time + 0.005),
    }
    return bilby.core.prior.PriorDict({**injection, **free})


def simulate(accurate):
    bilby.core.utils.random.seed(170817)
    interferometers = bilby.gw.detector.InterferometerList(["H1", "L1"])
    for interferometer in interferometers:
        interferometer.minimum_frequency = 25
    interferometers.set_strain_data_from_power_spectral_densities(
        sampling_frequency, duration, start_time=trigger_time + 2 - duration
    )
    interferometers.inject_signal(waveform_generator=accurate, parameters=injection)
    return interferometers


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--outdir", default="outdir_neutron_stars")
    parser.add_argument("--npool", type=int, default=2)
    parser.add_argument("--nlive", type=int, default=500)
    args = parser.parse_args()
    accurate = make_generator("IMRPhenomXAS_NRTidalv3")
    approximate = make_generator("IMRPhenomD_NRTidalv2")
    interferometers, priors = simulate(accurate), make_priors()

    training_set = gprmarg.build_training_set(
        accurate, approximate, priors, size=96, frequency_resolution=0.25, npool=args.npool
    )
    model = gprmarg.train(training_set, interferometers)
    model.save(f"{args.outdir}/error_model.h5")
    print(model)

    # With real data, the fiducial point is the best sample of a stock run.
    likelihood = gprmarg.RelativeBinningGPRLikelihood(
        interferometers,
        approximate,
        error_model=model,
        fiducial_parameters=injection,
        priors=priors,
        phase_marginalization=True,
        distance_marginalization=True,
    )
    result = bilby.run_sampler(
        likelihood,
        priors,
        sampler="dynesty",
        sample="acceptance-walk",
        naccept=8,
        nlive=args.nlive,
        dlogz=0.5,
        npool=args.npool,
        outdir=args.outdir,
        label="neutron_stars",
        injection_parameters=injection,
    )
    print(gprmarg.validate(likelihood, accurate, result, size=32, npool=args.npool))
    result.plot_corner()


if __name__ == "__main__":
    main()
