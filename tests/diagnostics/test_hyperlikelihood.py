"""Scans and fits of the hyperlikelihood, and the paper's two studies on its own models."""

import runpy
from pathlib import Path

import bilby
import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy.optimize import minimize

import bilby_gprmarg as gprmarg
from benchmarks import nk_aak
from bilby_gprmarg.training.spacing import spacings
from tests.paper_sources import CHIRP, chirp_channels, chirp_generator, fast_chirp, slow_chirp

pytestmark = pytest.mark.filterwarnings("ignore::bilby_gprmarg.WaveformErrorWarning")


def fisher_of(*names):
    models = chirp_generator(slow_chirp), chirp_generator(fast_chirp)
    return gprmarg.difference_fisher_matrix(*models, chirp_channels(), CHIRP, names)


def hyperlikelihood_of(points, accurate=slow_chirp, **options):
    models = chirp_generator(accurate), chirp_generator(fast_chirp)
    training_set = gprmarg.build_training_set(*models, points=points, progress=False)
    return gprmarg.Hyperlikelihood(training_set, chirp_channels(), **options)


def test_full_metric_is_the_peak_that_a_simplex_finds():
    fisher = fisher_of("mass", "spin")
    hyperlikelihood = hyperlikelihood_of(gprmarg.eigenvector_grid(fisher, spacing=0.7))
    root = np.linalg.cholesky(fisher.metric)

    def metric(x):
        factor = root @ [[np.exp(x[0]), 0], [x[1], np.exp(x[2])]]
        return factor @ factor.T

    best = minimize(lambda x: -hyperlikelihood(metric(x)), np.zeros(3), method="Nelder-Mead")
    # The guess may name the parameters in another order, and more of them.
    for guess in (fisher, fisher_of("amplitude", "spin", "mass"), 400 * fisher.metric, None):
        fitted = hyperlikelihood.fit(guess)
        assert hyperlikelihood(fitted) == pytest.approx(-best.fun, abs=1e-3)
        np.testing.assert_allclose(fitted, metric(best.x), rtol=0.02)


def test_sparse_set_has_no_peak_and_the_advised_spacing_has_one():
    fisher = fisher_of("mass")
    length = fisher.short_lengths[0]
    sparse = hyperlikelihood_of(gprmarg.rectangular_grid(fisher, spacing=3))
    with pytest.warns(gprmarg.WaveformErrorWarning, match="too sparse"):
        scan = sparse.scan(fisher)
    assert not scan.has_peak
    assert f"{3 * length:.2g} in mass apart" in str(scan)
    assert f"would do: {length:.2g} in mass" in str(scan)
    with pytest.raises(ValueError, match=f"at most {1.5 * length:.2g} in mass"):
        sparse.fit()

    scan = hyperlikelihood_of(gprmarg.rectangular_grid(fisher)).scan(fisher)
    assert scan.has_peak
    lengths, values = scan.table["mass"], scan.table["log_hyperlikelihood"]
    assert lengths[values.idxmax()] == pytest.approx(scan.metric[0, 0] ** -0.5, rel=0.05)
    axes = scan.plot()
    np.testing.assert_allclose(axes.lines[0].get_ydata(), values - values[0])
    assert [line.get_xdata()[0] for line in axes.lines[1:]] == pytest.approx([length, length])
    plt.close(axes.figure)


def test_set_that_is_sparse_along_one_input_alone_has_no_peak():
    fisher = fisher_of("mass", "amplitude")
    points = gprmarg.rectangular_grid(fisher, (6, 4), spacing=0.3)
    points["mass"] = 1e6 + 10 * (points["mass"] - 1e6)
    np.testing.assert_allclose(
        spacings(points[["mass", "amplitude"]].to_numpy()), [3, 0.3] * fisher.short_lengths
    )
    scan = hyperlikelihood_of(points).scan(fisher)
    assert not scan.has_peak
    assert f"would do: {fisher.short_lengths[0]:.2g} in mass" in str(scan)


def test_peak_from_points_a_whole_cycle_apart_is_not_believed():
    fisher = fisher_of("mass")
    aliased = hyperlikelihood_of(gprmarg.rectangular_grid(fisher, spacing=6.5))
    assert aliased.scan().has_peak
    with pytest.raises(ValueError, match="an alias: the training set is too sparse"):
        aliased.fit(fisher)


def test_bad_input_is_refused():
    points = gprmarg.rectangular_grid(fisher_of("mass"), 4)
    with pytest.raises(ValueError, match="does not vary mass"):
        hyperlikelihood_of(points).fit(fisher_of("spin"))
    with pytest.raises(ValueError, match="positive-definite"):
        hyperlikelihood_of(points)([[-1.0]])
    with pytest.raises(ValueError, match="nothing to fit"):
        hyperlikelihood_of(points, accurate=fast_chirp)
    with pytest.raises(ValueError, match="jitter"):
        hyperlikelihood_of(points, jitter=0)
    with pytest.raises(ValueError, match="sky position is incomplete"):
        hyperlikelihood_of(points, parameters={"ra": 1.0})
    with pytest.raises(ValueError, match="build_training_set"):
        gprmarg.Hyperlikelihood(points, chirp_channels())


def test_both_likelihoods_remove_the_bias_between_the_kludges(unpublished):
    kludges = nk_aak.Kludges(unpublished("emri").parent)
    sigma = kludges.accurate_width()
    assert sigma == pytest.approx(0.00198 / 6.0, rel=0.02)
    for name, likelihood in kludges.likelihoods().items():
        bias, width = nk_aak.bias_and_width(likelihood, count=41)
        assert bias / sigma == pytest.approx(6.0 if name == "approximate" else 0, abs=0.2)
        assert width / sigma == pytest.approx(1, abs=0.1)


def test_black_hole_binary_study_on_part_of_its_grid():
    script = Path(__file__).parents[2] / "examples" / "paper" / "binary_black_hole.py"
    example = runpy.run_path(str(script))
    accurate, approximate = example["make_generators"]()
    detectors, source = example["observe"](accurate, snr=64)
    points = example["grid"](0.01).head(16)
    training_set = gprmarg.build_training_set(accurate, approximate, points=points, progress=False)
    metric = gprmarg.Hyperlikelihood(training_set, detectors).fit()
    model = example["train_as_the_paper"](training_set, detectors, metric)
    likelihood = gprmarg.ScalarVarianceLikelihood(detectors, approximate, model)
    stock = bilby.gw.GravitationalWaveTransient(detectors, approximate)
    masses = 5.045 + np.arange(-20, 21) * 2.5e-4
    ours, theirs = (
        np.array([item.log_likelihood_ratio({**source, "chirp_mass": m}) for m in masses])
        for item in (likelihood, stock)
    )
    assert ours.max() - ours[20] < 2**2 / 2 < theirs.max() - theirs[20]
    assert abs(masses[ours.argmax()] - 5.045) < 1.5e-3
    assert likelihood.relative_variance(source) < 1e-2
