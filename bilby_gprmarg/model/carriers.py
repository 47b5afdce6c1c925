"""Ways to take, from the approximate model, the fast oscillation that its error shares.

Each scheme turns the model's (Q, F) components into carriers. The error is then a sum of
carriers, each times a smooth function of frequency.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np

from ..arrays import Array
from ..waveforms.harmonics import Mode
from ..waveforms.symmetry import Symmetry


class Scheme(Protocol):
    name: ClassVar[str]
    description: ClassVar[str]
    # How far the correction extends, in units of the (2, 2) ringdown frequency.
    reach: ClassVar[float]

    def __init__(self, symmetry: Symmetry) -> None: ...

    @property
    def orders(self) -> Array:
        """(Q,) the multiple of an alignment's phase by which each component turns."""

    def carriers(self, components: Array, frequencies: Array) -> Array:
        """(C, Q, F) the carriers. ``frequencies`` start where the model's band does."""


@dataclass(frozen=True)
class OneCarrier:
    """The approximate waveform itself: all outputs share one smooth ratio."""

    name: ClassVar[str] = "one"
    description: ClassVar[str] = "one carrier"
    reach: ClassVar[float] = 2.0
    symmetry: Symmetry

    @property
    def orders(self) -> Array:
        return np.ones(len(self.symmetry.outputs))

    def carriers(self, components: Array, frequencies: Array) -> Array:
        return components[None]


class TwoPolarizations(OneCarrier):
    """The waveform, and the polarization state orthogonal to it that has the same phase.

    The first corrects amplitude and phase; the second corrects the direction of the orbital
    plane, as precession needs.
    """

    name = "polarizations"
    description = "two polarization states"
    reach = 3.0

    def carriers(self, components: Array, frequencies: Array) -> Array:
        plus, cross = components
        turn = _unit(plus) ** 2
        return np.array([components, [-cross.conj() * turn, plus.conj() * turn]])


@dataclass(frozen=True)
class EachHarmonic:
    """One carrier for each mode, so that inclination and phase stay exact.

    Odd modes pass through zero as masses and spins change, so they lend only their phase to a
    smooth envelope. A mode that the approximate model lacks gets its phase from two that it has.
    """

    name: ClassVar[str] = "harmonics"
    description: ClassVar[str] = "a carrier for each harmonic"
    reach: ClassVar[float] = 3.2
    symmetry: Symmetry

    @property
    def orders(self) -> Array:
        return np.array([m for _, m in self.symmetry.modes], dtype=float)

    def carriers(self, components: Array, frequencies: Array) -> Array:
        each = mode_carriers(self.symmetry.modes, components, frequencies)
        return np.eye(len(each))[:, :, None] * each


def mode_carriers(labels: Sequence[Mode], components: Array, frequencies: Array) -> Array:
    """(M, F) the carrier of each mode.

    Parameters
    ----------
    labels, components
        The (ℓ, m) of each mode, and the fast model's (M, F) modes.
    frequencies
        (F,) in Hz.
    """
    modes = dict(zip(labels, components, strict=True))
    sizes = dict(zip(labels, np.linalg.norm(components, axis=1), strict=True))
    present = {mode: modes[mode] for mode in labels if sizes[mode] > 1e-5 * sizes[2, 2]}
    main = modes[2, 2]
    amplitude, found = np.abs(main), np.zeros_like(components)
    for row, (ell, m) in enumerate(labels):
        if (ell, m) in present and m % 2 == 0:
            found[row] = present[ell, m]
            continue
        # At f, order m comes from the moment at which (2, 2) passes 2f / m.
        envelope = np.interp(frequencies * min(2 / m, 1), frequencies, amplitude)
        if (ell, m) in present:
            found[row] = envelope * _unit(present[ell, m])
        elif (m, m) in present:
            found[row] = envelope * _unit(present[m, m])
        elif (m - 2, m - 2) in present:
            found[row] = envelope * _stretched(main, frequencies, 2 / m)
            found[row] *= _stretched(present[m - 2, m - 2], frequencies, (m - 2) / m)
    return found


def _unit(values: Array) -> Array:
    """exp(i arg), or zero where there is nothing."""
    return values / np.maximum(np.abs(values), 1e-300)


def _stretched(values: Array, frequencies: Array, ratio: float) -> Array:
    """exp(i arg) of ``values`` at ``ratio`` times each frequency; zero where there is nothing."""
    wanted = frequencies * ratio
    phase = np.interp(wanted, frequencies, np.unwrap(np.angle(values)))
    inside = np.interp(wanted, frequencies, values != 0, left=0) == 1
    return np.exp(1j * phase) * inside


SCHEMES: dict[str, type[Scheme]] = {
    scheme.name: scheme for scheme in (OneCarrier, TwoPolarizations, EachHarmonic)
}


def choose_scheme(symmetry: Symmetry) -> Scheme:
    """The scheme that suits what is exact for a pair of models."""
    if symmetry.modes:
        return EachHarmonic(symmetry)
    if symmetry.outputs == ("plus", "cross") and not symmetry.inclination:
        return TwoPolarizations(symmetry)
    return OneCarrier(symmetry)
