"""Coverage in Gaussian noise of both likelihoods and their variants, on the paper's two studies.

Each posterior is found by quadrature over one parameter. The templates do not depend on the noise,
so all draws are evaluated together from a likelihood's own waveforms and variance. The result is
checked against the likelihood's ordinary call for one of the draws.
"""

import argparse
import os
import sys
import warnings
from pathlib import Path

import bilby
import nk_aak
import numpy as np
import pandas as pd

import bilby_gprmarg as gprmarg
from bilby_gprmarg.likelihood.subspace import Subspace

sys.path.insert(0, str(Path(__file__).parents[1] / "examples" / "paper"))
import binary_black_hole as example


class Draws:
    """Whitened data sets, one for each of the true ``points``, in noise of their own."""

    def __init__(self, detectors, accurate, points, seed):
        self.detectors = detectors
        self.masks = [d.frequency_mask for d in detectors]
        self.weights = [
            np.sqrt(4 / d.duration / d.power_spectral_density_array[d.frequency_mask])
            for d in detectors
        ]
        rng = np.random.default_rng(seed)
        self.data = np.array([self.whiten(accurate.frequency_domain_strain(p), p) for p in points])
        self.data += rng.normal(size=self.data.view(float).shape).view(complex)
        self.power = np.linalg.norm(self.data, axis=1) ** 2
        # The detectors are left holding the first draw, for the check.
        parts = np.split(self.data[0], np.cumsum([len(w) for w in self.weights])[:-1])
        for detector, mask, weights, part in zip(
            detectors, self.masks, self.weights, parts, strict=True
        ):
            strain = np.zeros(len(mask), dtype=complex)
            strain[mask] = part / weights
            detector.strain_data.frequency_domain_strain = strain

    def whiten(self, outputs, point):
        bands = zip(self.detectors, self.masks, self.weights, strict=True)
        return np.concatenate([d.get_detector_response(outputs, point)[m] * w for d, m, w in bands])

    def stock(self, generator, points):
        """(G, M) ln Λ of the stock likelihood at each point, for each draw."""
        signals = np.array([self.whiten(generator.frequency_domain_strain(p), p) for p in points])
        norms = np.linalg.norm(signals, axis=1)[:, None]
        return signals.view(float) @ self.data.view(float).T - norms**2 / 2

    def scalar(self, likelihood, mean_only, points):
        variance = np.array([likelihood.variance(point) for point in points])[:, None]
        power = self.power - likelihood.subtract_noise * 2 * self.data.shape[1]
        values = (mean_only + power * variance / 2) / (1 + variance)
        return self.checked(
            values - len(self.detectors) / 2 * np.log1p(variance), likelihood, points
        )

    def default(self, likelihood, points):
        values = []
        for point in points:
            signal = likelihood.signal(point)
            seen = signal.whiten(signal.expansion.rows()).reshape(-1, signal.view.data.size)
            seen = seen[:, signal.view.weights.ravel() > 0]
            delays = self.data[0] * np.sqrt(signal.view.weights[signal.view.weights > 0])
            seen *= delays / signal.view.data[signal.view.weights > 0]
            gram, products = seen.conj() @ seen.T, self.data @ seen.conj().T
            subspace = Subspace.from_products(gram[None], products[None])
            values.append(subspace.log_ratio(np.ones(1), average_phase=False)[0, 0])
        return self.checked(np.array(values), likelihood, points)

    @staticmethod
    def checked(values, likelihood, points):
        direct = [likelihood.log_likelihood_ratio(point) for point in points[::25]]
        np.testing.assert_allclose(values[::25, 0], direct, rtol=1e-5, atol=1e-2)
        return values


def summarize(log_ratios, grid, truths):
    """The share of central 90% intervals that hold the truth, and their median width."""
    weights = np.exp(log_ratios - log_ratios.max(axis=0))
    cumulative = np.cumsum(weights, axis=0) / weights.sum(axis=0)
    edges = grid + (grid[1] - grid[0]) / 2
    low, high = np.transpose([np.interp([0.05, 0.95], column, edges) for column in cumulative.T])
    return np.mean((low <= truths) & (truths <= high)), np.median(high - low)


