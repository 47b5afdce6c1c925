"""The part of the error that a representation cannot express: its size, and where to allow for it.

Its shape is by definition unknown, but its norm is known at each training point. It can bias a
posterior only as far as it resembles a change of parameters, which is a smooth change of the
waveform. So all of its norm is marginalized along a few such changes.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..gp.regression import Process
from ..waveforms.modulation import compiled
from .error_covariance import Whitening
from .representation import Encoding, Representation

_RANK = 8
# Below this share of the error that regression leaves, a misfit is not worth its rows.
_NEGLIGIBLE = 0.1
# The local size is an average over this many of the nearest training points.
_NEIGHBOURS = 4


@dataclass(frozen=True, eq=False)
class Misfit:
    """A (K, n) ``basis`` whose squared norms add up to one, and the (N,) ``powers`` to be met."""

    basis: Array
    powers: Array

    @classmethod
    def fit(
        cls,
        representation: Representation,
        encoding: Encoding,
        white: Whitening,
        regression_errors: Array,
        floor: float,
    ) -> "Misfit | None":
        """The misfit of an ``encoding``, unless it is negligible.

        Parameters
        ----------
        representation, encoding
            Of a training set.
        white
            The inner product of its features.
        regression_errors
            (N,) the squared error of each point's features, when that point is held out.
        floor
            The squared error that is only rounding.
        """
        changes = representation.smooth_changes(encoding.targets.shape[1])
        least = max(_NEGLIGIBLE * np.median(regression_errors), floor)
        if not len(changes) or encoding.misfit.mean() <= least:
            return None
        basis = white.principal(changes, _RANK, 0.0, neglected=1e-9)
        return cls(basis / np.sqrt(len(basis) * white.power(basis))[:, None], encoding.misfit)

    def scales(self, process: Process, point: Array) -> Array:
        """(K,) the standard deviation of each row at a (D,) ``point`` of the ``process``."""
        power = _average(process.squared_distances(point[None])[0], self.powers)
        return np.full(len(self.basis), power**0.5)

    def held_out(self, process: Process) -> Array:
        """(N,) the power expected at each training point of the ``process``, from the others."""
        found = np.empty(len(self.powers))
        for row, point in enumerate(process.inputs):
            distances = process.squared_distances(point[None])[0]
            distances[row] = np.inf
            found[row] = _average(distances, self.powers)
        return found


@compiled
def _average(distances: Array, powers: Array) -> float:
    """The mean of the powers, with weights that fall off smoothly beyond the nearest few."""
    rank = min(_NEIGHBOURS, len(powers) - 1) - 1
    weights = np.exp(-distances / (np.sort(distances)[rank] + 1e-300))
    return (weights * powers).sum() / weights.sum()
