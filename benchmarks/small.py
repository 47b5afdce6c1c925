"""A problem small enough to solve hundreds of times: chirp mass and one spin, with time and phase.

Two seconds of Hanford and Livingston at 1024 Hz. All else is fixed.
"""

import numpy as np
import pandas as pd
import setting
from bilby.core.prior import PriorDict, Uniform
from bilby.gw.likelihood import GravitationalWaveTransient
from scipy import stats
from scipy.special import logsumexp

import bilby_gprmarg as gprmarg

DURATION, RATE = 2, 1024
NAMES = ["chirp_mass", "chi_1"]


def generator(approximant):
    found = setting.generator(approximant, DURATION)
    found.sampling_frequency = 2 * RATE if "SEOB" in approximant else RATE
    return found


def priors(**changes):
    free = {
        "chirp_mass": Uniform(27, 34),
        "chi_1": Uniform(-0.7, 0.7),
        "phase": Uniform(0, 2 * np.pi, boundary="periodic"),
        "geocent_time": Uniform(setting.TRIGGER - 0.03, setting.TRIGGER + 0.03),
    }
    return PriorDict({**setting.source(), **free, **changes})


def network(accurate, source, snr, seed):
    return setting.network(accurate, source, snr, seed, DURATION, RATE)


def marginalized(detectors, generator, model, prior):
    """Ours with time and phase marginalized or, without a model, bilby's with its time jitter.

    ``prior`` is left with what there is to sample.
    """
    options = {"time_marginalization": True, "phase_marginalization": True, "priors": prior}
    if model is None:
        likelihood = GravitationalWaveTransient(detectors, generator, **options)
    else:
        likelihood = gprmarg.GPRMarginalizedLikelihood(
            detectors, generator, model, jitter_time=False, **options
        )
    prior.convert_floats_to_delta_functions()
    return likelihood


def posterior(likelihood, prior, start, seed, draws=150):
    """Posterior samples by iterated importance sampling, from a cloud ``start`` of NAMES.

    Also returns the effective number of samples.
    """
    rng = np.random.default_rng(seed)
    fixed = {name: prior[name].peak for name in prior if prior[name].is_fixed}
    mean, covariance = start.mean().to_numpy(), start.cov().to_numpy()
    for _ in range(25):
        proposal = stats.multivariate_t(mean, covariance, df=5, seed=rng)
        points = pd.DataFrame(proposal.rvs(draws), columns=NAMES)
        points = points[np.isfinite(sum(prior[name].ln_prob(points[name]) for name in NAMES))]
        values = [likelihood.log_likelihood_ratio(fixed | p) for p in points.to_dict("records")]
        log_weights = np.array(values) - proposal.logpdf(points.to_numpy())
        for power in 0.7 ** np.arange(60):  # Temper until enough points count.
            weights = np.exp(power * log_weights - logsumexp(power * log_weights))
            if (effective := 1 / np.sum(weights**2)) > 0.15 * len(points):
                break
        if power == 1 and effective > 0.5 * len(points):
            break
        mean = weights @ points.to_numpy()
        covariance = np.cov(points.to_numpy().T, aweights=weights)
    weights = np.exp(log_weights - logsumexp(log_weights))
    samples = points.iloc[rng.choice(len(points), 1000, p=weights)].assign(**fixed)
    return samples.reset_index(drop=True), 1 / np.sum(weights**2)


def cloud(source, spread, seed):
    offsets = np.random.default_rng(seed).normal(size=(100, 2)) * spread
    return pd.DataFrame(offsets + [source[name] for name in NAMES], columns=NAMES)
