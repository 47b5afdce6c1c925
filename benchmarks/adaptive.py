"""Efficiency against accurate calls: adaptive placement, and a space-filling set over the prior.

IMRPhenomD is corrected toward SEOBNRv4_opt for a signal of SNR 150, with both masses and spins
free over a usual prior. Each model's own posterior is sampled, and validated with 64 calls that
are not counted.
"""

import argparse

import chains
import numpy as np
import pandas as pd
import setting
import small
from accuracy import first
from bilby.core.prior import Uniform

import bilby_gprmarg as gprmarg

SIZES = (8, 12, 18, 27, 40, 64, 128, 256)


def priors(**changes):
    wide = {"chirp_mass": Uniform(24, 38), "mass_ratio": Uniform(0.25, 1)}
    return small.priors(**wide, chi_1=Uniform(-0.9, 0.9), chi_2=Uniform(-0.9, 0.9), **changes)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seed", type=int, default=1)
    seed = parser.parse_args().seed
    accurate, approximate = small.generator("SEOBNRv4_opt"), small.generator("IMRPhenomD")
    detectors, source = small.network(accurate, setting.source(), 150, seed)
    options = {"progress": False, "checkpoint": setting.cache("calls")}

    def sample(model, start, steps=160):
        prior = priors(luminosity_distance=source["luminosity_distance"])
        likelihood = small.marginalized(detectors, approximate, model, prior)
        chain = chains.evolve(likelihood, prior, start.tail(24), steps, seed, thin=5)
        samples = chain[chain["step"] > steps / 2].drop(columns="true_psi")
        report = gprmarg.validate(likelihood, accurate, samples, progress=False)
        return samples, report.efficiency

    rng = np.random.default_rng(seed)
    start = pd.DataFrame(
        {name: value + 0.01 * rng.normal(size=24) for name, value in source.items()}
    )
    pilot, stock = sample(small.uncorrected(approximate, detectors, priors()), start, 400)
    print(f"stock efficiency {stock:.3f}")
    pilot = pilot.drop(columns=["phase", "geocent_time"])  # Marginalized, and so free.

    training_set = gprmarg.build_training_set(
        accurate, approximate, pilot, SIZES[0], seed, **options
    )
    samples = pilot
    for size in SIZES[1:]:
        model = gprmarg.train(training_set, detectors)
        samples, efficiency = sample(model, samples)
        print(
            f"adaptive       {training_set.accurate_calls:4d} calls  {efficiency:.3f}", flush=True
        )
        if efficiency > 0.97:
            break
        training_set = gprmarg.refine_training_set(
            training_set,
            model,
            accurate,
            approximate,
            samples,
            size - len(training_set),
            seed,
            **options,
        )
    whole = gprmarg.build_training_set(accurate, approximate, priors(), SIZES[-1], seed, **options)
    for size in SIZES[3:]:
        _, efficiency = sample(gprmarg.train(first(whole, size), detectors), samples)
        print(f"space-filling  {size:4d} calls  {efficiency:.3f}", flush=True)


if __name__ == "__main__":
    main()
