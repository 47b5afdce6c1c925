"""Mismatch at unseen points, and linearized coverage of 90% intervals in Gaussian noise.

Each test source is a fresh draw of every parameter, seen by Hanford and Livingston. Mismatches
are minimized over time and phase. For coverage, the likelihood is linearized about the source.
With tangents J, error basis B, true error δ and noise n, the estimate is off by
Γ⁻¹ JᵀN⁻¹(δ + n), where N = 1 + BBᵀ and Γ = JᵀN⁻¹J, and the claimed covariance is Γ⁻¹. The chance
that an interval holds the truth is then a Gaussian integral, averaged over sources and over the
masses and spins. Time, phase and amplitude are free too.
"""

import argparse
from dataclasses import replace

import bilby
import numpy as np
import pandas as pd
import setting
from scipy.stats import norm

import bilby_gprmarg as gprmarg
from bilby_gprmarg.diagnostics.comparison import Comparer
from bilby_gprmarg.diagnostics.run import Run
from bilby_gprmarg.training.caller import Workers
from bilby_gprmarg.training.journal import Journal

SNRS = (25, 100, 300, 1000)
STEPS = {"chirp_mass": 1e-4, "mass_ratio": 1e-4, "chi_1": 1e-4, "chi_2": 1e-4}


def real(vectors):
    return np.concatenate([vectors.real, vectors.imag], axis=-1)


def coverage(tangents, error, basis, count):
    """Chance that each of the first ``count`` 90% intervals covers, and their widths."""
    shrink = np.linalg.inv(np.eye(len(basis)) + basis @ basis.T)
    filters = tangents - tangents @ basis.T @ shrink @ basis
    claimed = np.linalg.inv(filters @ tangents.T)
    filters = claimed @ filters
    scatter = np.linalg.norm(filters, axis=1)
    bias, reach = filters @ error, norm.ppf(0.95) * np.sqrt(np.diag(claimed))
    inside = norm.cdf((reach - bias) / scatter) - norm.cdf((-reach - bias) / scatter)
    return inside[:count], reach[:count]


def study(likelihood, comparer, point, accurate):
    """One source's mismatches, and its coverage and widths at each SNR."""
    signal = likelihood.signal(point)

    def whitened(waveforms):
        seen = signal.whiten(waveforms)
        return seen.reshape(*seen.shape[:-2], -1)

    def corrected(**changes):
        return whitened(likelihood.signal({**point, **changes}).expansion.rows(1)[0])

    rows, fast = signal.expansion.rows(), likelihood.uncorrected(point)
    waveform, basis = whitened(rows[0]), whitened(rows[1:])
    error = whitened(comparer.nearest(signal, accurate, rows[0])) - waveform
    stock_error = whitened(comparer.nearest(signal, accurate, fast) - fast)
    tangents = [
        (corrected(**{name: point[name] + step}) - corrected(**{name: point[name] - step}))
        / 2
        / step
        for name, step in {**STEPS, "phase": 1e-4}.items()
    ]
    delay = whitened(-2j * np.pi * likelihood.frequencies * rows[0])
    tangents = real(np.array([*tangents, delay / 100, waveform]))
    basis, size = real(np.concatenate([basis, 1j * basis])), np.linalg.norm(waveform)

    compared = comparer(point, accurate, 1)
    found = {"before": compared["mismatch_before"], "after": compared["mismatch_after"]}
    for snr in SNRS:
        j, b, none = snr / size * tangents, snr / size * basis, basis[:0]
        errors = [snr / size * real(value) for value in (error, stock_error)]
        ours, width = coverage(j, errors[0], b, len(STEPS))
        _, exact_width = coverage(j, 0 * errors[0], none, len(STEPS))
        found[f"stock {snr}"] = coverage(j, errors[1], none, len(STEPS))[0].mean()
        found[f"ours {snr}"] = ours.mean()
        found[f"width {snr}"] = (width / exact_width).mean()
    return found


def measure(pair, model, sources):
    accurate, approximate = setting.generators(pair)
    priors = setting.priors(pair)
    likelihood = gprmarg.GPRMarginalizedLikelihood(
        setting.network()[0], approximate, model, priors=priors
    )
    bilby.core.utils.random.seed(2025)
    points = pd.DataFrame(priors.sample(sources))
    comparer = Comparer.of(Run.of(likelihood, points), accurate)
    evaluation, workers, rows = comparer.evaluation, Workers(Journal(setting.cache("calls")), 1), []
    with workers.calling(evaluation.model, evaluation.frequencies) as caller:
        for point in points.to_dict("records"):
            components = caller.one(evaluation, evaluation.model.arguments(point))
            rows.append(
                study(likelihood, comparer, point, comparer.accurate_signal(point, components))
            )
    table = pd.DataFrame(rows)
    medians = table[["before", "after"]].median()
    return {**table.mean(), **medians, "cut": medians["before"] / medians["after"]}


def first(training_set, size):
    """The set that a smaller build would have given."""
    names = ("points", "sources", "accurate", "approximate")
    return replace(training_set, **{name: getattr(training_set, name)[:size] for name in names})


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "--pair", default="dominant", choices=[p for p in setting.PAIRS if "prec" not in p]
    )
    parser.add_argument("--sizes", type=int, nargs="+", default=[16, 32, 128])
    parser.add_argument("--seeds", type=int, nargs="+", default=[11, 12, 13])
    parser.add_argument("--sources", type=int, default=100)
    args = parser.parse_args()
    results = {}
    for seed in args.seeds:
        training_set = setting.training_set(args.pair, max(args.sizes), seed)
        for size in args.sizes:
            model = gprmarg.train(first(training_set, size), setting.network()[0])
            results[size, seed] = measure(args.pair, model, args.sources)
    table = pd.DataFrame(results).T.sort_index().rename_axis(["points", "seed"])
    print(table.to_string(float_format="{:.3g}".format))


if __name__ == "__main__":
    main()
