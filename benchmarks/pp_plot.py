"""P-P plot of SEOBNRv4_opt injections in Gaussian noise, sampled with dynesty and IMRPhenomD.

Chirp mass and one spin are sampled, time and phase are marginalized, and the SNR is about 200. One
model, trained over a box twelve times the prior, serves every injection. The stock likelihood
samples time instead, and is slower, so it gets the first few. Finished injections are
kept: remove pp_*.csv from the cache after a change.
"""

import argparse

import bilby
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import setting
import small
from bilby.core.prior import Uniform
from scipy import stats

import bilby_gprmarg as gprmarg


def small_priors():
    """Narrow, so that hundreds of runs of the sampler take minutes."""
    ranges = {"chirp_mass": Uniform(29.5, 31.5), "chi_1": Uniform(0.2, 0.6)}
    return small.priors(**ranges, luminosity_distance=130.0)


def credible_levels(likelihood, priors, truth, seed):
    # With time sampled, the posterior is a thin ridge that one ellipsoid bounds badly.
    nlive, bound = (40, "single") if likelihood.time_marginalization else (100, "multi")
    result = bilby.run_sampler(
        likelihood, priors, sampler="dynesty", outdir=str(setting.cache("pp")), seed=seed,
        nlive=nlive, bound=bound, sample="unif", bootstrap=0, enlarge=1.6, dlogz=0.3,
        first_update={"min_eff": 70, "min_ncall": 60}, update_interval=20, use_ratio=True,
        print_progress=False, check_point=False, check_point_plot=False, resume=False, save=False,
    )  # fmt: skip
    nested = result.nested_samples
    below = nested[small.NAMES] < [truth[name] for name in small.NAMES]
    return dict(zip(small.NAMES, np.average(below, axis=0, weights=nested["weights"]), strict=True))


def injection(seed, accurate, approximate, model):
    bilby.core.utils.random.seed(seed)
    truth = small_priors().sample() | {"geocent_time": setting.TRIGGER}
    detectors, _ = small.network(accurate, truth, None, 10_000 + seed)
    priors = small_priors()
    if model is None:
        likelihood = bilby.gw.GravitationalWaveTransient(
            detectors, approximate, priors=priors, phase_marginalization=True
        )
    else:
        likelihood = small.marginalized(detectors, approximate, model, priors)
    return credible_levels(likelihood, priors, truth, seed)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--injections", type=int, default=300)
    parser.add_argument("--stock", type=int, default=20, help="injections for bilby's likelihood")
    parser.add_argument("--size", type=int, default=32, help="of the training set")
    parser.add_argument("--seed", type=int, default=101, help="of that set and the injections")
    parser.add_argument("--plot", default="pp_plot.png")
    args = parser.parse_args()
    accurate, approximate = small.generator("SEOBNRv4_opt"), small.generator("IMRPhenomD")
    built = gprmarg.build_training_set(
        accurate, approximate, small.priors(), args.size, args.seed, progress=False
    )
    detectors, _ = small.network(None, None, None, None)
    model = gprmarg.train(built, detectors)
    path = setting.cache(f"pp_{args.size}_{args.seed}.csv")
    rows = pd.read_csv(path).to_dict("records") if path.exists() else []
    for label, used, count in (("ours", model, args.injections), ("stock", None, args.stock)):
        for index in range(sum(row["likelihood"] == label for row in rows), count):
            levels = injection(1000 * args.seed + index, accurate, approximate, used)
            rows.append({"likelihood": label, **levels})
            pd.DataFrame(rows).to_csv(path, index=False)

    figure, axes = plt.subplots(1, 2, figsize=(8, 4), sharey=True, layout="constrained")
    for axis, (label, table) in zip(
        axes, pd.DataFrame(rows).groupby("likelihood", sort=False), strict=True
    ):
        levels, count = np.linspace(0, 1, 201), len(table)
        for share in (0.68, 0.95, 0.997):
            band = np.array(stats.binom.interval(share, count, levels)) / count
            axis.fill_between(levels, *band, color="k", alpha=0.1, linewidth=0)
        values = {name: stats.kstest(table[name], "uniform").pvalue for name in small.NAMES}
        for name, value in values.items():
            axis.ecdf(table[name], label=f"{name} (p = {value:.2g})")
        combined = stats.combine_pvalues(list(values.values())).pvalue
        axis.set(
            title=f"{label}: combined p = {combined:.2g}", xlabel="credible level", xlim=(0, 1)
        )
        axis.legend(loc="lower right")
        print(f"{label}: {count} injections, combined p = {combined:.3g}, from {values}")
        found = table["chirp_mass"].clip(1e-4, 1 - 1e-4)
        covered, offset = found.between(0.05, 0.95).mean(), -stats.norm.ppf(found).mean()
        print(f"  chirp mass: 90% intervals cover {covered:.2f}, mean offset {offset:+.2f} sigma")
    axes[0].set_ylabel("share of injections")
    figure.savefig(args.plot, dpi=80)


if __name__ == "__main__":
    main()
