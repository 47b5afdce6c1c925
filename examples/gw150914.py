#!/usr/bin/env python
"""Analyse GW150914 with IMRPhenomD, corrected toward SEOBNRv4_opt.

A quick run with the stock likelihood finds where the posterior lies. The accurate model is then
called 64 times there, and the analysis is repeated with the corrected likelihood. Masses,
aligned spins and all extrinsic parameters are free.

This uses data from the Gravitational Wave Open Science Center (gwosc.org), a service of the LIGO
Scientific Collaboration, the Virgo Collaboration and KAGRA.
"""

import argparse
from pathlib import Path

import bilby
import numpy as np
from gwpy.timeseries import TimeSeries

import bilby_gprmarg as gprmarg

trigger_time = 1126259462.4
duration = 4
start_time = trigger_time + 2 - duration
sampling_frequency = 1024


def read_strain(name, folder):
    """32 s around the event, from GWOSC or from a folder of its HDF5 files."""
    if folder is None:
        return TimeSeries.fetch_open_data(name, 1126259446, 1126259478, cache=True)
    files = sorted(Path(folder).glob(f"?-{name}_*-1126259446-32.hdf5"))
    if not files:
        raise SystemExit(
            f"{folder} holds no file like {name[0]}-{name}_LOSC_4_V2-1126259446-32.hdf5. Download "
            "it from gwosc.org, or leave out --data to have it fetched."
        )
    return TimeSeries.read(files[0], format="hdf5.gwosc")


def load_interferometers(folder=None):
    interferometers = bilby.gw.detector.InterferometerList(["H1", "L1"])
    for interferometer in interferometers:
        strain = read_strain(interferometer.name, folder).resample(sampling_frequency)
        # The median of 4 s stretches is not moved by the signal in one or two of them.
        window = ("tukey", 2 * interferometer.strain_data.roll_off / duration)
        psd = strain.psd(fftlength=duration, overlap=duration / 2, window=window, method="median")
        interferometer.power_spectral_density = bilby.gw.detector.PowerSpectralDensity(
            frequency_array=psd.frequencies.value, psd_array=psd.value
        )
        interferometer.set_strain_data_from_gwpy_timeseries(
            strain.crop(start_time, start_time + duration)
        )
        interferometer.minimum_frequency = 20
        interferometer.maximum_frequency = 448
    return interferometers


def make_generator(approximant, sampling_frequency=sampling_frequency):
    return bilby.gw.WaveformGenerator(
        duration=duration,
        sampling_frequency=sampling_frequency,
        frequency_domain_source_model=bilby.gw.source.lal_binary_black_hole,
        waveform_arguments={
            "waveform_approximant": approximant,
            "reference_frequency": 20.0,
            "minimum_frequency": 20.0,
        },
    )


def make_priors():
    """A likelihood fixes the priors that it marginalizes, so each one gets its own."""
    prior, uniform = bilby.gw.prior, bilby.core.prior.Uniform
    priors = prior.BBHPriorDict(aligned_spin=True)
    priors["chirp_mass"] = prior.UniformInComponentsChirpMass(24, 38, name="chirp_mass")
    priors["mass_ratio"] = prior.UniformInComponentsMassRatio(0.25, 1, name="mass_ratio")
    priors["luminosity_distance"] = bilby.core.prior.PowerLaw(2, 50, 2000, "luminosity_distance")
    priors["geocent_time"] = uniform(trigger_time - 0.1, trigger_time + 0.1, "geocent_time")
    priors["psi"] = uniform(0, np.pi, "psi", boundary="periodic")
    # Sky angles about the baseline between the two detectors are easier to sample.
    del priors["ra"], priors["dec"]
    priors["zenith"] = bilby.core.prior.Sine(name="zenith")
    priors["azimuth"] = uniform(0, 2 * np.pi, "azimuth", boundary="periodic")
    return priors


likelihood_options = {
    "time_marginalization": True,
    "phase_marginalization": True,
    "distance_marginalization": True,
    "reference_frame": "H1L1",
}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", metavar="DIR", help="folder of GWOSC files (default: fetch them)")
    parser.add_argument("--outdir", default="outdir_gw150914")
    parser.add_argument("--npool", type=int, default=2)
    parser.add_argument("--nlive", type=int, default=200, help="the first run uses half")
    args = parser.parse_args()
    bilby.core.utils.random.seed(150914)

    interferometers = load_interferometers(args.data)
    approximate = make_generator("IMRPhenomD")
    # A time-domain model needs its ringdown below the Nyquist frequency.
    accurate = make_generator("SEOBNRv4_opt", sampling_frequency=4096)
    sampler_options = {
        "sampler": "dynesty",
        "sample": "acceptance-walk",
        "naccept": 8,  # Enough for a tutorial. For publication use 60, with 1000 live points.
        "npool": args.npool,
        "outdir": args.outdir,
        "conversion_function": bilby.gw.conversion.generate_all_bbh_parameters,
        "result_class": bilby.gw.result.CBCResult,
    }

    # The analysis as it would be without this package.
    priors = make_priors()
    likelihood = bilby.gw.GravitationalWaveTransient(
        interferometers, approximate, priors=priors, **likelihood_options
    )
    pilot = bilby.run_sampler(
        likelihood, priors, label="stock", nlive=args.nlive // 2, **sampler_options
    )

    # Learn the difference between the two models over that posterior. One more call than these 63
    # checks how the accurate model depends on distance, inclination and phase.
    training_set = gprmarg.build_training_set(accurate, approximate, pilot, 63, npool=args.npool)
    model = gprmarg.train(training_set, interferometers)
    model.save(Path(args.outdir) / "error_model.h5")
    print(model)

    # Swap the likelihood. It warns that the prior is wider than the training region, which is
    # harmless as long as the posterior stays inside; validate checks that it did.
    priors = make_priors()
    likelihood = gprmarg.GPRMarginalizedLikelihood(
        interferometers, approximate, error_model=model, priors=priors, **likelihood_options
    )
    result = bilby.run_sampler(
        likelihood, priors, label="gprmarg", nlive=args.nlive, dlogz=0.5, **sampler_options
    )
    print(gprmarg.validate(likelihood, accurate, result, size=64, npool=args.npool))

    bilby.core.result.plot_multiple(
        [pilot, result],
        labels=["IMRPhenomD", "corrected toward SEOBNRv4_opt"],
        parameters=["chirp_mass", "mass_ratio", "chi_eff", "luminosity_distance"],
        filename=str(Path(args.outdir) / "corner.png"),
    )


if __name__ == "__main__":
    main()
