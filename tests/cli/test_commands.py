"""The gprmarg command gives what the Python interface gives, and explains a user's mistakes."""

import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

import bilby
import numpy as np
import pandas as pd
import pytest

import bilby_gprmarg as gprmarg
from bilby_gprmarg.cli import COMMANDS, main
from tests import cli_event as event
from tests.cli_fixtures import TOY

ACCURATE = "IMRPhenomXAS"
BUILD = f"build --result run/event_result.json --accurate {ACCURATE} --size 12 --no-progress"
FROM_PRIOR = (
    f"build --prior event.prior --approximate IMRPhenomD --accurate {ACCURATE} --no-progress "
    "--sampling-frequency 1024 --reference-frequency 20"
)


def python_set(region, size=12, **options):
    generators = event.generator(ACCURATE), event.generator()
    return gprmarg.build_training_set(*generators, region, size, progress=False, **options)


def assert_same_set(path, expected):
    found = gprmarg.TrainingSet.load(path)
    pd.testing.assert_frame_equal(found.points, expected.points, check_like=True)
    np.testing.assert_array_equal(found.accurate, expected.accurate)
    np.testing.assert_array_equal(found.approximate, expected.approximate)


def assert_same_model(path, expected):
    found = gprmarg.ErrorModel.load(path)
    np.testing.assert_allclose(found.mismatch_before, expected.mismatch_before, rtol=1e-6)
    np.testing.assert_allclose(found.mismatch_after, expected.mismatch_after, rtol=1e-2)


def rerun(model, **options):
    """A result that records the marginalized likelihood, and that likelihood."""
    priors = event.priors()
    with pytest.warns(gprmarg.WaveformErrorWarning, match="the prior reaches"):
        likelihood = gprmarg.GPRMarginalizedLikelihood(
            event.network(), event.generator(), model, priors=priors, **options
        )
    path = event.finished_result(Path("rerun"), "hdf5", likelihood)
    event.network().save_data("rerun", "event")
    return bilby.read_in_result(str(path)), likelihood


def test_one_command_goes_from_a_result_to_an_error_model(run, finished):
    text = run(f"{BUILD} --error-model models/model.h5 --seed 4 --margin 0.5")
    expected = python_set(finished, seed=4, margin=0.5)
    assert_same_set("training_set.h5", expected)
    assert_same_model("models/model.h5", gprmarg.train(expected, event.network()))
    assert "H1 (20 to 512 Hz), L1 (25 to 400 Hz, 1 notch)" in text
    assert "design curve" not in text
    assert not Path("training_set.h5.checkpoint").exists()
    assert gprmarg.ErrorModel.load("models/model.h5").identity[:16] in run(
        "inspect models/model.h5"
    )
    assert "Training set of 12 points" in run("inspect training_set.h5")


def test_a_result_without_its_noise_says_what_stands_in(run, finished):
    Path("run/H1_event_frequency_domain_data.dat").unlink()
    text = run(f"{BUILD} --error-model model.h5 --asd L1=aLIGO_mid_asd.txt")
    assert "noise of H1 is not known" in text
    assert "noise of L1" not in text


def test_build_from_a_prior_then_train_with_noise_files(run, finished):
    run(f"{FROM_PRIOR} --size 12 -o set.h5")
    expected = python_set(bilby.gw.prior.BBHPriorDict(filename="event.prior"))
    assert_same_set("set.h5", expected)

    network = bilby.gw.detector.InterferometerList(["H1", "V1"])
    curve = bilby.gw.detector.PowerSpectralDensity
    network[0].power_spectral_density = curve(asd_file="aLIGO_early_asd.txt")
    for detector in network:
        detector.minimum_frequency = 30
    noise = network[1].power_spectral_density
    table = pd.DataFrame({"Frequency": noise.frequency_array, "PSD": noise.psd_array})
    table.to_csv("virgo.csv", index=False, encoding="utf-8-sig", lineterminator="\r\n")
    run(
        "train set.h5 --asd H1=aLIGO_early_asd.txt --psd V1:virgo.csv --minimum-frequency 30 "
        "--kernel matern32 --jitter 1e-6"
    )
    model = gprmarg.train(expected, network, kernel="matern32", jitter=1e-6)
    assert_same_model("error_model.h5", model)


