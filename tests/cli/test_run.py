"""gprmarg run and validate, from the files that a run leaves to the accurate model's posterior."""

import re
import socket
import sys
from pathlib import Path

import bilby
import numpy as np
import pytest
from bilby.gw import GravitationalWaveTransient
from bilby.gw.utils import ln_i0
from scipy.special import logsumexp

import bilby_gprmarg as gprmarg
from tests import cli_event as event
from tests import pipe_runs
from tests.pipe_runs import GPS, rebuild, write_ini, write_metafile

RUN = "run --accurate IMRPhenomXAS"
STRAIN = {x: f"strain/{x[0]}-{x}_LOSC_4_V2-1126259446-32.hdf5" for x in ("H1", "L1")}
OWN_MODELS = """\
from bilby.gw.source import lal_binary_black_hole

def model(name, power=1):
    def source(frequencies, mass_1, mass_2, luminosity_distance, theta_jn, phase, **options):
        options["waveform_approximant"] = name
        binary = (mass_1, mass_2, luminosity_distance**power, *[0] * 6, theta_jn, phase)
        return lal_binary_black_hole(frequencies, *binary, **options)
    return source

broken, harmonics, leaking = model("Absent"), model("IMRPhenomXHM"), model("IMRPhenomD", 1.1)
"""


@pytest.fixture
def pipe(monkeypatch):
    pytest.importorskip("bilby_pipe")
    monkeypatch.setattr(socket, "getaddrinfo", lambda *_, **__: pytest.fail("used the network"))


@pytest.fixture
def reached(monkeypatch):
    """The stock likelihood, accurate generator, priors and pilot of each run, which stops there."""
    runs = []

    def stop(arguments, stem, given, is_reanalysis):
        runs.append((given.stock, *given.accurate.values(), given.priors, given.pilot))

    monkeypatch.setattr("bilby_gprmarg.cli.finish.finish", stop)
    return runs


def test_downloaded_strain_stands_in_for_the_server(run, pipe, reached, data_folder):
    Path("strain").symlink_to(data_folder / "strain")
    real = {"gaussian_noise": False, "n_simulation": 0, "detectors": "[H1, L1]", "psd_length": 3}
    local = {"data_format": "hdf5.gwosc", "channel_dict": "{H1: Strain, L1: Strain}"}
    write_ini(**real, **local, data_dict=str(STRAIN))
    own = pipe_runs.prepare()
    strain = "--strain " + " ".join(f"{name}={path}" for name, path in STRAIN.items())
    assert "data were saved" in run(f"{RUN} --data {own.dump} {strain}", status=2)

    command = f"{RUN} --bilby-pipe event.ini"
    for channel in ("GWOSC", "DCS-CALIB_STRAIN_C02"):
        write_ini(**real, channel_dict=f"{{H1: {channel}, L1: {channel}}}")
        assert "--strain H1=FILE" in run(command, status=2)
        ours = rebuild(f"--bilby-pipe event.ini {strain}")
        np.testing.assert_allclose(ours.values(own.samples), own.values, rtol=0, atol=1e-6)
    assert "amplitude spectral" not in run(f"{command} {strain} --psd aLIGO_early_psd.txt")
    for wrong, message in (
        (f"--strain H1={STRAIN['H1']}", "--strain L1=FILE"),
        (f"--strain {STRAIN['H1']}", "once for each of H1, L1"),
        (strain.replace("L-L1", "H-H1"), "holds the data of H1, not L1"),
        (strain.replace("1126259446", "1135136334"), "from GPS 1126259448.4 to 1126259460.4"),
    ):
        assert message in run(f"{command} {wrong}", status=2)


def test_a_catalogues_file_and_downloaded_strain_give_its_analysis(run, pipe, reached, data_folder):
    pytest.importorskip("pesummary")
    Path("strain").symlink_to(data_folder / "strain")
    real = {"gaussian_noise": False, "n_simulation": 0, "psd_length": 3, "time_reference": "H1"}
    local = {"data_format": "hdf5.gwosc", "channel_dict": "{H1: Strain}", "data_dict": str(STRAIN)}
    envelope = next((data_folder / "calibration").glob("*H1*"))
    spline = {
        "calibration_model": "CubicSpline",
        "spline_calibration_envelope_dict": f"{{H1: {envelope}}}",
    }
    write_ini(**real, **local, **spline, time_marginalization=True)
    own = pipe_runs.prepare()
    lines = (line.split(" = ") for line in Path("event.ini").read_text().splitlines())
    config = {key.replace("_", "-"): value for key, value in lines if not key.startswith("data")}
    config |= {"channel-dict": "{H1:DCS-CALIB_STRAIN_C01}", "psd-dict": "{H1:/cluster/H1.dat}"}
    config["spline-calibration-envelope-dict"] = "{H1:/cluster/calibration/H1.dat}"
    write_metafile(own, config={"config": config | {"prior-file": "/cluster/event.prior"}})
    command = f"{RUN} --result release.h5 --analysis C01:Fast"
    assert "--strain H1=FILE" in run(command, status=2)
    text = run(f"{command} --strain H1={STRAIN['H1']}")
    assert "20 of calibration" in text
    assert "marginalized over nothing" in text and "recorded one" not in text
    values = [reached[0][0].log_likelihood_ratio(row) for row in own.samples.to_dict("records")]
    np.testing.assert_allclose(values, own.values, rtol=0, atol=1e-6)


