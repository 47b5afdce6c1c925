#!/usr/bin/env python
"""Analyse GW190412 with IMRPhenomXPHM, and end with SEOBNRv5PHM's posterior.

All 15 parameters are free, and so is each detector's calibration. One function runs the stock
analysis, trains over its posterior, moves its samples and validates. It needs the eob extra.

The folder of data holds 8 s of strain around the event, and the PSDs and calibration envelopes
that were published with it:

    strain/GW190412_H1_8s.hdf5    psd/GW190412_H1_psd.dat    calibration/GW190412_H1_cal.txt

and the same for L1. This uses data from the Gravitational Wave Open Science Center (gwosc.org), a
service of the LIGO Scientific Collaboration, the Virgo Collaboration and KAGRA.
"""

import argparse
from pathlib import Path

import bilby
import numpy as np
from bilby.gw.waveform_generator import GWSignalWaveformGenerator
from gwpy.timeseries import TimeSeries

import bilby_gprmarg as gprmarg

trigger_time = 1239082262.17
duration = 8
sampling_frequency = 1024
minimum_frequency, maximum_frequency = 20, 448
calibration_nodes = 10
waveform_arguments = {"reference_frequency": 20.0, "minimum_frequency": 20.0}


def load_interferometers(folder):
    interferometers = bilby.gw.detector.InterferometerList(["H1", "L1"])
    for interferometer in interferometers:
        name = interferometer.name
        strain = TimeSeries.read(Path(folder, "strain", f"GW190412_{name}_8s.hdf5"))
        interferometer.strain_data.roll_off = 1.0
        interferometer.set_strain_data_from_gwpy_timeseries(strain.resample(sampling_frequency))
        interferometer.power_spectral_density = bilby.gw.detector.PowerSpectralDensity(
            psd_file=str(Path(folder, "psd", f"GW190412_{name}_psd.dat"))
        )
        interferometer.minimum_frequency = minimum_frequency
        interferometer.maximum_frequency = maximum_frequency
    return interferometers


def make_generators():
    """The accurate generator, and the approximate one."""
    conversion = bilby.gw.conversion.convert_to_lal_binary_black_hole_parameters
    # A time-domain model needs its ringdown below the Nyquist frequency. With lmax_nyquist, that is
    # asked only of the lowest modes.
    accurate = GWSignalWaveformGenerator(
        duration=duration,
        sampling_frequency=2048,
        parameter_conversion=conversion,
        waveform_arguments={
            "waveform_approximant": "SEOBNRv5PHM",
            "lmax_nyquist": 1,
            **waveform_arguments,
        },
    )
    approximate = bilby.gw.WaveformGenerator(
        duration=duration,
        sampling_frequency=sampling_frequency,
        parameter_conversion=conversion,
        frequency_domain_source_model=bilby.gw.source.lal_binary_black_hole,
        waveform_arguments={"waveform_approximant": "IMRPhenomXPHM", **waveform_arguments},
    )
    return accurate, approximate


def make_priors():
    prior, uniform = bilby.gw.prior, bilby.core.prior.Uniform
    priors = prior.BBHPriorDict()
    del priors["mass_1"], priors["mass_2"], priors["ra"], priors["dec"]
    priors["chirp_mass"] = prior.UniformInComponentsChirpMass(14.6, 16, name="chirp_mass")
    priors["mass_ratio"] = prior.UniformInComponentsMassRatio(0.15, 0.65, name="mass_ratio")
    priors["luminosity_distance"] = bilby.core.prior.PowerLaw(2, 50, 2000, "luminosity_distance")
    # The time at one detector, and sky angles about the baseline, are easier to sample.
    priors["H1_time"] = uniform(trigger_time - 0.05, trigger_time + 0.05, "H1_time")
    priors["zenith"] = bilby.core.prior.Sine(name="zenith")
    priors["azimuth"] = uniform(0, 2 * np.pi, "azimuth", boundary="periodic")
    return priors


def free_calibration(interferometers, priors, folder):
    """Give each detector a spline for its calibration, with its envelope as the prior."""
    band = minimum_frequency, maximum_frequency
    for interferometer in interferometers:
        name = interferometer.name
        interferometer.calibration_model = bilby.gw.calibration.CubicSpline(
            f"recalib_{name}_", *band, calibration_nodes
        )
        envelope = str(Path(folder, "calibration", f"GW190412_{name}_cal.txt"))
        priors.update(
            bilby.gw.prior.CalibrationPriorDict.from_envelope_file(
                envelope, *band, calibration_nodes, name, correction_type="data"
            )
        )


likelihood_options = {
    "distance_marginalization": True,
    "reference_frame": "H1L1",
    "time_reference": "H1",
}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", help="the folder with strain/, psd/ and calibration/")
    parser.add_argument("--pilot", help="the result file of a finished IMRPhenomXPHM analysis")
    parser.add_argument("--outdir", default="outdir_gw190412")
    parser.add_argument("--npool", type=int, default=2)
    parser.add_argument("--nlive", type=int, default=500)
    args = parser.parse_args()
    bilby.core.utils.random.seed(190412)

    interferometers, priors = load_interferometers(args.data), make_priors()
    free_calibration(interferometers, priors, args.data)
    accurate, approximate = make_generators()
    likelihood = bilby.gw.GravitationalWaveTransient(
        interferometers, approximate, priors=priors, **likelihood_options
    )
    analysis = gprmarg.run_analysis(
        likelihood,
        accurate,
        priors,
        pilot=args.pilot and bilby.read_in_result(args.pilot),
        efficiency=0.8,
        budget=600,
        outdir=args.outdir,
        label="gw190412",
        npool=args.npool,
        sampler="dynesty",
        sample="acceptance-walk",
        nlive=args.nlive,
        naccept=20,
        conversion_function=bilby.gw.conversion.generate_all_bbh_parameters,
        result_class=bilby.gw.result.CBCResult,
    )
    print(analysis.report)
    analysis.result.plot_corner(
        ["chirp_mass", "mass_ratio", "chi_eff", "chi_p", "theta_jn", "luminosity_distance"],
        filename=str(Path(args.outdir) / "corner.png"),
    )


if __name__ == "__main__":
    main()