def test_samples_and_points_are_completed_by_the_prior(run, finished):
    finished.posterior[["chirp_mass", "mass_ratio", "phase"]].to_csv("samples.csv")
    run(f"{FROM_PRIOR} --samples samples.csv --size 12")
    assert_same_set("training_set.h5", python_set(finished))

    finished.save_posterior_samples("./whole.dat")
    run(f"{FROM_PRIOR.replace('--prior event.prior', '--samples whole.dat')} --size 12 -o alone.h5")
    assert_same_set("alone.h5", python_set(finished.posterior))

    Path("points.txt").write_text("# chirp_mass mass_ratio\n29 0.6\n30 0.9\n31 0.7\n")
    run(f"{FROM_PRIOR} --points points.txt -o exact.h5")
    exact = gprmarg.TrainingSet.load("exact.h5")
    assert exact.points["chirp_mass"].tolist() == [29, 30, 31]
    assert exact.points["chi_1"].tolist() == [0.3] * 3
    assert "time" not in exact.provenance.pinned


@pytest.mark.parametrize("region", ["--prior stars.prior --size 8", "--points stars.csv"])
def test_tides_in_the_region_reach_the_waveform(run, region):
    fixed = {"chirp_mass": 2, "mass_ratio": 0.9, "chi_1": 0, "chi_2": 0, "lambda_2": 300}
    lines = [f"{name} = {value}" for name, value in fixed.items()]
    Path("stars.prior").write_text("\n".join([*lines, "lambda_1 = Uniform(0, 500)"]))
    pd.DataFrame({**fixed, "lambda_1": [0, 100, 400]}).to_csv("stars.csv")
    models = "--approximate TaylorF2 --accurate IMRPhenomD_NRTidal"
    run(f"build {region} {models} --minimum-frequency 100")
    assert gprmarg.TrainingSet.load("training_set.h5").inputs == ("lambda_1",)


def test_build_from_a_bilby_pipe_file(run, finished):
    pytest.importorskip("bilby_pipe")
    Path("event.ini").write_text(event.PIPE_FILE)
    text = run(
        f"build --bilby-pipe event.ini --accurate {ACCURATE} --size 12 --error-model model.h5"
    )
    assert "12/12" in text  # the progress bar
    network = bilby.gw.detector.InterferometerList(["H1", "L1"])
    for detector, name, low in zip(network, ("late", "mid"), (20, 25), strict=True):
        curve = bilby.gw.detector.PowerSpectralDensity(psd_file=f"aLIGO_{name}_psd.txt")
        detector.power_spectral_density, detector.minimum_frequency = curve, low
    built = gprmarg.TrainingSet.load("training_set.h5")
    assert built.provenance.bounds["chirp_mass"] == (28, 32)
    assert_same_model("model.h5", gprmarg.train(built, network))
    assert not Path("outdir").exists()


def test_extend_keeps_the_old_points(run, finished):
    run(BUILD)
    old = gprmarg.TrainingSet.load("training_set.h5")
    run(f"{BUILD} --extend --size 5")
    new = gprmarg.TrainingSet.load("training_set.h5")
    assert len(new) == 17
    np.testing.assert_array_equal(new.accurate[:12], old.accurate)
    assert "IMRPhenomT" in run(f"{BUILD} --extend --accurate IMRPhenomT", status=2)
    assert len(gprmarg.TrainingSet.load("training_set.h5")) == 17


def test_a_users_own_models_and_channels(run, toy):
    run(f"{TOY} --error-model model.h5 --channels A --psd noise.csv")
    import toy_models

    fast = bilby.gw.WaveformGenerator(
        4,
        32,
        frequency_domain_source_model=toy_models.fast,
        parameter_conversion=bilby.gw.conversion.identity_map_conversion,
    )
    corrected = gprmarg.corrected_generator(fast, gprmarg.ErrorModel.load("model.h5"))
    band = slice(16, 48)
    ratio = (
        corrected.frequency_domain_strain({"rate": 1.5})["A"][band]
        / fast.frequency_domain_strain({"rate": 1.5})["A"][band]
    )
    np.testing.assert_allclose(ratio, 1.15, rtol=2e-3)


def test_an_interrupted_build_resumes_without_repeating_a_call(run, toy):
    Path("stop").touch()
    assert "the same command resumes" in run(TOY, status=130)
    assert not Path("training_set.h5").exists()
    Path("stop").unlink()
    run(TOY)
    calls = Path("calls.txt").read_text().split()
    assert (
        len(calls) == len(set(calls)) == gprmarg.TrainingSet.load("training_set.h5").accurate_calls
    )


