"""An analysis stays whole: a flag changes what it names, and what cannot be followed is refused."""

import os
import pickle
import re
import socket
import subprocess
import sys
from pathlib import Path

import bilby
import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import i0e

import bilby_gprmarg as gprmarg
from bilby_gprmarg.cli.distance import without_table
from bilby_gprmarg.readers.pipe import read_pipe_file
from tests import cli_event as event
from tests import pipe_runs
from tests.cli_fixtures import TOY
from tests.pipe_runs import GPS, rebuild, write_ini

BUILD = "build --bilby-pipe event.ini --accurate IMRPhenomXAS --size 6 --no-progress --overwrite"
RUN = "run --bilby-pipe event.ini --accurate IMRPhenomXAS"
RESULT = "--result run/event_result.json"
FREE_DISTANCE = {"luminosity_distance": "PowerLaw(alpha=2, minimum=500, maximum=4000)"}
SWITCH = "BILBY_INCORRECT_PSD_NORMALIZATION"


@pytest.fixture(autouse=True)
def nothing_spent(monkeypatch):
    """No test here may sample, build bilby's table over distance, or use the network."""
    table = "bilby.gw.GravitationalWaveTransient._create_lookup_table"
    monkeypatch.setattr(table, lambda _: pytest.fail("built the table"))
    monkeypatch.setattr(bilby, "run_sampler", lambda *_, **__: pytest.fail("sampled"))
    monkeypatch.setattr(socket, "getaddrinfo", lambda *_, **__: pytest.fail("used the network"))


@pytest.fixture
def pipe():
    pytest.importorskip("bilby_pipe")


def save_result(likelihood, **meta_data):
    """run/event_result.json of this likelihood, with more entries for its ``meta_data``."""
    result = bilby.read_in_result(str(event.finished_result(Path("run"), likelihood=likelihood)))
    result.meta_data["likelihood"].update(meta_data)
    result.save_to_file(overwrite=True)


def test_another_noise_curve_keeps_each_band_and_notch(run, finished):
    build = f"build {RESULT} --accurate IMRPhenomXAS --size 6 --error-model model.h5"
    assert "H1 (20 to 512 Hz), L1 (25 to 400 Hz, 1 notch)" in run(f"{build} --psd AdV_psd.txt")
    network = event.network()
    for detector in network:
        detector.power_spectral_density = bilby.gw.detector.PowerSpectralDensity(
            psd_file="AdV_psd.txt"
        )
    expected = gprmarg.train(gprmarg.TrainingSet.load("training_set.h5"), network)
    found = gprmarg.ErrorModel.load("model.h5")
    np.testing.assert_allclose(found.mismatch_before, expected.mismatch_before, rtol=1e-6)


def test_a_flag_changes_only_what_it_names(pipe):
    write_ini(
        detectors="[H1, L1]",
        minimum_frequency="{H1: 20, L1: 25, waveform: 12}",
        waveform_approximant="IMRPhenomXHM",
        mode_array="[[2, 2], [2, -2]]",
    )
    ours = rebuild("--bilby-pipe event.ini --minimum-frequency 30 --approximate-arguments a=1")
    assert [x.minimum_frequency for x in ours.network] == [30, 30]
    assert [x.arguments["minimum_frequency"] for x in (ours.slow, ours.fast)] == [12, 12]
    assert (ours.fast.arguments["a"], len(ours.fast.arguments["mode_array"])) == (1, 2)
    assert not {"a", "mode_array"} & set(ours.slow.arguments)


def test_a_higher_rate_reaches_a_time_domain_model(pipe):
    """bilby_pipe always states a highest frequency, from which LAL would take its own rate."""
    write_ini(maximum_frequency=224)
    options = "--accurate SEOBNRv4_opt --accurate-sampling-frequency 1024"
    ours = rebuild(f"--bilby-pipe event.ini {options}")
    found = ours.slow.create().frequency_domain_strain(event.SOURCE)
    expected = event.generator("SEOBNRv4_opt").frequency_domain_strain(event.SOURCE)
    np.testing.assert_array_equal(found["plus"], expected["plus"])
    assert ours.fast.arguments["maximum_frequency"] == ours.network[0].maximum_frequency == 224


