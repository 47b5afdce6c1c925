"""Cost and accuracy of relative binning at 128 s, over the posterior of examples/neutron_stars.py.

Phase is marginalized in all four likelihoods.
"""

import argparse
import sys
from pathlib import Path

import bilby
import numpy as np
from call_cost import call_times

import bilby_gprmarg as gprmarg

sys.path.append(str(Path(__file__).parents[1] / "examples"))
import neutron_stars as example  # noqa: E402


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("outdir", nargs="?", default="outdir_neutron_stars", help="the example's")
    folder = Path(parser.parse_args().outdir)
    posterior = bilby.read_in_result(str(folder / "neutron_stars_result.json")).posterior
    points = posterior[list(example.injection)].sample(60, random_state=1, replace=True)
    points = points.assign(luminosity_distance=example.injection["luminosity_distance"]).to_dict(
        "records"
    )
    network = example.simulate(example.make_generator("IMRPhenomXAS_NRTidalv3"))

    def make(kind, binned=False, **options):
        generator = example.make_generator("IMRPhenomD_NRTidalv2")
        if binned:
            generator.frequency_domain_source_model = (
                bilby.gw.source.lal_binary_neutron_star_relative_binning
            )
        return kind(
            network, generator, priors=example.make_priors(), phase_marginalization=True, **options
        )

    model, fiducial = (
        {"error_model": folder / "error_model.h5"},
        {"fiducial_parameters": example.injection},
    )
    stock = make(bilby.gw.GravitationalWaveTransient)
    theirs = make(bilby.gw.likelihood.RelativeBinningGravitationalWaveTransient, True, **fiducial)
    exact = make(gprmarg.GPRMarginalizedLikelihood, **model)
    ours = make(gprmarg.RelativeBinningGPRLikelihood, **model, **fiducial)
    errors = [ours.log_likelihood_ratio(p) - exact.log_likelihood_ratio(p) for p in points]
    for label, other, repeats in (("stock", stock, 1), ("bilby's relative binning", theirs, 30)):
        before, after = call_times([other, ours], points, repeats)
        print(f"{label} {before:.2f} ms, ours {after:.2f} ms: a ratio of {after / before:.3g}")
    print(f"largest difference from our exact likelihood: {np.abs(errors).max():.3f} nat")


if __name__ == "__main__":
    main()
