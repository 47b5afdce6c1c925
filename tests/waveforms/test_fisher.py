"""Fisher matrices and overlaps, against exact derivatives and stock bilby."""

import warnings

import bilby
import numpy as np
import pytest

from bilby_gprmarg.waveforms.fisher import difference_fisher_matrix, fisher_matrix
from bilby_gprmarg.waveforms.overlap import overlap
from tests.paper_sources import (
    BINARY,
    CHIRP,
    FREQUENCIES,
    RATE,
    binary_generator,
    binary_network,
    chirp_channels,
    chirp_generator,
    fast_chirp,
    inner,
    slow_chirp,
    subtract,
)

NAMES = list(CHIRP)


def exact_fisher(signal, count=2):
    x = FREQUENCIES / 32
    factors = [1j * x / 10, 40j * x**2, 1 / CHIRP["amplitude"]]
    slopes = [{name: h * factor for name, h in signal.items()} for factor in factors]
    return np.array([[inner(a, b, count) for a in slopes] for b in slopes])


def assert_same_fisher(found, exact, tolerance):
    scale = np.sqrt(np.outer(np.diag(exact), np.diag(exact)))
    np.testing.assert_allclose(found / scale, exact / scale, atol=tolerance, rtol=0)


EXACT = exact_fisher(fast_chirp(FREQUENCIES, **CHIRP))


@pytest.mark.parametrize("count", [1, 2, 3])
def test_matrix_and_lengths_match_exact_derivatives_in_few_calls(count):
    calls = []

    def counted(frequencies, mass, spin, amplitude):
        calls.append(mass)
        return fast_chirp(frequencies, mass, spin, amplitude)

    fisher = fisher_matrix(chirp_generator(counted), chirp_channels(count), CHIRP, NAMES)
    signal = fast_chirp(FREQUENCIES, **CHIRP)
    exact = exact_fisher(signal, count)
    assert_same_fisher(fisher.matrix, exact, 1e-8)
    assert_same_fisher(fisher.metric, exact / inner(signal, signal, count), 1e-8)
    np.testing.assert_allclose(fisher.short_lengths, np.diag(exact) ** -0.5, rtol=1e-7)
    np.testing.assert_allclose(fisher.long_lengths, np.diag(np.linalg.inv(exact)) ** 0.5, rtol=1e-6)
    assert fisher.converged
    assert len(calls) <= 1 + 6 * len(NAMES)


def test_difference_is_scaled_to_unit_snr_whatever_the_grids():
    accurate, approximate = chirp_generator(slow_chirp, 4 * RATE, 8), chirp_generator(fast_chirp)
    fisher = difference_fisher_matrix(accurate, approximate, chirp_channels(), CHIRP, NAMES)
    difference = subtract(fast_chirp(FREQUENCIES, **CHIRP), slow_chirp(FREQUENCIES, **CHIRP))
    exact = exact_fisher(difference) / inner(difference, difference)
    assert_same_fisher(fisher.matrix, exact, 1e-8)
    assert fisher.snr == 1


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize("failure", ["raise", "none", "nan"])
def test_edge_of_the_models_range_uses_the_other_side(side, failure):
    def bounded(frequencies, mass, spin, amplitude):
        if side * (spin - 0.5) <= 0:
            return fast_chirp(frequencies, mass, spin, amplitude)
        if failure == "raise":
            raise RuntimeError("Input domain error")
        return None if failure == "none" else fast_chirp(frequencies, mass, np.nan, amplitude)

    fisher = fisher_matrix(chirp_generator(bounded), chirp_channels(), CHIRP, NAMES)
    assert_same_fisher(fisher.matrix, EXACT, 1e-5)


@pytest.mark.parametrize(("jitter", "converged"), [(1e-4, True), (1e-2, False)])
def test_noisy_model_gets_a_longer_step_and_a_warning_if_that_is_not_enough(jitter, converged):
    rng = np.random.default_rng(1)

    def noisy(frequencies, mass, spin, amplitude):
        factor = 1 + jitter * rng.normal(size=len(frequencies))
        return fast_chirp(frequencies, mass, spin, amplitude * factor)

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fisher = fisher_matrix(chirp_generator(noisy), chirp_channels(), CHIRP, NAMES[:2])
    assert_same_fisher(fisher.matrix, EXACT[:2, :2], 3 * np.sqrt(jitter) / 10)
    assert fisher.converged == converged
    assert any("halving" in str(item.message) for item in caught) != converged


