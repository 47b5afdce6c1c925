"""IMRPhenomXPHM corrected toward precessing models of other families, at unseen points.

Mismatches are over both polarizations with Advanced LIGO's design noise, and are least over time,
phase and polarization angle. The last figure of a row is the corrected one least over time alone.

For coverage, the likelihood of Hanford and Livingston is linearized about each source in all 15
parameters, as in accuracy.py. The prior is a Gaussian as wide as the physical range, so the data
say little of some parameters, whose intervals then always cover. The table therefore gives the
parameter that is covered least often.
"""

import argparse
import re
import resource
import time

import numpy as np
import pandas as pd
import precessing_setting as precessing
import setting
from scipy.optimize import minimize
from scipy.stats import norm

import bilby_gprmarg as gprmarg
from bilby_gprmarg.waveforms.modulation import phasor

# The accurate model, the region and the number of accurate calls.
CUTS = [
    *(("SEOBNRv5PHM-symmetric", region, 160) for region in ("even", "tilted", "uneven", "light")),
    *(("SEOBNRv5PHM", region, 512) for region in ("even", "tilted", "uneven")),
    *(("IMRPhenomTPHM", region, 300) for region in ("even", "tilted", "uneven")),
    ("NRSur7dq2", "even", 300),
]
COVERAGE = [("SEOBNRv5PHM", r, n) for r in ("even", "tilted", "uneven") for n in (64, 128, 512)]
SNRS = (25, 100)
# Each parameter's prior standard deviation.
WIDTHS = {"chirp_mass": 5, "mass_ratio": 0.25, "a_1": 0.28, "a_2": 0.28, "tilt_1": 0.7,
          "tilt_2": 0.7, "phi_12": 1.8, "phi_jl": 1.8, "phase": 1.8, "theta_jn": 0.7, "psi": 0.9,
          "ra": 1.8, "dec": 0.7, "luminosity_distance": 250, "geocent_time": 0.05}  # fmt: skip
ORDERS = np.arange(-5, 11)


def polarizations(generator, source):
    found = generator.frequency_domain_strain(source)
    return np.array([found["plus"], found["cross"]])


def truths(name, region, sources, seed):
    """(N, 2, F) the accurate generator's own waveforms, which are kept for the next run."""
    path = setting.cache(f"truths_{name}_{region}_{len(sources)}_{seed}.npy")
    if not path.exists():
        accurate = precessing.generator(name, precessing.DURATIONS[region])
        np.save(path, [polarizations(accurate, source) for source in sources])
    return np.load(path)


def harmonics(generator, source, orders=ORDERS):
    """(H, 2, F) the parts of a waveform that go as exp(i n phase), for n in ORDERS.

    The ``generator`` has only these ``orders``.
    """
    turns = 2 * np.pi * np.arange(len(orders)) / len(orders)
    views = [polarizations(generator, {**source, "phase": source["phase"] + x}) for x in turns]
    factors = np.exp(-1j * np.outer(ORDERS, turns)) * np.isin(ORDERS, orders)[:, None]
    return np.tensordot(factors / len(turns), views, axes=1)