def test_failures_are_listed_and_a_broken_model_is_explained(run, toy):
    Path("holes").touch()
    run(TOY)
    assert "RuntimeError: no waveform <here>" in run("inspect training_set.h5")
    broken = TOY.replace("slow", "broken").replace("--accurate-arguments error=0.1", "-o other.h5")
    assert "unsupported operand" in run(broken, status=2)
    assert not list(Path().glob("other.h5*"))


@pytest.mark.parametrize("marginalized", [False, True])
def test_validate_matches_the_python_report(run, finished, marginalized):
    run(f"{BUILD} --error-model model.h5")
    options = {"time_marginalization": marginalized, "phase_marginalization": marginalized}
    result, likelihood = rerun("model.h5", **options)
    report = gprmarg.validate(likelihood, event.generator(ACCURATE), result, 16, seed=2)
    assert report.trustworthy
    command = "validate model.h5 --result rerun/event_result.hdf5"
    assert str(report) in run(f"{command} --size 16 --seed 2")
    assert "NOT TRUSTWORTHY" in run(f"{command} --size 16 --accurate TaylorF2", status=3)


def test_validate_refuses_another_run_or_other_data(run, finished):
    run(f"{BUILD} --error-model model.h5")
    stock = "validate model.h5 --result run/event_result.json --size 16"
    assert "sampled with no error model" in run(stock, status=2)
    assert run(f"{stock} --before-rerun").count("a forecast") == 1
    assert "not the data of the run" in run(f"{stock} --before-rerun --psd AdV_psd.txt", status=2)
    rerun("model.h5")
    run("train training_set.h5 --detectors H1 -o other.h5")
    assert "another error model" in run("validate other.h5 --result rerun/event_result.hdf5", 2)
    for path in Path("run").glob("*.dat"):
        path.unlink()
    assert "does not hold its data" in run(f"{stock} --before-rerun", status=2)
    event.network().to_pickle("run")
    run(f"{stock} --before-rerun --data run/ifo_list_H1L1.pkl")


def test_a_marginalized_distance_needs_its_prior_or_value(run, finished):
    run(f"{BUILD} --error-model model.h5")
    finished.meta_data["likelihood"]["distance_marginalization"] = True
    finished.save_to_file(overwrite=True)
    validate = "validate model.h5 --result run/event_result.json --before-rerun --size 16"
    assert "does not record the distance prior" in run(validate, status=2)
    Path("event.prior").write_text(event.PRIOR_FILE.replace("800", "PowerLaw(2, 100, 3000)"))
    run(f"{validate} --prior event.prior")
    bias = f"bias --result run/event_result.json --accurate {ACCURATE}"
    assert "did not reconstruct it" in run(bias, status=2)
    assert re.search(r"luminosity_distance +500 ", run(f"{bias} --at luminosity_distance=500"))


def test_validate_keeps_sampled_calibration(run, finished):
    run(f"{BUILD} --error-model model.h5")
    network, priors = event.network(), event.priors()
    network[0].calibration_model = bilby.gw.calibration.CubicSpline("recalib_H1_", 20, 512, 4)
    nodes = bilby.gw.prior.CalibrationPriorDict.constant_uncertainty_spline(
        0.2, 0.2, 20, 512, 4, "H1"
    )
    priors.update(nodes)
    finished.priors = priors
    finished.posterior = finished.posterior.assign(**nodes.sample(len(finished.posterior)))
    finished.save_to_file(overwrite=True)
    with pytest.warns(gprmarg.WaveformErrorWarning, match="the prior reaches"):
        likelihood = gprmarg.GPRMarginalizedLikelihood(
            network, event.generator(), "model.h5", priors=priors
        )
    report = gprmarg.validate(likelihood, event.generator(ACCURATE), finished, 16, forecast=True)
    command = "validate model.h5 --result run/event_result.json --before-rerun --size 16"
    assert str(report) in run(command, status=0 if report.trustworthy else 3)


def test_plots_are_those_of_the_python_functions(run, finished):
    from bilby_gprmarg.diagnostics import plots

    run(f"{BUILD} --error-model model.h5")
    inspect = "inspect model.h5 --result run/event_result.json"
    assert "would have no effect without --plots" in run(inspect, status=2)
    assert "Train it first" in run("inspect training_set.h5 --plots plots", status=2)
    run(f"{inspect} --plots plots")
    plots.plot_training_points("model.h5", finished, event.generator(), filename="expected.png")
    assert Path("plots/training_points.png").read_bytes() == Path("expected.png").read_bytes()
    assert "add --overwrite" in run(f"{inspect} --plots plots", status=2)
    run("validate model.h5 --result run/event_result.json --before-rerun --size 16 --plots plots")
    assert len({path.read_bytes() for path in Path("plots").glob("*.png")}) == 6


