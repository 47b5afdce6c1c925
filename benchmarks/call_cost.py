"""Cost of a likelihood call over that of the stock call, and the cost of training.

Calls alternate between the two likelihoods at the same points, and CPU time is compared.
"""

import argparse
import time
import tracemalloc

import bilby
import numpy as np
import pandas as pd
import setting
from bilby.gw.likelihood import GravitationalWaveTransient

import bilby_gprmarg as gprmarg

MARGINALIZED = {
    "none": (),
    "phase": ("phase",),
    "time, phase": ("time", "phase"),
    "time, phase, distance": ("time", "phase", "distance"),
}


def call_times(likelihoods, points, repeats=3):
    """Milliseconds a call for each likelihood."""
    totals = np.zeros(len(likelihoods))
    for likelihood in likelihoods:
        likelihood.log_likelihood_ratio(points[-1])
    for batch in np.array_split(np.tile(np.arange(len(points)), repeats), 10 * repeats):
        for index, likelihood in enumerate(likelihoods):
            start = time.process_time()
            for row in batch:
                likelihood.log_likelihood_ratio(points[row])
            totals[index] += time.process_time() - start
    return 1e3 * totals / (repeats * len(points))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pair", choices=setting.PAIRS, default="dominant")
    parser.add_argument("--size", type=int, default=128)
    parser.add_argument("--snr", type=float, default=25)
    args = parser.parse_args()
    accurate, approximate = setting.generators(args.pair)
    source, region = setting.source(args.pair), setting.priors(args.pair)
    network, source = setting.network(accurate, source, snr=args.snr, seed=1)
    training_set = setting.training_set(args.pair, args.size)

    gprmarg.train(setting.training_set(args.pair, 16), network)  # Compile first.
    tracemalloc.start()
    start = time.process_time()
    model = gprmarg.train(training_set, network)
    seconds, peak = time.process_time() - start, tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    held = training_set.accurate.nbytes + training_set.approximate.nbytes
    print(f"training on {args.size} points: {seconds:.1f} s, {(peak + held) / 1e9:.2f} GB")

    rows, rng = [], np.random.default_rng(1)
    for label, names in MARGINALIZED.items():
        if "phase" in names and args.pair != "dominant":
            names = tuple(name for name in names if name != "phase")
            label = ", ".join(names)
            if not names:
                continue
        options = {f"{name}_marginalization": True for name in names}
        priors = region.copy()
        stock = GravitationalWaveTransient(
            network,
            approximate,
            priors=priors,
            distance_marginalization_lookup_table=str(setting.cache(f"table_{len(names)}.npz")),
            **options,
        )
        ours = gprmarg.GPRMarginalizedLikelihood.from_likelihood(stock, model)
        priors.convert_floats_to_delta_functions()
        bilby.core.utils.random.seed(1)
        anywhere = [priors.sample() for _ in range(200)]
        free = [name for name in source if not priors[name].is_fixed]
        near = [
            point | {n: source[n] * (1 + 1e-3 * rng.normal() * (n != "geocent_time")) for n in free}
            for point in anywhere
        ]
        for where, points in (("at the peak", near), ("over the prior", anywhere)):
            before, after = call_times([stock, ours], points)
            rows.append((label, where, before, after, after / before))
    columns = ["marginalized", "points", "stock ms", "ours ms", "ratio"]
    print(pd.DataFrame(rows, columns=columns).round(2).to_string(index=False))


if __name__ == "__main__":
    main()
