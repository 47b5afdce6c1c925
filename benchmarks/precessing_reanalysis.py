"""reanalyze() from the IMRPhenomXPHM posterior of one of precessing_cases.py to SEOBNRv5PHM.

With --direct, pocomc (pip install pocomc-bilby) then samples the same corrected likelihood from the
prior, with time, phase and distance marginalized. Its run is too narrow at this cost, so the
reference is a large importance sample. The bridge's emulator, started from pocomc's samples, only
places that sample's proposal: a sum of Student's t distributions, whose density is known in closed
form. The comparisons are those of reanalysis.py.
"""

import argparse
import copy
import time
from itertools import islice

import bilby
import numpy as np
import pandas as pd
import reanalysis
import setting
from bilby.core.prior import Sine, Uniform
from precessing_cases import NAMES, Case
from precessing_events import CALLS, corrected, reconstructed, summary
from scipy import stats
from scipy.special import logsumexp, softmax
from sklearn.mixture import GaussianMixture

import bilby_gprmarg as gprmarg
from bilby_gprmarg.workflow.bridge.cloud import Cloud, Density
from bilby_gprmarg.workflow.bridge.importance import batches

# Ranges that keep a direct run near the training region, beyond which a call is slow.
NARROWED = {"GW190412": {"a_1": (0, 0.85), "tilt_1": (0, 1.75)}}
# pocomc does not join a periodic prior's ends, so those go where the posterior has gaps.
CUT_AT = {"GW190412": {"phi_jl": 1.7, "psi": 1.35, "azimuth": 2.0}}
LEARNING, DRAWS = 12, 60_000


def old_run(case):
    """The stock likelihood, and its kept posterior as a result. That has no evidence."""
    stock, priors = case.stock()
    table = case.fast_posterior()
    sampled = [name for name in priors if name in table and name != "luminosity_distance"]
    return stock, bilby.result.Result(
        posterior=table, priors=case.priors.copy(), search_parameter_keys=sampled
    )


def sampled_directly(case, model):
    """pocomc's result, and the reference that is made from it."""
    likelihood, priors = corrected(case, model)
    # The evidence is put on the reanalysis's priors. The posterior lies well within both.
    volume = likelihood.priors["geocent_time"].width / case.priors["H1_time"].width
    for name, (low, high) in NARROWED.get(case.name, {}).items():
        volume *= priors[name].cdf(high) - priors[name].cdf(low)
        priors[name] = type(priors[name])(minimum=low, maximum=high, name=name)
    cuts = CUT_AT.get(case.name, {})
    for name, start in cuts.items():
        priors[name] = Uniform(start, start + priors[name].width, name, boundary="periodic")
    result = bilby.run_sampler(
        likelihood, priors, sampler="pocomc", seed=1, n_total=3000,
        outdir=str(setting.cache("runs")), label=f"{case.name}_{model.identity[:8]}_direct",
    )  # fmt: skip
    path = setting.cache("runs") / f"{result.label}_reference_result.json"
    if not path.exists():
        importance_sampled(likelihood, priors, result).save_to_file(str(path), extension="json")
    found = {"pocomc": result, "reference": bilby.read_in_result(str(path))}
    for each in found.values():
        print(gprmarg.validate(likelihood, case.generator("SEOBNRv5PHM"), each, 100, **CALLS))
        each.posterior = reconstructed(likelihood, each.posterior)
        for name in cuts:
            each.posterior[name] %= priors[name].width
        each.log_bayes_factor += np.log(volume)
    return found