def test_the_fast_models_arguments_do_not_reach_the_accurate_function(run, toy):
    same = TOY.replace("toy_models.fast", "toy_models.slow").replace(
        "-accurate-arg", "-approximate-arg"
    )
    run(same)
    provenance = gprmarg.TrainingSet.load("training_set.h5").provenance
    assert provenance.approximate["waveform_arguments"] == {"error": 0.1}
    assert provenance.accurate["waveform_arguments"] == {}


def test_the_band_and_the_grid_of_saved_data_cannot_be_changed(run, finished):
    command = f"run {RESULT} --accurate IMRPhenomXAS"
    assert "zero outside the run's band" in run(f"{command} --minimum-frequency 15", status=2)
    assert "are 4 s at 1024 Hz, and the model 8 s" in run(f"{command} --duration 8", status=2)


@pytest.mark.parametrize("saved", [True, False])
def test_a_multibanded_run_keeps_its_band_below_20_hz(run, saved):
    network = bilby.gw.detector.InterferometerList(["CE"])
    network[0].minimum_frequency = 10
    network.set_strain_data_from_zero_noise(1024, 16, event.START - 12)
    arguments = {"waveform_approximant": "IMRPhenomD", "reference_frequency": 20}
    sequence = bilby.gw.WaveformGenerator(
        frequency_domain_source_model=bilby.gw.source.binary_black_hole_frequency_sequence,
        waveform_arguments=arguments,
    )
    likelihood = bilby.gw.likelihood.MBGravitationalWaveTransient(
        network, sequence, 28, priors=event.priors()
    )
    save_result(likelihood)
    if saved:
        network.to_pickle("run")
    data = "--data run/ifo_list_CE.pkl" * saved
    text = run(f"bias {RESULT} {data} --accurate IMRPhenomXAS --at chirp_mass=30 mass_ratio=0.8")
    plain = event.generator("IMRPhenomXAS")
    plain.duration, plain.waveform_arguments["minimum_frequency"] = 16, 10
    network.inject_signal(parameters=dict(event.SOURCE), waveform_generator=plain)
    expected = network[0].meta_data["optimal_SNR"]
    assert float(re.search(r"SNR ([\d.]+),", text)[1]) == pytest.approx(expected, rel=5e-3)


def test_an_roq_run_keeps_its_own_default_reference_frequency(finished):
    nodes = {"frequency_nodes_linear": np.array([20.25, 60]), "waveform_approximant": "IMRPhenomD"}
    roq = bilby.gw.source.binary_black_hole_roq
    save_result(None, frequency_domain_source_model=roq, waveform_arguments=nodes)
    ours = rebuild(RESULT)
    assert ours.fast.create().waveform_arguments == event.generator().waveform_arguments


def test_an_events_name_is_never_taken_for_gps_zero(run, pipe):
    event.network().to_pickle(".")
    real = {"gaussian_noise": False, "sampling_frequency": 1024, "detectors": "[H1, L1]"}
    write_ini(trigger_time="GW150914", **real)
    files = "--bilby-pipe event.ini --data ifo_list_H1L1.pkl"
    assert "Add --trigger-time" in run(f"{RUN} {files}", status=2)
    prior = rebuild(f"{files} --trigger-time 1126259462").priors["geocent_time"]
    assert (prior.minimum, prior.maximum) == (1126259461.9, 1126259462.1)
    wrong = run(f"{RUN} {files} --trigger-time 1135136350", status=2)
    assert "the data run from 1126259460.000 to 1126259464.000" in wrong
    run(BUILD)  # A training set has no arrival time.
    write_ini(**real)
    assert "would have no effect" in run(f"{RUN} {files} --trigger-time 5", status=2)


