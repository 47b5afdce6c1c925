"""Time-domain modes in a co-precessing frame, and their split into blocks."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from .blocks import Block
from .rotations import compose, from_angles, inverse, wigner_column

Modes = Mapping[tuple[int, int], Array]
# Takes a complex series and its first time to the spectra of its real and imaginary parts.
Transform = Callable[[Array, float], Array]


@dataclass(frozen=True)
class Twisted:
    """Co-precessing ``modes`` of both signs of m, and the frame that they are in.

    Parameters
    ----------
    start
        The first time, in seconds from the merger.
    modes
        (T,) strain for each (ℓ, m).
    frame
        (2, T) rotors that take LAL's inertial frame to the co-precessing one.
    """

    start: float
    modes: Modes
    frame: Array

    @classmethod
    def from_inertial(cls, start: float, modes: Modes) -> "Twisted":
        """Find the frame from inertial ``modes`` alone. Those that are missing are zero."""
        ells = sorted({ell for ell, _ in modes})
        nothing = np.zeros_like(modes[2, 2])
        stacks = {
            ell: np.array([modes.get((ell, m), nothing) for m in range(-ell, ell + 1)])
            for ell in ells
        }
        x, y, z = _principal_axis(stacks[2]).T
        frame = from_angles(np.arctan2(y, x), np.arccos(z.clip(-1, 1)))
        turned = {
            (ell, k): np.sum(wigner_column(ell, k, frame).conj() * stacks[ell], axis=0)
            for ell in ells
            for k in range(-ell, ell + 1)
        }
        return cls(start, turned, frame)

    def turned(self, azimuth: float) -> "Twisted":
        """The same source, turned about z by ``azimuth``."""
        return Twisted(self.start, self.modes, compose(from_angles(azimuth, 0.0), self.frame))

    def spectra(
        self, view: Array, blocks: Sequence[Block], transform: Transform
    ) -> tuple[Array, Array]:
        """The ``transform`` of plus and cross along a ``view``, and of the ``blocks``.

        Parameters
        ----------
        transform
            Takes a series to its spectra, with any taper.
        """
        return self._polarizations(view, transform), self._components(blocks, transform)

    def _polarizations(self, view: Array, transform: Transform) -> Array:
        """(2, F) plus and cross along a ``view``, from every mode."""
        seen = compose(inverse(self.frame), view)
        strain = np.zeros(self.frame.shape[1], dtype=complex)
        for ell in {ell for ell, _ in self.modes}:
            harmonics = math.sqrt((2 * ell + 1) / (4 * math.pi)) * wigner_column(ell, 2, seen)
            for m in range(-ell, ell + 1):
                if (ell, m) in self.modes:
                    strain += harmonics[ell + m] * self.modes[ell, m].conj()
        return transform(strain, self.start)

    def _components(self, blocks: Sequence[Block], transform: Transform) -> Array:
        """(Q, F) the components of ``blocks``; zero for one that the modes lack."""
        rows = []
        for block in blocks:
            ell, m, antisymmetric = block
            part = np.zeros(self.frame.shape[1], dtype=complex)
            if (ell, m) in self.modes:
                mirrored = (-1) ** (ell + antisymmetric) * self.modes[ell, -m]
                part = (self.modes[ell, m].conj() + mirrored) / 2
            for series in wigner_column(ell, m, self.frame).conj() * part:
                real, imaginary = transform(series, self.start)
                rows.append(real + 1j * imaginary)
        return np.array(rows)


def _principal_axis(quadrupole: Array) -> Array:
    """(T, 3) the axis about which the (5, T) modes of ℓ = 2 have most of their power in m = ±2.

    It is the leading eigenvector of ⟨L_a L_b⟩ (O'Shaughnessy et al., arXiv:1109.5224), with the
    sign that is continuous and starts along +z.
    """
    m = np.arange(-2, 3)
    raising = np.diag(np.sqrt(6 - m[:-1] * (m[:-1] + 1)), -1)
    operators = np.array([(raising + raising.T) / 2, (raising - raising.T) / 2j, np.diag(m)])
    size = np.linalg.norm(quadrupole, axis=0)
    # Where a taper or the ringdown has left nothing, the nearest axis is kept.
    alive = np.flatnonzero(size > 1e-9 * size.max())
    applied = operators @ (quadrupole[:, alive] / size[alive])
    axes = np.linalg.eigh(np.einsum("amt,bmt->tab", applied.conj(), applied).real)[1][:, :, -1]
    steps = np.append(axes[0, 2], np.sum(axes[1:] * axes[:-1], axis=1))
    axes *= np.cumprod(np.where(steps < 0, -1, 1))[:, None]
    return axes[np.searchsorted(alive, np.arange(len(size))).clip(max=len(alive) - 1)]
