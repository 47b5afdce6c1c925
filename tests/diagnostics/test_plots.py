"""The plots draw the numbers that they claim to."""

import bilby
import numpy as np
import pandas as pd
import pytest
from bilby.core.prior import Uniform
from matplotlib.image import imread

import bilby_gprmarg as gprmarg
from bilby_gprmarg.diagnostics import plots
from bilby_gprmarg.diagnostics.waveform_plot import _with_error, plot_waveform
from tests import binaries


@pytest.fixture(scope="module")
def cloud():
    rng = np.random.default_rng(1)
    widths = {"chirp_mass": 0.2, "mass_ratio": 0.03, "chi_1": 0.03}
    return pd.DataFrame(
        {name: rng.normal(x, widths.get(name, 0), 40) for name, x in binaries.SOURCE.items()}
    )


def line(axes, label):
    (found,) = (item for item in axes.lines if item.get_label().startswith(label))
    return found.get_data()


def band(axes, grid):
    """The lower and upper edge of a filled band."""
    x, y = np.concatenate([path.vertices for path in axes.collections[0].get_paths()]).T
    edges = pd.Series(y).groupby(x).agg(["min", "max"]).reindex(grid)
    return edges["min"].to_numpy(), edges["max"].to_numpy()


def test_training_points_lie_over_samples_in_another_parametrization(
    training_set, error_model, cloud
):
    masses = bilby.gw.conversion.generate_component_masses(cloud)
    masses = masses.drop(columns=["chirp_mass", "mass_ratio"])
    with pytest.raises(ValueError, match="no chirp_mass, mass_ratio. Pass the approximate"):
        plots.plot_training_points(error_model, masses)
    figure = plots.plot_training_points(error_model, masses, binaries.generator(), filename="a.png")
    assert len(figure.axes) == 10
    panel = figure.axes[1]
    posterior, points = (np.array(item.get_offsets()) for item in panel.collections)
    names = ["chirp_mass", "mass_ratio"]
    np.testing.assert_allclose(posterior, cloud[names])
    np.testing.assert_allclose(points, training_set.points[names])
    assert imread("a.png").std() > 0


def test_mismatch_curves_hold_every_point(error_model):
    error_model.save("model.h5")
    (axes,) = plots.plot_mismatch("model.h5", "mismatch.pdf").axes
    assert set(line(axes, "uncorrected")[0]) == set(error_model.mismatch_before)
    assert set(line(axes, "corrected")[0]) == set(error_model.mismatch_after)


def test_held_out_and_fresh_errors_are_on_one_scale(error_model, cloud):
    likelihood = gprmarg.GPRMarginalizedLikelihood(
        binaries.detectors(), binaries.generator(), error_model
    )
    accurate = binaries.generator(binaries.ACCURATE)
    report = gprmarg.validate(likelihood, accurate, cloud, 16, progress=False)
    (axes,) = plots.plot_predicted_error(error_model, report).axes
    held_out, fresh = (np.array(item.get_offsets()) for item in axes.collections[:2])
    np.testing.assert_allclose(fresh, report.samples[["predicted_error", "actual_error"]])
    np.testing.assert_allclose(fresh[:, 1] ** 2 / 2, report.samples["mismatch_after"], rtol=0.3)
    np.testing.assert_allclose(held_out[:, 1] ** 2 / 2, error_model.mismatch_after)


def tone(frequencies, scale):
    return {"$A^": 1e-23 * np.exp(-((frequencies / 150) ** 2) + 1j * scale * frequencies / 100)}


def bent_tone(frequencies, scale):
    change = (1 + 1e-4 * scale * frequencies) * np.exp(-2j * scale * (frequencies / 300) ** 2)
    return {"$A^": tone(frequencies, scale)["$A^"] * change}


def test_correction_is_the_known_one():
    """Also with one input, a Channel, and a name that is not valid TeX."""
    convert = bilby.gw.conversion.identity_map_conversion
    fast, slow = (
        bilby.gw.WaveformGenerator(1, 1024, 0, model, parameter_conversion=convert)
        for model in (tone, bent_tone)
    )
    psd = bilby.gw.detector.PowerSpectralDensity(
        frequency_array=np.array([0.0, 512]), psd_array=np.full(2, 1e-46)
    )
    channel = gprmarg.Channel("$A^", psd, 10, 400)
    training_set = gprmarg.build_training_set(
        slow, fast, {"scale": Uniform(1, 2)}, 12, progress=False
    )
    model = gprmarg.train(training_set, [channel], representation="additive")
    amplitude, phase = gprmarg.plot_correction(model, fast, {"scale": 1.5}, "a.svg").axes
    frequencies, drawn = line(amplitude, "corrected")
    heard = np.isfinite(drawn)
    assert frequencies[heard].max() > 300
    np.testing.assert_allclose(drawn[heard], 1.5e-4 * frequencies[heard], atol=3e-3)
    expected = -3 * (frequencies[heard] / 300) ** 2  # This passes −π, so it must be unwrapped.
    np.testing.assert_allclose(line(phase, "corrected")[1][heard], expected, atol=3e-3)

    assert len(plots.plot_training_points(model, filename="b.png").axes) == 1
    channel.set_strain_data_from_zero_noise(1024, 1, 0)
    likelihood = gprmarg.GPRMarginalizedLikelihood([channel], fast, model)
    figure = plot_waveform(likelihood, {"scale": 1.5}, window=(0, 0.1), filename="$c^.png")
    assert figure.axes[0].get_title() == "$A^"


