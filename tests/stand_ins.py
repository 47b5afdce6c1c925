"""Time-domain models of LAL as simulations, so that the truth is known between the runs too."""

from functools import cache

import h5py
import lal
import lalsimulation as lalsim
import numpy as np

import bilby_gprmarg as gprmarg

MASS = 100.0
_UNIT = MASS * lal.MTSUN_SI


def _arguments(mass_ratio, spins):
    return (*np.array([1, mass_ratio]) * MASS / (1 + mass_ratio) * lal.MSUN_SI, *np.ravel(spins))


def _modes(approximant, mass_ratio, spins, start, reference):
    entry = lalsim.SimInspiralChooseTDModes(
        0.0, _UNIT, *_arguments(mass_ratio, spins), start, reference, MASS * lal.MRSUN_SI,
        lal.CreateDict(), 5, approximant,
    )  # fmt: skip
    times, modes = float(entry.mode.epoch) / _UNIT + np.arange(entry.mode.data.length), {}
    while entry is not None:
        modes[entry.l, entry.m], entry = entry.mode.data.data[times < 130].copy(), entry.next
    return times[times < 130], modes


@cache
def aligned(mass_ratio, chi=0.0, start=11.0, higher=False):
    """IMRPhenomTHM from ``start`` Hz at 100 solar masses, with one ``chi`` or two."""
    spins = [(0, 0, x) for x in np.broadcast_to(chi, 2)]
    times, modes = _modes(lalsim.IMRPhenomTHM, mass_ratio, spins, start, start)
    kept = {key: x for key, x in modes.items() if key[1] > 0 and (higher or key == (2, 2))}
    return gprmarg.Simulation(times, kept, mass_ratio, *spins)


def precessing(mass_ratio, spins, start=11.0, reference=11.0):
    """IMRPhenomTPHM, with these spins at its start."""
    times, modes = _modes(lalsim.IMRPhenomTPHM, mass_ratio, spins, start, reference)
    return gprmarg.Simulation(times, modes, mass_ratio, *spins, eccentricity=0)


def evolved(mass_ratio, spins, start, end):
    """(2, 3) the spins at ``end`` Hz in LAL's frame, by IMRPhenomTPHM's own angles and phase."""
    found = lalsim.SimInspiralSpinTaylorPNEvolveOrbit(
        _UNIT, *_arguments(mass_ratio, [])[:2], start, end, *np.ravel(spins), 0, 0, 1, 1, 0, 0,
        0, 0, 1, 1, 6, 0, 7, 0, lalsim.SpinTaylorT4,
    )  # fmt: skip
    phase, vectors = found[1].data.data[-1], [x.data.data[-1] for x in found[2:]]
    *spins, z, x = np.reshape(vectors, (4, 3))
    x = np.cos(phase) * x + np.sin(phase) * np.cross(z, x)
    return np.array(spins) @ np.column_stack([x, np.cross(z, x), z])


def write_lvc(run, path):
    """The ``run`` in the LVC format."""
    with h5py.File(path, "w") as file:
        file.attrs.update(mass1=1 / (1 + run.mass_ratio), mass2=1 - 1 / (1 + run.mass_ratio))
        vectors = {"spin1": run.spin_1, "spin2": run.spin_2, "LNhat": (0, 0, 1), "nhat": (1, 0, 0)}
        for name, vector in vectors.items():
            file.attrs.update({name + axis: x for axis, x in zip("xyz", vector, strict=True)})
        for (ell, m), values in run.modes.items():
            for kind, y in (("amp", np.abs(values)), ("phase", np.unwrap(np.angle(values)))):
                file[f"{kind}_l{ell}_m{m}/X"], file[f"{kind}_l{ell}_m{m}/Y"] = run.times, y
