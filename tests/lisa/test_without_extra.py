"""What bilby_gprmarg.lisa does before it needs FastEMRIWaveforms or lisaanalysistools."""

import subprocess
import sys

import numpy as np
import pytest
from scipy.signal.windows import tukey

from bilby_gprmarg import lisa
from bilby_gprmarg.lisa.extra import require

SOURCE = {"M": 1e6, "mu": 10, "a": 0.5, "p0": 9, "e0": 0.2, "Y0": 0.8, "luminosity_distance": 500}
SOURCE |= dict.fromkeys(["qS", "phiS", "qK", "phiK", "Phi_phi0", "Phi_theta0", "Phi_r0"], 1.0)
FREQUENCIES = np.arange(2001) / 2e5
PACKAGES = ("few", "lisatools", "fastlisaresponse")


@pytest.fixture
def fresh_imports():
    require.cache_clear()
    yield
    require.cache_clear()


@pytest.mark.slow
def test_import_is_light_and_use_names_the_extra():
    script = f"""
import sys
import numpy as np
from bilby_gprmarg import lisa
assert not set({PACKAGES}) & set(sys.modules)
sys.modules.update(dict.fromkeys({PACKAGES}))
for use in (
    lambda: lisa.lisa_channels(["A"], 2e5, 0.02),
    lambda: lisa.tdi_emri(np.arange(2001) / 2e5, **{SOURCE}),
):
    try:
        use()
    except ImportError as error:
        print(error)
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert run.stdout.count("pip install 'bilby_gprmarg[lisa]'") == 2, run.stderr


def test_missing_orbit_file_is_refused_before_import(tmp_path, monkeypatch, fresh_imports):
    (tmp_path / "lisatools").mkdir()
    (tmp_path / "lisatools" / "__init__.py").write_text("raise RuntimeError('imported')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "lisatools", raising=False)
    with pytest.raises(FileNotFoundError, match="would download it"):
        require("lisatools")


@pytest.mark.parametrize(
    "change",
    [
        {"M": -1},
        {"mu": 1e5},
        {"mu": np.nan},
        {"a": 1.0},
        {"a": -0.3},
        {"e0": 1.0},
        {"Y0": 1.5},
        {"qS": -0.1},
        {"qK": 4},
        {"luminosity_distance": 0},
        {"p0": "9"},
    ],
)
@pytest.mark.parametrize("model", [lisa.long_wavelength_emri, lisa.tdi_emri])
def test_out_of_range_parameter_is_named(model, change):
    with pytest.raises(lisa.SourceOutOfRange, match=f"^{next(iter(change))} "):
        model(FREQUENCIES, **SOURCE | change)
    assert model(FREQUENCIES, **SOURCE | change, catch_waveform_errors=True) is None


@pytest.mark.parametrize(
    ("frequencies", "options", "message"),
    [
        (FREQUENCIES, {"aproximate": True}, "no waveform argument aproximate"),
        (FREQUENCIES, {"approximate": "False"}, "Give True or False"),
        (FREQUENCIES, {"taper": 0}, "taper is 0"),
        (FREQUENCIES, {"harmonics": 4.5}, "Give an integer"),
        (FREQUENCIES[5:], {}, "evenly spaced frequencies from zero"),
        (FREQUENCIES**2, {}, "evenly spaced frequencies from zero"),
        (np.arange(100) / 4, {}, "duration of at least"),
    ],
)
def test_bad_set_up_is_never_swallowed(frequencies, options, message):
    with pytest.raises(ValueError, match=message):
        lisa.tdi_emri(frequencies, **SOURCE, **options, catch_waveform_errors=True)


@pytest.mark.parametrize(
    ("names", "options", "message"),
    [
        (["A", "I"], {}, "Cannot analyse"),
        (["A", "A"], {}, "Cannot analyse"),
        ([], {}, "Cannot analyse"),
        (["A"], {"noise_model": "aLIGO"}, "no noise model"),
        (["I"], {"maximum_frequency": 0.06}, "half the sampling frequency"),
        (["I"], {"minimum_frequency": 0}, "above zero"),
        (["E"], {"maximum_frequency": 0.04}, "vanishes at 0.03 Hz"),
    ],
)
def test_bad_channels(names, options, message):
    with pytest.raises(ValueError, match=message):
        lisa.lisa_channels(names, 2e5, 0.1, **options)


def test_window_is_scipys_tukey_between_the_margins():
    window = lisa.data_window(np.arange(10_001) * 100, 1e6, taper=0.048)
    assert np.allclose(window, np.pad(tukey(9601, 0.05), 200), atol=1e-12)
