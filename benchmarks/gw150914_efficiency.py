"""Efficiency of reweighting both posteriors of examples/gw150914.py to SEOBNRv4_opt.

Run it after that example. For the stock posterior, a model of no error makes our likelihood the
stock one, so that validate() treats both alike.
"""

import argparse
import os
import sys
from pathlib import Path

import bilby
import small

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
    models = {
        "stock": small.uncorrected(approximate, detectors, example.make_priors()),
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
        print(f"{label}:", gprmarg.validate(likelihood, accurate, result, 200, progress=False))


if __name__ == "__main__":
    main()
