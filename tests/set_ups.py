"""Small analyses drawn at random, each with its verdict and its exact offset from the truth.

One parameter of the source is free. Each of time, phase and distance is fixed, sampled or
marginalized, under a wide prior or one whose edge lies near the peak. With higher modes or
precession the phase is fixed. The offset is the largest, over the free parameters, of our mean less
the accurate model's, in the latter's σ. A time or phase under a wide flat prior is left out of it,
since its origin is a convention.
"""

import warnings

import bilby
import numpy as np
import pandas as pd
from bilby.core.prior import PowerLaw, PriorDict, Uniform

import bilby_gprmarg as gprmarg
from tests import binaries
from tests.exact_grid import DISTANCE, PHASE, TIME, ExactGrid

# Accurate, approximate, how often. A feature is added to the last two accurate models.
PAIRS = {
    "XAS": ("IMRPhenomXAS", "IMRPhenomD", 3),
    "T": ("IMRPhenomT", "IMRPhenomD", 2),
    "C": ("IMRPhenomXAS", "IMRPhenomC", 2),
    "EOB": ("SEOBNRv4_opt", "IMRPhenomXAS", 1),
    "higher modes": ("IMRPhenomTHM", "IMRPhenomXHM", 1),
    "precessing": ("IMRPhenomTPHM", "IMRPhenomXPHM", 0),
    "phase stripe": ("IMRPhenomXAS", "IMRPhenomD", 1.5),
    "amplitude ripple": ("IMRPhenomXAS", "IMRPhenomD", 1.5),
}
HALF_WIDTHS = {"chirp_mass": 1.0, "chi_1": 0.2, "mass_ratio": 0.15, "psi": 0.35}
SAMPLES = 96


def featured(frequency_array, mass_1, mass_2, luminosity_distance, a_1, tilt_1, phi_12, a_2, tilt_2,
             phi_jl, theta_jn, phase, centre, stripe, ripple, **options):  # fmt: skip
    """The LAL model, with a ripple in amplitude and a narrow stripe in phase, along chirp mass."""
    arguments = (mass_1, mass_2, luminosity_distance, a_1, tilt_1, phi_12, a_2, tilt_2, phi_jl)
    waveform = bilby.gw.source.lal_binary_black_hole(
        frequency_array, *arguments, theta_jn, phase, **options
    )
    x = bilby.gw.conversion.component_masses_to_chirp_mass(mass_1, mass_2) - centre
    bend = stripe * np.exp(-((x / 0.3) ** 4)) * (40 / np.maximum(frequency_array, 1)) ** (5 / 3)
    factor = (1 + ripple * np.cos(4 * x)) * np.exp(1j * bend)
    return {name: values * factor for name, values in waveform.items()}


def choose(rng, **weights):
    shares = np.array(list(weights.values()), dtype=float)
    return str(rng.choice(list(weights), p=shares / shares.sum()))


def models(pair, source, rng):
    accurate = binaries.generator(PAIRS[pair][0], 2, 2048)
    if pair in ("phase stripe", "amplitude ripple"):
        accurate.frequency_domain_source_model = featured
        accurate.waveform_arguments.update(
            centre=source["chirp_mass"] + rng.uniform(-0.3, 0.3),
            stripe=rng.uniform(0.03, 0.3) * (pair == "phase stripe"),
            ripple=rng.uniform(0.01, 0.1) * (pair == "amplitude ripple"),
        )
    return accurate, binaries.generator(PAIRS[pair][1], 2, 1024)


def injection(accurate, source, snr, seed):
    """Two detectors in Gaussian noise, and the source at the distance that gives this SNR."""
    network = bilby.gw.detector.InterferometerList(["H1", "L1"])
    bilby.core.utils.random.seed(seed)
    network.set_strain_data_from_power_spectral_densities(1024, 2, binaries.TRIGGER - 1.5)
    signal = {name: x[:1025] for name, x in accurate.frequency_domain_strain(source).items()}
    for detector in network:
        detector.maximum_frequency = 320
    power = sum(d.optimal_snr_squared(d.get_detector_response(signal, source)) for d in network)
    factor = snr / power.real**0.5
    source = source | {DISTANCE: source[DISTANCE] / factor}
    for detector in network:
        louder = {name: factor * values for name, values in signal.items()}
        detector.inject_signal_from_waveform_polarizations(source, louder)
    return network, source


def extrinsic_priors(source, snr, kinds, rng):
    """The run's priors on time, phase and distance, and wide ones."""
    wide = {
        TIME: Uniform(source[TIME] - 0.02, source[TIME] + 0.02),
        PHASE: Uniform(0, 2 * np.pi, boundary="periodic"),
        DISTANCE: PowerLaw(2, source[DISTANCE] / 2, source[DISTANCE] * 2),
    }
    # Each of these holds the truth, within a few σ of an edge.
    steps = {TIME: 4e-3 / snr, PHASE: 1 / snr, DISTANCE: source[DISTANCE] / snr}
    priors = {}
    for name, kind in kinds.items():
        below, above = rng.permutation([rng.uniform(0.2, 2), rng.uniform(2, 8)]) * steps[name]
        edged = Uniform(source[name] - below, source[name] + above)
        priors[name] = {"fixed": source[name], "wide": wide[name], "edge": edged}[kind]
    return priors, wide


