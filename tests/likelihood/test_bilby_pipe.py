"""The example file through bilby_pipe itself, on GW150914."""

import os
import pickle
import re
from pathlib import Path

import bilby
import numpy as np
import pytest
from bilby.gw.result import CBCResult

import bilby_gprmarg as gprmarg
from tests import binaries, offline

EXAMPLE = Path(__file__).parents[2] / "examples" / "gw150914.ini"
# Masses, distance, time and phase stay free.
FIXED = {"chi_1": -0.05, "chi_2": -0.05, "ra": 1.95, "dec": -1.27, "theta_jn": 2.9, "psi": 1.0}


@pytest.fixture
def example(data_folder):
    """The example's text, with its data in place: bilby_pipe asks a server for a missing file."""
    if not os.environ.get("CI"):
        pytest.importorskip("bilby_pipe")
    Path("strain").symlink_to(data_folder / "strain")
    text = EXAMPLE.read_text()
    files = re.findall(r"strain/[\w.-]+", text)
    assert len(files) == 2 and all(map(os.path.isfile, files))
    return text


def changed(text, name, value):
    text, count = re.subn(rf"^(\s*{name}(?::| =)) .*?(,?)$", rf"\1 {value}\2", text, flags=re.M)
    assert count == 1
    return text


def shortened(text):
    for name, value in FIXED.items():
        text = changed(text, name, value)
    settings = "{nlive: 50, sample: rwalk, nact: 1, dlogz: 1, check_point_plot: False}"
    return changed(text, "sampler-kwargs", settings)


def check_sampled_values(result, model, tolerance):
    """The sampler must have seen the corrected likelihood, which is returned."""
    (dump,) = Path("outdir_gw150914").glob("data/*_data_dump.pickle")
    dump = pickle.loads(dump.read_bytes())
    generator = binaries.generator(maximum_frequency=896.0)
    priors = dump.priors_class(dump.priors_dict)
    likelihood = gprmarg.GPRMarginalizedLikelihood(
        dump.interferometers, generator, model, True, True, True, priors=priors
    )
    for sample in result.posterior[::20].to_dict("records"):
        point = priors.sample() | {name: sample[name] for name in result.search_parameter_keys}
        expected = sample["log_likelihood"]
        assert likelihood.log_likelihood_ratio(point) == pytest.approx(expected, abs=tolerance)
    return likelihood


@pytest.mark.slow
def test_local_run(example):
    Path("gw150914.ini").write_text(example)
    build = re.search(r"gprmarg build .*\n.*", example)[0].replace("\\\n#", "")
    offline.run(*build.split(), "--size", 48)
    Path("gw150914.ini").write_text(shortened(example))
    log = offline.run("bilby_pipe", "gw150914.ini", "--local")
    assert "WaveformErrorWarning" not in log

    outdir = Path("outdir_gw150914")
    (file,) = outdir.glob("result/*_result.hdf5")
    result, model = CBCResult.from_hdf5(str(file)), gprmarg.ErrorModel.load("error_model.h5")
    assert result.meta_data["likelihood"]["error_model"]["identity"] == model.identity
    assert result.time_marginalization and result.phase_marginalization
    assert result.distance_marginalization and not list(Path().rglob("*.npz"))
    posterior = result.posterior
    assert 29 < posterior["chirp_mass"].median() < 33
    assert 270 < posterior["luminosity_distance"].median() < 700
    assert 0 < np.abs(posterior["geocent_time"] - 1126259462.41).max() < 0.02
    assert len(list(outdir.glob("result/*_waveform.png"))) == 2
    assert list(outdir.glob("final_result/*_result.hdf5"))

    likelihood = check_sampled_values(result, model, tolerance=1e-6)
    accurate = binaries.generator("SEOBNRv4_opt", sampling_frequency=4096, maximum_frequency=896.0)
    report = gprmarg.validate(likelihood, accurate, result, size=16, progress=False)
    assert report.trustworthy and report.efficiency > 0.9


