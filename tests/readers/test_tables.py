"""Noise curves and sample tables give the same numbers however they were saved."""

import gzip
from pathlib import Path

import bilby
import numpy as np
import pandas as pd
import pytest

from bilby_gprmarg.readers import read_noise_curve, read_samples
from tests.cli_event import saved

FREQUENCIES = [10.0, 20.5, 100.0, 1024.0]
POWER = [2.5e-43, 3.25e-45, 1.5e-47, 4e-47]
PLAIN = "10 2.5e-43\n20.5 3.25e-45\n100 1.5e-47\n1024 4e-47\n"
SHIPPED = sorted((Path(bilby.gw.detector.__file__).parent / "noise_curves").glob("*_[ap]sd.txt"))

CURVES = {
    "plain": PLAIN,
    "commented header": "#Frequency\tStrain\n" + PLAIN.replace(" ", "\t"),
    "title and header": "O4 run 3\nFrequency (Hz),PSD (1/Hz)\n" + PLAIN.replace(" ", ","),
    "numbered title": "Detector H1 run 3\n" + PLAIN,
    "matlab comment": "% f S\n" + PLAIN,
    "inline comments": PLAIN.replace("\n", "  # noted\n"),
    "crlf": PLAIN.replace("\n", "\r\n"),
    "cr": PLAIN.replace("\n", "\r"),
    "blank rows": "\n" + PLAIN.replace(" ", ",").replace("\n", "\n,\n \n"),
    "trailing commas": PLAIN.replace(" ", ", ").replace("\n", ",\n"),
    "quoted": '"' + PLAIN.replace(" ", '","').replace("\n", '"\n"')[:-1],
    "decimal commas": "sep=;\n" + PLAIN.replace(" ", ";").replace(".", ","),
    "aligned with tabs": PLAIN.replace("10 ", "10\t\t").replace(" ", "\t"),
    "fortran": PLAIN.replace("e", "D"),
    "unicode minus": PLAIN.replace("-", "\u2212").replace(" ", "\u00a0"),
    "descending": "\n".join(reversed(PLAIN.split("\n"))),
    "frequency second": "".join(f"{s} {f}\n" for f, s in zip(FREQUENCIES, POWER, strict=True)),
    "repeated row": PLAIN + "1024 4e-47\n",
    "placeholders": "0 0.25\n5 0.25\n" + PLAIN + "2048 0\n4096 inf\n",
    "mark": PLAIN.encode("utf-8-sig"),
    "utf-16": PLAIN.encode("utf-16"),
    "utf-16 without a mark": PLAIN.encode("utf-16-be"),
    "latin-1": ("# Fréquence\n" + PLAIN).encode("latin-1"),
    "gzip": gzip.compress(PLAIN.encode(), mtime=0),
}


@pytest.mark.parametrize("form", CURVES)
def test_a_curve_reads_the_same_in_any_form(form):
    curve = read_noise_curve(saved(CURVES[form]))
    assert curve.frequency_array.tolist() == FREQUENCIES
    assert curve.psd_array.tolist() == POWER


@pytest.mark.parametrize("path", SHIPPED, ids=lambda path: path.stem)
def test_bilbys_curves_match_bilby_and_the_wrong_kind_is_noticed(path):
    kind = path.stem[-3:]
    stock = bilby.gw.detector.PowerSpectralDensity(**{f"{kind}_file": str(path)})
    np.testing.assert_array_equal(read_noise_curve(path.name, kind).psd_array, stock.psd_array)
    with pytest.raises(ValueError, match=f"Give it as the {kind.upper()}"):
        read_noise_curve(path, "asd" if kind == "psd" else "psd")


def test_placeholders_get_no_weight_and_do_not_hide_the_kind():
    rows = [f"{f} 0.5" for f in range(1, 20)] + ["20 1e-23", "30 1e-23", "40 1", "50 2e-23"]
    path = saved("\n".join([*rows, "60 2e-23"]))
    power = read_noise_curve(path, "asd").power_spectral_density_interpolated
    expected = [np.inf, np.inf, 1e-46, np.inf, np.inf, 4e-46]
    np.testing.assert_allclose(power([5, 19.5, 25, 35, 45, 55]), expected)
    with pytest.raises(ValueError, match="amplitude spectral density"):
        read_noise_curve(path, "psd")


