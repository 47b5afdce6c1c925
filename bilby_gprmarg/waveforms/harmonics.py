"""Split the waveform of an aligned-spin binary into its spherical-harmonic modes.

At positive frequencies, and with the modes of order −m tied to those of +m by reflection,

    h_p(ι, φ; f) = Σ_ℓm a_p,ℓm(ι) exp(i m φ) H_ℓm(f).

Seven calls at evenly spaced φ separate the orders m for any generator, and the two
polarizations then separate the two lowest ℓ of each.
"""

from collections.abc import Sequence

import lal
import numpy as np

from ..arrays import Array, Parameters

Mode = tuple[int, int]
POLARIZATIONS = ("plus", "cross")
ORDERS = (1, 2, 3, 4, 5)
MODES: tuple[Mode, ...] = tuple((max(m, 2) + extra, m) for m in ORDERS for extra in (0, 1))
PHASE_SAMPLES = 7
# Far from face-on and edge-on, where some modes or one polarization would vanish.
GENERIC_INCLINATION = 1.1


def angular_factors(modes: Sequence[Mode], inclination: float, phase: float) -> Array:
    """(2, M) factors a_p,ℓm(ι) exp(i m φ) that take modes to plus and cross.

    Parameters
    ----------
    inclination, phase
        ι and φ.
    """
    factors = np.empty((2, len(modes)), dtype=complex)
    for column, (ell, m) in enumerate(modes):
        along = lal.SpinWeightedSphericalHarmonic(inclination, 0, -2, ell, m).real
        against = (-1) ** ell * lal.SpinWeightedSphericalHarmonic(inclination, 0, -2, ell, -m).real
        factors[:, column] = along + against, -1j * (along - against)
    return factors * np.exp(1j * phase * np.array([m for _, m in modes])) / 2


def phase_views(arguments: Parameters) -> list[dict[str, float]]:
    """The model's arguments for each of the calls that separate its modes."""
    phases = 2 * np.pi * np.arange(PHASE_SAMPLES) / PHASE_SAMPLES
    return [{**arguments, "theta_jn": GENERIC_INCLINATION, "phase": phase} for phase in phases]


def modes_from_views(views: Sequence[Array]) -> Array:
    """(len(MODES), F) modes H_ℓm, from the (2, F) polarizations at each of :func:`phase_views`."""
    orders = np.fft.fft(np.array(views), axis=0) / PHASE_SAMPLES
    factors = angular_factors(MODES, GENERIC_INCLINATION, 0.0)
    return np.concatenate(
        [np.linalg.solve(factors[:, 2 * i : 2 * i + 2], orders[m]) for i, m in enumerate(ORDERS)]
    )