def test_the_users_cosmology_reaches_a_prior_file_and_is_then_undone(run, pipe):
    write_ini(cosmology="WMAP9")
    distance = "bilby.gw.prior.UniformSourceFrame(100, 5000, name='luminosity_distance')"
    Path("own.prior").write_text(event.PRIOR_FILE.replace("800", distance))
    priors = rebuild("--bilby-pipe event.ini --prior own.prior").priors
    assert priors["luminosity_distance"].cosmology.name == "WMAP9"
    assert priors["geocent_time"].maximum == GPS + 0.1
    assert "Cosmology:   WMAP9" in run(BUILD)
    assert bilby.gw.cosmology.get_cosmology().name == "Planck15"


def test_settings_of_the_cluster_and_the_sampler_block_only_a_step_that_uses_them(run, pipe):
    write_ini(
        conda_env="/cluster/envs/production",
        request_memory="8 GB",
        sampler="['aspire']",
        distance_marginalization_lookup_table="/cluster/table.npz",
    )
    run(BUILD)
    assert gprmarg.TrainingSet.load("training_set.h5").provenance.bounds["chirp_mass"] == (28, 32)
    assert "no sampler 'aspire' here" in run(RUN, status=2)
    Path("event.prior").unlink()
    assert "Give it with --prior" in run(BUILD, status=2)
    run("train training_set.h5 --bilby-pipe event.ini")


@pytest.mark.parametrize(
    "setting",
    [
        "likelihood-type = my_package.StudentLikelihood",
        "likelihood-type = zero",
        "analysis-input-class = my_package.Input",
        "analysis-executable = my_sampler",
        "convert-to-flat-in-component-mass = True",
        "reweighting-configuration = {calibration-marginalization: True}",
    ],
)
def test_a_setting_that_makes_another_likelihood_is_refused_by_name(run, pipe, setting):
    write_ini(**dict([setting.split(" = ")]))
    assert f"here: {setting.split()[0]}" in run(RUN, status=2)
    assert not Path("outdir_gprmarg").exists()


def test_a_missing_envelope_is_named_and_the_dump_stands_in(run, pipe):
    np.savetxt("cal.txt", [[f, 1, 0, 0.97, -0.02, 1.03, 0.02] for f in np.geomspace(5, 600, 20)])
    write_ini(calibration_model="CubicSpline", spline_calibration_envelope_dict="{H1: cal.txt}")
    own = pipe_runs.prepare()
    Path("cal.txt").unlink()
    assert "no file cal.txt, which spline-calibration-envelope-dict" in run(RUN, status=2)
    ours = rebuild(f"--bilby-pipe event.ini --data {own.dump}")
    assert ours.priors["recalib_H1_amplitude_3"].sigma == pytest.approx(0.03, rel=0.01)
    np.testing.assert_allclose(ours.values(own.samples), own.values, rtol=0, atol=1e-6)


def test_an_envelope_as_a_spreadsheet_saves_it(run, pipe):
    rows = [f"{f},1,0,0.97,-0.02,1.03,0.02" for f in (5, 20, 80, 200, 600)]
    Path("cal.csv").write_text("\r\n".join(["f,a,p,al,pl,au,pu", *rows]), encoding="utf-16")
    write_ini(calibration_model="CubicSpline", spline_calibration_envelope_dict="{H1: cal.csv}")
    assert rebuild("--bilby-pipe event.ini").priors["recalib_H1_phase_3"].sigma == pytest.approx(
        0.02
    )
    assert "Without calibration-correction-type" in run(BUILD)
    Path("cal.csv").write_text("5 1\n600 1\n")
    assert "cal.csv is no calibration envelope" in run(RUN, status=2)


