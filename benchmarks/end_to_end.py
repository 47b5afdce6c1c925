"""Four ways to the SEOBNRv4_opt posterior of one signal of SNR 100, with the same MCMC for each.

Masses and aligned spins are sampled; time, phase and distance are marginalized; sky position and
orientation are fixed. The divergence is the largest, over the four parameters, of the
Jensen-Shannon divergence from the direct posterior, in millibits, between kernel density estimates.
Ours counts three chains: the fast one as its pilot, one after 16 training calls, and one after 32
more placed over that. Validation takes another 16.
"""

import os
import time

import bilby
import chains
import emcee
import numpy as np
import pandas as pd
import setting
import small
from bilby.core.prior import PowerLaw, Uniform
from scipy.spatial.distance import jensenshannon
from scipy.stats import gaussian_kde

import bilby_gprmarg as gprmarg

NAMES = ["chirp_mass", "mass_ratio", "chi_1", "chi_2"]
WALKERS, STEPS, THIN = 24, 2000, 4


def priors():
    wide = {"mass_ratio": Uniform(0.4, 1), "chi_2": Uniform(-0.7, 0.7)}
    return small.priors(**wide, luminosity_distance=PowerLaw(2, 100, 2000))


class Counting(setting.Resampled):
    calls = 0

    def frequency_domain_strain(self, parameters=None):
        Counting.calls += 1
        return super().frequency_domain_strain(parameters)


def sample(detectors, generator, model, source, name):
    """The likelihood, its samples after burn-in, and the chain's CPU time and counted calls."""
    prior = priors()
    likelihood = chains.FineTimeLikelihood(
        detectors, generator, model, priors=prior, jitter_time=False,
        time_marginalization=True, phase_marginalization=True, distance_marginalization=True,
    )  # fmt: skip
    prior.convert_floats_to_delta_functions()
    path = setting.cache(f"end_to_end_{name}.csv")
    if not path.exists():
        rng = np.random.default_rng(1)
        start = pd.DataFrame({n: source[n] + 0.02 * rng.normal(size=WALKERS) for n in NAMES})
        clock, calls = time.process_time(), Counting.calls
        chain = chains.evolve(likelihood, prior, start, STEPS, 1, THIN, bent="chi_1")
        chain.assign(seconds=time.process_time() - clock, calls=Counting.calls - calls).to_csv(path)
    chain = pd.read_csv(path, index_col=0)
    samples = chain[chain["step"] > STEPS / 4].drop(columns=["phase", "geocent_time", "true_psi"])
    return likelihood, samples.reset_index(drop=True), chain["seconds"][0], chain["calls"][0]


def effective(samples):
    walks = samples[NAMES].to_numpy().reshape(-1, WALKERS, len(NAMES))
    return len(samples) / emcee.autocorr.integrated_time(walks, tol=0).max()


def divergence(left, right, weights=None):
    found = []
    for name in NAMES:
        grid = np.linspace(*np.quantile([*left[name], *right[name]], [0, 1]), 200)
        # One bandwidth for both, since the samples of a chain are not independent.
        densities = (
            gaussian_kde(left[name], 0.25, weights)(grid),
            gaussian_kde(right[name], 0.25)(grid),
        )
        found.append(1e3 * jensenshannon(*densities, base=2) ** 2)
    return max(found)


def reweighted(detectors, samples, fast, slow):
    """bilby's weights at about one sample in each autocorrelation time, and their CPU time."""
    chosen = samples.sample(round(effective(samples)), random_state=1).reset_index(drop=True)
    chosen = chosen.assign(phase=0.0, geocent_time=detectors.start_time, log_prior=0.0)
    result = bilby.core.result.Result(posterior=chosen, priors={}, search_parameter_keys=[])
    clock = sum(os.times()[:4])  # With child processes, where bilby evaluates the likelihoods.
    log_weights = bilby.core.result.get_weights_for_reweighting(
        result, new_likelihood=slow, old_likelihood=fast
    )[0]
    return chosen, np.exp(log_weights - log_weights.max()), sum(os.times()[:4]) - clock


def main():
    accurate, approximate = small.generator("SEOBNRv4_opt"), small.generator("IMRPhenomD")
    detectors, source = small.network(accurate, setting.source(), 100, 1)
    counted = Counting(accurate)
    null = small.uncorrected(counted, detectors, priors())
    slow, direct, seconds, calls = sample(detectors, counted, null, source, "direct")
    halves = direct[: len(direct) // 2], direct[len(direct) // 2 :]
    rows = {"direct": (calls, seconds, effective(direct), divergence(*halves))}

    null = small.uncorrected(approximate, detectors, priors())
    fast, pilot, pilot_seconds, _ = sample(detectors, approximate, null, source, "fast")
    rows["fast model"] = (0, pilot_seconds, effective(pilot), divergence(pilot, direct))

    clock, models = time.process_time(), (accurate, approximate)
    built = gprmarg.build_training_set(*models, pilot, 16, progress=False)
    model = gprmarg.train(built, detectors)
    spent = pilot_seconds + time.process_time() - clock
    _, samples, seconds, _ = sample(detectors, approximate, model, source, model.identity[:8])

    clock = time.process_time()
    built = gprmarg.refine_training_set(built, model, *models, samples, 32, progress=False)
    model = gprmarg.train(built, detectors)
    spent += seconds + time.process_time() - clock
    ours, samples, seconds, _ = sample(detectors, approximate, model, source, model.identity[:8])

    clock = time.process_time()
    report = gprmarg.validate(ours, accurate, samples, 16, progress=False)
    seconds += spent + time.process_time() - clock
    calls = built.accurate_calls + report.accurate_calls
    rows["ours"] = (calls, seconds, effective(samples), divergence(samples, direct))

    chosen, weights, seconds = reweighted(detectors, pilot, fast, slow)
    share = weights.sum() ** 2 / (weights @ weights)
    rows["fast, reweighted"] = (
        len(chosen),
        pilot_seconds + seconds,
        share,
        divergence(chosen, direct, weights),
    )
    columns = ["accurate calls", "CPU s", "effective samples", "divergence (direct: its halves)"]
    print(pd.DataFrame.from_dict(rows, orient="index", columns=columns).round(1).to_string())
    print(report)


if __name__ == "__main__":
    main()
