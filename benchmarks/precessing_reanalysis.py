"""reanalyze() from the IMRPhenomXPHM posterior of one of precessing_cases.py to SEOBNRv5PHM.

With --direct, a sampler (pip install nessai-bilby, or pocomc-bilby) then takes the same corrected
likelihood from the prior, with time, phase and distance marginalized. The two are compared as in
reanalysis.py.
"""

import argparse
import time

import bilby
import numpy as np
import pandas as pd
import reanalysis
import setting
from bilby.core.prior import Uniform
from precessing_cases import NAMES, Case
from precessing_events import CALLS, corrected, reconstructed, summary

import bilby_gprmarg as gprmarg

# Ranges that keep a direct run near the training region, beyond which a call is slow.
NARROWED = {"GW190412": {"a_1": (0, 0.85), "tilt_1": (0, 1.75), "zenith": (1.85, 2.1)}}
# Neither sampler joins a periodic prior's ends, so those go where the posterior has gaps.
CUT_AT = {"GW190412": {"phi_jl": 1.7, "psi": 1.35, "azimuth": 2.0}}
SAMPLERS = {
    "inessai": {
        "nlive": 3000, "min_samples": 1500, "threshold_kwargs": {"q": 0.66}, "plot": False,
        "stopping_criterion": ["ratio", "ess"], "tolerance": [0, 2500], "check_criteria": "all",
        "flow_config": {"n_blocks": 6, "n_neurons": 32}, "training_config": {"batch_size": 250},
        "nessai_log_level": "INFO",
    },
    "pocomc": {"n_total": 3000},
}  # fmt: skip


def old_run(case):
    """The stock likelihood, and its kept posterior as a result. That has no evidence."""
    stock, priors = case.stock()
    table = case.fast_posterior()
    sampled = [name for name in priors if name in table and name != "luminosity_distance"]
    return stock, bilby.result.Result(
        posterior=table, priors=case.priors.copy(), search_parameter_keys=sampled
    )


def sampled_directly(case, model, sampler):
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
        likelihood, priors, sampler=sampler, seed=1, outdir=str(setting.cache("runs")),
        label=f"{case.name}_{model.identity[:8]}_{sampler}", **SAMPLERS[sampler],
    )  # fmt: skip
    print(gprmarg.validate(likelihood, case.generator("SEOBNRv5PHM"), result, 100, **CALLS))
    result.posterior = reconstructed(likelihood, result.posterior)
    for name in cuts:
        result.posterior[name] %= priors[name].width
    result.log_bayes_factor += np.log(volume)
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
    parser.add_argument("--direct", choices=SAMPLERS)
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
    direct = sampled_directly(case, analysis.error_model, args.direct)
    summary("Direct", direct.posterior, case.truth)
    calls, each = direct.num_likelihood_evaluations, stock_call(stock, old.posterior)
    print(f"Direct: {calls} calls. As many stock calls take {calls * each:.0f} CPU s.")
    names = [*direct.search_parameter_keys, "luminosity_distance", "phase"]
    print(pd.Series(reanalysis.row(ours, {}, direct, names)).round(2).to_string())
    print(reanalysis.divergences(ours.posterior, direct.posterior, names).round(2).to_string())


if __name__ == "__main__":
    main()
