"""From the IMRPhenomXPHM posterior of one of precessing_cases.py to SEOBNRv5PHM's.

The corrected likelihood marginalizes time, phase and distance. emcee samples it through
bilby.run_sampler, with walkers that start at the previous posterior. Both models' efficiencies are
for weights integrated over time and distance, with the offset between the phases taken out.
"""

import argparse

import bilby
import numpy as np
import pandas as pd
import setting
from bilby.core.prior import Uniform
from precessing_cases import NAMES, Case, walked
from precession import harmonics, polarizations
from scipy.stats import chi2

import bilby_gprmarg as gprmarg
from bilby_gprmarg.diagnostics.weights import reweighting_efficiency
from bilby_gprmarg.likelihood.marginal import Marginal
from bilby_gprmarg.waveforms.alignment import best_alignment
from bilby_gprmarg.waveforms.expansion import DenseExpansion

CALLS = {"checkpoint": setting.cache("calls"), "progress": False}
JUDGED = ["chirp_mass", "mass_ratio", "chi_eff", "chi_p", "theta_jn"]


def corrected(case, model):
    """The likelihood with this error model, and the priors to sample it with."""
    priors = case.priors.copy()
    middle = priors.pop("H1_time").rescale(0.5)
    priors["geocent_time"] = Uniform(middle - 0.05, middle + 0.05, "geocent_time")
    likelihood = gprmarg.GPRMarginalizedLikelihood(
        case.detectors, case.generator("IMRPhenomXPHM"), model, priors=priors, jitter_time=False,
        time_marginalization=True, phase_marginalization=True, distance_marginalization=True,
        reference_frame=case.frame.get("reference_frame", "sky"),
    )  # fmt: skip
    return likelihood, priors


def sample(case, model, start, steps):
    """The likelihood, and its result."""
    likelihood, priors = corrected(case, model)
    return likelihood, walked(likelihood, priors, f"{case.name}_{model.identity[:8]}", start, steps)


def fast_efficiency(case, likelihood, samples):
    """That of reweighting IMRPhenomXPHM's ``samples``, treated as validate() treats ours."""
    fast, accurate = case.generator("IMRPhenomXPHM"), case.generator("SEOBNRv5PHM")
    stock, bins = case.stock()[0], np.rint(likelihood.frequencies * fast.duration).astype(int)
    log_weights, orders = [], np.arange(1, 6)
    for point in samples.to_dict("records"):
        point |= stock.get_sky_frame_parameters(point)
        signal, origin = likelihood.signal(point), point | {"phase": 0.0}
        view, own = signal.view, signal.marginal
        parts = harmonics(fast, origin, orders)[6:11, :, bins]
        target = polarizations(accurate, origin)[:, bins]
        turn = best_alignment(
            view.factors @ parts, orders, view.factors @ target, view.weights, view.frequencies
        )[1]
        marginal = Marginal(own.times, False, own.distance_prior, own.distance)
        values = [
            marginal.log_ratio(DenseExpansion.of(polarizations(*call)[:, bins]), view)
            for call in ((accurate, point | {"phase": point["phase"] - turn}), (fast, point))
        ]
        log_weights.append(values[0] - values[1])
    return reweighting_efficiency(np.array(log_weights))


def summary(name, samples, truth):
    """Print the medians and 90% intervals, and how far out any ``truth`` lies."""
    derived = [with_spins(table) for table in (samples, pd.DataFrame([truth or samples.iloc[0]]))]
    values, true = derived[0], derived[1].iloc[0]
    low, middle, high = (values.quantile(x) for x in (0.05, 0.5, 0.95))
    print(name, *(f"{n} {middle[n]:.3f} [{low[n]:.3f}, {high[n]:.3f}]" for n in JUDGED), sep=" | ")
    if truth:
        inverse, offsets = np.linalg.inv(values.cov()), values - values.mean()
        squared = (true - values.mean()) @ inverse @ (true - values.mean())
        level = np.mean(np.sum(offsets.to_numpy() @ inverse * offsets.to_numpy(), 1) < squared)
        print(
            f"  the truth is at the {level:.1%} contour of these five (squared distance "
            f"{squared:.1f}; 99% of a Gaussian is {chi2.ppf(0.99, len(JUDGED)):.1f}), and at the "
            f"quantiles {(values < true).mean().round(3).tolist()}"
        )


def with_spins(table):
    q, one, two = table["mass_ratio"], table["a_1"], table["a_2"]
    aligned = one * np.cos(table["tilt_1"]) + q * two * np.cos(table["tilt_2"])
    second = q * (4 * q + 3) / (4 + 3 * q) * two * np.sin(table["tilt_2"])
    in_plane = np.maximum(one * np.sin(table["tilt_1"]), second)
    return table.assign(chi_eff=aligned / (1 + q), chi_p=in_plane)[JUDGED]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("name", choices=NAMES)
    parser.add_argument("--steps", type=int, default=600)
    parser.add_argument("--last-steps", type=int, help="for the run that is validated")
    parser.add_argument("--checks", type=int, default=100, help="samples to reweight")
    args = parser.parse_args()
    bilby.core.utils.random.seed(1)
    case = Case.called(args.name)
    pair = case.generator("SEOBNRv5PHM"), case.generator("IMRPhenomXPHM")
    samples = pilot = case.fast_posterior()

    # The injection's posterior is far from IMRPhenomXPHM's, so a first run has to find it.
    first = {"size": 128, "margin": 2.0} if case.truth else {"size": 128}
    built = gprmarg.build_training_set(*pair, pilot, maximum_frequency=448, **first, **CALLS)
    model = gprmarg.train(built, case.detectors)
    if case.truth:
        likelihood, result = sample(case, model, pilot, args.steps)
        samples = reconstructed(likelihood, result.posterior.head(600))
        summary("First run", samples, case.truth)
    more = 511 - built.accurate_calls
    built = gprmarg.refine_training_set(built, model, *pair, samples, more, **CALLS)
    model = gprmarg.train(built, case.detectors)
    model.save(setting.cache(f"{case.name}_error_model.h5"))
    print(model, flush=True)

    likelihood, result = sample(case, model, samples, args.last_steps or args.steps)
    summary("IMRPhenomXPHM", pilot, case.truth)
    summary("Corrected", result.posterior, case.truth)
    print(gprmarg.validate(likelihood, pair[0], result, args.checks, **CALLS), flush=True)
    efficiency = fast_efficiency(case, likelihood, pilot.head(args.checks // 2))
    print(f"IMRPhenomXPHM's efficiency: {efficiency:.2g}")


def reconstructed(likelihood, posterior):
    draw = likelihood.generate_posterior_sample_from_marginalized_likelihood
    return pd.DataFrame(map(draw, posterior.to_dict("records")))


if __name__ == "__main__":
    main()