def importance_sampled(likelihood, priors, start):
    """A result of 2000 samples, from DRAWS about those of the ``start`` result."""
    names, rng = start.search_parameter_keys, np.random.default_rng(1)
    first = start.posterior.iloc[0].drop(["log_likelihood", "log_prior"]).to_dict()

    def records(points):
        return [first | dict(zip(names, point, strict=True)) for point in points]

    def log_prior(points):
        with np.errstate(divide="ignore", invalid="ignore"):
            values = priors.ln_prob(dict(zip(names, points.T, strict=True)), axis=0)
        return np.where(np.isfinite(values), values, -np.inf)

    def log_posterior(points):
        inside = np.isfinite(values := log_prior(points))
        values[inside] += list(map(likelihood.log_likelihood_ratio, records(points[inside])))
        return values

    points = start.posterior[names].to_numpy()
    values = log_prior(points) + start.posterior["log_likelihood"].to_numpy()
    guide = Cloud.at(
        Density(log_posterior, log_prior, {n: priors[n] for n in names}), points, values
    )
    *_, last = islice(batches(guide, 1000, rng), LEARNING)
    fit = GaussianMixture(60, max_iter=40, random_state=1).fit(last.proposal.draw(50_000, rng))
    parts = [
        stats.multivariate_t(mean, 0.9 * covariance, df=20, seed=rng)
        for mean, covariance in zip(fit.means_, fit.covariances_, strict=True)
    ]
    counts = rng.multinomial(DRAWS, fit.weights_)
    drawn = np.vstack([x.rvs(count) for x, count in zip(parts, counts, strict=True) if count])
    proposed = logsumexp([x.logpdf(drawn) for x in parts], 0, b=fit.weights_[:, None])
    log_weights = guide.evaluate(drawn) - proposed
    weights = softmax(log_weights)
    print(f"{1 / np.sum(weights**2):.0f} draws are effective; the heaviest has {weights.max():.2%}")
    rows = np.searchsorted(weights.cumsum(), (rng.permutation(2000) + rng.random()) / 2000)
    samples = records(guide.chart.back(drawn[rows]))
    result = copy.copy(start)
    result.posterior = pd.DataFrame(samples).assign(
        log_likelihood=list(map(likelihood.log_likelihood_ratio, samples))
    )
    # bilby does not normalize the density of a narrowed Sine.
    sines = [priors[name] for name in names if isinstance(priors[name], Sine)]
    mass = np.prod([(np.cos(x.minimum) - np.cos(x.maximum)) / 2 for x in sines])
    result.log_bayes_factor = logsumexp(log_weights, b=1 / DRAWS / mass)
    result.log_evidence_err = np.linalg.norm(weights)
    result.num_likelihood_evaluations += 1000 * LEARNING + DRAWS
    return result


def stock_call(stock, table):
    """The CPU time of one call, in seconds."""
    points = table.head(200).to_dict("records")
    clock = time.process_time()
    list(map(stock.log_likelihood_ratio, points))
    return (time.process_time() - clock) / len(points)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("name", choices=NAMES)
    parser.add_argument("--direct", action="store_true")
    args = parser.parse_args()
    bilby.core.utils.random.seed(1)
    case = Case.called(args.name)
    stock, old = old_run(case)

    clock = time.process_time()
    analysis = gprmarg.reanalyze(
        stock, case.generator("SEOBNRv5PHM"), old, efficiency=0.8, budget=576, fallback=False,
        outdir=setting.cache(f"{case.name}_reanalysis"), progress=False,
    )  # fmt: skip
    ours = analysis.result
    print(analysis)
    print(
        f"{time.process_time() - clock:.0f} CPU s, with any accurate calls that were not kept; "
        f"{ours.num_likelihood_evaluations} likelihood calls; {ours.sampler_kwargs['method']}"
    )
    summary("IMRPhenomXPHM", old.posterior, case.truth)
    summary("Reanalysed", ours.posterior, case.truth)
    if not args.direct:
        return
    print(f"A stock call takes {1e3 * stock_call(stock, old.posterior):.1f} ms")
    for label, direct in sampled_directly(case, analysis.error_model).items():
        summary(label, direct.posterior, case.truth)
        print(f"{direct.num_likelihood_evaluations} calls")
        names = [*direct.search_parameter_keys, "luminosity_distance", "phase"]
        print(pd.Series(reanalysis.row(ours, {}, direct, names)).round(2).to_string())
        print(reanalysis.divergences(ours.posterior, direct.posterior, names).round(2).to_string())


if __name__ == "__main__":
    main()
