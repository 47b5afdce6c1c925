"""Real EMRI waveforms, ten days long, against the libraries' own entry points."""

import importlib.util
import os
import pickle
import socket

import bilby
import numpy as np
import pandas as pd
import pytest

import bilby_gprmarg as gprmarg
from bilby_gprmarg import lisa
from bilby_gprmarg.waveforms.overlap import WhitenedSignal, whitened_overlap

pytestmark = [
    pytest.mark.slow,
    # In CI a missing extra must fail, not skip.
    pytest.mark.skipif(
        importlib.util.find_spec("few") is None and not os.environ.get("CI"),
        reason="needs the extra [lisa]",
    ),
]

DURATION, RATE, LIGHT_TIME = 864_000.0, 0.02, 2.5e9 / 299_792_458
SOURCE = {"M": 1.13e6, "mu": 29.5, "a": 0.97, "p0": 10.5, "e0": 0.23, "Y0": 0.7}
SOURCE |= {"luminosity_distance": 250.0, "qS": 1.07, "phiS": 2.23, "qK": 1.52, "phiK": 3.95}
SOURCE |= {"Phi_phi0": 0.3, "Phi_theta0": 1.1, "Phi_r0": 2.0}
PHASES = {name: value for name, value in SOURCE.items() if name.startswith("Phi")}
FEW_ARGUMENTS = [
    value / 1000 if name == "luminosity_distance" else value
    for name, value in SOURCE.items()
    if name not in PHASES
]


@pytest.fixture(scope="module", autouse=True)
def offline():
    """Any attempt to download fails the test, before it leaves the process."""

    def refuse(*arguments, **options):
        pytest.fail("Something tried to reach the network.")

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(socket, "getaddrinfo", refuse)
        patch.setattr(socket, "create_connection", refuse)
        patch.setenv("FEW_FILE_ALLOW_DOWNLOAD", "no")
        yield


def generator(model, rate=RATE, **options):
    return bilby.gw.WaveformGenerator(
        DURATION, rate, frequency_domain_source_model=model, waveform_arguments=options
    )


def channels(names):
    return lisa.lisa_channels(names, DURATION, RATE)


def whitened(model, names, source=SOURCE, **options):
    return WhitenedSignal(generator(model, **options), channels(names))(source)


def error_in_sigma(series, names, step, model):
    """The norm of the difference between ``model`` and time series transformed by bilby."""
    outputs, squared = generator(model).frequency_domain_strain(SOURCE), 0
    for values, channel in zip(series, channels(names), strict=True):
        times = np.arange(int(DURATION / step)) * step
        windowed = values[: len(times)] * lisa.data_window(times, DURATION)
        spectrum = bilby.core.utils.nfft(windowed, 1 / step)[0][: len(channel.frequency_array)]
        squared += channel.optimal_snr_squared(spectrum - outputs[channel.name]).real
    return np.sqrt(squared)


def test_long_wavelength_channels_are_fews_at_a_high_rate():
    from few.waveform import Pn5AAKWaveform

    strain = Pn5AAKWaveform()(*FEW_ARGUMENTS, **PHASES, mich=True, dt=10.0, T=0.03)
    series = strain.real, -strain.imag
    assert error_in_sigma(series, ["I", "II"], 10, lisa.long_wavelength_emri) < 1e-3


def test_tdi_channels_are_the_response_wrappers():
    from fastlisaresponse import ResponseWrapper
    from few.waveform import GenerateEMRIWaveform
    from lisatools.detector import EqualArmlengthOrbits

    wrapper = ResponseWrapper(
        GenerateEMRIWaveform("Pn5AAKWaveform"),
        Tobs=0.028,
        dt=10.0,
        index_lambda=8,
        index_beta=7,
        flip_hx=True,
        is_ecliptic_latitude=False,
        remove_garbage="zero",
        orbits=EqualArmlengthOrbits(),
        tdi="2nd generation",
        tdi_chan="AET",
    )
    series = wrapper(*FEW_ARGUMENTS, *PHASES.values())
    assert error_in_sigma(series, ["A", "E", "T"], 10, lisa.tdi_emri) < 1e-3


@pytest.mark.parametrize("sky", [{}, {"qS": 2.6, "phiS": 5.5, "Y0": -0.4, "p0": 13.0}])
def test_fast_tdi_is_the_full_one_without_its_lag(sky):
    source = SOURCE | sky
    full = whitened(lisa.tdi_emri, ["A", "E", "T"], source)
    signal = WhitenedSignal(generator(lisa.tdi_emri, approximate=True), channels(["A", "E", "T"]))
    lagged = signal(source) * np.exp(-2j * np.pi * signal.frequencies * 4 * LIGHT_TIME)
    assert np.linalg.norm(lagged - full) < 0.06 * np.linalg.norm(full)


def test_both_responses_give_one_snr():
    """Holds only if each PSD has the normalization of its own channels."""
    # From the ecliptic pole, the two codes' different orbital phases do not matter.
    source = SOURCE | {"qS": 0.01}
    michelson = np.linalg.norm(whitened(lisa.long_wavelength_emri, ["I", "II"], source))
    tdi = np.linalg.norm(whitened(lisa.tdi_emri, ["A", "E"], source))
    assert michelson == pytest.approx(tdi, rel=0.03)