def test_marginalized_calibration_keeps_the_runs_curves(pipe):
    uncertain = {
        f"spline_calibration_{x}_uncertainty_dict": "{H1: 0.2}" for x in ("amplitude", "phase")
    }
    curves = {"calibration_marginalization": True, "number_of_response_curves": 20}
    write_ini(calibration_model="CubicSpline", **uncertain, **curves)
    own = pipe_runs.prepare()
    for files in ("--bilby-pipe event.ini", f"--data {own.dump}", f"--result {own.result}"):
        ours = rebuild(files)
        assert ours.analysis.options["calibration_lookup_table"] == {"H1": "H1_calibration_file.h5"}
        np.testing.assert_allclose(ours.values(own.samples), own.values, rtol=0, atol=1e-6)


def test_what_is_known_beforehand_is_refused_before_the_pilot(run, pipe):
    tilted = dict.fromkeys(("chi_1", "chi_2")) | {"a_1": 0.5, "a_2": 0.3, "tilt_1": 1.0}
    tilted |= {"tilt_2": 2.0, "phi_12": 1.0, "phi_jl": 2.0}
    marginalized = {"phase_marginalization": True, "distance_marginalization": True}
    for prior, fast, options, message in (
        (tilted, "IMRPhenomPv2", "--accurate IMRPhenomXP", "since the spins precess"),
        ({}, "IMRPhenomD", "--accurate IMRPhenomXHM", "IMRPhenomXHM has higher modes"),
        ({"mass_ratio": 0.3}, "IMRPhenomHM", "", "IMRPhenomHM has several harmonics"),
        (tilted, "IMRPhenomPv2", "", "IMRPhenomXAS takes only aligned"),
        ({"lambda_1": 300, "lambda_2": 0}, "IMRPhenomD", "", "tides, which IMRPhenomXAS lacks"),
        ({}, "IMRPhenomD", "--budget 10", "at least 58"),
        ({}, "IMRPhenomD", "--duration 1e7", "GB of memory"),
    ):
        write_ini(prior | FREE_DISTANCE, waveform_approximant=fast, **marginalized)
        assert message in run(f"{RUN} {options}", status=2)
        assert not Path("outdir_gprmarg").exists()


@pytest.mark.parametrize("phase", [False, True])
def test_the_stock_likelihood_without_a_table_is_the_integral_over_distance(phase):
    priors = event.priors()
    priors["luminosity_distance"] = prior = bilby.core.prior.PowerLaw(2, 100, 3000)
    network, generator = event.network(), event.generator()
    options = {"distance_marginalization": True, "phase_marginalization": phase}
    found = without_table(network, generator, priors=priors, **options)
    plain = bilby.gw.GravitationalWaveTransient(network, generator)
    signal = generator.frequency_domain_strain(event.SOURCE)
    products = [plain.calculate_snrs(signal, x, parameters=event.SOURCE) for x in network]
    match, power = sum(x.d_inner_h for x in products), sum(x.optimal_snr_squared for x in products)

    def integrand(distance):
        z = (abs(match) if phase else match.real) * 800 / distance
        return (
            prior.prob(distance)
            * (i0e(z) if phase else 1)
            * np.exp(z - power * (1 + (800 / distance) ** 2) / 2)
        )

    expected = np.log(quad(integrand, 100, 3000, points=[700, 900], epsabs=0)[0]) + power / 2
    assert found.log_likelihood_ratio(dict(event.SOURCE)) == pytest.approx(expected, abs=1e-3)


def test_no_table_is_built_when_a_result_is_the_pilot(run, finished, monkeypatch):
    reached = []
    monkeypatch.setattr("bilby_gprmarg.cli.finish.finish", lambda *given: reached.append(given[2]))
    finished.meta_data["likelihood"]["distance_marginalization"] = True
    finished.priors["luminosity_distance"] = bilby.core.prior.PowerLaw(2, 100, 3000)
    finished.save_to_file(overwrite=True)
    run(f"run {RESULT} --accurate IMRPhenomXAS")
    assert reached[0].stock.distance_marginalization and not list(Path().rglob("*.npz"))