def watched(function, *arguments, **options):
    """What the call returns, and whether it warned."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", gprmarg.WaveformErrorWarning)
        value = function(*arguments, **options)
    return value, any(item.category is gprmarg.WaveformErrorWarning for item in caught)


def corrected_log_ratios(draws, approximate, training_set, metric, points):
    """The name and ln Λ of each likelihood, and whether training or building it gave a warning."""
    given = draws.detectors, approximate
    paper = watched(example.train_as_the_paper, training_set, draws.detectors, metric)
    mean_only = draws.stock(gprmarg.corrected_generator(approximate, paper[0]), points)
    yield "corrected mean, no variance", mean_only, paper[1]
    for name, options in {
        "scalar": {},
        "scalar, noise_ratio": {"scale": "noise_ratio"},
        "scalar, subtract_noise": {"subtract_noise": True},
    }.items():
        likelihood, warned = watched(gprmarg.ScalarVarianceLikelihood, *given, paper[0], **options)
        yield name, draws.scalar(likelihood, mean_only, points), warned or paper[1]
    default = watched(gprmarg.train, training_set, draws.detectors)
    print(f"train chose the {default[0].representation.name} representation.", flush=True)
    for name, (model, warned) in {"default, the paper's model": paper, "default": default}.items():
        yield name, draws.default(gprmarg.GPRMarginalizedLikelihood(*given, model), points), warned


def binary_rows(options):
    accurate, approximate = example.make_generators(20.0, options.reference_frequency)
    detectors, source = example.observe(accurate, options.snr)
    grid = np.linspace(5.03, 5.08, 251)
    # Truths drawn from the prior, so that a correct likelihood covers exactly.
    truths = np.random.default_rng(options.seed).uniform(grid[0], grid[-1], options.draws)
    points, sources = ([{**source, "chirp_mass": m} for m in masses] for masses in (grid, truths))
    fisher = gprmarg.difference_fisher_matrix(
        accurate, approximate, detectors, source, ["chirp_mass"]
    )
    draws = Draws(detectors, accurate, sources, options.seed + 1)
    generators = {"accurate": accurate, "approximate": approximate}
    plain = [(name, draws.stock(g, points), False) for name, g in generators.items()]
    _, accurate_width = summarize(plain[0][1], grid, truths)
    for spacing in options.spacings:
        training_set = gprmarg.build_training_set(
            accurate, approximate, points=example.grid(spacing), progress=False
        )
        scan = gprmarg.Hyperlikelihood(training_set, detectors).scan(fisher)
        print(f"Spacing {spacing}: {scan}", flush=True)
        metric = scan.metric if scan.has_peak else fisher.metric
        found = corrected_log_ratios(draws, approximate, training_set, metric, points)
        for name, values, warned in [*plain, *found]:
            coverage, width = summarize(values, grid, truths)
            yield name, f"binary, {spacing}", cell(coverage, width / accurate_width, warned)


def cell(coverage, width, warned):
    return f"{coverage:.2f} ({width:.2f})" + (" *" if warned else "")


def emri_rows(options):
    kludges = nk_aak.Kludges(os.environ["GPRMARG_DATA"])
    grid = nk_aak.TRUTH + np.linspace(-0.006, 0.006, 101)
    points = [{"mu": mu} for mu in grid]
    sources = [{"mu": nk_aak.TRUTH}] * options.draws
    draws = Draws(kludges.channels, kludges.accurate, sources, options.seed + 2)
    found = corrected_log_ratios(draws, kludges.approximate, kludges.training_set, None, points)
    plain = ("approximate", draws.stock(kludges.approximate, points), False)
    for name, values, warned in [plain, *found]:
        coverage, width = summarize(values, grid, nk_aak.TRUTH)
        yield name, "EMRI", cell(coverage, width / (2 * 1.645 * kludges.accurate_width()), warned)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=400)
    parser.add_argument("--snr", type=float, default=24, help="of the binary")
    parser.add_argument("--spacings", type=float, nargs="+", default=[0.005, 0.01, 0.015])
    parser.add_argument("--reference-frequency", type=float, default=0.0, help="of the binary")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    bilby.core.utils.logger.setLevel("ERROR")
    warnings.simplefilter("ignore", gprmarg.WaveformErrorWarning)

    rows = list(binary_rows(options))
    if "GPRMARG_DATA" in os.environ:
        rows += emri_rows(options)
    else:
        print("GPRMARG_DATA is not set, so the EMRI study is left out.")
    table = pd.DataFrame(rows, columns=["likelihood", "study", "cell"])
    print("Coverage of 90% intervals (their median width over the accurate one's); * if it warned")
    print(table.pivot_table("cell", "likelihood", "study", "first", "", sort=False).to_string())
    print(f"Sampling error of a coverage of 0.9: {0.3 / options.draws**0.5:.3f}")


if __name__ == "__main__":
    main()
