"""The training set of simulations with aligned spins.

Each is stored once, at one total mass. The scaled representation takes it to every other.
"""

from dataclasses import replace
from typing import Any

import lal
import numpy as np
import pandas as pd
from bilby.gw.detector import PowerSpectralDensity

from ...arrays import Array
from ...waveforms import probe
from ...waveforms.alignment import best_shift, shift_factor
from ...waveforms.harmonics import GENERIC_INCLINATION, MODES, Mode, angular_factors
from ...waveforms.model import Evaluation, asymmetric
from ...waveforms.parameters import IN_PLANE_SPINS
from ...waveforms.simulations.simulation import Simulation
from ...waveforms.symmetry import Symmetry
from ..samples import varies
from ..training_set import TrainingSet
from .catalogue import Choice
from .setting import DISTANCE, Setting

# A run is too short if it starts this much higher than both the band and the typical run.
_SHORT = 1.35
# Runs whose mass ratios or spins differ by less than this say nothing of that parameter.
_SAME = 0.02
_SHAPING = ["mass_ratio", "chi_1", "chi_2"]


def aligned_set(setting: Setting, choice: Choice) -> TrainingSet:
    """The training set of the runs in a ``choice``, beside the fast model of a ``setting``."""
    fast, frequencies, masses = setting.fast, setting.frequencies, setting.region["total_mass"]
    firsts = np.array([run[0].first_frequency for run in choice.runs])
    limit = _SHORT * max(setting.low * masses.min() * lal.MTSUN_SI, np.median(firsts))
    reasons = {
        int(index): setting.too_short(firsts[index]) for index in np.flatnonzero(firsts > limit)
    }
    choice, first = choice.without(reasons), firsts[firsts <= limit].max()
    # No lighter binary's band holds any more of the runs.
    mass = max(masses.min(), first / (setting.low * lal.MTSUN_SI))
    first = setting.low * mass * lal.MTSUN_SI
    if first / (masses.max() * lal.MTSUN_SI) > frequencies[-1] / 2:
        raise ValueError(
            f"At these masses the simulations start above {frequencies[-1] / 2:g} Hz, and say next "
            "to nothing of the band. Use an accurate model in place of the catalogue."
        )

    shapes = _shapes(setting.region, choice)
    points = shapes.assign(total_mass=mass, theta_jn=GENERIC_INCLINATION, phase=0.0)
    points = setting.completed(points)
    arguments = [fast.arguments(point) for point in points.to_dict("records")]
    symmetry = _symmetry(setting, arguments[0])
    mode_phase_offsets = fast.mode_phase_offsets(arguments[0]) if symmetry.modes else None
    approximate = np.array(
        [Evaluation(fast, frequencies, symmetry, mode_phase_offsets)(x) for x in arguments]
    )

    orders = np.array([m for _, m in MODES])
    known = frequencies >= setting.low * np.maximum(orders / 2, 1)[:, None]
    modes = np.array([_modes(run[0], mass, setting) * known for run in choice.runs])
    weights = known / PowerSpectralDensity.from_aligo().power_spectral_density_interpolated(
        frequencies
    )
    powers = np.sum(weights * np.abs(modes) ** 2, axis=2)
    if symmetry.modes:
        kept = _shared_modes(approximate, choice)
        symmetry = replace(symmetry, modes=tuple(MODES[index] for index in kept))
        accurate, approximate = modes[:, kept], approximate[:, kept]
    else:
        kept = [MODES.index((2, 2))]
        accurate = angular_factors([(2, 2)], GENERIC_INCLINATION, 0.0) @ modes[:, kept]

    sources = pd.DataFrame(map(fast.describe, points.to_dict("records")))
    sources["omitted_power"] = 1 - powers[:, kept].sum(axis=1) / powers.sum(axis=1)
    sources["resolution_error"] = [
        _difference(finest, _modes(run[1], mass, setting), weights, frequencies) if run[1:] else 0.0
        for finest, run in zip(modes, choice.runs, strict=True)
    ]
    bounds = {name: (float(shapes[name].min()), float(shapes[name].max())) for name in _SHAPING}
    bounds |= dict.fromkeys(IN_PLANE_SPINS, (0.0, 0.0))
    scaling = {"first": first, "mass": mass, "masses": [masses.min(), masses.max()]}
    provenance = setting.provenance(choice, symmetry, bounds, arguments[0], scaling)
    return TrainingSet(
        points=points,
        inputs=tuple(name for name in _SHAPING if varies(shapes[name])),
        failures=points.iloc[:0].assign(error=pd.Series(dtype=str)),
        accurate_calls=0,
        sources=sources,
        accurate=accurate,
        approximate=approximate,
        provenance=replace(
            provenance, mode_phase_offsets={"accurate": None, "approximate": mode_phase_offsets}
        ),
    )


