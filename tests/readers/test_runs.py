"""Results, saved data and bilby_pipe files give back the analysis that they came from."""

import json
import os
import pickle
import socket
import subprocess
from pathlib import Path

import bilby
import h5py
import numpy as np
import pandas as pd
import pytest

from bilby_gprmarg.readers import read_result
from bilby_gprmarg.readers.analysis import read_run
from bilby_gprmarg.readers.dumps import read_interferometers
from bilby_gprmarg.readers.generators import GeneratorSettings
from bilby_gprmarg.readers.pipe import read_pipe_file
from tests import cli_event as event


def log_likelihoods(interferometers, generator, parameters=event.SOURCE):
    likelihood = bilby.gw.GravitationalWaveTransient(interferometers, generator)
    return [likelihood.noise_log_likelihood(), likelihood.log_likelihood_ratio(dict(parameters))]


def chirp(time_array, amplitude, *, rate=1.0):
    return {"plus": amplitude * np.sin(rate * time_array**2), "cross": 0 * time_array}


class MakesFolder:
    def __init__(self, path):
        self.path = str(path)

    def __reduce__(self):
        return os.mkdir, (self.path,)


@pytest.mark.parametrize("extension", ["json", "hdf5"])
def test_a_result_with_its_saved_data_gives_the_same_likelihood(tmp_path, extension):
    path = event.finished_result(tmp_path, extension)
    event.network().save_data(str(tmp_path), "event")
    run, stock = read_run(path), bilby.read_in_result(str(path))
    pd.testing.assert_frame_equal(run.result.posterior, stock.posterior)
    assert dict(run.priors) == dict(stock.priors)
    assert type(run.priors) is bilby.gw.prior.BBHPriorDict
    assert list(run.bands) == ["H1", "L1"]
    np.testing.assert_allclose(
        log_likelihoods(run.data(), run.waveform.create()),
        log_likelihoods(event.network(), event.generator()),
        rtol=1e-12,
    )


def test_a_moved_bilby_pipe_run_finds_its_data_dump(tmp_path):
    path = event.finished_result(tmp_path / "moved" / "result")
    content = json.loads(path.read_text())
    content["meta_data"]["data_dump"] = "outdir/data/ifo_list_H1L1.pkl"
    path.write_text(json.dumps(content))
    assert read_run(path).data is None
    event.network().to_pickle(str(tmp_path / "moved" / "data"))
    assert [detector.minimum_frequency for detector in read_run(path).data()] == [20, 25]


def test_a_relative_binning_result_gives_the_plain_model(tmp_path):
    path = event.finished_result(tmp_path)
    content = json.loads(path.read_text())
    settings = content["meta_data"]["likelihood"]
    settings["frequency_domain_source_model"]["__name__"] += "_relative_binning"
    settings["waveform_arguments"].update(fiducial=0, frequency_bin_edges=[20, 512])
    path.write_text(json.dumps(content))
    np.testing.assert_array_equal(
        read_run(path).waveform.create().frequency_domain_strain(event.SOURCE)["plus"],
        event.generator().frequency_domain_strain(event.SOURCE)["plus"],
    )


@pytest.mark.parametrize("extension", ["json", "hdf5"])
def test_a_truncated_result_is_refused(tmp_path, extension):
    path = event.finished_result(tmp_path, extension)
    path.write_bytes(path.read_bytes()[:5000])
    with pytest.raises(ValueError, match="cannot be read as a bilby result"):
        read_result(path)


def test_a_foreign_file_is_refused(tmp_path):
    h5py.File(tmp_path / "other.h5", "w").close()
    (tmp_path / "other.json").write_text("[1, 2]")
    for path in tmp_path.iterdir():
        with pytest.raises(ValueError, match="not a bilby result"):
            read_result(path)


def test_results_and_pickles_run_no_code(tmp_path):
    made = tmp_path / "made"
    path = event.finished_result(tmp_path)
    content = json.loads(path.read_text())
    content["priors"]["psi"].update(__module__="os", __name__="mkdir", kwargs={"path": str(made)})
    path.write_text(json.dumps(content))
    (tmp_path / "run.pkl").write_bytes(pickle.dumps(MakesFolder(made)))
    with pytest.raises(ValueError, match="os.mkdir is not a Prior"):
        read_result(path)
    with pytest.raises(ValueError, match="is a pickle"):
        read_result(tmp_path / "run.pkl")
    with pytest.raises(ValueError, match="Cannot read interferometers"):
        read_interferometers(tmp_path / "run.pkl")
    assert not made.exists()


def test_pickled_interferometers_keep_their_data_notches_and_calibration(tmp_path):
    stock = event.network()
    stock[0].calibration_model = bilby.gw.calibration.CubicSpline("recalib_H1_", 20, 512, 4)
    strain = np.random.default_rng(1).normal(0, 1e-22, 4096)
    stock[1].strain_data.roll_off = 0.4
    stock[1].strain_data.set_from_time_domain_strain(strain, 1024, 4, event.START)
    stock.to_pickle(str(tmp_path))
    path = next(tmp_path.iterdir())
    nodes = {
        f"recalib_H1_{kind}_{i}": 0.05 * i for kind in ("amplitude", "phase") for i in range(4)
    }
    np.testing.assert_allclose(
        log_likelihoods(read_interferometers(path), event.generator(), event.SOURCE | nodes),
        log_likelihoods(stock, event.generator(), event.SOURCE | nodes),
        rtol=1e-12,
    )
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(ValueError, match="Give a whole"):
        read_interferometers(path)


