"""Ways from a finished IMRPhenomD run to the accurate model's posterior, and what each costs.

The injection is IMRPhenomXAS at SNR 250 in Gaussian noise. Chirp mass, mass ratio, one spin and
time are sampled, and phase is marginalized. --gw150914 takes the two runs of examples/gw150914.py.

CPU time leaves out the accurate model's own. The divergence is the largest over the parameters of
the Jensen-Shannon divergence in 20 bins of equal weight, over its mean for two independent samples
of the same sizes. aspire and pocomc need: pip install aspire-bilby minipcn zuko pocomc-bilby.
"""

import argparse
import copy
import json
import os
import shutil
import time
from pathlib import Path

import bilby
import numpy as np
import pandas as pd
import setting
import small
from bilby.core.prior import Uniform
from bilby.gw.likelihood import GravitationalWaveTransient
from scipy.spatial.distance import jensenshannon

import bilby_gprmarg as gprmarg
from bilby_gprmarg.likelihood.placeholders import as_sampled

NAMES, BINS = ["chirp_mass", "mass_ratio", "chi_1"], 20
DYNESTY = {"sampler": "dynesty", "nlive": 300, "sample": "acceptance-walk", "naccept": 8}
DYNESTY |= {"check_point": False, "check_point_plot": False, "print_progress": False}
ASPIRE = {"sampler": "aspire", "n_samples": 500, "dtype": "float64", "enable_checkpointing": False}
ASPIRE |= {"sample_kwargs": {"sampler": "smc"}, "aspire_log_level": "WARNING"}
WAYS = (
    "ours",
    "direct",
    "ours, sampled directly",
    "reweighted",
    "aspire",
    "aspire, corrected",
    "pocomc, corrected",
)
spent = {"calls": 0, "seconds": 0.0}


def timed(frequency_array, mass_1, mass_2, luminosity_distance, a_1, tilt_1, phi_12, a_2, tilt_2,
          phi_jl, theta_jn, phase, **options):  # fmt: skip
    """bilby's source model, with its calls and their time counted."""
    clock = time.process_time()
    arguments = (mass_1, mass_2, luminosity_distance, a_1, tilt_1, phi_12, a_2, tilt_2, phi_jl)
    found = bilby.gw.source.lal_binary_black_hole(
        frequency_array, *arguments, theta_jn, phase, **options
    )
    spent["calls"] += 1
    spent["seconds"] += time.process_time() - clock
    return found


def measured(label, function):
    """The result of a ``function``, with its accurate calls and CPU time. It is run only once."""
    path = setting.cache("reanalysis") / f"{label.replace(', ', '_').replace(' ', '_')}_result.json"
    if not path.exists():
        spent.update(calls=0, seconds=0.0)
        clock = time.process_time()
        result = function(str(path.with_suffix("")))
        costs = {
            "accurate calls": spent["calls"],
            "CPU s": time.process_time() - clock - spent["seconds"],
        }
        path.parent.mkdir(exist_ok=True)
        result.save_to_file(str(path), extension="json")
        path.with_suffix(".costs").write_text(json.dumps(costs))
    return bilby.read_in_result(str(path)), json.loads(path.with_suffix(".costs").read_text())


def divergences(left, right, names):
    found = {}
    for name in names:
        edges = np.quantile([*left[name], *right[name]], np.linspace(0, 1, BINS + 1))
        counts = [np.histogram(table[name], edges)[0] for table in (left, right)]
        found[name] = jensenshannon(*counts) ** 2 / (
            (BINS - 1) * (1 / len(left) + 1 / len(right)) / 8
        )
    return pd.Series(found)


def row(result, costs, reference, names):
    ours, truth = result.posterior, reference.posterior
    if len(ours) < BINS:
        return costs | {"samples": len(ours)}
    return costs | {
        "likelihood calls": result.num_likelihood_evaluations,
        "samples": len(ours),
        "offset": ((ours[names].mean() - truth[names].mean()) / truth[names].std()).abs().max(),
        "divergence": divergences(ours, truth, names).max(),
        "ln Z less it": result.log_bayes_factor - reference.log_bayes_factor,
        "error": np.hypot(result.log_evidence_err, reference.log_evidence_err),
    }


def reanalysed(stock, accurate, old, folder):
    shutil.rmtree(folder, ignore_errors=True)
    analysis = gprmarg.reanalyze(
        stock, accurate, old, outdir=folder, progress=False, fallback=False
    )
    print(analysis, analysis.result.sampler_kwargs, flush=True)
    return analysis.result