def least_mismatch(parts, truth, step, weights, turn=True):
    """The mismatch of a waveform's harmonic ``parts``, at the best time, phase and polarization."""
    circular = np.array([[1, 1j], [1, -1j]])
    parts, truth = circular @ parts * np.sqrt(weights), circular @ truth * np.sqrt(weights)
    truth, flat = truth / np.linalg.norm(truth), parts.reshape(len(parts), -1)
    gram = flat.conj() @ flat.T
    kept = np.diag(gram).real > 1e-12 * np.trace(gram).real
    products, gram = parts[kept].conj() * truth, gram[np.ix_(kept, kept)]

    def mismatches(delays, phases):
        turns = np.exp(1j * np.outer(phases, ORDERS[kept]))
        series = products @ np.array([phasor(0.0, step, len(weights), x) for x in delays]).T
        left, right = np.tensordot(turns.conj(), series, axes=1).swapaxes(0, 1)
        match = np.abs(left + right.conj()) if turn else (left + right).real
        return 1 - match / np.sqrt(np.sum(turns.conj() @ gram * turns, axis=1).real)[:, None]

    delays, best = np.linspace(-0.012, 0.012, 97), []
    for half in (0, np.pi) if turn else (0,):
        phases = half + np.linspace(-np.pi / 2, np.pi / 2, 49) if turn else np.zeros(1)
        coarse = mismatches(delays, phases)
        row, column = np.unravel_index(coarse.argmin(), coarse.shape)
        start = np.array([delays[column] * 300, phases[row]])
        simplex = start + [[0, 0], [0.03, 0], [0, 0.03]]
        fit = minimize(
            lambda x: mismatches([x[0] / 300], [x[1] * turn]).item(),
            start,
            method="Nelder-Mead",
            options={"initial_simplex": simplex, "xatol": 1e-4, "fatol": 1e-9},
        )
        best.append(fit.fun)
    return min(best)


def trained(name, region, calls, seed):
    """The error model, and the CPU time that training took."""
    built = precessing.training_set(name, region, calls, seed)
    start = time.process_time()
    model = gprmarg.train(built, setting.network()[0])
    return model, time.process_time() - start


def cut(name, region, model, seconds, args):
    """One row of the table of mismatches."""
    fast = precessing.generator("IMRPhenomXPHM", precessing.DURATIONS[region])
    ours, frequencies = gprmarg.corrected_generator(fast, model), fast.frequency_array
    noise = setting.network()[0][0].power_spectral_density.power_spectral_density_interpolated
    weights = np.where(frequencies >= 20, 1 / noise(frequencies.clip(20)), 0)
    sources = precessing.sources(name, region, args.sources, args.seed + 1).to_dict("records")
    rows = []
    for source, truth in zip(sources, truths(name, region, sources, args.seed), strict=True):
        before, after = harmonics(fast, source, range(1, 6)), harmonics(ours, source)
        cases = (before, True), (after, True), (after, False)
        rows.append([least_mismatch(h, truth, frequencies[1], weights, turn) for h, turn in cases])
    median, tail = np.quantile(rows, [0.5, 0.9], axis=0)
    shown = [f"{middle:.1e} ({high:.1e})" for middle, high in zip(median, tail, strict=True)]
    return (
        f"| {name} | {region} | {model.accurate_calls} | {shown[0]} | {shown[1]} | "
        f"{median[0] / median[1]:.0f}× ({tail[0] / tail[1]:.0f}×) | {shown[2]} | {seconds:.0f} s |"
    )


def real(vectors):
    flat = vectors.reshape(*vectors.shape[:-2], -1)
    return np.concatenate([flat.real, flat.imag], axis=-1)


def chances(tangents, error, basis):
    """The chance that each 90% interval holds the truth, and its width.

    The parameters are in units of their prior, from which the truth is a draw.
    """
    shrink = np.linalg.inv(np.eye(len(basis)) + basis @ basis.T)
    filters = tangents - tangents @ basis.T @ shrink @ basis
    claimed = np.linalg.inv(filters @ tangents.T + np.eye(len(tangents)))
    filters = claimed @ filters
    scatter = np.sqrt(np.sum(filters**2, axis=1) + np.sum(claimed**2, axis=1))
    bias, reach = filters @ error, norm.ppf(0.95) * np.sqrt(np.diag(claimed))
    return norm.cdf((reach - bias) / scatter) - norm.cdf((-reach - bias) / scatter), reach


