"""An EMRI's compact-object mass, with every other parameter known.

Section III A of Chua et al. (2020), arXiv:1912.11543: ln Z against covariance length for eight
10-point training sets, then the likelihoods for the sets D_Fish, D_cov and D_2cov. The accurate
model has 5PN fluxes to e¹⁰, and the approximate one cuts them at e².

Needs the extra [lisa]. --quick scans three sets and evaluates the likelihoods more coarsely.
"""

from functools import partial

import matplotlib.pyplot as plt
import numpy as np
from emri_study import heuristic_study, parse_arguments
from scipy.interpolate import CubicSpline

import bilby_gprmarg as gprmarg

# The likelihoods are evaluated this many accurate standard deviations to either side.
REACH = 25


def training_set(study, fisher, spacing):
    """Ten points, ``spacing`` Fisher lengths apart, with the truth midway between two."""
    points = gprmarg.rectangular_grid(fisher, size=10, spacing=spacing)
    return study.training_set(f"{spacing:.6f}", points)


def scan(study, fisher, spacing):
    return gprmarg.Hyperlikelihood(training_set(study, fisher, spacing), study.channels).scan(
        fisher
    )


def compare_spacings(study, fisher):
    """The paper's first figure. As there, the spacings run from 0.72 to 3.6 Fisher lengths."""
    figure, axes = plt.subplots(figsize=(6, 4), layout="constrained")
    lines = ["lg spacing   lg covariance length"]
    for spacing in np.logspace(-0.14, 0.56, 3 if study.arguments.quick else 8):
        result = study.step(f"scan_{spacing:.3f}", partial(scan, study, fisher, spacing))
        step = np.log10(result.spacings[0])
        result.plot(axes, label=f"{step:.2f}")
        peak = f"{np.log10(result.metric[0, 0] ** -0.5):.2f}" if result.has_peak else "no peak"
        lines.append(f"{step:10.2f}   {peak}")
    axes.legend(title=r"lg $\Delta\mu$", ncols=2, fontsize="small")
    figure.savefig(study.arguments.outdir / "emri_hyperlikelihood.png", dpi=80)
    return lines


def log_likelihoods(study, fisher, metric, masses):
    """All three sets use the metric that was fitted to D_Fish."""
    length = metric[0, 0] ** -0.5 / fisher.short_lengths[0]
    likelihoods = {
        "accurate": study.stock_likelihood(study.accurate),
        "approximate": study.stock_likelihood(study.approximate),
    }
    for label, spacing in {"D_Fish": 1, "D_cov": length, "D_2cov": 2 * length}.items():
        likelihoods[label] = study.paper_likelihood(training_set(study, fisher, spacing), metric)
    model = gprmarg.train(training_set(study, fisher, 1), study.channels)
    likelihoods["D_Fish, default"] = gprmarg.GPRMarginalizedLikelihood(
        study.channels, study.approximate, model
    )
    return study.evaluate(likelihoods, [{"mu": mu} for mu in masses])


def compare_likelihoods(study, masses, table):
    """The paper's second figure."""
    truth = study.truth["mu"]
    offsets = np.linspace(masses[0], masses[-1], 2001) - truth
    figure, axes = plt.subplots(figsize=(6, 4), layout="constrained")
    lines, sigma = [f"{'':16}{'bias':>10} {'in sigma':>9} {'width':>6}  truth from peak"], None
    styles = ("k", "C3", "C0--", "C1--", "C2--", "C4:")
    for (label, values), style in zip(table.items(), styles, strict=True):
        curve = CubicSpline(masses - truth, values)(offsets)
        density = np.exp(curve - curve.max())
        density /= np.trapezoid(density, offsets)
        bias = np.average(offsets, weights=density)
        width = np.sqrt(np.average((offsets - bias) ** 2, weights=density))
        sigma = sigma or width
        excluded = np.sqrt(2 * (curve.max() - np.interp(0, offsets, curve)))
        lines.append(
            f"{label:16}{bias:+10.2e} {bias / sigma:+9.2f} {width / sigma:6.2f}  "
            f"{excluded:.2f} of its own sigma"
        )
        axes.plot(1e3 * offsets, density / 1e3, style, label=label)
    axes.set(xlabel=r"$\mu - \mu_0$ [$10^{-3}\,M_\odot$]", ylabel="Normalized likelihood")
    axes.legend()
    figure.savefig(study.arguments.outdir / "emri_one_parameter.png", dpi=80)
    return [f"The accurate likelihood's sigma is {sigma:.3g}; widths are in units of it.", *lines]


def main():
    study = heuristic_study(parse_arguments(__doc__, "emri_one_parameter"))
    models, where = (study.accurate, study.approximate), (study.channels, study.truth)
    fisher = study.step("fisher", lambda: gprmarg.difference_fisher_matrix(*models, *where, ["mu"]))
    signal = study.step("signal", lambda: gprmarg.fisher_matrix(study.accurate, *where, ["mu"]))
    spacings = compare_spacings(study, fisher)

    metric = study.step(
        "metric",
        lambda: gprmarg.Hyperlikelihood(training_set(study, fisher, 1), study.channels).fit(fisher),
    )
    steps = np.linspace(-REACH, REACH, 21 if study.arguments.quick else 101)
    masses = study.truth["mu"] + signal.short_lengths[0] * steps
    table = study.step("likelihoods", lambda: log_likelihoods(study, fisher, metric, masses))
    study.report(
        [
            f"SNR {signal.snr:.1f}, overlap {gprmarg.overlap(*models, *where):.3f}",
            f"lg Fisher length: {np.log10(fisher.short_lengths[0]):.2f} for the difference, "
            f"{np.log10(signal.unit_snr().short_lengths[0]):.2f} for the accurate waveform",
            *spacings,
            f"lg covariance length for D_Fish: {np.log10(metric[0, 0] ** -0.5):.2f}",
            *compare_likelihoods(study, masses, table),
        ]
    )


if __name__ == "__main__":
    main()
