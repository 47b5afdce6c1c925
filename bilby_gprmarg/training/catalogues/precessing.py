"""The training set of precessing simulations.

A run's spins at the reference frequency depend on its total mass, so each run is placed at one mass
of the region, and the process regresses over mass as it does for any accurate model.
"""

from dataclasses import replace

import lal
import lalsimulation as lalsim
import numpy as np
import pandas as pd

from ...arrays import Array
from ...waveforms.harmonics import POLARIZATIONS
from ...waveforms.parameters import shaping_names
from ...waveforms.precessing.blocks import BLOCKS, Binary
from ...waveforms.precessing.harmonics import Harmonics, kept_bins
from ...waveforms.precessing.twisted import Twisted
from ...waveforms.simulations.simulation import Simulation
from ...waveforms.symmetry import Symmetry
from ..harmonics import without_empty_blocks
from ..region import extent
from ..training_set import TrainingSet
from .catalogue import Choice
from .setting import DISTANCE, Setting

_SPINS = ("theta_jn", "phi_jl", "tilt_1", "tilt_2", "phi_12", "a_1", "a_2")
_TURNS = dict.fromkeys(("phase", "phi_jl", "phi_12"), (0.0, 2 * np.pi)) | {"theta_jn": (0.0, np.pi)}


def precessing_set(setting: Setting, choice: Choice, seed: int) -> TrainingSet:
    """The training set of the runs in a ``choice``. The ``seed`` fixes their masses and views.

    Parameters
    ----------
    setting
        The fast model and the region.
    """
    fast, frequencies, masses = setting.fast, setting.frequencies, setting.region["total_mass"]

    def lightest(run: Simulation) -> float:
        needed = run.first_frequency / setting.low, run.start_frequency / setting.reference
        return max(needed) / lal.MTSUN_SI

    short = [i for i, run in enumerate(choice.runs) if lightest(run[0]) > masses.max()]
    choice = choice.without(
        {i: setting.too_short(choice.runs[i][0].first_frequency) for i in short}
    )
    rng, rows = np.random.default_rng(seed), []
    for run, place in zip(choice.runs, rng.permutation(len(choice.runs)), strict=True):
        allowed = masses[masses >= lightest(run[0])]
        mass = float(allowed.quantile(place / (len(choice.runs) - 1)))
        rows.append(_point(run[0], mass, setting.reference, rng))
    points = setting.completed(pd.DataFrame(rows))
    arguments = [fast.arguments(point) for point in points.to_dict("records")]

    known = frequencies >= setting.low
    harmonics = Harmonics(BLOCKS, kept_bins(frequencies, known), setting.reference, "function")
    bins, accurate, components = fast.bins(frequencies), [], []
    assert bins is not None
    for run, source in zip(choice.runs, arguments, strict=True):
        waveform, parts = _spectra(run[0], Binary.of(source, setting.reference), setting)
        accurate.append(waveform[:, bins] * known)
        components.append(parts[:, bins[list(harmonics.bins)]])

    sources = pd.DataFrame(map(fast.describe, points.to_dict("records")))
    names = [name for name in shaping_names(fast.argument_names, True) if name != DISTANCE]
    bounds = extent(sources[names], {}) | _TURNS
    provenance = setting.provenance(choice, Symmetry(POLARIZATIONS, DISTANCE), bounds, arguments[0])
    built = TrainingSet(
        points=points,
        inputs=tuple(rows[0]),
        failures=points.iloc[:0].assign(error=pd.Series(dtype=str)),
        accurate_calls=0,
        sources=sources,
        accurate=np.array(accurate),
        approximate=np.array([fast.outputs(x, POLARIZATIONS)[:, bins] for x in arguments]),
        provenance=replace(provenance, harmonics=harmonics),
        harmonics=np.array(components),
    )
    return without_empty_blocks(built)


def _point(
    run: Simulation, mass: float, reference: float, rng: np.random.Generator
) -> dict[str, float]:
    """bilby's parameters of a ``run`` at this total ``mass``, seen from a random direction."""
    masses = np.array([1, run.mass_ratio]) * mass / (1 + run.mass_ratio)
    spins = run.spins_at(reference * mass * lal.MTSUN_SI)
    inclination, phase = np.arccos(rng.uniform(-1, 1)), rng.uniform(0, 2 * np.pi)
    angles = lalsim.SimInspiralTransformPrecessingWvf2PE(
        inclination, *spins.ravel(), *masses, reference, phase
    )
    found = {"total_mass": mass, "mass_ratio": run.mass_ratio, "phase": phase}
    return found | dict(zip(_SPINS, angles, strict=True))


def _spectra(run: Simulation, binary: Binary, setting: Setting) -> tuple[Array, Array]:
    scaled = run.scaled(
        sum(binary.masses), binary.distance, setting.fast.frequencies, setting.reference
    )
    modes = {mode: values for mode, values in scaled.modes.items() if mode[0] <= 5}
    twisted = Twisted.from_inertial(float(scaled.times[0]), modes)
    return twisted.spectra(binary.view, BLOCKS, scaled.parts)