def test_demo_receives_its_options(run, monkeypatch):
    calls = []
    monkeypatch.setattr("bilby_gprmarg.workflow.demo.run_demo", lambda *given: calls.append(given))
    run("demo")
    run("demo --outdir there --npool 1 --seed 7")
    assert calls == [("outdir_demo", 2, 1), ("there", 1, 7)]


def test_bias_is_taken_at_the_best_sample_in_the_priors_parameters(run, finished):
    best = finished.posterior.loc[finished.posterior["log_likelihood"].idxmax()]
    point = best[list(event.SOURCE)].to_dict()
    finished.posterior = bilby.gw.conversion.generate_mass_parameters(
        bilby.gw.conversion.generate_component_masses(finished.posterior)
    )
    finished.save_to_file(overwrite=True)
    generators = event.generator(ACCURATE), event.generator()
    report = gprmarg.cutler_vallisneri_bias(
        *generators, event.network(), point, None, event.priors()
    )
    assert str(report) in run(f"bias --result run/event_result.json --accurate {ACCURATE}")

    network = bilby.gw.detector.InterferometerList(["H1"])
    network.set_strain_data_from_zero_noise(1024, 4, event.START)
    report = gprmarg.cutler_vallisneri_bias(*generators, network, event.SOURCE, ["chirp_mass"])
    source = " ".join(f"{name}={value}" for name, value in event.SOURCE.items())
    assert str(report) in run(
        f"bias --approximate IMRPhenomD --accurate {ACCURATE} --detectors H1 --vary chirp_mass "
        f"--reference-frequency 20 --sampling-frequency 1024 --at {source}"
    )


BIAS = f"bias --prior event.prior --approximate IMRPhenomD --accurate {ACCURATE} --detectors H1"
RUN = f"run --result run/event_result.json --accurate {ACCURATE}"
MISTAKES = [
    (f"{BUILD} --size 0", "at least 1"),
    (f"{BUILD} --duration nan", "finite number"),
    (f"{BUILD} --size 1000000", "GB of memory"),
    (f"{BUILD} --accurate IMRPhenomXAZ", "nearest are IMRPhenomXAS"),
    (f"{BUILD} --accurate absent.model", "Cannot import absent.model"),
    (f"{BUILD} --result absent.json", "no file absent.json"),
    (f"{BUILD} --result event.prior", "cannot be read as a bilby result"),
    (f"{BUILD} --prior run/event_result.json", "not a prior"),
    (f"{BUILD} --psd AdV_psd.txt --kernel matern32", "--psd and --kernel would have no effect"),
    (f"{BUILD} --error-model m.h5 --psd H1=run/H1_event_asd.dat", "Give it as the ASD"),
    (f"{BUILD} --error-model m.h5 --asd AdV_psd.txt", "Give it as the PSD"),
    (f"{BUILD} --error-model m.h5 --psd V1=AdV_psd.txt", "the detectors are H1, L1"),
    (f"{BUILD} --error-model m.h5 --psd AdV_psd.txt CE_psd.txt", "two noise curves"),
    (f"{BUILD} --error-model m.h5 --minimum-frequency 600", "band of H1, 600 to 512 Hz, is empty"),
    (f"{BUILD} --error-model training_set.h5", "name one file"),
    (f"{BUILD} -o run/event_result.json --overwrite", "is no training set"),
    (f"{BUILD} -o run", "is a folder"),
    (f"{BUILD} -o event.prior/set.h5", "not a writable folder"),
    (f"{BUILD} --extend", "no training set at"),
    (f"{FROM_PRIOR} --margin 1", "--margin would have no effect"),
    (f"{FROM_PRIOR} --error-model m.h5", "Nothing names the detectors"),
    (f"{FROM_PRIOR} --error-model m.h5 --detectors X9", "no detector 'X9'"),
    (f"{FROM_PRIOR} --duration 0.3", "whole number of samples"),
    (f"build --prior event.prior --accurate {ACCURATE}", "Nothing names the fast model"),
    (f"build --approximate IMRPhenomD --accurate {ACCURATE}", "where to put the points"),
    (f"{RUN} --efficiency 90", "between 0 and 1"),
    (f"{RUN} --sampler dinesty", "dinesty"),
    (f"{RUN} --sampler-options label=x", "label is set by this command"),
    (f"{RUN} --outdir run --label event", "another --label"),
    (f"{RUN} --psd AdV_psd.txt", "not the data of the run"),
    ("train event.prior --detectors H1", "not an HDF5 file"),
    ("inspect event.prior", "not an HDF5 file"),
    (BIAS, "no chirp_mass, mass_ratio, phase"),
    (f"{BIAS} --at mass_1=30", "The prior has no mass_1"),
    (f"{BIAS} --at phase=half", "NAME=NUMBER"),
]