def test_a_result_with_bilbys_old_window_normalization_is_recognized(run, monkeypatch):
    network = event.network()
    for detector, roll_off in zip(network, (0.4, 1.0), strict=True):
        detector.strain_data.roll_off = roll_off
        series = np.random.default_rng(0).normal(0, 1e-22, 4096)
        detector.strain_data.set_from_time_domain_strain(series, 1024, 4, event.START)
    network.to_pickle("run")
    monkeypatch.setenv(SWITCH, "TRUE")
    save_result(bilby.gw.GravitationalWaveTransient(network, event.generator()))
    monkeypatch.delenv(SWITCH)
    files = f"{RESULT} --data run/ifo_list_H1L1.pkl"
    assert "old window normalization" in run(f"run {files} --accurate IMRPhenomXAS", status=2)
    reached = []
    monkeypatch.setattr(
        "bilby_gprmarg.cli.finish.finish", lambda *given: reached.append(given[2].stock)
    )
    for choice in ("TRUE", "FALSE"):
        monkeypatch.setenv(SWITCH, choice)
        run(f"run {files} --accurate IMRPhenomXAS --label {choice}")
        reached[-1] = reached[-1].interferometers[1].power_spectral_density_array[400]
    assert reached[0] / reached[1] == pytest.approx(1 - 5 / 8 * 0.5, rel=1e-3)

    path = Path("run/event_result.json")
    path.write_text(re.sub(r'"version": "[^"]*"', '"version": "bilby=2.5.2"', path.read_text()))
    assert "from bilby 2.5." in run(f"build {files} --accurate IMRPhenomXAS --size 4")


def test_a_result_of_another_likelihood_is_reported(run, finished, monkeypatch):
    monkeypatch.setattr("bilby_gprmarg.cli.finish.finish", lambda *_: 0)
    stock = bilby.gw.GravitationalWaveTransient(event.network(), event.generator())
    samples = finished.posterior.head(10).drop(columns="log_likelihood")
    values = np.array([stock.log_likelihood_ratio(row) for row in samples.to_dict("records")])
    for shift in (0, 3):
        finished.posterior = samples.assign(log_likelihood=values + shift)
        finished.save_to_file(overwrite=True)
        text = run(f"run {RESULT} --accurate IMRPhenomXAS")
        assert re.findall(r"recorded one by (\S+) nat", text) == ["3"] * bool(shift)


def test_an_injection_file_runs_no_code(pipe):
    call = (
        '{"__prior__": true, "__module__": "os", "__name__": "mkdir", "kwargs": {"path": "made"}}'
    )
    Path("signal.json").write_text(f'{{"injections": {call}}}')
    write_ini(injection_file="signal.json")
    with pytest.raises(ValueError, match="os.mkdir is not a Prior"):
        rebuild("--bilby-pipe event.ini")
    assert not Path("made").exists()


def test_a_prior_dict_runs_no_code_while_the_data_are_made(pipe):
    prior = "{chirp_mass: Uniform(minimum=open('made', 'w').tell(), maximum=32)}"
    write_ini(prior_file=None, prior_dict=prior, injection_dict=event.SOURCE)
    analysis = read_pipe_file("event.ini")
    assert "priors" in analysis.faults and len(analysis.data()) == 1
    assert not Path("made").exists()


def test_a_detector_of_the_users_own_class_is_refused(run, finished):
    network = event.network()
    network[0].__class__ = gprmarg.Channel
    Path("own.pkl").write_bytes(pickle.dumps(network))
    assert "is a Channel" in run(f"run {RESULT} --data own.pkl --accurate IMRPhenomXAS", status=2)


@pytest.mark.slow
def test_a_closed_pipe_is_no_error_and_loses_no_work(toy):
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "bilby_gprmarg.cli", *TOY.split()]
    assert subprocess.run(command, stdout=writer, stderr=writer).returncode == 0
    os.close(writer)
    assert len(gprmarg.TrainingSet.load("training_set.h5")) == 10