def test_another_model_keeps_only_the_arguments_that_it_shares():
    fast = GeneratorSettings(
        arguments={"waveform_approximant": "TaylorF2", "pn_phase_order": 4, "minimum_frequency": 15}
    )
    expected = {"waveform_approximant": "IMRPhenomD", "minimum_frequency": 15}
    assert fast.with_model("IMRPhenomD").create().waveform_arguments == expected
    own = fast.with_model("tests.readers.test_runs.chirp").with_arguments({"rate": 2.0}).create()
    assert own.time_domain_source_model.__name__ == "chirp"
    assert own.waveform_arguments == {"rate": 2.0}


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("IMRPhenonD", "The nearest are .*IMRPhenomD"),
        ("no_such_module.model", "PYTHONPATH"),
        ("bilby.gw.source.absent", "no function or class 'absent'"),
        ("__main__.model", "Move it to a module"),
    ],
)
@pytest.mark.parametrize("generator_class", ["WaveformGenerator", "LALCBCWaveformGenerator"])
def test_an_unknown_model_is_refused(name, message, generator_class):
    with pytest.raises(ValueError, match=message):
        GeneratorSettings(generator_class=generator_class).with_model(name).create()


@pytest.fixture
def pipe_file(tmp_path, monkeypatch):
    """Writes a bilby_pipe file with some lines changed. Any use of the network fails the test."""
    pytest.importorskip("bilby_pipe")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(socket, "getaddrinfo", lambda *_, **__: pytest.fail("used the network"))
    Path("event.prior").write_text(event.PRIOR_FILE)

    def write(**changes):
        lines = dict(line.split(" = ") for line in event.PIPE_FILE.splitlines())
        lines.update({key.replace("_", "-"): value for key, value in changes.items()})
        Path("event.ini").write_text("".join(f"{key} = {x}\n" for key, x in lines.items()))
        return tmp_path / "event.ini"

    return write


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_bilby_pipe_file_is_read_from_anywhere_and_writes_nothing(
    pipe_file, monkeypatch, tmp_path, encoding
):
    path = pipe_file()
    path.write_bytes(("# é\n" + path.read_text()).replace("\n", " \r\n\t\r\n").encode(encoding))
    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(tmp_path / "elsewhere")
    analysis = read_pipe_file(path)
    assert analysis.bands == {"H1": (20, 512), "L1": (25, 512)}
    assert analysis.noise["L1"] == ("aLIGO_mid_psd.txt", "psd")
    assert analysis.priors["geocent_time"].minimum == event.START + 1.9
    assert analysis.priors["chi_1"].peak == 0.3
    np.testing.assert_array_equal(
        analysis.waveform.create().frequency_domain_strain(event.SOURCE)["plus"],
        event.generator().frequency_domain_strain(event.SOURCE)["plus"],
    )
    assert {path.name for path in tmp_path.rglob("*")} == {"elsewhere", "event.ini", "event.prior"}


def test_a_prior_dict_and_a_named_prior(pipe_file):
    entries = "{\n  chirp-mass: Uniform(minimum=10, maximum=12),\n  mass_ratio: 0.5,\n}"
    priors = read_pipe_file(pipe_file(prior_file="None", prior_dict=entries)).priors
    assert (priors["chirp_mass"].maximum, priors["mass_ratio"].peak) == (12, 0.5)
    assert read_pipe_file(pipe_file(prior_file="4s")).priors["chirp_mass"].maximum == 45


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"duration": "four"}, "event.ini: .*duration"),
        ({"minimum_frequency": "{H1: 20}"}, "event.ini: .*L1"),
        ({"generation_seed": "None"}, "without generation-seed"),
        ({"gaussian_noise": False, "channel_dict": "{H1: GWOSC, L1: GWOSC}"}, "from a server"),
        ({"gaussian_noise": False, "trigger_time": "GW150914"}, "not a GPS time"),
        ({"gaussian_noise": False, "data_dict": "{H1: absent.gwf}"}, "no file absent.gwf"),
        ({"prior_file": "absent.prior"}, "no file absent.prior"),
    ],
)
def test_a_bilby_pipe_file_that_cannot_be_followed(pipe_file, changes, message):
    with pytest.raises((ValueError, FileNotFoundError), match=message):
        analysis = read_pipe_file(pipe_file(**changes))
        analysis.require("priors")
        analysis.data()


@pytest.mark.slow
def test_data_equal_those_of_bilby_pipes_generation_step(pipe_file):
    from bilby_pipe.utils import DataDump

    path = pipe_file()
    Path("outdir/data").mkdir(parents=True)
    command = ["bilby_pipe_generation", path.name, "--idx", "0"]
    subprocess.run(command, check=True, capture_output=True)
    dump = next(Path("outdir/data").glob("*data_dump.pickle"))
    expected = log_likelihoods(DataDump.from_pickle(dump).interferometers, event.generator())
    for interferometers in (read_interferometers(dump), read_pipe_file(path).data()):
        found = log_likelihoods(interferometers, event.generator())
        np.testing.assert_allclose(found, expected, rtol=1e-12)


@pytest.mark.slow
def test_real_strain_is_read_from_local_files_only(pipe_file, data_folder):
    folder = data_folder / "strain"
    files = {x: str(folder / f"{x[0]}-{x}_LOSC_4_V2-1126259446-32.hdf5") for x in ("H1", "L1")}
    real = {
        "gaussian_noise": False,
        "data_dict": files,
        "data_format": "hdf5.gwosc",
        "channel_dict": "{H1: Strain, L1: Strain}",
        "psd_dict": "None",
        "psd_length": 3,
    }
    for interferometer in read_pipe_file(pipe_file(**real)).data():
        assert 1e-24 < interferometer.amplitude_spectral_density_array[4 * 150] < 2e-23
        assert interferometer.strain_data.start_time == event.START
    with pytest.raises(ValueError, match="event.ini"):
        read_pipe_file(pipe_file(**real, trigger_time=1126259000)).data()
