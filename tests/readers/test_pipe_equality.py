"""From a bilby_pipe file, its dump or its result, we rebuild bilby_pipe's likelihood and priors."""

import os
import shutil
import socket
from pathlib import Path

import bilby
import numpy as np
import pytest
from bilby.core.prior import Constraint
from gwpy.timeseries import TimeSeries

from tests import pipe_runs
from tests.pipe_runs import GPS

pytest.importorskip("bilby_pipe")

DRAWS = int(os.environ.get("GPRMARG_PIPE_DRAWS", 8))
ANGLE = "Uniform(minimum=0, maximum=2 * np.pi, boundary='periodic')"
INJECTION = (
    f"{{chirp_mass: 30, mass_ratio: 0.7, chi_1: 0.1, chi_2: 0, luminosity_distance: 900, psi: 1, "
    f"theta_jn: 0.5, phase: 1, ra: 1.9, dec: -1.2, geocent_time: {GPS}}}"
)


class Stretched(bilby.gw.WaveformGenerator):
    """A user's own generator class, with an argument of its own."""

    def __init__(self, gain=1.0, **arguments):
        super().__init__(**arguments)
        self.gain = gain

    def frequency_domain_strain(self, parameters=None):
        strain = super().frequency_domain_strain(parameters)
        return {name: self.gain * values for name, values in strain.items()}

    @property
    def meta_data(self):
        return {"gain": self.gain}


def heavier(parameters):
    """A user's own conversion."""
    converted, added = bilby.gw.conversion.convert_to_lal_binary_black_hole_parameters(parameters)
    return {**converted, "mass_1": 1.02 * converted["mass_1"]}, added


@pytest.fixture(autouse=True)
def offline_and_quick(monkeypatch):
    """bilby's table takes minutes, so both sides get a small one of the same inputs."""

    def small_table(self):
        self._dist_margd_loglikelihood_array = np.zeros((6, 8))
        moment = (
            np.average(self._distance_array, weights=self.distance_prior_array) / self._ref_dist
        )
        self._dist_margd_loglikelihood_array += moment * np.add.outer(
            -1e-4 * self._optimal_snr_squared_ref_array, 1e-4 * self._d_inner_h_ref_array
        )
        self.cache_lookup_table()

    monkeypatch.setattr(bilby.gw.GravitationalWaveTransient, "_create_lookup_table", small_table)
    monkeypatch.setattr(socket, "getaddrinfo", lambda *_, **__: pytest.fail("used the network"))
    monkeypatch.setattr("bilby_pipe.input.event_gps", {"GW150914": GPS}.get)


