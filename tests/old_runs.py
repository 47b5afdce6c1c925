"""Finished stock runs whose samples are exact draws, for reanalysis to start from."""

import bilby
import numpy as np
import pandas as pd
from bilby.core.prior import PriorDict, Uniform
from bilby.gw.likelihood import GravitationalWaveTransient
from scipy.special import logsumexp, softmax

from tests import binaries, set_ups
from tests.exact_grid import PHASE, TIME, ExactGrid

SIDES = np.linspace(-1, 1, 2001)
SKY = {name: binaries.SOURCE[name] for name in ("ra", "dec", "psi", TIME)}


def as_result(stock, priors, samples, log_bayes_factor=np.nan):
    priors.convert_floats_to_delta_functions()
    noise = stock.noise_log_likelihood()
    return bilby.core.result.Result(
        posterior=set_ups.with_likelihoods(samples, stock, priors), priors=priors, use_ratio=True,
        search_parameter_keys=priors.non_fixed_keys, meta_data={"likelihood": stock.meta_data},
        log_noise_evidence=noise, log_bayes_factor=log_bayes_factor, log_evidence_err=0.01,
        log_evidence=log_bayes_factor + noise,
    )  # fmt: skip


def folded(frequency_array, side, phase, lean=0.0, flaw=0.0):
    """A chirp that is the same at ±side, unless it has a ``lean`` or a ``flaw`` on one side."""
    x = np.maximum(frequency_array, 20) / 40
    turn = 6 * (side**2 + lean * side * (1 + side)) * x ** (-5 / 3) + 2 * phase
    plus = 6e-23 * np.exp(1j * turn + 1j * flaw * (1 + side) * np.sin(3 * x)) * x ** (-7 / 6)
    return {"plus": plus, "cross": 0 * plus}


def folded_generator(**options):
    def source(frequency_array, side, phase, **options):
        return folded(frequency_array, side, phase, **options)

    convert = bilby.gw.conversion.identity_map_conversion
    return bilby.gw.WaveformGenerator(
        1, 256, 0, source, parameter_conversion=convert, waveform_arguments=options
    )


class TwoModes:
    """One parameter with equal modes at ±0.6, and a marginalized phase."""

    def __init__(self):
        self.network = bilby.gw.detector.InterferometerList(["H1"])
        self.network.set_strain_data_from_zero_noise(256, 1, SKY[TIME] - 0.5)
        source = SKY | {"side": 0.6, PHASE: 1.0}
        self.network[0].inject_signal_from_waveform_polarizations(
            source, folded_generator().frequency_domain_strain(source)
        )
        self.stock, priors = self.likelihood()
        shares, evidence = self.exact()
        rng = np.random.default_rng(1)
        sides = rng.choice(SIDES, 400, p=shares) + rng.uniform(-5e-4, 5e-4, 400)
        samples = pd.DataFrame(SKY | {"side": sides, PHASE: 0.0})
        self.result = as_result(self.stock, priors, samples, evidence)

    def likelihood(self, **options):
        priors = PriorDict(SKY | {"side": Uniform(-1, 1), PHASE: Uniform(0, 2 * np.pi)})
        generator = folded_generator(**options)
        return GravitationalWaveTransient(
            self.network, generator, priors=priors, phase_marginalization=True
        ), priors

    def exact(self, **options):
        """bilby's posterior at each of SIDES, and its ln Bayes factor."""
        likelihood = self.likelihood(**options)[0]
        values = [likelihood.log_likelihood_ratio(SKY | {"side": x, PHASE: 0.0}) for x in SIDES]
        return softmax(values), logsumexp(values) - np.log(len(SIDES) - 1)


class FarOff:
    """A loud IMRPhenomXAS signal, for IMRPhenomD. Spin, time and phase are all sampled."""

    def __init__(self):
        self.accurate, fast = (
            binaries.generator(x, 2, 1024) for x in ("IMRPhenomXAS", "IMRPhenomD")
        )
        source = binaries.SOURCE | {"chi_1": 0.7, "mass_ratio": 0.4}
        network, source = set_ups.injection(self.accurate, source, 400, 1)
        priors = source | {
            "chi_1": Uniform(0.3, 0.95),
            TIME: Uniform(source[TIME] - 0.02, source[TIME] + 0.02),
            PHASE: Uniform(0, 2 * np.pi, boundary="periodic"),
        }
        old, self.truth = (
            ExactGrid(set_ups.rows_of(model, network), network, source, priors, "chi_1")
            for model in (fast, self.accurate)
        )
        rng = np.random.default_rng(1)
        samples = pd.DataFrame([old.draw(rng) for _ in range(100)])
        samples = bilby.gw.conversion.generate_component_masses(samples)
        samples["chi_eff"] = (samples["chi_1"] + 0.4 * samples["chi_2"]) / 1.4
        self.stock = GravitationalWaveTransient(network, fast)
        self.result = as_result(self.stock, PriorDict(priors), samples)