@pytest.mark.parametrize("detector", ["H1", "L1"])
def test_the_published_curves_of_gw190412(detector, data_folder):
    path = data_folder / "psd" / f"GW190412_{detector}_psd.dat"
    frequencies, values = np.loadtxt(path).T
    power = read_noise_curve(path).power_spectral_density_interpolated(frequencies)
    assert (values == 0.25).sum() > 100
    np.testing.assert_array_equal(power, np.where(values == 0.25, np.inf, values))
    with pytest.raises(ValueError, match="Give it as the PSD"):
        read_noise_curve(path, "asd")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("\n \n", "is empty"),
        ("frequency psd\n", "no rows of numbers"),
        (b"\x89HDF\r\n\x1a\n\0\0\0\0", "not a text file"),
        (gzip.compress(PLAIN.encode(), mtime=0)[:-9], "cut short"),
        (PLAIN + "2048\n", "Line 5 .* has 1 values"),
        (PLAIN.replace("10 ", "1O "), "Line 1 .* '1O' where a number belongs"),
        (PLAIN.replace("1.5e-47", "nan"), "Line 3 .* NaN"),
        (PLAIN.replace("1.5e-47", "N/A"), "Line 3 .* NaN"),
        (PLAIN.replace("1.5e-47", "0"), "Line 3 .* zero or negative"),
        (PLAIN.replace("1.5e-47", "-1.5e-47"), "Line 3 .* zero or negative"),
        (PLAIN.replace("1024", "100"), "Line 4 .* second value for the same frequency"),
        (PLAIN.replace("1024", "1,024"), "Line 4 .* '1,024'"),
        ("1,024;1e-46\n2,048;1e-46\n", "decimals or thousands"),
        (PLAIN.replace("\n", " 1e-46\n"), "needs two columns"),
        ("10 -46\n20 -47\n", "not scaled or as a logarithm"),
    ],
)
def test_a_faulty_curve_is_refused_with_its_cause(content, message):
    with pytest.raises(ValueError, match=message):
        read_noise_curve(saved(content))


def test_a_curve_is_judged_over_its_band():
    path = saved("0 nan\n" + PLAIN)
    assert read_noise_curve(path, band=(20, 512)).psd_array.tolist() == POWER
    with pytest.raises(ValueError, match="covers 10 to 1024 Hz, and the band is 2000 to 4000"):
        read_noise_curve(path, band=(2000, 4000))


def test_a_missing_file_and_a_folder(tmp_path):
    with pytest.raises(FileNotFoundError, match="absent.txt"):
        read_noise_curve(tmp_path / "absent.txt")
    with pytest.raises(ValueError, match="is a folder"):
        read_samples(tmp_path)


SAMPLES = pd.DataFrame(
    {
        "chirp_mass": [30.125, 29.5, 31.0],
        "chi_1": [-0.25, 1e-5, 0.5],
        "geocent_time": [1126259462.4101562, 1126259462.5, 1126259462.25],
    }
)
EXTRAS = SAMPLES.assign(approximant="IMRPhenomD", snr=[1 + 2j, 3j, 2 - 1j], unused=np.nan)
CSV = SAMPLES.to_csv(index=False)
TABLES = {
    "bilby": SAMPLES.to_csv(index=False, sep=" "),
    "pesummary": SAMPLES.to_csv(index=False, sep="\t"),
    "numpy": "# " + SAMPLES.to_csv(index=False, sep=" "),
    "pandas index": SAMPLES.to_csv(),
    "pandas index, tabs": SAMPLES.to_csv(sep="\t"),
    "pandas index, spaces": SAMPLES.to_csv(sep=" "),
    "text and complex columns": EXTRAS.to_csv(index=False),
    "european": SAMPLES.to_csv(index=False, sep=";", decimal=",", lineterminator="\r\n"),
    "title and units": "Samples of GW150914,,\n" + CSV.replace("time\n", "time\nMsun,none,s\n"),
    "comment as wide as the header": "# made by bilby\n" + SAMPLES.to_csv(index=False, sep=" "),
    "words": CSV.replace("chirp_mass", "Chirp Mass").replace("chi_1", "CHI_1"),
    "joined files": SAMPLES[:2].to_csv(index=False) + SAMPLES[2:].to_csv(index=False),
    "spreadsheet": (CSV + ",,\n,,\n").encode("utf-8-sig"),
}


@pytest.mark.parametrize("form", TABLES)
def test_samples_read_the_same_in_any_form(form):
    pd.testing.assert_frame_equal(read_samples(saved(TABLES[form])), SAMPLES, check_exact=True)


def test_one_column_of_samples():
    assert read_samples(saved("M\n9.5\n10.5\n")).to_dict("list") == {"M": [9.5, 10.5]}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CSV.partition("\n")[2], "no header"),
        (CSV.replace("29.5", ""), "Line 3 .* no value, or NaN, for chirp_mass"),
        (CSV.replace("29.5", "29.5 Msun"), "Line 3 .* '29.5 Msun'"),
        (CSV.replace("chi_1", "chirp_mass"), "two columns called chirp_mass"),
        (CSV.replace("29.5", "#DIV/0!"), "Line 3 .* '#DIV/0!'"),
        ("mu,a\n1,(0.5)\n2,(0.25)", r"Line 2 .* '\(0.5\)'"),
        (CSV + "30.5,0.1", "Line 5 .* has 2 values"),
    ],
)
def test_a_faulty_table_is_refused_with_its_cause(content, message):
    with pytest.raises(ValueError, match=message):
        read_samples(saved(content))