def test_a_mistake_is_explained_and_changes_no_file(run, finished, tmp_path):
    def files():
        return {path: path.is_dir() or path.read_bytes() for path in tmp_path.rglob("*")}

    before = files()
    for line, message in MISTAKES:
        assert message in run(line, status=2), line
        assert files() == before, line


def test_an_output_is_replaced_only_on_request(run, finished):
    run(f"{BUILD} --error-model error_model.h5")
    before = {path: path.read_bytes() for path in Path().glob("*.h5")}
    assert "add --overwrite" in run(f"{BUILD} --seed 2", status=2)
    assert "add --overwrite" in run("train training_set.h5 --detectors H1", status=2)
    assert "is no error model" in run(
        "train training_set.h5 --detectors H1 -o training_set.h5 --overwrite", status=2
    )
    assert {path: path.read_bytes() for path in before} == before
    run(f"{BUILD} --size 5 --overwrite")
    assert len(gprmarg.TrainingSet.load("training_set.h5")) == 5


def test_debug_lets_the_error_through():
    with pytest.raises(FileNotFoundError):
        main(["inspect", "absent.h5", "--debug"])


def test_the_guide_names_every_option(run):
    guide = (Path(__file__).parents[2] / "docs" / "command-line.md").read_text()
    for command in COMMANDS:
        name = command.__name__.rpartition(".")[2]
        options = re.findall(r"^  (?:-o.*, )?(--[a-z-]+)", run(f"{name} --help"), re.MULTILINE)
        assert "--debug" in options
        assert f"gprmarg {name}" in guide
        assert [option for option in options if not re.search(rf"{option}(?![\w-])", guide)] == []


def test_help_does_not_import_bilby():
    code = (
        "import json, sys; from bilby_gprmarg.cli import create_parser; "
        "create_parser().format_help(); print(json.dumps(list(sys.modules)))"
    )
    loaded = json.loads(subprocess.check_output([sys.executable, "-c", code]))
    assert not {"bilby", "numpy", "h5py"} & set(loaded)


@pytest.mark.slow
def test_the_installed_command_with_a_pool_and_a_mistake(toy):
    command = [str(Path(sys.executable).with_name("gprmarg")), *shlex.split(TOY), "--npool", "2"]
    subprocess.run(command, check=True, capture_output=True)
    assert len(gprmarg.TrainingSet.load("training_set.h5")) == 10
    again = subprocess.run(command, capture_output=True, text=True)
    assert again.returncode == 2
    assert again.stderr.startswith("gprmarg build: error: training_set.h5 exists")


@pytest.mark.slow
def test_from_a_sampled_run_to_a_validated_rerun(run):
    """With the derived columns, complex SNRs and restored priors of bilby's post-processing."""
    priors, network = event.priors(), event.network()
    network.to_pickle("outdir")
    likelihood = bilby.gw.GravitationalWaveTransient(
        network,
        event.generator(),
        priors=priors,
        time_marginalization=True,
        phase_marginalization=True,
    )
    stock = bilby.run_sampler(
        likelihood,
        priors,
        label="stock",
        nlive=30,
        sample="unif",
        bound="single",
        dlogz=1,
        seed=1,
        check_point=False,
        conversion_function=bilby.gw.conversion.generate_all_bbh_parameters,
    )
    data = "--data outdir/ifo_list_H1L1.pkl"
    files = f"--result outdir/stock_result.json {data}"
    run(f"{BUILD} {files} --error-model model.h5")
    assert gprmarg.TrainingSet.load("training_set.h5").inputs == ("chirp_mass", "mass_ratio")

    text = run(f"{RUN} {files} --reweight --sampler-options check_point=False")
    assert "nlive=30" in text and "sample=unif" in text
    assert not list(Path("outdir_gprmarg").rglob("*pilot*"))
    names = ("error_model.h5", "result.hdf5", "accurate_result.hdf5")
    model, ours, exact = (f"outdir_gprmarg/gprmarg_{name}" for name in names)
    assert re.search(r"  result +(\S+)", text)[1] == exact
    for found in map(bilby.read_in_result, (ours, exact)):
        assert found.log_bayes_factor == pytest.approx(stock.log_bayes_factor, abs=3)
        assert found.posterior["phase"].nunique() > 10
    assert found.meta_data["reweighting"]["efficiency"] > 0.99
    text = run(f"validate {model} --result {ours} {data} --size 16")
    assert float(re.search(r"reweighting efficiency +(\S+)", text)[1]) > 0.99


