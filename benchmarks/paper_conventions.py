"""Why IMRPhenomC and TaylorF2 disagree differently today than in the paper: their conventions."""

import sys
from pathlib import Path

import bilby
import numpy as np

import bilby_gprmarg as gprmarg
from bilby_gprmarg.waveforms.overlap import WhitenedSignal

sys.path.insert(0, str(Path(__file__).parents[1] / "examples" / "paper"))
import binary_black_hole as example


def main():
    bilby.core.utils.logger.setLevel("WARNING")
    accurate, approximate = example.make_generators()
    interferometers, source = example.observe(accurate, snr=16)
    names = ["chirp_mass", "phase", "geocent_time"]
    matched = gprmarg.cutler_vallisneri_bias(accurate, approximate, interferometers, source, names)
    print(f"Overlap {matched.overlap:.3f} once the origins are matched, by {matched.shifts}.")

    truth = WhitenedSignal(accurate, interferometers)(source)
    model = WhitenedSignal(approximate, interferometers)
    offsets = np.linspace(-0.045, 0.045, 451)
    templates = np.array([model({**source, "chirp_mass": 5.045 + x}) for x in offsets])
    products, norms = templates @ truth.conj(), np.linalg.norm(templates, axis=1)
    print("turn of TaylorF2's phase [deg], overlap at the truth, bias of the highest peak")
    for turn in range(0, 360, 30):
        turned = (products * np.exp(1j * np.radians(turn))).real
        overlap = (turned / norms)[len(offsets) // 2] / np.linalg.norm(truth)
        print(f"{turn:4d} {overlap:+.2f} {offsets[np.argmax(turned - norms**2 / 2)]:+.4f}")

    print("lowest frequency, reference frequency, Fisher length of the difference")
    for options in ((20.0, 0.0), (25.0, 0.0), (20.0, 20.0)):
        generators = example.make_generators(*options)
        fisher = gprmarg.difference_fisher_matrix(
            *generators, *example.observe(generators[0], snr=16), ["chirp_mass"]
        )
        print(*options, f"{fisher.short_lengths[0]:.4f}")


if __name__ == "__main__":
    main()