def test_binary_matches_the_curvature_of_bilbys_likelihood():
    generator = binary_generator("IMRPhenomXHM")
    network = binary_network(generator)
    names = ["chirp_mass", "mass_ratio", "chi_2", "luminosity_distance", "ra", "geocent_time"]
    fisher = fisher_matrix(generator, network, BINARY, names)
    likelihood = bilby.gw.GravitationalWaveTransient(network, generator)
    for direction in np.random.default_rng(2).normal(size=(6, len(names))):
        step = 0.1 * direction * fisher.short_lengths
        point = {**BINARY, **{n: BINARY[n] + s for n, s in zip(names, step, strict=True)}}
        step = np.array([point[name] - BINARY[name] for name in names])
        drop = -2 * likelihood.log_likelihood(parameters=point)
        assert drop == pytest.approx(step @ fisher.matrix @ step, rel=0.02)


def test_time_domain_generator():
    def burst(times, centre):
        return {"A": 1e-20 * np.exp(-((times - centre) ** 2) / 0.01) * np.sin(60 * np.pi * times)}

    generator = bilby.gw.WaveformGenerator(4, RATE, time_domain_source_model=burst)
    fisher = fisher_matrix(generator, chirp_channels(1), {"centre": 2.0}, "centre")
    # For a Gaussian envelope exp(−t²/w²) under a smooth PSD, Γ/ρ² = 1/w².
    assert fisher.unit_snr().short_lengths == pytest.approx([0.1], rel=0.01)


def test_overlap_matches_bilbys():
    first, second = binary_generator("IMRPhenomD"), binary_generator("IMRPhenomXAS")
    detector = binary_network()[0]
    a, b = (
        detector.get_detector_response(generator.frequency_domain_strain(BINARY), BINARY)
        for generator in (first, second)
    )
    norms = np.sqrt(detector.optimal_snr_squared(a).real * detector.optimal_snr_squared(b).real)
    expected = detector.template_template_inner_product(a, b).real / norms
    assert overlap(first, second, [detector], BINARY) == pytest.approx(expected, abs=1e-12)


def test_degenerate_parameters_are_named():
    point = {**BINARY, "theta_jn": 0.0}
    names = ["chirp_mass", "psi", "phase"]
    fisher = fisher_matrix(binary_generator("IMRPhenomD"), binary_network(), point, names)
    with pytest.raises(ValueError, match="cannot tell psi, phase apart"):
        fisher.covariance()


@pytest.mark.parametrize(
    ("changes", "names", "message"),
    [
        ({}, [], "at least one"),
        ({}, ["mass", "mass"], "each once"),
        ({}, ["mas"], "Cannot vary mas"),
        ({"mass": np.nan}, ["mass"], "finite value"),
        ({"colour": 1.0}, ["colour"], "colour has no effect"),
        ({"amplitude": 0.0}, ["mass"], "zero throughout"),
        ({"spin": np.nan}, ["mass"], "NaN or infinity"),
    ],
)
def test_bad_parameters_are_refused(changes, names, message):
    with pytest.raises(ValueError, match=message):
        fisher_matrix(chirp_generator(fast_chirp), chirp_channels(), {**CHIRP, **changes}, names)


def test_bad_set_ups_are_refused():
    fast, binary = chirp_generator(fast_chirp), binary_generator("IMRPhenomD")
    with pytest.raises(ValueError, match="needs 'spin'"):
        fisher_matrix(fast, chirp_channels(), {"mass": 1e6, "amplitude": 1.0}, ["mass"])
    with pytest.raises(ValueError, match="Raise its sampling frequency"):
        fisher_matrix(chirp_generator(fast_chirp, RATE / 2), chirp_channels(), CHIRP, NAMES)
    with pytest.raises(ValueError, match="waveform difference is zero"):
        difference_fisher_matrix(fast, fast, chirp_channels(), CHIRP, NAMES)
    with pytest.raises(ValueError, match="Give it data first"):
        overlap(binary, binary, bilby.gw.detector.InterferometerList(["H1"]), BINARY)
    with pytest.raises(ValueError, match="stationary"):
        fisher_matrix(binary, binary_network(), {**BINARY, "theta_jn": 0.0}, ["theta_jn"])
    fast.duration = 6
    with pytest.raises(ValueError, match="duration of the data"):
        fisher_matrix(fast, chirp_channels(), CHIRP, NAMES)
