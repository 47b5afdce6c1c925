"""Finite differences of a whitened signal, with the step found and checked for each parameter.

The step is first scaled until it changes the signal by about 1%, whatever the parameter's units.
Second-order differences at that step and at half of it are compared, and combined by Richardson
extrapolation. If they disagree, the step is halved (against curvature) and then doubled (against
numerical noise in the model) for as long as that helps. A smooth model costs five or six calls a
parameter. Steps are powers of two, so that adding one to a GPS time is exact.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from ..arrays import Array, Parameters
from .calls import WaveformFailure

_TARGET_CHANGE = 0.01
_HOPELESS_ERROR = 0.3

Displaced = Callable[[float], Array | None]


@dataclass(frozen=True)
class Derivative:
    """∂h/∂λ with the step that gave it.

    Attributes
    ----------
    value
        (F,) the extrapolated derivative.
    plain
        (F,) the derivative at half the step, without extrapolation.
    error
        The norm of the change on halving the step, relative to the derivative's.
    """

    value: Array
    plain: Array
    step: float
    error: float


def differentiate(
    signal: Callable[[Parameters], Array],
    parameters: Parameters,
    name: str,
    central: Array,
    tolerance: float,
) -> Derivative:
    """The derivative of ``signal`` along ``name``, given its value ``central`` at ``parameters``.

    Where the model fails on one side, as at the edge of its range, the other side is used.

    Parameters
    ----------
    tolerance
        The relative change, on halving a step, at which a derivative has converged.
    """
    origin = float(parameters[name])

    @cache
    def change(offset: float) -> Array | None:
        try:
            return signal({**parameters, name: origin + offset}) - central
        except WaveformFailure:
            return None

    norm = float(np.linalg.norm(central))
    largest = _power_of_two(max(abs(origin), 1.0) / 32)
    step = _first_step(change, name, origin, norm, largest)
    best = _extrapolate(change, step)
    for factor in (0.5, 2.0):
        trial_step, misses = step * factor, 0
        while step / 2**12 <= trial_step <= largest:
            error = np.inf if best is None else best.error
            # Noise can hide an improvement for many doublings: the EOB models jitter by 1%.
            if error < tolerance / 10 or (misses >= 2 and (factor < 1 or error < tolerance)):
                break
            trial = _extrapolate(change, trial_step)
            if trial is not None and trial.error < error:
                best, misses = trial, 0
            elif best is not None:
                misses += 1
            if factor > 1 and _fraction(change, trial_step, norm) > 0.5:
                break
            trial_step *= factor
    if best is None or best.error > _HOPELESS_ERROR:
        raise ValueError(
            f"The derivative along {name} does not converge at {name} = {origin:g}: the waveform "
            "is noisy, discontinuous or stationary there (as in mass_ratio at 1, or theta_jn at "
            f"0). Move a little away from that value, or leave {name} out."
        )
    return best


def _power_of_two(value: float) -> float:
    return float(2.0 ** np.round(np.log2(value)))


def _fraction(change: Displaced, step: float, norm: float) -> float:
    """The signal's relative change over ``step``; infinite if the model fails on both sides."""
    for offset in (step, -step):
        if (moved := change(offset)) is not None:
            return float(np.linalg.norm(moved)) / norm
    return np.inf


def _first_step(change: Displaced, name: str, origin: float, norm: float, largest: float) -> float:
    """A step that changes the signal by about 1%, or the largest sensible one if none does."""
    size = abs(origin) or 1.0
    smallest = 16 * float(np.spacing(abs(origin)))
    step = _power_of_two(max(min(1e-6 * size, 1e-3), 64 * smallest))
    for _ in range(40):
        fraction = _fraction(change, step, norm)
        if fraction == np.inf:
            largest = step = step / 8
            continue
        if fraction < 1e-13 and step >= largest:
            raise ValueError(
                f"{name} has no effect on the signal here. Leave it out, or remove the "
                "parameters that override it (such as mass_1 and mass_2 beside chirp_mass)."
            )
        wanted = step * _TARGET_CHANGE / fraction if fraction > 0 else step * 2**12
        wanted = _power_of_two(min(max(wanted, smallest), largest))
        if wanted == step or 0.4 < fraction / _TARGET_CHANGE < 2.5:
            break
        step = wanted
    return step


def _extrapolate(change: Displaced, step: float) -> Derivative | None:
    """Compare and combine second-order differences at ``step`` and at half of it."""
    # Offsets in units of the step, with their weights: central, forward and backward.
    for stencil in ({1.0: 0.5, -1.0: -0.5}, {0.5: 4.0, 1.0: -1.0}, {-0.5: -4.0, -1.0: 1.0}):
        coarse = _difference(change, stencil, step)
        fine = None if coarse is None else _difference(change, stencil, step / 2)
        if coarse is not None and fine is not None:
            norm = np.linalg.norm(fine)
            error = float(np.linalg.norm(fine - coarse) / norm) if norm > 0 else np.inf
            return Derivative((4 * fine - coarse) / 3, fine, step, error)
    return None


def _difference(change: Displaced, stencil: dict[float, float], step: float) -> Array | None:
    terms = []
    for offset, weight in stencil.items():
        moved = change(offset * step)
        if moved is None:
            return None
        terms.append(weight / step * moved)
    return np.sum(terms, axis=0)