def linearized(likelihood, source, truth):
    """The whitened tangents, error and error basis at a source, for an SNR of one."""
    detectors, frequencies = likelihood.interferometers, likelihood.frequencies

    def seen(waveform, point):
        outputs = likelihood.on_full_grid(waveform)
        scales = [np.sqrt(4 / d.duration / d.power_spectral_density_array) for d in detectors]
        return np.array(
            [
                d.get_detector_response(outputs, point) * x
                for d, x in zip(detectors, scales, strict=True)
            ]
        )

    def at(name, step):
        point = {**source, name: source[name] + step * WIDTHS[name]}
        return seen(likelihood.signal(point).expansion.rows(1)[0], point)

    rows = np.array([seen(row, source) for row in likelihood.signal(source).expansion.rows()])
    steps = {name: 2e-4 if name == "geocent_time" else 2e-5 for name in WIDTHS}
    tangents = real(np.array([(at(n, h) - at(n, -h)) / (2 * h) for n, h in steps.items()]))
    bins = np.rint(frequencies * detectors.duration).astype(int)
    error, size = real(seen(truth[:, bins], source) - rows[0]), np.linalg.norm(rows[0])
    return tangents / size, error / size, real(np.concatenate([rows[1:], 1j * rows[1:]])) / size


def coverage(name, region, model, args):
    """One row of the table of coverage."""
    duration = precessing.DURATIONS[region]
    fast, detectors = (
        precessing.generator("IMRPhenomXPHM", duration),
        setting.network(duration=duration)[0],
    )
    likelihood = gprmarg.GPRMarginalizedLikelihood(detectors, fast, model)
    sources = precessing.sources(name, region, args.sources, args.seed + 1).to_dict("records")
    found, ratios = {}, []
    for source, truth in zip(sources, truths(name, region, sources, args.seed), strict=True):
        tangents, error, basis = linearized(likelihood, source, truth)
        # Time and phase are free, so what a shift in them accounts for is no error.
        shifts = tangents[[list(WIDTHS).index(name) for name in ("geocent_time", "phase")]].T
        rest = error - shifts @ np.linalg.lstsq(shifts, error, rcond=None)[0]
        ratios.append([np.sum(rest**2), np.sum(basis**2) / 2])
        for snr in SNRS:
            ours, width = chances(snr * tangents, snr * error, snr * basis)
            mean_only, exact_width = chances(snr * tangents, snr * error, basis[:0])
            for key, value in (("ours", ours), ("mean", mean_only), ("width", width / exact_width)):
                found.setdefault((snr, key), []).append(value)
    means = {key: pd.Series(np.mean(values, axis=0), list(WIDTHS)) for key, values in found.items()}
    cells = [
        f"{means[snr, 'ours'].min():.2f} ({means[snr, 'ours'].idxmin()}) | "
        f"{means[snr, 'mean'].min():.2f} | {means[snr, 'width'].mean():.2f}"
        for snr in SNRS
    ]
    rank = pd.DataFrame(ratios).corr("spearman").iloc[0, 1]
    ratio = np.sqrt(np.divide(*np.mean(ratios, axis=0)))
    cells += [f"{ratio:.2f}", f"{rank:.2f}"]
    return f"| {name} | {region} | {model.accurate_calls} | {' | '.join(cells)} |"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", default="", help="a pattern for 'model region calls'")
    parser.add_argument("--sources", type=int, default=60, help="unseen points for each row")
    parser.add_argument("--seed", type=int, default=101)
    args = parser.parse_args()
    each = " | ".join(f"SNR {x}: least covered | without the error basis | width" for x in SNRS)
    print("Cut: | Model | Region | Calls | XPHM | Corrected | Cut | Time alone | Training |")
    print(f"Coverage: | Model | Region | Calls | {each} | Error / predicted | Rank correlation |")
    for case in dict.fromkeys(CUTS + COVERAGE):
        if re.search(args.only, " ".join(map(str, case))):
            model, seconds = trained(*case, args.seed)
            if case in CUTS:
                print("Cut:", cut(*case[:2], model, seconds, args), flush=True)
            print("Coverage:", coverage(*case[:2], model, args), flush=True)
    print(f"Most memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.1f} GB")


if __name__ == "__main__":
    main()