def rows_of(model, network):
    """For an exact grid: a generator's waveform, or a likelihood's with its error basis."""
    if not isinstance(model, bilby.gw.WaveformGenerator):
        return lambda point: model.signal(point).expansion.rows()
    band = np.flatnonzero(network[0].frequency_mask)

    def rows(point):
        outputs = model.frequency_domain_strain(point)
        return np.array([[outputs["plus"][band], outputs["cross"][band]]])

    return rows


def with_likelihoods(samples, likelihood, priors):
    """The samples, with the column that a sampler with these priors would have recorded."""
    held = {key: priors[key].peak for key in likelihood.marginalized_parameters}
    points = samples.assign(**held).to_dict("records")
    return samples.assign(log_likelihood=list(map(likelihood.log_likelihood_ratio, points)))


def trial(seed, precessing=False):
    """One set-up: what was drawn, the offset, and the verdict."""
    rng = np.random.default_rng(seed)
    pair = choose(rng, **{name: entry[2] for name, entry in PAIRS.items()})
    name = choose(rng, chirp_mass=5, chi_1=2, mass_ratio=1, psi=1)
    source = binaries.SOURCE | {
        "chirp_mass": rng.uniform(28, 33),
        "mass_ratio": rng.uniform(0.45, 0.8),
        "chi_1": rng.uniform(-0.5, 0.5),
        "theta_jn": rng.uniform(0.4, 1.3),
    }
    half_widths = HALF_WIDTHS
    if precessing:
        pair, name = "precessing", name.replace("chi_1", "tilt_1")
        half_widths = {n.replace("chi_1", "tilt_1"): x for n, x in HALF_WIDTHS.items()}
        del source["chi_1"], source["chi_2"]
        source |= {"a_1": rng.uniform(0.2, 0.7), "a_2": 0.3, "tilt_1": rng.uniform(0.6, 2.4)}
        source |= {"tilt_2": 1.8, "phi_12": 1.7, "phi_jl": rng.uniform(0, 2 * np.pi)}
    snr = float(np.exp(rng.uniform(np.log(20), np.log(400))))
    accurate, approximate = models(pair, source, rng)
    network, source = injection(accurate, source, snr, seed)
    kinds = {key: choose(rng, fixed=1, wide=2, edge=1) for key in (TIME, PHASE, DISTANCE)}
    if (
        pair in ("higher modes", "precessing") or name == "psi"
    ):  # Near face-on, psi is one with the phase.
        kinds[PHASE] = "fixed"
    priors, wide = extrinsic_priors(source, snr, kinds, rng)
    half = half_widths[name]
    cut = rng.uniform() < 0.2
    low = source[name] - half * (rng.uniform(0, 1 / snr) if cut else rng.uniform(0.5, 1))
    priors = source | priors | {name: Uniform(low, source[name] + half * rng.uniform(0.5, 1))}

    region = choose(rng, the_priors=2, wider=2, box=1, misplaced=1)
    ranges = {n: Uniform(source[n] - x, source[n] + x) for n, x in half_widths.items()}
    mass = Uniform(source["chirp_mass"] - 1.3, source["chirp_mass"] + 2)
    if region == "misplaced":
        mass = Uniform(*(source["chirp_mass"] + rng.uniform(0.3, 2) + np.array([0, 1])))
    trained = {
        "the_priors": priors if name != "psi" else priors | {"chirp_mass": mass},
        "box": source | wide | ranges,
    }.get(region, source | wide | {name: ranges[name], "chirp_mass": mass})
    size = int(np.exp(rng.uniform(np.log(3), np.log(33))))
    marginalized = {
        f"{label}_marginalization": bool(kinds[key] in allowed and rng.uniform() < 0.5)
        for label, key, allowed in (
            ("time", TIME, ("wide", "edge")),
            ("phase", PHASE, ("wide",)),
            ("distance", DISTANCE, ("wide", "edge")),
        )
    }
    told = any(marginalized.values()) or rng.uniform() < 0.4
    form = choose(rng, result=2, table=2, bare=1)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gprmarg.WaveformErrorWarning)
        built = gprmarg.build_training_set(
            accurate, approximate, PriorDict(dict(trained)), size, seed, progress=False
        )
        sampled = PriorDict(dict(priors))
        likelihood = gprmarg.GPRMarginalizedLikelihood(
            network, approximate, gprmarg.train(built, network),
            priors=sampled if told else None, jitter_time=False, **marginalized,
        )  # fmt: skip
        truth, ours = (
            ExactGrid(rows_of(model, network), network, source, priors, name)
            for model in (accurate, likelihood)
        )
        samples = pd.DataFrame([ours.draw(rng) for _ in range(SAMPLES)])
        sampled.convert_floats_to_delta_functions()
        if form != "bare":
            samples = with_likelihoods(samples, likelihood, sampled)
        if form == "result":
            samples = bilby.core.result.Result(
                posterior=samples, priors=sampled, search_parameter_keys=[name]
            )
        report = gprmarg.validate(likelihood, accurate, samples, progress=False)

    offsets = {
        key: abs(ours.moments[key][0] - mean) / width
        for key, (mean, width) in truth.moments.items()
        if key != TIME or kinds[TIME] != "wide"
    }
    return {
        "seed": seed, "pair": pair, "free": name, "snr": snr, "size": size, "region": region,
        **kinds, **marginalized, "priors given": told, "samples": form,
        "offset": max(offsets.values()), "worst": max(offsets, key=offsets.get),
        "width": max(ours.moments[key][1] / truth.moments[key][1] for key in offsets),
        "efficiency": report.efficiency, "trustworthy": report.trustworthy,
        "problems": " ".join(report.problems),
    }  # fmt: skip
