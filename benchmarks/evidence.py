"""ln Z by direct integration: with the accurate model, with IMRPhenomD, and ours from 32 calls.

Time and phase are marginalized. Chirp mass and spin are summed on a grid of 21 × 21 points along
each posterior's principal axes, out to five standard deviations. bilby's likelihood serves both
uncorrected models, and is averaged over its time jitter.
"""

import argparse

import numpy as np
import pandas as pd
import setting
import small
from scipy.special import logsumexp

import bilby_gprmarg as gprmarg


class Remembering(setting.Resampled):
    """Calls the model once for all jitters. Its own rate leaves room for the ringdown."""

    last = None, None

    def frequency_domain_strain(self, parameters=None):
        if (key := [parameters[name] for name in small.NAMES]) != self.last[0]:
            self.last = key, super().frequency_domain_strain(parameters)
        return self.last[1]


class OverJitter:
    def __init__(self, likelihood, count):
        self.likelihood = likelihood
        self.jitters = np.linspace(-1, 1, 2 * count + 1)[1::2] / small.RATE

    def log_likelihood_ratio(self, point):
        each = [
            self.likelihood.log_likelihood_ratio(point | {"time_jitter": x}) for x in self.jitters
        ]
        return logsumexp(each) - np.log(len(each))


def log_evidence(likelihood, priors, samples):
    cloud = samples[small.NAMES]
    axes, (nodes, step) = np.linalg.cholesky(cloud.cov()), np.linspace(-5, 5, 21, retstep=True)
    unit = np.stack(np.meshgrid(nodes, nodes), axis=-1).reshape(-1, 2)
    points = pd.DataFrame(
        cloud.mean().to_numpy() + unit[np.hypot(*unit.T) <= 5] @ axes.T, columns=small.NAMES
    )
    fixed = samples.drop(columns=small.NAMES).iloc[0].to_dict()
    values = [
        likelihood.log_likelihood_ratio(fixed | point)
        + sum(priors[n].ln_prob(point[n]) for n in point)
        for point in points.to_dict("records")
    ]
    return logsumexp(values) + np.log(step**2 * np.linalg.det(axes))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--accurate", default="SEOBNRv4_opt")
    accurate, approximate = (
        small.generator(parser.parse_args().accurate),
        small.generator("IMRPhenomD"),
    )
    built = gprmarg.build_training_set(accurate, approximate, small.priors(), 32, progress=False)
    rows = []
    for seed, snr in enumerate((25, 50, 100, 200)):
        detectors, source = small.network(accurate, setting.source(), snr, seed)
        start, row = small.cloud(source, np.array([15, 1.5]) / snr, seed), {"SNR": snr}
        for label, generator, model in (
            ("stock", Remembering(approximate), None),
            ("ours", approximate, gprmarg.train(built, detectors)),
            ("accurate", Remembering(accurate), None),
        ):
            priors = small.priors(luminosity_distance=source["luminosity_distance"])
            likelihood = small.marginalized(detectors, generator, model, priors)
            if model is None:
                likelihood = OverJitter(likelihood, snr // 4)
            if label != "accurate":  # Ours lays out a grid for it that is wide enough.
                samples, _ = small.posterior(likelihood, priors, start, seed)
            row[label] = log_evidence(likelihood, priors, samples)
        rows.append(row)
    table = pd.DataFrame(rows).set_index("SNR")
    print("ln Z minus the accurate model's")
    print(table[["stock", "ours"]].sub(table["accurate"], axis=0).round(3))


if __name__ == "__main__":
    main()