def test_correction_defaults_to_a_training_point(training_set, error_model):
    first = training_set.points.iloc[0]
    default, given = (
        line(gprmarg.plot_correction(error_model, binaries.generator(), at).axes[1], "corrected")[1]
        for at in (None, first)
    )
    np.testing.assert_allclose(default, given, atol=1e-9)


def test_waveform_follows_the_accurate_signal(error_model):
    """Without noise the data are the accurate signal, whose time and phase must be redrawn."""
    network = binaries.detectors(luminosity_distance=100.0)
    likelihood = gprmarg.GPRMarginalizedLikelihood(
        network,
        binaries.generator(),
        error_model,
        priors=binaries.priors(),
        time_marginalization=True,
        phase_marginalization=True,
        distance_marginalization=True,
    )
    samples = pd.DataFrame([binaries.SOURCE] * 30).assign(phase=0.0, geocent_time=0.0)
    figure = plot_waveform(likelihood, samples, filename="waveform.png")
    for upper, lower, detector in zip(figure.axes[:2], figure.axes[2:], network, strict=True):
        times, data = line(upper, "data")
        expected = detector.whitened_time_domain_strain[np.rint(times * 2048).astype(int)]
        np.testing.assert_allclose(data, expected, atol=1e-9)
        assert np.sum(data**2) > 0.95 * np.sum(detector.whitened_time_domain_strain**2)
        left = np.linalg.norm(line(upper, "corrected")[1] - data)
        correction = line(lower, "corrected")[1]
        assert left < 0.2 * np.linalg.norm(correction)
        low, high = band(lower, times)
        np.testing.assert_allclose((low + high) / 2, correction, atol=1e-9)
        expected = 1.645 * 2**0.5 * likelihood.signal(binaries.SOURCE).relative_error
        assert np.linalg.norm(high - correction) / np.linalg.norm(data) == pytest.approx(
            expected, rel=0.15
        )


def test_drawn_errors_have_the_conditional_distribution(error_model):
    network = binaries.detectors(noise_seed=1, luminosity_distance=20.0)
    likelihood = gprmarg.GPRMarginalizedLikelihood(network, binaries.generator(), error_model)
    point = {**binaries.SOURCE, "luminosity_distance": 20.0}
    expansion, view = likelihood._expand(point), likelihood._view(point)
    rows = expansion.rows()

    def whitened(waveform):
        return (np.sqrt(view.weights) * (view.factors @ waveform)).ravel().view(float)

    # A linear model in real numbers, solved afresh.
    design = np.array([whitened(row) for row in (*rows[1:], *1j * rows[1:])]).T
    residual = (view.data / np.sqrt(view.weights)).ravel().view(float) - whitened(rows[0])
    precision = np.eye(design.shape[1]) + design.T @ design
    mean = np.linalg.solve(precision, design.T @ residual)
    rng = np.random.default_rng(1)
    draws = [whitened(_with_error(expansion, view, rng) - rows[0]) for _ in range(100)]
    offsets = np.linalg.lstsq(design, np.transpose(draws))[0].T - mean
    chi_squared = np.einsum("na,ab,nb->n", offsets, precision, offsets)
    assert chi_squared.mean() == pytest.approx(len(mean), rel=0.1)


def test_bad_input_is_refused(error_model, cloud):
    likelihood = gprmarg.GPRMarginalizedLikelihood(
        binaries.detectors(), binaries.generator(), error_model
    )
    stock = bilby.gw.GravitationalWaveTransient(binaries.detectors(), binaries.generator())
    for call, message in [
        (lambda: plots.plot_mismatch(error_model, "plot.txt"), "no image format"),
        (lambda: plots.plot_training_points(error_model, parameters=["ra"]), "no range in"),
        (lambda: plots.plot_training_points(error_model, cloud[:0]), "empty"),
        (lambda: gprmarg.plot_correction(error_model, binaries.generator("TaylorF2")), "TaylorF2"),
        (lambda: plot_waveform(stock, cloud), "has no error model"),
        (lambda: plot_waveform(likelihood, cloud, level=90), "Give a probability"),
        (lambda: plot_waveform(likelihood, cloud, window=(5, 6)), "holds no data"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
