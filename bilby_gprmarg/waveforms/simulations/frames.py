"""LAL's frame at a moment of a simulation: z along the orbit's normal, x along the separation.

Both axes are read off the waveform, as surrogates and phenomenological models define them.
"""

from collections.abc import Mapping

import lal
import lalsimulation as lalsim
import numpy as np
from scipy.spatial.transform import Rotation

from ...arrays import Array
from ..precessing.rotations import from_quaternions, wigner_column
from ..precessing.twisted import Twisted

Modes = Mapping[tuple[int, int], Array]


def from_axes(normal: Array, separation: Array) -> Rotation:
    """The rotation that takes z to the ``normal``, and x as near as it can to ``separation``."""
    z = normal / np.linalg.norm(normal)
    y = np.cross(z, separation)
    y /= np.linalg.norm(y)
    return Rotation.from_matrix(np.column_stack([np.cross(y, z), y, z]))


def in_frame(modes: Modes, frame: Rotation) -> dict[tuple[int, int], Array]:
    """The ``modes`` on the axes to which ``frame`` takes x, y and z. A missing one is zero."""
    rotor, found = from_quaternions(np.roll(frame.as_quat(), 1)[None]), {}
    for ell in {ell for ell, _ in modes}:
        orders = [m for each, m in modes if each == ell]
        stack = np.array([modes[ell, m] for m in orders])
        for k in range(-ell, ell + 1):
            found[ell, k] = wigner_column(ell, k, rotor)[np.add(orders, ell), 0].conj() @ stack
    return found


def orbit_frame(
    moment: Mapping[tuple[int, int], complex], asymmetric: bool
) -> tuple[Rotation, int]:
    """The frame of the modes at one ``moment``, and −1 if their overall sign is not LAL's.

    In that frame and with LAL's sign, to leading order h22 > 0 and h44 < 0. If the masses are
    ``asymmetric``, i h21 < 0 and i h33 > 0.
    """
    modes = {mode: np.array([value]) for mode, value in moment.items() if mode[0] <= 4}
    quadrupole = {mode: values for mode, values in modes.items() if mode[0] == 2}
    a, b = Twisted.from_inertial(0.0, quadrupole).frame[:, 0]
    tilted = Rotation.from_quat([-b.imag, b.real, -a.imag, a.real])
    seen = in_frame(modes, tilted)

    def symmetric(ell: int, m: int) -> complex:
        if (ell, m) not in seen:
            return 0j
        return complex((seen[ell, m] + (-1) ** ell * seen[ell, -m].conj())[0] / 2)

    main = symmetric(2, 2)
    # This goes as exp(−i phase), whatever the overall sign.
    odd = 1j * (
        symmetric(3, 3) * main.conjugate() + (symmetric(2, 1) * main.conjugate()).conjugate()
    )
    odd *= asymmetric
    evidence = -(symmetric(4, 4) * main.conjugate() ** 2).real
    if abs(symmetric(4, 4)) < 1e-3 * abs(main):
        evidence = (main * odd.conjugate() ** 2).real if abs(odd) > 1e-3 * abs(main) ** 2 else 1.0
    sign = 1 if evidence >= 0 else -1
    phase = -np.angle(sign * main) / 2
    phase += np.pi * ((odd * np.exp(1j * phase)).real < 0)
    return tilted * Rotation.from_rotvec([0, 0, phase]), sign


def evolved_spins(
    spins: Array, mass_ratio: float, frames: tuple[Rotation, Rotation], band: tuple[float, float]
) -> Array:
    """(2, 3) spins in the second of two ``frames``, from inertial ``spins`` at the first.

    They are carried over the ``band`` of Mω by LAL's post-Newtonian equations.

    Parameters
    ----------
    mass_ratio
        At most 1.
    """
    (first, last), total = frames, 100.0
    if band[1] < 1.001 * band[0]:
        return last.inv().apply(spins)
    unit, masses = total * lal.MTSUN_SI, np.array([1, mass_ratio]) * total / (1 + mass_ratio)
    series = lalsim.SimInspiralSpinTaylorPNEvolveOrbit(
        5 * unit,
        *masses * lal.MSUN_SI,
        *np.array(band) / (2 * np.pi * unit),
        *spins.ravel(),
        *first.apply([0, 0, 1.0]),
        *first.apply([1.0, 0, 0]),
        *(0.0, 0.0, 1.0, 1.0),  # Black holes.
        *(6, 0, 7, 0),  # The orders in spin, tides and phase, and no correction of the normal.
        lalsim.SpinTaylorT4,
    )
    *found, normal = np.reshape([each.data.data[-1] for each in series[2:11]], (3, 3))
    # The tilts are kept, by taking the equations' own normal to the waveform's.
    onto = Rotation.align_vectors([last.apply([0, 0, 1.0])], [normal])[0]
    return (last.inv() * onto).apply(found)