@pytest.mark.slow
def test_run_takes_a_bilby_pipe_file_to_a_validated_posterior_and_resumes(run):
    pytest.importorskip("bilby_pipe")
    one_free = event.PRIOR_FILE.replace("Uniform(minimum=0.5, maximum=1)", "0.8")
    Path("event.prior").write_text(one_free)
    injection = ", ".join(f"{name}: {value}" for name, value in event.SOURCE.items())
    Path("event.ini").write_text(
        f"{event.PIPE_FILE}injection = True\ninjection-dict = {{{injection}}}\n"
        "injection-waveform-approximant = IMRPhenomXAS\nphase-marginalization = True\n"
        "time-marginalization = True\n"
        "sampler-kwargs = {nlive: 30, sample: unif, bound: single, check_point_plot: False}\n"
    )
    command = (
        f"run --bilby-pipe event.ini --accurate {ACCURATE} --outdir out --label one --resample"
    )
    text = run(command)
    path = re.search(r"  result +(\S+)", text)[1]
    result = bilby.read_in_result(path)
    identity = result.meta_data["likelihood"]["error_model"]["identity"]
    assert identity == gprmarg.ErrorModel.load("out/one_error_model.h5").identity
    low, high = result.posterior["chirp_mass"].quantile([0, 1])
    assert low < 30 < high < low + 2
    assert result.sampler_kwargs["nlive"] == 30

    assert path in run(f"{command} --budget 500")
    assert bilby.read_in_result(path).log_evidence == pytest.approx(result.log_evidence, abs=1e-6)
    assert "another --label" in run(f"{command} --sampler-options nlive=50", status=2)


def test_run_keeps_the_calibration_priors_of_a_bilby_pipe_file(run):
    pytest.importorskip("bilby_pipe")
    from bilby_gprmarg.cli.likelihood import priors_to_sample
    from bilby_gprmarg.readers.pipe import read_pipe_file

    Path("event.prior").write_text(event.PRIOR_FILE)
    text = event.PIPE_FILE + "calibration-model = CubicSpline\nspline-calibration-nodes = 5\n"
    for kind in ("amplitude", "phase"):
        text += f"spline-calibration-{kind}-uncertainty-dict = {{H1: 0.1, L1: 0.2}}\n"
    Path("event.ini").write_text(text)
    priors = priors_to_sample(read_pipe_file("event.ini"))
    assert (priors["recalib_H1_phase_4"].sigma, priors["recalib_L1_amplitude_0"].sigma) == (
        0.1,
        0.2,
    )
    assert priors["recalib_L1_frequency_0"].peak == pytest.approx(25)


@pytest.mark.slow
def test_build_on_a_dask_scheduler(run, finished, monkeypatch):
    distributed = pytest.importorskip("distributed")
    # dask would otherwise look for this machine's address by routing to a public one.
    monkeypatch.setattr("distributed.utils._get_ip", lambda *_, **__: "127.0.0.1")
    local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None}
    with (
        distributed.LocalCluster(
            n_workers=1, threads_per_worker=1, processes=False, **local
        ) as own,
        distributed.Client(own) as client,
    ):
        run(f"{BUILD} --scheduler {own.scheduler_address}")
        assert client.run(lambda dask_worker: dask_worker.state.executed_count).popitem()[1] >= 9
        refusal = run(f"{BUILD} --overwrite --scheduler {own.scheduler_address} --npool 2", 2)
    assert "--npool would have no effect" in refusal
    assert_same_set("training_set.h5", python_set(finished))


def test_a_scheduler_without_dask_names_the_extra(run, finished, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "bilby_gprmarg[dask]" in run(f"{BUILD} --scheduler unused", status=2)
