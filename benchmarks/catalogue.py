"""IMRPhenomD corrected toward 17 non-spinning SpEC runs, each interior one left out in turn.

The mismatch is least over time and phase, in Hanford and Livingston from 20 Hz, at five total
masses from 100 to 140. Coverage is linearized as in accuracy.py, over chirp mass and mass ratio.
Then next_simulation() competes with a random run: a few runs are trained on, a made-up posterior
lies around one more, and one of the rest is added. The error is that of the run at its centre.
"""

import argparse
import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import setting
from accuracy import coverage, real
from bilby.core.prior import Uniform

import bilby_gprmarg as gprmarg
from bilby_gprmarg.waveforms.alignment import best_shift, shift_factor

sys.path.append(str(Path(__file__).parents[1] / "examples"))
from simulations import read_runs  # noqa: E402

MASSES, SNRS = np.linspace(100, 140, 5), (50, 200)
SOURCE = {k: v for k, v in setting.source().items() if k not in ("chirp_mass", "mass_ratio")}
SOURCE |= {"chi_1": 0.0, "chi_2": 0.0}
REGION = {**setting.priors(), "chi_1": 0.0, "chi_2": 0.0, "mass_ratio": Uniform(0.1, 1)}
del REGION["chirp_mass"]
REGION["total_mass"] = Uniform(100, 140)


def corrected(runs):
    fast, network = setting.generator("IMRPhenomD"), setting.network()[0]
    built = gprmarg.build_training_set(gprmarg.Catalogue(runs), fast, REGION)
    return gprmarg.GPRMarginalizedLikelihood(network, fast, gprmarg.train(built, network))


def study(likelihood, run, mass, covers=True):
    point = SOURCE | {"total_mass": mass, "mass_ratio": run.mass_ratio}
    signal, frequencies = likelihood.signal(point), likelihood.frequencies
    outputs = run.generator(4, 2048).frequency_domain_strain(point)
    band = np.rint(frequencies * 4).astype(int)
    truth = signal.whiten(np.array([outputs["plus"][band], outputs["cross"][band]]))

    def error(waveform):
        shift = best_shift(waveform.conj() * truth, frequencies, np.ones(2), (True, True))[:2]
        return (truth * shift_factor(frequencies, np.ones(2), *shift).conj() - waveform).ravel()

    def mismatch(waveform):
        near = error(waveform) + waveform.ravel()
        return 1 - np.vdot(near, waveform).real / np.linalg.norm(near) / np.linalg.norm(waveform)

    def moved(name, step):
        return signal.whiten(
            likelihood.signal(point | {name: point[name] + step}).expansion.rows(1)[0]
        )

    rows, fast = (
        signal.whiten(signal.expansion.rows()),
        signal.whiten(likelihood.uncorrected(point)),
    )
    found = {"before": mismatch(fast), "after": mismatch(rows[0])}
    if covers:
        tangents = [(moved(n, 1e-5) - moved(n, -1e-5)) / 2e-5 for n in ("total_mass", "mass_ratio")]
        tangents += [rows[0], 1j * rows[0], 1j * frequencies * rows[0] / 100]
        tangents = real(np.reshape(tangents, (5, -1)))
        basis = real(np.concatenate([rows[1:], 1j * rows[1:]]).reshape(-1, truth.size))
        for snr in SNRS:
            scale = snr / np.linalg.norm(truth)
            for name, waveform, used in (("stock", fast, basis[:0]), ("ours", rows[0], basis)):
                parts = tangents, real(error(waveform)), used
                found[f"{name} {snr}"] = coverage(*(scale * x for x in parts), 2)[0].mean()
    return found


def leave_out(runs):
    rows = []
    for index in range(1, len(runs) - 1):
        likelihood = corrected(runs[:index] + runs[index + 1 :])
        rows += [study(likelihood, runs[index], mass) for mass in MASSES]
    table = pd.DataFrame(rows)
    before, after = table[["before", "after"]].median()
    print(f"median mismatch {before:.2g} before, {after:.2g} after: a cut of {before / after:.0f}")
    print(f"90% quantile {table['before'].quantile(0.9):.2g}, {table['after'].quantile(0.9):.2g}")
    print(table.drop(columns=["before", "after"]).mean().round(3).to_string())


def compete(runs, trials):
    rows, fast = [], setting.generator("IMRPhenomD")
    for seed in range(trials):
        rng = np.random.default_rng(seed)
        order = [runs[i] for i in rng.permutation(len(runs))]
        known, centre, rest = order[:4], order[4], order[5:]
        ratios = (centre.mass_ratio * np.exp(0.2 * rng.normal(size=200))).clip(0.1, 1)
        samples = pd.DataFrame(SOURCE | {"total_mass": 120.0, "mass_ratio": ratios})
        wanted = gprmarg.next_simulation(corrected(known).error_model, fast, samples)["q"][0]
        nearest = min(rest, key=lambda run, q=wanted: abs(np.log(run.mass_ratio * q)))
        added = {"suggested": nearest, "random": rest[rng.integers(len(rest))]}
        rows.append(
            {
                k: study(corrected([*known, x]), centre, 120, False)["after"]
                for k, x in added.items()
            }
        )
    table = pd.DataFrame(rows)
    wins, losses = (
        (table["suggested"] < table["random"]).sum(),
        (table["suggested"] > table["random"]).sum(),
    )
    print(f"the suggestion wins {wins} and loses {losses} of {trials}; mismatch at the centre:")
    print(table.agg(["median", "mean"]).to_string(float_format="{:.2g}".format))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--trials", type=int, default=30)
    runs = read_runs(Path(os.environ["GPRMARG_DATA"], "nr", "nonspinning_h22.npz"))
    leave_out(runs)
    compete(runs, parser.parse_args().trials)


if __name__ == "__main__":
    main()
