"""How often validate() is right, over set-ups that are spoiled on purpose and sound ones.

IMRPhenomD is corrected toward IMRPhenomXAS, for a random source at an SNR from 50 to 1000 in
Gaussian noise. The offset is that of our posterior's mean from the accurate model's, in the
latter's standard deviations, and the larger over chirp mass and spin.
"""

import argparse

import bilby
import numpy as np
import pandas as pd
import setting
import small
from bilby.core.prior import Uniform

import bilby_gprmarg as gprmarg

KINDS = ("sound", "too few points", "wrong region", "discontinuous")


def stepped(frequency_array, mass_1, mass_2, luminosity_distance, a_1, tilt_1, phi_12, a_2, tilt_2,
            phi_jl, theta_jn, phase, centre, size, **options):  # fmt: skip
    """The LAL model, with an extra phase within a narrow stripe of chirp mass."""
    arguments = (mass_1, mass_2, luminosity_distance, a_1, tilt_1, phi_12, a_2, tilt_2, phi_jl)
    waveform = bilby.gw.source.lal_binary_black_hole(
        frequency_array, *arguments, theta_jn, phase, **options
    )
    if abs(bilby.gw.conversion.component_masses_to_chirp_mass(mass_1, mass_2) - centre) < 0.4:
        turn = np.exp(1j * size * (40 / np.maximum(frequency_array, 1)) ** (5 / 3))
        return {name: values * turn for name, values in waveform.items()}
    return waveform


def trial(kind, seed):
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    source = setting.source() | {"chirp_mass": rng.uniform(28, 33), "chi_1": rng.uniform(-0.5, 0.5)}
    accurate, approximate = small.generator("IMRPhenomXAS"), small.generator("IMRPhenomD")
    region, size = small.priors(), 64
    if kind == "too few points":
        size = int(rng.integers(2, 7))
    elif kind == "wrong region":
        mass = 27 if source["chirp_mass"] > 30.5 else 33
        spin = -0.7 if source["chi_1"] > 0 else 0.5
        region = small.priors(chirp_mass=Uniform(mass, mass + 1), chi_1=Uniform(spin, spin + 0.2))
        size = 16
    elif kind == "discontinuous":
        accurate.frequency_domain_source_model = stepped
        stripe = {
            "centre": source["chirp_mass"] + rng.uniform(-0.3, 0.3),
            "size": rng.uniform(0.05, 0.3),
        }
        accurate.waveform_arguments.update(stripe)
        size = int(rng.integers(8, 33))
    snr = np.exp(rng.uniform(np.log(50), np.log(1000)))
    detectors, source = small.network(accurate, source, snr, seed)
    built = gprmarg.build_training_set(accurate, approximate, region, size, seed, progress=False)

    samples = {}
    start = small.cloud(source, np.array([15, 1.5]) / snr, seed)
    for label, generator, model in (
        ("accurate", accurate, small.uncorrected(accurate, detectors)),
        ("ours", approximate, gprmarg.train(built, detectors)),
    ):
        priors = small.priors(luminosity_distance=source["luminosity_distance"])
        likelihood = small.marginalized(detectors, generator, model, priors)
        samples[label], effective = small.posterior(likelihood, priors, start, seed)
    report = gprmarg.validate(likelihood, accurate, samples["ours"], progress=False)
    ours, truth = (samples[label][small.NAMES] for label in ("ours", "accurate"))
    offset = ((ours.mean() - truth.mean()) / truth.std()).abs().max()
    return {"kind": kind, "snr": snr, "offset": offset, "effective": effective,
            "efficiency": report.efficiency, "trustworthy": report.trustworthy}  # fmt: skip


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--trials", type=int, default=24, help="of each kind")
    args = parser.parse_args()
    table = pd.DataFrame([trial(kind, seed) for seed in range(args.trials) for kind in KINDS])
    table.to_csv(setting.cache("verdicts.csv"), index=False)
    table["off"] = np.where(table["offset"] > 1, "over 1 sigma", "within 1 sigma")
    summary = table.groupby(["off", "kind"])["trustworthy"].agg(["count", "sum"])
    print(summary.rename(columns={"count": "set-ups", "sum": "called trustworthy"}))


if __name__ == "__main__":
    main()
