"""reanalyze() from the IMRPhenomXPHM posterior of one of precessing_cases.py to SEOBNRv5PHM.

With --direct, pocomc (pip install pocomc-bilby) then samples the same corrected likelihood from the
prior, with time, phase and distance marginalized. The two are compared as in reanalysis.py.
"""

import argparse
import time

import bilby
import numpy as np
import pandas as pd
import reanalysis
import setting
from precessing_cases import NAMES, Case
from precessing_events import CALLS, corrected, reconstructed, summary

import bilby_gprmarg as gprmarg

# Upper ends that keep a direct run near the training region, beyond which a call is slow.
NARROWED = {"GW190412": {"a_1": 0.85, "tilt_1": 1.75}}


def old_run(case):
    """The stock likelihood, and its kept posterior as a result. That has no evidence."""
    stock, priors = case.stock()
    table = case.fast_posterior()
    sampled = [name for name in priors if name in table and name != "luminosity_distance"]
    return stock, bilby.result.Result(
        posterior=table, priors=case.priors.copy(), search_parameter_keys=sampled
    )


def sampled_directly(case, model):
    likelihood, priors = corrected(case, model)
    # The evidence is put on the reanalysis's priors. The posterior lies well within both.
    volume = likelihood.priors["geocent_time"].width / case.priors["H1_time"].width
    for name, most in NARROWED.get(case.name, {}).items():
        volume *= priors[name].cdf(most)
        priors[name] = type(priors[name])(minimum=0, maximum=most, name=name)
    result = bilby.run_sampler(
        likelihood, priors, sampler="pocomc", seed=1, outdir=str(setting.cache("runs")),
        label=f"{case.name}_{model.identity[:8]}_direct",
    )  # fmt: skip
    print(gprmarg.validate(likelihood, case.generator("SEOBNRv5PHM"), result, 100, **CALLS))
    result.posterior = reconstructed(likelihood, result.posterior)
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
    direct = sampled_directly(case, analysis.error_model)
    summary("Direct", direct.posterior, case.truth)
    calls, each = direct.num_likelihood_evaluations, stock_call(stock, old.posterior)
    print(f"Direct: {calls} calls. As many stock calls take {calls * each:.0f} CPU s.")
    names = [*direct.search_parameter_keys, "luminosity_distance", "phase"]
    print(pd.Series(reanalysis.row(ours, {}, direct, names)).round(2).to_string())
    print(reanalysis.divergences(ours.posterior, direct.posterior, names).round(2).to_string())


if __name__ == "__main__":
    main()
