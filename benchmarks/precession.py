"""IMRPhenomXPHM corrected toward a slower precessing model, over one signal's posterior.

Masses, all six spin components, inclination, polarization and phase are sampled by MCMC; time and
distance are marginalized; the sky position is fixed. The signal is an injection of SNR 50 in
Gaussian noise, or GW150914. The first set covers the stock posterior, and each later one is refined
over the posterior before it. Each posterior is validated with 200 calls, which are not counted.
"""

import argparse
import os
import sys
from pathlib import Path

import chains
import numpy as np
import pandas as pd
import setting
import small
from bilby.core.prior import PowerLaw, Uniform

import bilby_gprmarg as gprmarg

WALKERS = 40
# Near GW150914's peak, where its walkers start.
GW150914 = {"chirp_mass": 30.7, "mass_ratio": 0.85, "a_1": 0.3, "a_2": 0.3, "tilt_1": 1.6,
            "tilt_2": 1.7, "theta_jn": 2.7, "ra": 2.25, "dec": -1.23}  # fmt: skip


def priors(source, event):
    arrival = setting.TRIGGER + (0.015 if event else 0)
    changes = {
        "chirp_mass": Uniform(24, 38),
        "mass_ratio": Uniform(0.25, 1),
        "a_1": Uniform(0, 0.9),
        "a_2": Uniform(0, 0.9),
        "luminosity_distance": PowerLaw(2, 50, 2000),
        "geocent_time": Uniform(arrival - 0.03, arrival + 0.03),
    }
    found = setting.priors("precessing")
    found.update(changes, ra=source["ra"], dec=source["dec"])
    return found


def data(accurate, event):
    source = setting.source("precessing")
    if not event:
        return small.network(accurate, source, 50, 1)
    sys.path.append(str(Path(__file__).parents[1] / "examples"))
    import gw150914

    gw150914.duration, gw150914.start_time = 2, setting.TRIGGER - 1.25
    return gw150914.load_interferometers(
        Path(os.environ["GPRMARG_DATA"], "strain")
    ), source | GW150914


def sampled(detectors, model, event, source, start, steps, name):
    """Our likelihood with this model, the second half of a chain, and where its walkers ended."""
    options = {"time_marginalization": True, "distance_marginalization": True, "jitter_time": False}
    prior, arguments = priors(source, event), (detectors, small.generator("IMRPhenomXPHM"), model)
    centred = chains.CentredPsiLikelihood(*arguments, priors=prior, **options)
    prior.convert_floats_to_delta_functions()
    path = setting.cache(f"precession_{name}_{steps}.csv")
    if not path.exists():
        chains.evolve(centred, prior, start, steps, 1, thin=5).to_csv(path, index=False)
    chain = pd.read_csv(path)
    samples = chain[chain["step"] > steps / 2].drop(columns=["geocent_time", "psi"])
    likelihood = chains.FineTimeLikelihood(*arguments, priors=priors(source, event), **options)
    return likelihood, samples.rename(columns={"true_psi": "psi"}), chain.tail(WALKERS)


def check(label, likelihood, accurate, samples):
    report = gprmarg.validate(likelihood, accurate, samples, 200, progress=False)
    log_weights = report.samples["accurate_log_likelihood"] - report.samples["log_likelihood"]
    weights = np.exp(log_weights - log_weights.max())
    usual = weights.mean() ** 2 / np.mean(weights**2)
    print(f"{label}: (Σw)² / nΣw² = {usual:.3f}\n{report}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--accurate", default="IMRPhenomXO4a")
    parser.add_argument("--gw150914", action="store_true", help="needs GPRMARG_DATA")
    parser.add_argument("--sizes", type=int, nargs="+", default=[400, 1000, 1990])
    parser.add_argument("--steps", type=int, default=800)
    args = parser.parse_args()
    accurate, approximate = small.generator(args.accurate), small.generator("IMRPhenomXPHM")
    detectors, source = data(accurate, args.gw150914)
    name = "gw150914" if args.gw150914 else args.accurate
    rng = np.random.default_rng(1)
    start = pd.DataFrame({k: v + 0.03 * rng.normal(size=WALKERS) for k, v in source.items()})
    start = start.assign(
        psi=np.pi / 2 + 0.02 * rng.normal(size=WALKERS),
        **{k: rng.uniform(0, 2 * np.pi, WALKERS) for k in ("phi_12", "phi_jl", "phase")},
    )
    event = args.gw150914

    null = small.uncorrected(approximate, detectors, priors(source, event))
    stock, pilot, start = sampled(detectors, null, event, source, start, args.steps, name)
    check("Stock", stock, accurate, pilot)
    options = {"progress": False, "checkpoint": setting.cache("calls")}
    built = gprmarg.build_training_set(accurate, approximate, pilot, args.sizes[0], **options)
    for larger in [*args.sizes[1:], None]:
        model = gprmarg.train(built, detectors)
        steps, label = args.steps // (4 if larger else 2), f"{name}_{model.identity[:8]}"
        ours, samples, start = sampled(detectors, model, event, source, start, steps, label)
        check(f"Ours, from {built.accurate_calls} calls", ours, accurate, samples)
        if larger:
            built = gprmarg.refine_training_set(
                built, model, accurate, approximate, samples, larger - len(built), **options
            )


if __name__ == "__main__":
    main()
