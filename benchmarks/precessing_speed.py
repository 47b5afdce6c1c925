"""The cost of a call with precession or higher modes, beside that of bilby's own likelihoods.

The data are those of Hanford and Livingston from 20 to 1024 Hz, with a signal of SNR 25. Stock
bilby cannot marginalize phase here, so that row is beside its call with time and distance.
"""

import argparse

import bilby
import numpy as np
import pandas as pd
import precessing_setting as precessing
import setting
from bilby.core.prior import PowerLaw
from bilby.gw.likelihood import GravitationalWaveTransient, MBGravitationalWaveTransient
from call_cost import call_times
from precession import trained

import bilby_gprmarg as gprmarg

MARGINALIZED = [(), ("distance",), ("time", "distance"), ("time", "distance", "phase")]
# The centre and the half-widths of a region whose signals last 50 s.
LONG = {"chirp_mass": (3.2, 0.002), "mass_ratio": (0.35, 0.03)}
LONG_SPINS = {
    "IMRPhenomXHM": {"chi_1": (0.2, 0.05), "chi_2": (0.0, 0.2)},
    "IMRPhenomXPHM": {"a_1": (0.35, 0.05), "a_2": (0.2, 0.1), "tilt_1": (1.0, 0.1)}
    | {"tilt_2": (1.5, 0.5), "phi_12": (2.0, 1.0), "phi_jl": (3.1, 3.1)},
}


def nearby(source, count=60):
    """Points about the peak, where marginalizing costs most."""
    rng = np.random.default_rng(1)
    moved = [name for name in source if name not in ("geocent_time", "chirp_mass")]
    return [source | {n: source[n] + 1e-3 * rng.normal() for n in moved} for _ in range(count)]


def short(label, fast, model, source):
    network, source = setting.network(fast, source, 25, 1, fast.duration)
    table = {"distance_marginalization_lookup_table": str(setting.cache("table_precessing.npz"))}
    for names in MARGINALIZED:
        priors = setting.priors("precessing" if "a_1" in source else "harmonics")
        priors["luminosity_distance"] = PowerLaw(2, 50, 2000, "luminosity_distance")
        options = {f"{name}_marginalization": True for name in names}
        ours = gprmarg.GPRMarginalizedLikelihood(
            network, fast, model, priors=priors.copy(), **options
        )
        options.pop("phase_marginalization", None)
        stock = GravitationalWaveTransient(network, fast, priors=priors, **options, **table)
        fixed = {"geocent_time": network.start_time, "time_jitter": 0.0} if "time" in names else {}
        report(f"{label} | {', '.join(names) or 'none'}", stock, ours, nearby(source | fixed))


def long(name, accurate):
    rng, ranges = np.random.default_rng(1), LONG | LONG_SPINS[name]
    region = pd.DataFrame({n: x + w * rng.uniform(-1, 1, 500) for n, (x, w) in ranges.items()})
    region = region.assign(theta_jn=rng.uniform(0.3, 1.3, 500), phase=rng.uniform(0, 6, 500))
    fast, slow = setting.generator(name, 64), setting.generator(accurate, 64)
    slow.sampling_frequency = 8192
    built = gprmarg.build_training_set(
        slow, fast, region, 32, frequency_resolution=0.125, checkpoint=setting.cache("calls"),
        progress=False,
    )  # fmt: skip
    source = {n: x for n, x in setting.source().items() if not n.startswith("chi_")}
    source |= {n: x for n, (x, _) in ranges.items()}
    network, source = setting.network(fast, source, 25, 1, 64)
    model = gprmarg.train(built, network, "precessing" if "a_1" in source else "modes")
    banded = setting.generator(name, 64)
    banded.frequency_domain_source_model = bilby.gw.source.binary_black_hole_frequency_sequence
    del banded.waveform_arguments["minimum_frequency"]
    stock = MBGravitationalWaveTransient(network, banded, 3.19, highest_mode=4)
    full = gprmarg.GPRMarginalizedLikelihood(network, fast, model)
    source = at_the_peak(full, source)
    binned = gprmarg.RelativeBinningGPRLikelihood(network, fast, model, source)
    for label, ours in (("full grid", full), ("binned", binned)):
        report(f"{name}, 64 s, multiband | ours: {label}", stock, ours, nearby(source, 10))
    points, values = chain(binned, source, ranges)
    errors = np.abs(values - [full.log_likelihood_ratio(point) for point in points])
    print(
        f"  at {len(points)} points of a chain, whose ln L spans {np.ptp(values):.0f}, binning is "
        f"off by at most {errors.max():.3f} nat"
    )
    before, after = np.median(model.mismatch_before), np.median(model.mismatch_after)
    print(f"  {model.representation.name}: mismatch {before:.1e}, and {after:.1e} held out")


def at_the_peak(likelihood, source):
    """The source at the time and phase that fit best, since the accurate model has its own."""
    priors = setting.priors("precessing")
    summed = gprmarg.GPRMarginalizedLikelihood(
        likelihood.interferometers, likelihood.waveform_generator, likelihood.error_model,
        time_marginalization=True, phase_marginalization=True, jitter_time=False,
        priors={name: priors[name] for name in ("geocent_time", "phase")},
    )  # fmt: skip
    return summed.generate_posterior_sample_from_marginalized_likelihood(source)


def chain(likelihood, source, ranges, steps=1500):
    """Thirty points of a Metropolis chain at twice the posterior's temperature, and their ln Λ."""
    rng, found = np.random.default_rng(2), []
    widths = {name: width for name, (_, width) in ranges.items()}
    widths |= {"geocent_time": 0.003, "phase": 1.0, "psi": 0.5, "theta_jn": 0.5}
    value = likelihood.log_likelihood_ratio(source)
    for _ in range(steps):
        scale, names = 10 ** rng.uniform(-2, -0.3), rng.choice(list(widths), 3)
        trial = source | {n: source[n] + scale * widths[n] * rng.normal() for n in names}
        if all(abs(trial[name] - x) < width for name, (x, width) in ranges.items()):
            new = likelihood.log_likelihood_ratio(trial)
            if new - value > 2 * np.log(rng.uniform()):
                source, value = trial, new
        found.append((source, value))
    points, values = zip(*found[steps // 30 - 1 :: steps // 30], strict=True)
    return points, np.array(values)


def report(label, stock, ours, points):
    before, after = call_times([stock, ours], points)
    print(f"| {label} | {before:.1f} | {after:.1f} | {after / before:.2f} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--long", action="store_true", help="signals of 64 s instead")
    args = parser.parse_args()
    print("| Fast model | Marginalized | Stock, ms | Ours, ms | Ratio |")
    if args.long:
        long("IMRPhenomXHM", "IMRPhenomTHM")
        return long("IMRPhenomXPHM", "IMRPhenomTPHM")
    for region in ("even", "uneven"):
        duration = precessing.DURATIONS[region]
        model = trained("SEOBNRv5PHM", region, 512, 101)[0]
        source = precessing.cloud(region, 1, 102).iloc[0].to_dict()
        short(
            f"IMRPhenomXPHM, {duration} s",
            setting.generator("IMRPhenomXPHM", duration),
            model,
            source,
        )
    model = gprmarg.train(setting.training_set("harmonics", 128), setting.network()[0])
    return short("IMRPhenomXHM, 4 s", setting.generator("IMRPhenomXHM"), model, setting.source())


if __name__ == "__main__":
    main()
