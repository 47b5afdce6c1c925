"""Efficiency of reweighting both posteriors of examples/gw150914.py to SEOBNRv4_opt.

Run it after that example. The stock posterior is that of bilby's own likelihood. A model of no
error makes ours equal to that, so that validate() can weigh both posteriors alike.
"""

import argparse
import os
import sys
from pathlib import Path

import bilby
import setting  # noqa: F401

import bilby_gprmarg as gprmarg

sys.path.append(str(Path(__file__).parents[1] / "examples"))
import gw150914 as example  # noqa: E402


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("outdir", nargs="?", default="outdir_gw150914", help="the example's")
    folder = Path(parser.parse_args().outdir)
    detectors = example.load_interferometers(Path(os.environ["GPRMARG_DATA"], "strain"))
    approximate = example.make_generator("IMRPhenomD")
    accurate = example.make_generator("SEOBNRv4_opt", sampling_frequency=4096)
    same = gprmarg.build_training_set(
        approximate, approximate, example.make_priors(), 4, progress=False
    )
    models = {
        "stock": gprmarg.train(same, detectors, "aligned"),
        "gprmarg": folder / "error_model.h5",
    }
    for label, model in models.items():
        likelihood = gprmarg.GPRMarginalizedLikelihood(
            detectors,
            approximate,
            model,
            priors=example.make_priors(),
            **example.likelihood_options,
        )
        result = bilby.read_in_result(outdir=str(folder), label=label)
        options = {"seed": 2, "progress": False, "forecast": label == "stock"}
        print(f"{label}:", gprmarg.validate(likelihood, accurate, result, 200, **options))


if __name__ == "__main__":
    main()
