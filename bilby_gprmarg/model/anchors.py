"""The part of the phase offset between two binary models that their conventions predict.

A model fixes its phase at coalescence, in the frequency domain at a reference frequency, or in
the time domain there. Two of these differ by a combination of the stationary phase ψ(f) and
f ψ′(f), which can wind by many turns from one training point to the next. A post-Newtonian
estimate takes that winding out, and leaves a remainder that can be unwrapped and regressed.
"""

import math
from typing import NamedTuple

import lal

from ..arrays import Parameters
from ..training.provenance import Provenance
from ..waveforms.parameters import is_binary


class Anchor(NamedTuple):
    """``phase`` × ψ + ``slope`` × f ψ′ at ``frequency``. Its formula belongs to the file format."""

    phase: float = 0.0
    slope: float = 0.0
    frequency: float = 0.0

    def __call__(self, source: Parameters) -> float:
        if not self.frequency:
            return 0.0
        eta, total = source["symmetric_mass_ratio"], source["total_mass"]
        speed = (math.pi * total * lal.MTSUN_SI * self.frequency) ** (1 / 3)
        spin_orbit = sum(
            (113 / 12 * (source[f"mass_{body}"] / total) ** 2 + 25 / 4 * eta)
            * source[f"chi_{body}"]
            for body in "12"
        )
        series = {
            -5: 1,
            -3: 3715 / 756 + 55 / 9 * eta,
            -2: 4 * spin_orbit - 16 * math.pi,
            -1: 15293365 / 508032 + 27145 / 504 * eta + 3085 / 72 * eta**2,
        }
        terms = (c * speed**n * (self.phase + self.slope * n / 3) for n, c in series.items())
        return 3 / (128 * eta) * sum(terms)


def candidates(provenance: Provenance, order: int) -> list[Anchor]:
    """Every offset that two conventions could give, for a signal ∝ exp(i ``order`` phase)."""
    if not is_binary(provenance.reference_arguments):
        return [Anchor()]
    options = [item["waveform_arguments"] for item in (provenance.accurate, provenance.approximate)]
    # bilby's defaults; LAL takes a reference frequency of zero to mean the first.
    frequencies = {
        o.get("reference_frequency", 50.0) or o.get("minimum_frequency", 20.0) for o in options
    }
    return [Anchor()] + [
        Anchor(sign * phase / order, sign * slope / order, float(frequency))
        for frequency in sorted(frequencies)
        for phase, slope in ((1, 0), (0, 1), (1, -1))
        for sign in (1, -1)
    ]
