#!/usr/bin/env python
"""Correct IMRPhenomD toward numerical relativity, and analyse a simulation that was left out.

The 17 non-spinning runs are the SXS collaboration's. One is injected at an SNR near 150, and the
other 16 are the catalogue. The masses, distance, time and phase are free.
"""

import argparse
import os
from pathlib import Path

import bilby
import numpy as np
from bilby.core.prior import PowerLaw, Uniform

import bilby_gprmarg as gprmarg

duration, sampling_frequency, trigger_time = 2, 512, 1126259462.4


def read_runs(path):
    """Plain arrays, with times in units of the total mass. A folder of files needs no such code."""
    arrays = np.load(path)
    return [
        gprmarg.Simulation(arrays["t"], {(2, 2): h22}, mass_ratio=1 / q)
        for q, h22 in zip(arrays["q"], arrays["h22"], strict=True)
    ]


def main():
    default = Path(os.environ.get("GPRMARG_DATA", "data"), "nr", "nonspinning_h22.npz")
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", default=default, help="default: %(default)s")
    parser.add_argument("--outdir", default="outdir_simulations")
    parser.add_argument("--nlive", type=int, default=200)
    args = parser.parse_args()
    bilby.core.utils.random.seed(1)

    runs = read_runs(args.runs)
    injected = runs.pop(7)
    catalogue = gprmarg.Catalogue(runs)

    truth = {"total_mass": 120.0, "mass_ratio": injected.mass_ratio, "chi_1": 0.0, "chi_2": 0.0}
    truth |= {"luminosity_distance": 220.0, "theta_jn": 0.4, "psi": 0.9, "phase": 1.3}
    truth |= {"ra": 1.375, "dec": -1.21, "geocent_time": trigger_time}
    interferometers = bilby.gw.detector.InterferometerList(["H1", "L1"])
    interferometers.set_strain_data_from_power_spectral_densities(
        sampling_frequency, duration, trigger_time + 0.5 - duration
    )
    signal = injected.generator(duration, sampling_frequency).frequency_domain_strain(truth)
    interferometers.inject_signal(truth, signal, raise_error=False)

    approximate = bilby.gw.WaveformGenerator(
        duration,
        sampling_frequency,
        frequency_domain_source_model=bilby.gw.source.lal_binary_black_hole,
        waveform_arguments={"waveform_approximant": "IMRPhenomD", "reference_frequency": 20.0},
    )
    priors = bilby.core.prior.PriorDict(dict(truth))
    priors["total_mass"] = Uniform(115, 125)
    priors["mass_ratio"] = Uniform(0.2, 0.3)
    priors["luminosity_distance"] = PowerLaw(2, 180, 260)
    priors["phase"] = Uniform(0, 2 * np.pi, boundary="periodic")
    priors["geocent_time"] = Uniform(trigger_time - 0.02, trigger_time + 0.02)
    stock = bilby.gw.GravitationalWaveTransient(
        interferometers, approximate, priors=priors, phase_marginalization=True
    )

    # A catalogue stands where an accurate generator would.
    analysis = gprmarg.run_analysis(
        stock, catalogue, priors, outdir=args.outdir, nlive=args.nlive, sample="unif"
    )
    print(analysis.training_set, analysis, sep="\n\n")
    posterior = analysis.result.posterior
    for name in ("total_mass", "mass_ratio"):
        found = f"{posterior[name].mean():.4g} ± {posterior[name].std():.2g}"
        print(f"{name}: {found}, and the truth is {truth[name]:.4g}")
    print("\nThe simulation to run next:")
    suggested = gprmarg.next_simulation(analysis.error_model, approximate, analysis.result)
    print(suggested.iloc[0].round(4).to_string())


if __name__ == "__main__":
    main()
