"""The paper's one-parameter EMRI study on its own models: numerical and augmented analytic kludge.

The waveforms are read from $GPRMARG_DATA/emri/nk_aak_mu.npz. They were made with the EMRI Kludge
Suite of Chua, Moore and Gair. The data hold the numerical kludge at μ = 10 and no noise.
"""

import os
from pathlib import Path

import bilby
import numpy as np
import pandas as pd
from scipy.interpolate import BarycentricInterpolator

import bilby_gprmarg as gprmarg

NAMES, RATE, TRUTH = ("I", "II"), 1 / 60, 10.0
# Stock bilby looks these up whatever the detector.
UNUSED = {"ra": 0.0, "dec": 0.0, "geocent_time": 0.0}


class Kludges:
    """Generators of the two tabulated models, channels that hold the signal, and a training set."""

    def __init__(self, folder):
        with np.load(Path(folder) / "emri" / "nk_aak_mu.npz") as file:
            self.stored = stored = dict(file)
        self.duration = float(stored["duration"])
        fine = BarycentricInterpolator(stored["mu_fine"], stored["aak_fine"].astype(complex))
        slow = dict(zip(stored["mu_train"], stored["nk_train"], strict=True))
        slow[TRUTH] = stored["signal"]
        fast = dict(zip(stored["mu_train"], stored["aak_train"], strict=True))

        def numerical_kludge(frequencies, mu):
            return self.spread(slow[mu])

        def analytic_kludge(frequencies, mu):
            inside = stored["mu_fine"][0] <= mu <= stored["mu_fine"][-1]
            return self.spread(fine(mu) if inside and mu not in fast else fast[mu])

        self.accurate, self.approximate = (
            bilby.gw.WaveformGenerator(
                self.duration,
                RATE,
                frequency_domain_source_model=model,
                parameter_conversion=bilby.gw.conversion.identity_map_conversion,
            )
            for model in (numerical_kludge, analytic_kludge)
        )
        spectrum = bilby.gw.detector.PowerSpectralDensity(
            frequency_array=stored["psd_frequency"], psd_array=stored["psd"]
        )
        self.channels = [gprmarg.Channel(name, spectrum, 1.1e-3, 5.4e-3) for name in NAMES]
        for channel in self.channels:
            signal = self.spread(stored["signal"])[channel.name]
            channel.set_strain_data_from_frequency_domain_strain(signal, RATE, self.duration)
        points = pd.DataFrame({"mu": stored["mu_train"]})
        self.training_set = gprmarg.build_training_set(
            self.accurate, self.approximate, points=points, progress=False
        )

    def spread(self, values):
        """The (2, B) stored bins as whole frequency series."""
        full = np.zeros((2, round(self.duration * RATE) // 2 + 1), dtype=complex)
        full[:, self.stored["bins"]] = values
        return dict(zip(NAMES, full, strict=True))

    def accurate_width(self):
        """The accurate likelihood's σ, from a polynomial through its eleven tabulated waveforms.

        This owes nothing to the Gaussian process.
        """
        stored = self.stored
        nodes = np.append(stored["mu_train"], TRUTH)
        values = np.concatenate([stored["nk_train"], stored["signal"][None]]).astype(complex)
        slope = self.spread(BarycentricInterpolator(nodes, values).derivative(TRUTH))
        return sum(c.optimal_snr_squared(slope[c.name]).real for c in self.channels) ** -0.5

    def likelihoods(self):
        given = self.channels, self.approximate
        paper = gprmarg.train(
            self.training_set, self.channels, "additive", "squared_exponential", jitter=1e-4
        )
        default = gprmarg.train(self.training_set, self.channels)
        return {
            "approximate": bilby.gw.GravitationalWaveTransient(*given),
            "ScalarVarianceLikelihood": gprmarg.ScalarVarianceLikelihood(*given, paper),
            "GPRMarginalizedLikelihood": gprmarg.GPRMarginalizedLikelihood(*given, default),
        }


def bias_and_width(likelihood, count=161):
    """The posterior's mean less the truth, and its standard deviation, under a flat prior."""
    offsets = np.linspace(-0.004, 0.004, count)
    values = np.array(
        [likelihood.log_likelihood_ratio({**UNUSED, "mu": TRUTH + x}) for x in offsets]
    )
    weights = np.exp(values - values.max())
    return np.average(offsets, weights=weights), np.sqrt(np.cov(offsets, aweights=weights, ddof=0))


def main():
    bilby.core.utils.logger.setLevel("WARNING")
    kludges = Kludges(os.environ["GPRMARG_DATA"])
    sigma = kludges.accurate_width()
    print(f"The accurate likelihood has a sigma of {sigma:.4g}.")
    print(gprmarg.Hyperlikelihood(kludges.training_set, kludges.channels).scan())
    models = kludges.accurate, kludges.approximate
    print(gprmarg.cutler_vallisneri_bias(*models, kludges.channels, {"mu": TRUTH}, ["mu"]))
    for name, likelihood in kludges.likelihoods().items():
        bias, width = bias_and_width(likelihood)
        print(f"{name:26} bias {bias / sigma:+.3f} sigma, width {width / sigma:.3f} sigma")


if __name__ == "__main__":
    main()