def injection(ways):
    accurate, fast = small.generator("IMRPhenomXAS"), small.generator("IMRPhenomD")
    network, source = small.network(accurate, setting.source() | {"chi_1": 0.7}, 250, 1)
    accurate.frequency_domain_source_model = timed
    model = setting.cache("reanalysis") / "ours_result" / "gprmarg_error_model.h5"

    def likelihood(generator, corrected=False):
        ranges = {"mass_ratio": Uniform(0.4, 1), "chi_1": Uniform(0, 0.95)}
        priors = small.priors(**ranges, luminosity_distance=source["luminosity_distance"])
        found = GravitationalWaveTransient(
            network, generator, priors=priors, phase_marginalization=True
        )
        return gprmarg.GPRMarginalizedLikelihood.from_likelihood(
            found, model
        ) if corrected else found, priors

    def sampled(generator, options, corrected=False):
        bilby.core.utils.random.seed(1)
        return lambda folder: bilby.run_sampler(
            *likelihood(generator, corrected), outdir=folder, save=False, resume=False, **options
        )

    def reweighted(_):
        new, before = likelihood(accurate)[0], likelihood(fast)[0]
        old.posterior = old.posterior.assign(phase=0.0)
        spent["calls"] += len(old.posterior)  # bilby makes them in another process.
        return bilby.core.result.reweight(old, new_likelihood=new, old_likelihood=before)

    def realigned(folder):
        """aspire, after the old times are moved to the accurate model's origin."""
        new, moved = likelihood(accurate)[0], copy.copy(old)
        best = old.posterior.loc[old.posterior["log_likelihood"].idxmax()].to_dict()
        point, shifts = as_sampled(new, best), np.arange(-0.02, 0.02, 2e-5)
        times = best["geocent_time"] + shifts
        values = [new.log_likelihood_ratio(point | {"geocent_time": x}) for x in times]
        times = old.posterior["geocent_time"] + shifts[np.argmax(values)]
        moved.posterior = old.posterior.assign(geocent_time=times)
        moved.save_to_file(path := f"{folder}_start.json", overwrite=True, extension="json")
        steps = {"sample_kwargs": {"sampler": "smc", "min_beta_step": 1e-4}}
        return sampled(accurate, ASPIRE | steps | {"initial_result_file": path})(folder)

    old, stock_costs = measured("stock", sampled(fast, DYNESTY))
    start = {"initial_result_file": str(setting.cache("reanalysis") / "stock_result.json")}
    functions = {
        "ours": lambda folder: reanalysed(likelihood(fast)[0], accurate, old, folder),
        "direct": sampled(accurate, DYNESTY),
        "ours, sampled directly": sampled(fast, DYNESTY, True),
        "reweighted": reweighted,
        "aspire": realigned,
        "aspire, corrected": sampled(fast, ASPIRE | start, True),
        "pocomc, corrected": sampled(
            fast, {"sampler": "pocomc", "n_total": 1000, "progress": False}, True
        ),
    }
    runs = {"stock": (old, stock_costs)} | {way: measured(way, functions[way]) for way in ways}
    for name in [way for way in ("direct", "ours, sampled directly") if way in runs]:
        table = pd.DataFrame({way: row(*run, runs[name][0], NAMES) for way, run in runs.items()}).T
        print(f"\nBeside: {name}\n{table.astype(float).round(2).to_string()}")


def event(folder):
    from gw150914_efficiency import example

    network = example.load_interferometers(Path(os.environ["GPRMARG_DATA"], "strain"))
    accurate = example.make_generator("SEOBNRv4_opt", sampling_frequency=4096)
    accurate.frequency_domain_source_model = timed
    old, direct = (bilby.read_in_result(outdir=folder, label=x) for x in ("stock", "gprmarg"))
    table = Path(folder).parent / ".distance_marginalization_lookup.npz"
    stock = GravitationalWaveTransient(
        network, example.make_generator("IMRPhenomD"), priors=example.make_priors(),
        distance_marginalization_lookup_table=str(table), **example.likelihood_options,
    )  # fmt: skip
    result, costs = measured("gw150914", lambda outdir: reanalysed(stock, accurate, old, outdir))
    points = [as_sampled(stock, sample) for sample in old.posterior.to_dict("records")]
    clock = time.process_time()
    list(map(stock.log_likelihood_ratio, points))
    each = (time.process_time() - clock) / len(points)
    print(
        f"the stock run: {old.num_likelihood_evaluations} calls, "
        f"{old.num_likelihood_evaluations * each:.0f} CPU s in them alone"
    )
    names = [*(n for n in old.search_parameter_keys if n != "time_jitter"), "luminosity_distance"]
    print(pd.Series(row(result, costs, direct, names)).round(2).to_string())
    print(divergences(result.posterior, direct.posterior, names).round(2).to_string())


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--ways", nargs="+", choices=WAYS, default=WAYS)
    parser.add_argument("--gw150914", metavar="OUTDIR", help="that example's")
    args = parser.parse_args()
    event(args.gw150914) if args.gw150914 else injection(args.ways)


if __name__ == "__main__":
    main()
