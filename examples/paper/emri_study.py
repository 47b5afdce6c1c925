"""The sources, data and bookkeeping that the three EMRI examples share.

To study your own source, change a dictionary below and choose a new --outdir.
"""

import argparse
import json
import pickle
import resource
import sys
from dataclasses import dataclass
from pathlib import Path

import bilby
import numpy as np
import pandas as pd

import bilby_gprmarg as gprmarg
from bilby_gprmarg import lisa

TWO_MONTHS = 5_259_600.0
BAND = {"minimum_frequency": 1e-4, "maximum_frequency": 5e-3}
SNR = 30

# bilby's own likelihood looks up the last three, though a Channel ignores them.
COMMON = {"Phi_phi0": 0.0, "Phi_theta0": 0.0, "Phi_r0": 0.0}
COMMON |= {"ra": 0.0, "dec": 0.0, "geocent_time": 0.0}

HEURISTIC_SOURCE = {"mu": 10.0, "M": 1e6, "a": 0.5, "p0": 9.0, "e0": 0.175, "Y0": np.cos(0.524)}
HEURISTIC_SOURCE |= {"qS": 0.785, "phiS": 0.785, "qK": 1.05, "phiK": 1.05, **COMMON}

CHALLENGE_SOURCE = {"mu": 29.5, "M": 1.13e6, "a": 0.97, "p0": 10.5, "e0": 0.23, "Y0": 0.7}
CHALLENGE_SOURCE |= {"qS": 1.07, "phiS": 2.23, "qK": 1.52, "phiK": 3.95, **COMMON}


def parse_arguments(description, name):
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--quick", action="store_true", help="a small run, to try the script")
    parser.add_argument("--outdir", type=Path, help="run again with the same one to resume")
    parser.add_argument("--npool", type=int, default=1, help="processes for the training set")
    parser.add_argument("--seed", type=int, default=1, help="of any noise and sampling")
    arguments = parser.parse_args()
    if arguments.outdir is None:
        arguments.outdir = Path("outdir") / (f"{name}_quick" if arguments.quick else name)
    bilby.core.utils.logger.setLevel("WARNING")
    return arguments


def peak_memory():
    """The most that this process has held, in GB."""
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


@dataclass
class Study:
    """Two models, data that hold the accurate one's signal, and a folder for finished steps."""

    accurate: bilby.gw.WaveformGenerator
    approximate: bilby.gw.WaveformGenerator
    channels: bilby.gw.detector.InterferometerList
    truth: dict
    arguments: argparse.Namespace

    def step(self, name, compute):
        """The result of ``compute()``, read back from the folder if an earlier run got this far."""
        path = self.arguments.outdir / f"{name}.pickle"
        if not path.exists():
            print(f"Computing {name}", flush=True)
            unfinished = path.with_suffix(".part")
            unfinished.write_bytes(pickle.dumps(compute()))
            unfinished.replace(path)
        return pickle.loads(path.read_bytes())

    def training_set(self, name, points):
        """Both models at ``points``, within the analysis band. Resumes point by point."""
        return gprmarg.build_training_set(
            self.accurate,
            self.approximate,
            points=points,
            checkpoint=self.arguments.outdir / f"training_{name}",
            npool=self.arguments.npool,
            **BAND,
        )

    def paper_likelihood(self, training_set, metric, scale="hyperlikelihood"):
        """The paper's likelihood, with its kernel and jitter and a given metric."""
        model = gprmarg.train(
            training_set,
            self.channels,
            representation="additive",
            kernel="squared_exponential",
            metric=metric,
            jitter=1e-4,
        )
        return gprmarg.ScalarVarianceLikelihood(self.channels, self.approximate, model, scale=scale)

    def stock_likelihood(self, generator):
        return bilby.gw.GravitationalWaveTransient(self.channels, generator)

    def evaluate(self, likelihoods, points):
        """Each likelihood's ln Λ at each point, in a table with a column for each label."""
        # Point by point, so that the likelihoods share the generator's last waveform.
        return pd.DataFrame(
            {
                label: likelihood.log_likelihood_ratio(self.truth | point)
                for label, likelihood in likelihoods.items()
            }
            for point in points
        )

    def report(self, lines):
        text = "\n".join(map(str, lines))
        (self.arguments.outdir / "summary.txt").write_text(text + "\n", encoding="utf-8")
        print(f"{text}\nPeak memory {peak_memory():.2f} GB. Figures: {self.arguments.outdir}")


def heuristic_study(arguments):
    """Long-wavelength channels I and II at 0.2 Hz, with no noise."""
    channels = lisa.lisa_channels(("I", "II"), TWO_MONTHS, 0.2, **BAND)
    return _inject(lisa.long_wavelength_emri, HEURISTIC_SOURCE, channels, arguments)


def challenge_study(arguments, duration=TWO_MONTHS):
    """TDI channels A, E and T at 0.1 Hz, in Gaussian noise."""
    channels = lisa.lisa_channels(("A", "E", "T"), duration, 0.1, noise_model="sangria", **BAND)
    bilby.core.utils.random.seed(arguments.seed)
    channels.set_strain_data_from_power_spectral_densities(0.1, duration)
    return _inject(lisa.tdi_emri, CHALLENGE_SOURCE, channels, arguments)


def _inject(model, source, channels, arguments):
    _claim_folder(arguments, {**source, **BAND, "snr": SNR, "duration": channels.duration})
    accurate, approximate = (
        bilby.gw.WaveformGenerator(
            channels.duration,
            channels.sampling_frequency,
            frequency_domain_source_model=model,
            parameter_conversion=bilby.gw.conversion.identity_map_conversion,
            waveform_arguments={"approximate": approximate},
        )
        for approximate in (False, True)
    )
    signal = accurate.frequency_domain_strain({**source, "luminosity_distance": 1000.0})
    power = sum(channel.optimal_snr_squared(signal[channel.name]).real for channel in channels)
    truth = {**source, "luminosity_distance": float(round(1000 * power**0.5 / SNR, 1))}
    channels.inject_signal(parameters=truth, waveform_generator=accurate)
    return Study(accurate, approximate, channels, truth, arguments)


def _claim_folder(arguments, settings):
    """Refuse to resume from steps that were computed for another study."""
    settings = {**settings, "quick": arguments.quick, "seed": arguments.seed}
    arguments.outdir.mkdir(parents=True, exist_ok=True)
    path = arguments.outdir / "settings.json"
    if path.exists() and json.loads(path.read_text()) != settings:
        raise SystemExit(
            f"{arguments.outdir} holds a run with other settings (see {path}). "
            "Choose another --outdir."
        )
    path.write_text(json.dumps(settings, indent=1))