def test_a_missing_noise_curve_has_a_remedy_that_works(run, pipe):
    write_ini(gaussian_noise=False, psd_dict="{H1: /cluster/H1.dat}", channel_dict="{H1: GWOSC}")
    build = "build --bilby-pipe event.ini --accurate IMRPhenomXAS --size 6 --error-model model.h5"
    assert "with --psd H1=FILE" in run(build, status=2)
    assert "design curve" not in run(f"{build} --psd H1=aLIGO_mid_psd.txt")


def test_phase_is_sampled_on_request_and_nothing_else_changes(run, pipe, reached):
    tilted = dict.fromkeys(("chi_1", "chi_2")) | {"a_1": 0.5, "a_2": 0.3, "tilt_1": 1.0}
    tilted |= {"tilt_2": 2.0, "phi_12": 1.0, "phi_jl": 2.0}
    settings = {"waveform_approximant": "IMRPhenomPV2", "time_marginalization": True}
    write_ini(tilted, **settings, jitter_time=False)
    expected = pipe_runs.prepare()
    command = f"run --accurate IMRPhenomXP --data {expected.dump} --sample-phase"
    assert "would have no effect" in run(command, status=2)

    write_ini(tilted, **settings, jitter_time=False, phase_marginalization=True)
    own = pipe_runs.prepare()
    assert "marginalized over time;" in run(command)
    stock, _, priors, _ = reached[0]
    values = [stock.log_likelihood_ratio(row) for row in expected.samples.to_dict("records")]
    np.testing.assert_allclose(values, expected.values, rtol=0, atol=1e-6)
    assert priors["phase"] == expected.priors["phase"]

    assert "cannot be the pilot" in run(f"{command} --result {own.result} --label b", status=2)
    result = bilby.read_in_result(own.result)
    result.posterior["phase"] = np.linspace(0, 6, len(result.posterior))  # As if reconstructed.
    result.save_to_file(own.result, extension="hdf5", overwrite=True, outdir="out/result")
    assert "recorded one" not in run(f"{command} --result {own.result} --label b")
    assert len(reached) == 2


def test_a_placeholder_is_never_taken_for_a_fixed_value(pipe):
    write_ini(time_marginalization=True, phase_marginalization=True)
    own = pipe_runs.prepare()
    write_ini(prior_file="/cluster/event.prior")
    files = f"--result {own.result} --bilby-pipe event.ini"
    priors = rebuild(files).priors
    assert (priors["geocent_time"].maximum, priors["phase"].maximum) == (GPS + 0.1, 2 * np.pi)
    for path in ("event.prior", own.dump):
        Path(path).unlink()
    with pytest.raises(ValueError, match="does not record the time prior"):
        rebuild(files)


def test_the_accurate_model_is_tried_before_the_pilot(run, pipe, reached, monkeypatch):
    Path("own_models.py").write_text(OWN_MODELS)
    monkeypatch.delitem(sys.modules, "own_models", raising=False)
    distance = {"luminosity_distance": "Uniform(minimum=500, maximum=900)"}
    write_ini(distance, phase_marginalization=True)
    command = "run --bilby-pipe event.ini --accurate own_models."
    assert "A model failed at" in run(f"{command}broken", status=2)
    assert "Add --sample-phase" in run(f"{command}harmonics", status=2)
    assert not reached
    run(f"{command}harmonics --sample-phase")
    aliased = "run --bilby-pipe event.ini --accurate IMRPhenomT --label aliased"
    assert "raise --accurate-sampling-frequency" in run(aliased, status=2)
    run(f"{aliased} --accurate-sampling-frequency 2048")
    write_ini(distance, distance_marginalization=True)
    assert "do not both scale" in run(f"{command}leaking --label other", status=2)


def test_validate_makes_no_accurate_call_twice(run, finished, monkeypatch):
    files = "--result run/event_result.json"
    run(f"build {files} --accurate IMRPhenomXAS --size 12 --error-model out/a_error_model.h5")
    source, calls = bilby.gw.source._base_lal_cbc_fd_waveform, []

    def counted(*arguments, **options):
        calls.append(options["waveform_approximant"])
        return source(*arguments, **options)

    monkeypatch.setattr(bilby.gw.source, "_base_lal_cbc_fd_waveform", counted)
    command = f"validate out/a_error_model.h5 {files} --before-rerun --size 16"
    run(command)
    first = calls.count("IMRPhenomXAS")
    assert first >= 15 and Path("out/a_calls").is_dir()
    run(command)
    assert calls.count("IMRPhenomXAS") == first
    run(f"{command} --checkpoint other")
    assert calls.count("IMRPhenomXAS") == 2 * first


