"""An EMRI's two masses, with every other parameter known.

Section III B of Chua et al. (2020), arXiv:1912.11543: a 6 × 6 grid along the Fisher eigenvectors,
and 10 × 10 grids at the short and long Fisher lengths. As there, all three use the metric that is
fitted to the dense one. The models are those of emri_one_parameter.py.

Needs the extra [lisa]. --quick uses 6 × 6 grids and evaluates the likelihoods more coarsely.
"""

from functools import cache, partial

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from emri_study import heuristic_study, parse_arguments
from scipy.interpolate import RectBivariateSpline

import bilby_gprmarg as gprmarg

NAMES = ["mu", "M"]
AXES = {"xlabel": r"$\mu - \mu_0$ [$M_\odot$]", "ylabel": r"$M - M_0$ [$M_\odot$]"}
# The likelihoods are evaluated out to this many accurate standard deviations.
REACH = 14
# ln L falls by this much at the contour that holds 95.4% of a Gaussian in two dimensions.
TWO_SIGMA = 3.09


def mesh(steps, axes):
    """(n, n, 2) offsets from the truth, ``steps`` along each column of ``axes``."""
    return np.stack(np.meshgrid(steps, steps, indexing="ij"), axis=-1) @ axes.T


def plot_training_sets(study, grids, fisher, metric):
    """The paper's third figure."""
    figure, panels = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
    angles = np.linspace(0, 2 * np.pi, 200)
    circle = np.array([np.cos(angles), np.sin(angles)])
    ellipses = {"Fisher ellipse": (fisher.metric, "C3"), "covariance ellipse": (metric, "k")}
    for panel in panels:
        for (label, grid), marker in zip(grids.items(), "^.s", strict=True):
            offsets = [grid[name] - study.truth[name] for name in NAMES]
            panel.plot(*offsets, marker, markersize=4, label=label)
        for label, (matrix, colour) in ellipses.items():
            panel.plot(*np.linalg.cholesky(np.linalg.inv(matrix)) @ circle, colour, label=label)
        panel.set(**AXES)
    x, y = 1.7 * fisher.long_lengths
    panels[1].set(xlim=(-x, x), ylim=(-y, y))
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=5)
    figure.savefig(study.arguments.outdir / "emri_training_sets.png", dpi=80)


def compare_likelihoods(study, table, steps, axes):
    """The paper's fourth figure, from ln L splined onto a finer mesh."""
    fine = np.linspace(-REACH, REACH, 281)
    offsets = mesh(fine, axes)
    flat = offsets.reshape(-1, 2)
    figure, panel = plt.subplots(figsize=(6, 4.5), layout="constrained")
    lines, accurate = [], None
    colours = ("k", "C3", "C0", "C1", "C2", "C5", "C4")
    styles = ("-", "-", "--", "--", "--", ":", ":")
    for (label, values), colour, style in zip(table.items(), colours, styles, strict=True):
        coarse = values.to_numpy().reshape(len(steps), -1)
        surface = RectBivariateSpline(steps, steps, coarse - coarse.max())(fine, fine)
        surface -= surface.max()
        weights = np.exp(surface).ravel()
        bias, spread = np.average(flat, axis=0, weights=weights), np.cov(flat.T, aweights=weights)
        accurate = spread if accurate is None else accurate
        sigma = np.sqrt(np.diag(accurate))
        lines.append(
            f"{label:16}bias ({bias[0]:+.2e}, {bias[1]:+.3f}) = {np.round(bias / sigma, 2)} sigma, "
            f"jointly {np.sqrt(bias @ np.linalg.solve(accurate, bias)):.2f}; "
            f"width {np.round(np.sqrt(np.diag(spread)) / sigma, 2)}; "
            f"ln L at the truth {surface[len(fine) // 2, len(fine) // 2]:.2f}"
        )
        panel.contour(*offsets.T, surface.T, [-TWO_SIGMA], colors=colour, linestyles=style)
        panel.plot([], [], color=colour, linestyle=style, label=label)
    panel.plot(0, 0, "k+")
    panel.set(**AXES, xlim=5 * sigma[0] * np.array([-1, 1]), ylim=5 * sigma[1] * np.array([-1, 1]))
    panel.legend(loc="upper left")
    figure.savefig(study.arguments.outdir / "emri_two_parameters.png", dpi=80)
    return [f"The accurate likelihood's sigma is {sigma}; widths are in units of it.", *lines]


def main():
    study = heuristic_study(parse_arguments(__doc__, "emri_two_parameters"))
    quick, where = study.arguments.quick, (study.channels, study.truth, NAMES)
    fisher = study.step(
        "fisher",
        lambda: gprmarg.difference_fisher_matrix(study.accurate, study.approximate, *where),
    )
    signal = study.step("signal", lambda: gprmarg.fisher_matrix(study.accurate, *where))
    grids = {
        "D_Fish": gprmarg.eigenvector_grid(fisher, size=6),
        "D_dense": gprmarg.rectangular_grid(fisher, size=6 if quick else 10, lengths="short"),
        "D_sparse": gprmarg.rectangular_grid(fisher, size=6 if quick else 10, lengths="long"),
    }
    # Built on demand, so that a resumed run skips what it no longer needs.
    training_set = cache(lambda label: study.training_set(label, grids[label]))

    def fit(label):
        return gprmarg.Hyperlikelihood(training_set(label), study.channels).fit(fisher)

    metric = study.step("metric", lambda: fit("D_dense"))
    plot_training_sets(study, grids, fisher, metric)

    @cache
    def likelihoods():
        model = gprmarg.train(training_set("D_Fish"), study.channels)
        default = gprmarg.GPRMarginalizedLikelihood(study.channels, study.approximate, model)
        return {
            "accurate": study.stock_likelihood(study.accurate),
            "approximate": study.stock_likelihood(study.approximate),
            **{label: study.paper_likelihood(training_set(label), metric) for label in grids},
            # D_dense is shorter than the ellipse's long axis, so it measures that axis poorly.
            "D_Fish, own fit": study.paper_likelihood(training_set("D_Fish"), fit("D_Fish")),
            "D_Fish, default": default,
        }

    def evaluate(row):
        truth = [study.truth[name] for name in NAMES]
        return study.evaluate(
            likelihoods(), [dict(zip(NAMES, p, strict=True)) for p in truth + row]
        )

    steps = np.linspace(-REACH, REACH, 9 if quick else 17)
    axes = np.linalg.cholesky(signal.covariance())
    table = pd.concat(
        study.step(f"row_{index}", partial(evaluate, row))
        for index, row in enumerate(mesh(steps, axes))
    )
    ratios = np.sort(np.linalg.eigvals(np.linalg.solve(metric, fisher.metric)).real) ** 0.5
    study.report(
        [
            f"Fisher lengths: short {fisher.short_lengths}, long {fisher.long_lengths}",
            f"Covariance ellipse over Fisher ellipse: {ratios[0]:.2f} to {ratios[1]:.2f}",
            *compare_likelihoods(study, table, steps, axes),
        ]
    )


if __name__ == "__main__":
    main()