def _shapes(region: pd.DataFrame, choice: Choice) -> pd.DataFrame:
    """Each run's mass ratio and spins. One that all runs share takes the region's exact value."""
    runs = [run[0] for run in choice.runs]
    table = pd.DataFrame([(x.mass_ratio, x.spin_1[2], x.spin_2[2]) for x in runs], columns=_SHAPING)
    for name in _SHAPING:
        if np.ptp(table[name]) < _SAME:
            shared = table[name].median()
            if varies(region[name]) or abs(region[name].iloc[0] - shared) > _SAME:
                raise ValueError(
                    f"Every simulation near the region has {name} = {shared:.2f}, so they say "
                    f"nothing of other values. Fix {name} there, or add runs in which it differs."
                )
            table[name] = region[name].iloc[0]
    return table


def _symmetry(setting: Setting, arguments: dict[str, Any]) -> Symmetry:
    fast = setting.fast
    symmetry = probe.find_symmetry(fast, [asymmetric(arguments)], fast.argument_names)
    is_dominant = symmetry.inclination and abs(symmetry.phase_order) == 2
    if symmetry.distance != DISTANCE or not (symmetry.modes or is_dominant):
        raise ValueError(
            "The approximate model does not depend on distance, inclination and phase as a sum of "
            "modes does, so no simulation can be set beside it. Use one of bilby's binary models."
        )
    return symmetry


def _modes(simulation: Simulation, mass: float, setting: Setting) -> Array:
    """(len(MODES), F) the run's modes, as a model's would be stored. A missing one is zero."""
    fast = setting.fast
    scaled = simulation.scaled(mass, setting.distance, fast.frequencies, setting.reference)
    found = np.zeros((len(MODES), len(fast.frequencies)), dtype=complex)
    for row, (ell, m) in enumerate(MODES):
        if (ell, m) in simulation.modes:
            even = (scaled.modes[ell, m].conj() + (-1) ** ell * scaled.modes[ell, -m]) / 2
            found[row] = (-1j) ** m * scaled.spectrum(even)
    return found[:, fast.bins(setting.frequencies)]


def _shared_modes(approximate: Array, choice: Choice) -> list[int]:
    """The places in MODES of those that the fast model has. Every run must have them too."""
    norms = np.linalg.norm(approximate, axis=2)
    kept = np.flatnonzero((norms > 1e-3 * norms.max(axis=1, keepdims=True)).any(axis=0)).tolist()
    for run in choice.runs:
        missing: list[Mode] = [MODES[i] for i in kept if MODES[i] not in run[0].modes]
        if missing:
            raise ValueError(
                f"The simulation {run[0].name} lacks the modes {missing}, which the approximate "
                "model has. Give them, or use an approximate model of the dominant mode."
            )
    return kept


def _difference(finest: Array, coarser: Array, weights: Array, frequencies: Array) -> float:
    """The squared relative difference of two resolutions' modes, at the best time and phase."""
    weights, orders = (
        weights * np.any(coarser, axis=1, keepdims=True),
        np.array([m for _, m in MODES], float),
    )
    time, phase, _ = best_shift(
        weights * coarser.conj() * finest, frequencies, orders, (True, True)
    )
    change = finest - coarser * shift_factor(frequencies, orders, time, phase)
    return float(np.sum(weights * np.abs(change) ** 2) / np.sum(weights * np.abs(finest) ** 2))
