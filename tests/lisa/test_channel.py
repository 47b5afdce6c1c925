import pickle

import bilby
import numpy as np
import pytest
from bilby.gw.detector import InterferometerList, PowerSpectralDensity

from bilby_gprmarg.lisa import Channel

DURATION, RATE, BAND = 1e5, 0.02, (1e-3, 5e-3)
LEVEL = {"A": 4e-40, "E": 9e-40}


def flat(level, frequencies=(1e-4, 1e-2)):
    return PowerSpectralDensity(frequency_array=np.array(frequencies), psd_array=np.full(2, level))


def bump(frequency_array, centre):
    shape = 1e-17 * np.exp(-(((frequency_array - centre) / 2e-3) ** 2))
    return {"A": shape * np.exp(4e3j * frequency_array), "E": 0.5j * shape}


@pytest.fixture
def generator():
    return bilby.gw.WaveformGenerator(
        DURATION,
        RATE,
        frequency_domain_source_model=bump,
        parameter_conversion=bilby.gw.conversion.identity_map_conversion,
    )


@pytest.fixture
def channels(generator):
    channels = InterferometerList([Channel(name, flat(LEVEL[name]), *BAND) for name in LEVEL])
    zeros = np.zeros(len(generator.frequency_array), dtype=complex)
    for channel in channels:
        channel.set_strain_data_from_frequency_domain_strain(zeros, RATE, DURATION)
    channels.inject_signal(parameters={"centre": 3e-3}, waveform_generator=generator)
    return channels


def by_hand(frequencies, centre):
    f = frequencies[(frequencies >= BAND[0]) & (frequencies <= BAND[1])]
    data, template = bump(f, 3e-3), bump(f, centre)
    return sum(
        -2 / DURATION * np.sum(abs(data[name] - template[name]) ** 2) / LEVEL[name]
        for name in LEVEL
    )


def test_stock_likelihood_is_the_sum_over_the_band_whatever_the_sky(channels, generator):
    likelihood = bilby.gw.GravitationalWaveTransient(channels, generator)
    for sky in ({"ra": 0, "dec": 0, "geocent_time": 0}, {"ra": 2, "dec": 1, "geocent_time": 77}):
        value = likelihood.log_likelihood({"centre": 3.5e-3, **sky})
        assert value == pytest.approx(by_hand(generator.frequency_array, 3.5e-3), rel=1e-10)


def test_basic_likelihood_needs_no_sky(channels, generator):
    likelihood = bilby.gw.likelihood.BasicGravitationalWaveTransient(channels, generator)
    expected = by_hand(generator.frequency_array, 2e-3)
    assert likelihood.log_likelihood({"centre": 2e-3}) == pytest.approx(expected, rel=1e-10)


def test_response_is_a_truncated_copy(channels, generator):
    outputs = generator.frequency_domain_strain({"centre": 4e-3})
    response = channels[0].get_detector_response(outputs, {})
    mask = channels[0].frequency_mask
    assert np.array_equal(response[mask], outputs["A"][mask])
    assert not response[~mask].any()
    assert outputs["A"][~mask].all()


def test_pickle_keeps_class_and_data(channels):
    copy = pickle.loads(pickle.dumps(channels))
    assert copy[1].fixed_response
    assert repr(copy[1]).startswith("Channel(name='E'")
    assert np.array_equal(copy[1].frequency_domain_strain, channels[1].frequency_domain_strain)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("", flat(1.0), *BAND), "Give a string"),
        (("A", flat(1.0), 5e-3, 1e-3), "minimum_frequency < maximum_frequency"),
        (("A", flat(1.0), np.nan, 1e-3), "minimum_frequency < maximum_frequency"),
        (("A", np.ones(5), *BAND), "needs a noise spectrum"),
        (("A", flat(1.0, (10, 100)), *BAND), "none of its band"),
        (("A", flat(0.0, BAND), *BAND), "zero, negative or NaN"),
    ],
)
def test_bad_channel(arguments, message):
    with pytest.raises(ValueError, match=message):
        Channel(*arguments)


def test_bad_waveform(channels):
    with pytest.raises(ValueError, match="no output called 'A', only 'plus'"):
        channels[0].get_detector_response({"plus": np.ones(3)}, {})
    with pytest.raises(ValueError, match="duration and sampling_frequency"):
        channels[0].get_detector_response({"A": np.ones(3)}, {})