def test_tdi_noise_is_the_equal_arm_formula():
    a, t = channels(["A", "T"])
    f = a.frequency_array[a.frequency_mask]
    x, to_frequency = 2 * np.pi * f * LIGHT_TIME, (2 * np.pi * f / 299_792_458) ** 2
    optical = 15e-12**2 * (1 + (2e-3 / f) ** 4) * to_frequency
    mass = 3e-15**2 * (1 + (4e-4 / f) ** 2) * (1 + (f / 8e-3) ** 4) / (2 * np.pi * f) ** 4
    mass *= to_frequency
    common = 32 * np.sin(x) ** 2 * np.sin(2 * x) ** 2
    expected_a = (2 + np.cos(x)) * optical + 2 * (3 + 2 * np.cos(x) + np.cos(2 * x)) * mass
    expected_t = 2 * (1 - np.cos(x)) * optical + 16 * np.sin(x / 2) ** 4 * mass
    for channel, expected in ((a, expected_a), (t, expected_t)):
        psd = channel.power_spectral_density_array[channel.frequency_mask]
        assert np.allclose(psd / (common * expected), 1, rtol=1e-5)


def test_truncated_fluxes_err_only_with_eccentricity():
    def mismatch(e0):
        source = SOURCE | {"e0": e0, "p0": 8.5}
        pair = (
            whitened(lisa.long_wavelength_emri, ["I", "II"], source, approximate=approximate)
            for approximate in (False, True)
        )
        return 1 - whitened_overlap(*pair)

    # The phase error starts at e⁴, so the mismatch goes as e⁸.
    assert mismatch(0.1) / mismatch(0.05) == pytest.approx(2**8, rel=0.15)


def test_a_low_sampling_rate_truncates_and_does_not_alias():
    low, high = (
        generator(lisa.tdi_emri, rate, approximate=True).frequency_domain_strain(SOURCE)["A"]
        for rate in (0.004, 0.1)
    )
    assert np.linalg.norm(high[len(low) :]) > 0.1 * np.linalg.norm(high)
    assert np.linalg.norm(low - high[: len(low)]) < 1e-9 * np.linalg.norm(high)


def test_fixed_harmonics_remove_the_jump_in_eccentricity():
    def jump(**options):
        below, above = (
            whitened(lisa.long_wavelength_emri, ["I"], SOURCE | {"e0": 0.2 + step}, **options)
            for step in (-1e-11, 1e-11)
        )
        return np.linalg.norm(above - below)

    assert jump(harmonics=6) < 1e-3 * jump()


@pytest.mark.parametrize(
    ("change", "message"),
    [({"p0": 4.5}, r"plunges after .* days, but the data last 10\b"), ({"p0": 2.0}, "Raise p0")],
)
def test_plunge(change, message):
    with pytest.raises(lisa.SourceOutOfRange, match=message):
        generator(lisa.tdi_emri).frequency_domain_strain(SOURCE | change)
    forgiving = generator(lisa.long_wavelength_emri, catch_waveform_errors=True)
    assert forgiving.frequency_domain_strain(SOURCE | change) is None


def test_generator_survives_pickling():
    original = generator(lisa.long_wavelength_emri, approximate=True)
    copy = pickle.loads(pickle.dumps(original))
    first, second = (g.frequency_domain_strain(SOURCE)["I"] for g in (original, copy))
    assert first.any()
    assert np.array_equal(first, second)


# Raw differences need the denser grid: their weak harmonics vary within a Fisher length.
@pytest.mark.parametrize(("representation", "spacing"), [("auto", 1), ("additive", 0.5)])
def test_training_removes_the_fast_responses_bias_in_noise(representation, spacing):
    accurate, approximate = generator(lisa.tdi_emri), generator(lisa.tdi_emri, approximate=True)
    data = channels(["A", "E", "T"])
    bilby.core.utils.random.seed(1)
    data.set_strain_data_from_power_spectral_densities(RATE, DURATION)
    data.inject_signal(parameters=SOURCE, waveform_generator=accurate)
    fisher = gprmarg.fisher_matrix(approximate, data, SOURCE, ["M"])
    sigma = fisher.short_lengths[0]

    training_set = gprmarg.build_training_set(
        accurate,
        approximate,
        points=gprmarg.rectangular_grid(fisher, size=8, spacing=spacing),
        minimum_frequency=1e-4,
        maximum_frequency=5e-3,
    )
    assert training_set.accurate.shape[-1] == data[0].frequency_mask.sum()
    model = gprmarg.train(training_set, data, representation=representation)
    likelihood = gprmarg.GPRMarginalizedLikelihood(data, approximate, model)

    def peak_and_width(likelihood, **extra):
        steps = np.array([-2, 0, 2])
        points = [SOURCE | extra | {"M": SOURCE["M"] + sigma * step} for step in steps]
        a, b, _ = np.polyfit(steps, [likelihood.log_likelihood_ratio(p) for p in points], 2)
        return -b / (2 * a), (-2 * a) ** -0.5

    (peak, width), (biased, _) = (
        peak_and_width(bilby.gw.GravitationalWaveTransient(data, g), ra=0, dec=0, geocent_time=0)
        for g in (accurate, approximate)
    )
    corrected, corrected_width = peak_and_width(likelihood)
    assert abs(biased - peak) > 4
    assert abs(corrected - peak) < 0.3
    assert corrected_width == pytest.approx(width, rel=0.1)

    draws = np.random.default_rng(1).normal(corrected, corrected_width, 16)
    samples = pd.DataFrame(SOURCE | {"M": SOURCE["M"] + sigma * draws})
    assert gprmarg.validate(likelihood, accurate, samples, size=16).trustworthy