def test_validate_without_the_calibration_curves_is_a_forecast(run, finished):
    run("build --result run/event_result.json --accurate IMRPhenomXAS --size 12 --error-model m.h5")
    likelihood = gprmarg.GPRMarginalizedLikelihood(event.network(), event.generator(), "m.h5")
    result = bilby.read_in_result(str(event.finished_result(Path("run"), "hdf5", likelihood)))
    result.meta_data["likelihood"]["calibration_marginalization"] = True
    result.posterior["log_likelihood"] -= 1
    result.save_to_file(extension="hdf5", overwrite=True)
    text = run("validate m.h5 --result run/event_result.hdf5 --size 16")
    assert "curves of H1 are not found" in text and text.count("a forecast") == 1


def moments_on_a_grid(own):
    """The mean and width of chirp mass and distance, with time on a grid of 30 µs."""
    (detector,), generator = own.likelihood.interferometers, own.likelihood.waveform_generator
    masses, distances = np.linspace(28, 32, 101), np.linspace(1000, 3500, 101)
    source = own.samples.iloc[0].to_dict() | {"geocent_time": GPS, "luminosity_distance": 1.0}
    band, logs = detector.frequency_mask, []
    delays = np.exp(
        2j * np.pi * np.outer(np.arange(-0.05, 0.05, 3e-5), detector.frequency_array[band])
    )
    weight = 4 / detector.duration / detector.power_spectral_density_array[band]
    for mass in masses:
        source["chirp_mass"] = mass
        signal = detector.get_detector_response(generator.frequency_domain_strain(source), source)[
            band
        ]
        match = abs(delays @ (weight * detector.frequency_domain_strain[band] * signal.conj()))
        power = weight @ abs(signal) ** 2
        over_time = logsumexp(ln_i0(np.outer(match, 1 / distances)), axis=0)
        logs.append(over_time - power / distances**2 / 2 + 2 * np.log(distances))
    density, moments = np.exp(logs - logsumexp(logs)), {}
    for name, x, axis in (("chirp_mass", masses, 1), ("luminosity_distance", distances, 0)):
        mean = density.sum(axis) @ x
        moments[name] = mean, np.sqrt(density.sum(axis) @ (x - mean) ** 2)
    return moments


@pytest.mark.slow
def test_run_with_marginalized_distance_a_pool_and_emcee(run, pipe, monkeypatch):
    """Against the accurate model's posterior on a grid."""
    pytest.importorskip("emcee")
    built = []

    def on_fewer_distances(self):
        """bilby's own table takes minutes: it has 10,000 distances, and a Python loop."""
        self._dist_margd_loglikelihood_array = np.zeros((400, 800))
        scales, weights = (
            self._ref_dist / self._distance_array[::100],
            self.distance_prior_array[::100],
        )
        signal = ln_i0(abs(np.outer(self._d_inner_h_ref_array, scales))) + np.log(
            weights / weights.sum()
        )
        self._dist_margd_loglikelihood_array = np.array(
            [
                logsumexp(signal - x * scales**2 / 2, axis=1)
                for x in self._optimal_snr_squared_ref_array
            ]
        )
        built.append(self.cached_lookup_table_filename)

    monkeypatch.setattr(GravitationalWaveTransient, "_create_lookup_table", on_fewer_distances)
    source = {**pipe_runs.PRIOR, "chirp_mass": 30, "phase": 1, "geocent_time": GPS}
    source |= {"chi_1": 0.6, "luminosity_distance": 2000}
    prior = {"chi_1": 0.6, "luminosity_distance": "PowerLaw(alpha=2, minimum=1000, maximum=3500)"}
    settings = {"time_marginalization": True, "phase_marginalization": True, "deltaT": 0.1}
    # On a coarser grid the likelihood has ridges in time_jitter, on which walkers stick.
    settings |= {"sampling_frequency": 2048, "maximum_frequency": 256}
    settings |= {"injection_dict": source, "injection_waveform_approximant": "IMRPhenomXAS"}
    settings["sampler_kwargs"] = "{nwalkers: 24, iterations: 50, nburn: 38}"
    write_ini(
        prior,
        **settings,
        sampler="emcee",
        distance_marginalization=True,
        waveform_approximant="IMRPhenomC",
    )
    text = run(f"{RUN} --bilby-pipe event.ini --npool 2 --budget 200 --no-progress")
    assert built == ["outdir_gprmarg/gprmarg_distances.npz"]
    result = bilby.read_in_result(re.search(r"  result +(\S+)", text)[1])
    assert result.meta_data["likelihood"]["distance_marginalization"]

    write_ini(prior, **settings, waveform_approximant="IMRPhenomXAS")
    pilot = bilby.read_in_result(str(*Path("outdir_gprmarg").glob("*/*pilot*result.hdf5")))
    assert pilot.sampler == "emcee"
    shifts = {}
    moments = moments_on_a_grid(pipe_runs.prepare())
    for name, (mean, spread) in moments.items():
        assert result.posterior[name].mean() == pytest.approx(mean, abs=0.2 * spread)
        assert result.posterior[name].std() == pytest.approx(spread, rel=0.15)
        shifts[name] = abs(pilot.posterior[name].mean() - mean) / spread
    assert shifts["chirp_mass"] > 1.5