def draw_analysis(seed):
    """Write a random analysis, and return its index. Each option comes once in any few seeds."""
    turns = iter(np.random.default_rng(0).integers(2**32, size=40))

    def pick(*choices):
        cycle, place = divmod(seed, len(choices))
        return choices[np.random.default_rng([next(turns), cycle]).permutation(len(choices))[place]]

    settings, prior = {"detectors": "[H1, L1]"}, {}
    for options in (
        pick(
            {}, {"minimum_frequency": "{H1: 24, L1: 18, waveform: 15}"}, {"minimum_frequency": 16}
        ),
        pick({}, {"maximum_frequency": "{H1: 200, L1: 224}"}),
        pick({}, {"reference_frequency": 35}, {"duration": 2, "post_trigger_duration": 0.5}),
        pick({}, {"psd_dict": "{H1: noise.txt, L1: aLIGO_mid_psd.txt}"}),
        pick({}, {"conversion_function": "tests.readers.test_pipe_equality.heavier"}),
        pick({}, {"cosmology": "WMAP9"}, {"cosmology": "Planck15_LAL"}),
        pick({}, {"reference_frame": "H1L1"}, {"reference_frame": "L1H1", "time_reference": "L1"}),
        pick(
            {}, {"time_marginalization": True}, {"time_marginalization": True, "jitter_time": False}
        ),
        pick({}, {"phase_marginalization": True}),
        pick({}, {}, {"distance_marginalization": True}),
        pick({}, {"deltaT": 0.1, "scheduler": "slurm"}),
        pick(
            {"waveform_approximant": "IMRPhenomXHM", "mode_array": "[[2, 2], [2, -2], [3, -3]]"},
            {
                "waveform_approximant": "IMRPhenomXP",
                "waveform_arguments_dict": "{PhenomXPrecVersion: 102}",
            },
            {"waveform_approximant": "TaylorF2", "pn_phase_order": 5},
        ),
        pick(
            {},
            {"waveform_generator": "bilby.gw.waveform_generator.WaveformGenerator"},
            {
                "waveform_generator": "tests.readers.test_pipe_equality.Stretched",
                "waveform_generator_constructor_dict": "{gain: 1.5}",
            },
        ),
        pick(
            {},
            {"spline_calibration_envelope_dict": "{H1: envelope.txt, L1: envelope.txt}"},
            {
                "spline_calibration_amplitude_uncertainty_dict": "{H1: 0.1, L1: 0.05}",
                "spline_calibration_phase_uncertainty_dict": "{H1: 0.1, L1: 0.2}",
            },
        ),
    ):
        settings |= options
    if any(name.startswith("spline") for name in settings):
        settings |= {"calibration_model": "CubicSpline", "spline_calibration_nodes": 4}
    real = {
        "gaussian_noise": False,
        "n_simulation": 0,
        "data_dict": "{H1: H1.hdf5, L1: L1.hdf5}",
        "channel_dict": "{H1: strain, L1: strain}",
        "psd_length": 3,
    }
    data, index = pick(
        ({"injection_dict": INJECTION, "injection_waveform_approximant": "IMRPhenomXHM"}, 0),
        ({"n_simulation": 3}, 2),
        (real, 0),
        (real | {"trigger_time": "GW150914"}, 0),
        (real | {"trigger_time": None, "gps_file": "times.txt"}, 0),
        (real | {"trigger_time": None, "gps_tuple": f"({GPS - 3}, 1, 2)"}, 1),
    )
    if "injection_dict" in data:
        data["injection_waveform_arguments"] = "{pn_phase_order: -1}"
    prior |= pick(
        {"luminosity_distance": "PowerLaw(alpha=2, minimum=500, maximum=4000)"},
        {
            "luminosity_distance": "bilby.gw.prior.UniformSourceFrame("
            "name='luminosity_distance', minimum=500, maximum=4000)"
        },
    )
    source_frame = {"chirp_mass": None, "chirp_mass_source": "Uniform(minimum=20, maximum=25)"}
    prior |= pick({}, {} if "distance_marginalization" in settings else source_frame)
    prior |= pick({}, {"mass_ratio": "Uniform(minimum=0.3, maximum=1)", "chi_1": 0.4})
    if "reference_frame" in settings:
        prior |= {"dec": "Cosine(name='dec')", "ra": f"{ANGLE[:-1]}, name='ra')"}
    if "chirp_mass_source" not in prior:
        prior["mass_1"] = "Constraint(minimum=10, maximum=60)"
    pipe_runs.write_ini(prior, **settings | data)

    frequencies = np.geomspace(5, 600, 40)
    np.savetxt("noise.txt", np.transpose([frequencies, 1e-46 * (1 + (40 / frequencies) ** 4)]))
    np.savetxt("envelope.txt", [[f, 1.01, f / 1e4, 0.97, -0.03, 1.05, 0.09] for f in frequencies])
    Path("times.txt").write_text(f"{GPS - 2.5}\n{GPS - 1}\n")
    for number, name in enumerate(("H1", "L1")):
        noise = np.random.default_rng([seed, number]).normal(0, 1e-22, 24 * 512)
        TimeSeries(noise, t0=int(GPS) - 18, sample_rate=512, name=name).write(f"{name}.hdf5")
    return index


def assert_same_priors(found, expected):
    assert type(found) is type(expected)
    assert found.keys() == expected.keys()
    for name, prior in expected.items():
        assert (type(found[name]), found[name].boundary) == (type(prior), prior.boundary), name
        limits = [(x.minimum, x.maximum) for x in (found[name], prior)]
        np.testing.assert_allclose(*limits, rtol=1e-15, err_msg=name)
        if not isinstance(prior, Constraint):
            quantiles = prior.rescale(np.linspace(0.05, 0.95, 7))
            densities = [x.ln_prob(quantiles) for x in (found[name], prior)]
            np.testing.assert_allclose(*densities, rtol=0, atol=1e-6, err_msg=name)


@pytest.mark.parametrize("seed", range(DRAWS))
def test_each_file_gives_bilby_pipes_likelihood_and_priors(seed, monkeypatch, record_property):
    Path("run").mkdir()
    monkeypatch.chdir("run")
    index = draw_analysis(seed)
    own = pipe_runs.prepare(index, ("hdf5", "json")[seed % 2])
    named = "GW150914" in Path("event.ini").read_text()
    monkeypatch.setattr("bilby_pipe.input.event_gps", lambda _: pytest.fail("asked GWOSC"))
    monkeypatch.chdir("..")  # Paths in the files are relative to the files.

    def check(options):
        ours = pipe_runs.rebuild(options)
        values = ours.values(own.samples)
        record_property("worst", float(np.abs(values - own.values).max()))
        np.testing.assert_allclose(values, own.values, rtol=0, atol=1e-6, err_msg=options)
        noise = [x.noise_log_likelihood() for x in (ours.stock, own.likelihood)]
        np.testing.assert_allclose(*noise, rtol=0, atol=1e-6, err_msg=options)
        assert_same_priors(ours.priors, own.priors)

    assert np.ptp(own.values) > 1e-3
    check(f"--data run/{own.dump}")
    check(f"--result run/{own.result}")
    shutil.rmtree("run/out/data")
    if index:  # Only the run knows which segment it was, and its data are made again.
        check(f"--result run/{own.result}")
        check(f"--result run/{own.result} --bilby-pipe run/event.ini")
    else:
        check(f"--bilby-pipe run/event.ini {f'--trigger-time {GPS}' * named}")
