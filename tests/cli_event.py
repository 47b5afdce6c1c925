"""A small finished analysis, and the files that bilby and bilby_pipe would leave of it."""

from pathlib import Path

import bilby
import numpy as np
import pandas as pd
from bilby.core.prior import Uniform

from bilby_gprmarg.likelihood.placeholders import as_sampled

START = 1126259460.0
SOURCE = {
    "chirp_mass": 30.0,
    "mass_ratio": 0.8,
    "chi_1": 0.3,
    "chi_2": 0.0,
    "luminosity_distance": 800.0,
    "theta_jn": 0.4,
    "psi": 2.6,
    "phase": 1.3,
    "geocent_time": START + 2,
    "ra": 1.4,
    "dec": -1.2,
}
PRIOR_FILE = """\
chirp_mass = Uniform(minimum=28, maximum=32)
mass_ratio = Uniform(minimum=0.5, maximum=1)
chi_1 = 0.3
chi_2 = 0
luminosity_distance = 800
theta_jn = 0.4
psi = 2.6
phase = Uniform(minimum=0, maximum=2 * np.pi, boundary='periodic')
ra = 1.4
dec = -1.2
"""
PIPE_FILE = f"""\
label = event
outdir = outdir
accounting = none
detectors = [H1, L1]
trigger-time = {START + 2}
duration = 4
sampling-frequency = 1024
minimum-frequency = {{H1: 20, L1: 25}}
reference-frequency = 20
waveform-approximant = IMRPhenomD
psd-dict = {{H1: aLIGO_late_psd.txt, L1: aLIGO_mid_psd.txt}}
gaussian-noise = True
generation-seed = 3
n-simulation = 1
distance-marginalization = False
prior-file = event.prior
"""


def generator(approximant="IMRPhenomD"):
    return bilby.gw.WaveformGenerator(
        duration=4,
        sampling_frequency=1024,
        start_time=START,
        frequency_domain_source_model=bilby.gw.source.lal_binary_black_hole,
        waveform_arguments={
            "waveform_approximant": approximant,
            "reference_frequency": 20.0,
            "minimum_frequency": 20.0,
        },
    )


def network():
    bilby.core.utils.random.seed(1)
    interferometers = bilby.gw.detector.InterferometerList(["H1", "L1"])
    interferometers[1].minimum_frequency = 25
    interferometers[1].maximum_frequency = 400
    interferometers[1].strain_data.notch_list = [(59.0, 61.0)]
    interferometers.set_strain_data_from_power_spectral_densities(1024, 4, START)
    interferometers.inject_signal(waveform_generator=generator(), parameters=SOURCE)
    return interferometers


def priors():
    found = bilby.gw.prior.BBHPriorDict(dict(SOURCE))
    found["chirp_mass"] = Uniform(28, 32)
    found["mass_ratio"] = Uniform(0.5, 1)
    found["phase"] = Uniform(0, 2 * np.pi, boundary="periodic")
    found["geocent_time"] = Uniform(START + 1.9, START + 2.1)
    return found


def finished_result(outdir, extension="json", likelihood=None):
    """Save a result with a stock likelihood's own settings, and a cloud for its posterior."""
    likelihood = likelihood or bilby.gw.GravitationalWaveTransient(network(), generator())
    widths = {"chirp_mass": 0.2, "mass_ratio": 0.04, "phase": 0.05, "geocent_time": 1e-4}
    rng = np.random.default_rng(1)
    posterior = pd.DataFrame(
        {name: rng.normal(value, widths.get(name, 0), 300) for name, value in SOURCE.items()}
    )
    posterior["log_likelihood"] = -np.abs(posterior["chirp_mass"] - 30)
    if hasattr(likelihood, "error_model"):  # validate refuses values that are not the likelihood's.
        rows = (as_sampled(likelihood, row) for row in posterior.to_dict("records"))
        posterior["log_likelihood"] = list(map(likelihood.log_likelihood_ratio, rows))
    result = bilby.core.result.Result(
        label="event",
        outdir=str(outdir),
        posterior=posterior,
        priors=priors(),
        search_parameter_keys=list(widths),
        fixed_parameter_keys=[name for name in SOURCE if name not in widths],
        log_noise_evidence=likelihood.noise_log_likelihood(),
        meta_data={"likelihood": likelihood.meta_data},
    )
    result.save_to_file(extension=extension)
    return outdir / f"event_result.{extension}"


def saved(content):
    """A file in the test's folder with exactly these bytes, or this text."""
    path = Path("saved.txt")
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path