@pytest.mark.slow
def test_local_run_with_relative_binning(example, error_model):
    error_model.save("error_model.h5")
    text = changed(shortened(example), "plot-waveform", False) + "epsilon = 0.25\n"
    text = changed(text, "likelihood-type", "bilby_gprmarg.RelativeBinningGPRLikelihood")
    Path("binned.ini").write_text(text)
    assert "Relative binning is off" not in offline.run("bilby_pipe", "binned.ini", "--local")

    (file,) = Path("outdir_gw150914").glob("result/*_result.hdf5")
    result = CBCResult.from_hdf5(str(file))
    assert result.meta_data["likelihood"]["likelihood_class"] == "RelativeBinningGPRLikelihood"
    assert 29 < result.posterior["chirp_mass"].median() < 33
    check_sampled_values(result, error_model, tolerance=0.1)


@pytest.mark.slow
def test_every_job_that_needs_the_model_is_sent_it(example):
    Path("error_model.h5").touch()
    Path("cluster.ini").write_text(changed(example, "transfer-files", True))
    offline.run("bilby_pipe", "cluster.ini")
    for job in ("generation", "analysis_H1L1", "plot"):
        (file,) = Path("outdir_gw150914/submit").glob(f"*_{job}.submit")
        sent = re.search("transfer_input_files += +(.*)", file.read_text())[1]
        assert "error_model.h5" in sent.split(",")


def test_transferred_model_is_found_only_in_a_condor_job(error_model, monkeypatch):
    error_model.save("model.h5")
    arguments = binaries.detectors(), binaries.generator(), "/submit/node/model.h5"
    monkeypatch.delenv("_CONDOR_SCRATCH_DIR", raising=False)
    with pytest.raises(FileNotFoundError, match="make sure that the file reaches the node"):
        gprmarg.GPRMarginalizedLikelihood(*arguments)
    monkeypatch.setenv("_CONDOR_SCRATCH_DIR", os.getcwd())
    assert (
        gprmarg.GPRMarginalizedLikelihood(*arguments).error_model.identity == error_model.identity
    )


def test_none_as_bilby_pipe_spells_it(error_model):
    network = binaries.detectors(["H1"])
    with pytest.raises(ValueError, match="error_model is missing.*extra-likelihood-kwargs"):
        gprmarg.GPRMarginalizedLikelihood(network, binaries.generator(), "None")
    network[0].calibration_model = bilby.gw.calibration.Precomputed.constant_uncertainty_spline(
        0.05, 0.05, network[0].frequency_array[network[0].frequency_mask], 4, "H1", 3
    )
    likelihood = gprmarg.GPRMarginalizedLikelihood(
        network,
        binaries.generator(),
        error_model,
        calibration_marginalization=True,
        priors=binaries.priors(),
        calibration_lookup_table="None",
        number_of_response_curves=3,
    )
    assert len(likelihood.calibration_draws["H1"]) == 3


def test_users_distance_table_is_handed_on_and_never_written(error_model):
    def handed_on(table, **changes):
        likelihood = gprmarg.GPRMarginalizedLikelihood(
            binaries.detectors(),
            binaries.generator(),
            error_model,
            distance_marginalization=True,
            priors=binaries.priors(**changes),
            distance_marginalization_lookup_table=table,
        )
        return dict(np.load(likelihood.cached_lookup_table_filename))  # As bilby_pipe does.

    stock = bilby.gw.GravitationalWaveTransient(
        binaries.detectors(),
        binaries.generator(),
        distance_marginalization=True,
        priors=binaries.priors(),
        distance_marginalization_lookup_table={"lookup_table": np.ones((8, 8))},
    )
    stock.cache_lookup_table()
    file = Path(stock.cached_lookup_table_filename)
    before = file.read_bytes()
    for named in (str(file), file.stem, None):
        assert handed_on(named)["lookup_table"].shape == (8, 8)
    assert handed_on(str(file), luminosity_distance=bilby.core.prior.Uniform(10, 900)) == {}
    assert handed_on("missing.npz") == {}
    assert file.read_bytes() == before and os.listdir() == [file.name]
