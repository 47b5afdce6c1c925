"""Two real events and a loud injection, with their IMRPhenomXPHM posteriors.

All 15 parameters are free. Masses, time and sky position have priors that are narrowed to where the
posterior is, and so has the injection's inclination. Calibration is taken to be exact.

A thinned copy of each posterior is kept in posteriors/. precessing_pilot.py samples one again.
"""

import os
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import bilby
import numpy as np
import pandas as pd
import precessing_setting as precessing
import setting
from bilby.core.prior import Cosine, Sine, Uniform
from bilby.core.sampler.emcee import Emcee
from bilby.gw.prior import UniformInComponentsChirpMass, UniformInComponentsMassRatio
from emcee import autocorr, moves

sys.path.append(str(Path(__file__).parents[1] / "examples"))
import gw150914  # noqa: E402
import gw190412  # noqa: E402

NAMES = ("GW150914", "GW190412", "injection")
# The middle of the tilted region.
INJECTED = {"chirp_mass": 24.0, "mass_ratio": 0.35, "a_1": 0.62, "a_2": 0.4, "tilt_1": 1.15,
            "tilt_2": 1.5, "phi_12": 2.5, "phi_jl": 3.0, "theta_jn": 0.9, "phase": 2.0, "psi": 1.5,
            "ra": 1.5, "dec": -1.15, "luminosity_distance": 500.0,
            "geocent_time": setting.TRIGGER}  # fmt: skip


@dataclass
class Case:
    name: str
    detectors: list
    priors: dict
    frame: dict
    truth: dict = None

    @classmethod
    def called(cls, name):
        priors, frame = gw190412.make_priors(), {"reference_frame": "H1L1", "time_reference": "H1"}
        if name == "GW190412":
            priors["H1_time"] = Uniform(1239082262.155, 1239082262.18, "H1_time")
            priors["zenith"] = Sine(1.7, 2.3, "zenith")
            return cls(
                name, gw190412.load_interferometers(os.environ["GPRMARG_DATA"]), priors, frame
            )
        if name == "GW150914":
            priors["chirp_mass"] = UniformInComponentsChirpMass(25, 36, name="chirp_mass")
            priors["mass_ratio"] = UniformInComponentsMassRatio(0.35, 1, name="mass_ratio")
            priors["H1_time"] = Uniform(1126259462.41, 1126259462.438, "H1_time")
            priors["zenith"] = Sine(2.1, 2.6, "zenith")
            strain = Path(os.environ["GPRMARG_DATA"], "strain")
            return cls(name, gw150914.load_interferometers(strain), priors, frame)
        accurate = precessing.generator("SEOBNRv5PHM")
        detectors, truth = setting.network(accurate, INJECTED, snr=100, rate=1024)
        for detector in detectors:
            detector.maximum_frequency = 448
        arrival = truth["geocent_time"] + detectors[0].time_delay_from_geocenter(
            truth["ra"], truth["dec"], truth["geocent_time"]
        )
        del priors["zenith"], priors["azimuth"]
        priors["chirp_mass"] = UniformInComponentsChirpMass(23, 25, name="chirp_mass")
        priors["mass_ratio"] = UniformInComponentsMassRatio(0.25, 0.5, name="mass_ratio")
        priors["H1_time"] = Uniform(arrival - 0.01, arrival + 0.01, "H1_time")
        priors["ra"], priors["dec"] = Uniform(1.4, 1.6, "ra"), Cosine(-1.2, -1.1, "dec")
        priors["theta_jn"] = Sine(0.4, 1.4, "theta_jn")
        return cls(name, detectors, priors, {"time_reference": "H1"}, truth | {"H1_time": arrival})

    def generator(self, name):
        generator = precessing.generator(name, self.detectors.duration)
        if name == "IMRPhenomXPHM":
            generator.sampling_frequency = self.detectors.sampling_frequency
        return generator

    def stock(self, kind=bilby.gw.GravitationalWaveTransient, **changes):
        """bilby's likelihood of IMRPhenomXPHM with distance marginalized, and its priors."""
        options = {
            "interferometers": self.detectors,
            "waveform_generator": self.generator("IMRPhenomXPHM"),
            "priors": self.priors.copy(),
            "distance_marginalization": True,
            "distance_marginalization_lookup_table": str(setting.cache("table_precessing.npz")),
        }
        return kind(**options | self.frame | changes), options["priors"]

    @property
    def posterior_file(self):
        return Path(__file__).parent / "posteriors" / f"{self.name}_IMRPhenomXPHM.csv"

    def fast_posterior(self):
        return pd.read_csv(self.posterior_file)


def walked(likelihood, priors, label, start, steps, walkers=48):
    """The result of emcee, whose walkers begin at rows of ``start``: the second half, thinned."""
    began = time.process_time()
    np.random.seed(1)  # noqa: NPY002 (emcee draws from this generator.)
    # bilby's wrapper has no option for the moves, and passes on only what is among its defaults.
    Emcee.default_kwargs["moves"] = [moves.DEMove(0.3, gamma0=x) for x in (0.1, 0.2, 0.4)]
    result = bilby.run_sampler(
        likelihood, priors, sampler="emcee", nwalkers=walkers, nsteps=steps,
        nburn=steps // 2, pos0=start.drop_duplicates("chirp_mass").sample(walkers, random_state=1),
        outdir=str(setting.cache("runs")), label=label, save=False, verbose=False,
    )  # fmt: skip
    lengths = autocorr.integrated_time(np.swapaxes(result.walkers, 0, 1)[steps // 2 :], tol=0)
    # bilby stores emcee's likelihoods step by step, but its samples walker by walker.
    values = result.posterior["log_likelihood"].to_numpy().reshape(-1, walkers)
    print(
        f"{walkers} walkers, {steps} steps, {time.process_time() - began:.0f} s; autocorrelation "
        f"lengths {lengths.min():.0f} to {lengths.max():.0f}; mean ln L by quarters of what is "
        f"kept: {[round(float(x.mean()), 1) for x in np.array_split(values, 4)]}",
        flush=True,
    )
    table = result.posterior.assign(log_likelihood=values.T.ravel()).drop(columns="log_prior")
    result.posterior = table.sample(min(1000, len(table)), random_state=1).reset_index(drop=True)
    return result
