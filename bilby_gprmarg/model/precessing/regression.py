"""One part of the precessing features: its Gaussian process, and the local size of its error.

The dominant component, the rest of its mode, the other modes and the antisymmetric ones vary on
different lengths, so each is a *part* with a metric of its own. A part may also depend on θ, the
angle from the in-plane spin difference to the bodies at merger. That is one of the three angles,
so it is then expanded in *sidebands* exp(2ijθ), each of which is a harmonic of phase.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...arrays import Array
from ...gp.low_rank import conditioned
from ...gp.regression import Process

# The multiples of θ that are kept, and the angles at which the process is asked for them.
SIDEBANDS = np.arange(-6, 7, 2)
_ANGLES = np.pi * np.arange(len(SIDEBANDS)) / len(SIDEBANDS)
_TO_SIDEBANDS = np.exp(-1j * np.outer(SIDEBANDS, _ANGLES)) / len(SIDEBANDS)
# The weight, in training points, of the belief that the process's variance needs no correction.
_RIDGE = 8.0
_ARRAYS = ("components", "mean", "shapes", "weights", "kept", "errors")


def with_angle(points: Array, angles: Array) -> Array:
    """(N, D + 2) the (N, D) ``points`` with θ among their coordinates."""
    return np.column_stack([points, np.cos(2 * angles), np.sin(2 * angles)])


def _predictors(points: Array, variances: Array) -> Array:
    """(N, 10) what the size of an error may follow, besides the process's variance itself."""
    spins = points[:, 4], np.hypot(points[:, 5], points[:, 6])
    logs = np.log([variances, spins[0] + 0.02, spins[1] + 0.02])
    return np.concatenate([points[:, :7], logs.T], axis=1)


@dataclass(frozen=True)
class LocalScale:
    """The expected power of the error: the process's variance, times a log-linear factor.

    A stationary process expects the same error wherever its points are as dense. The real one
    grows with the in-plane spins and toward unequal masses.

    Parameters
    ----------
    slopes
        (10,) of the factor's logarithm.
    levels
        That logarithm's offset, and the least and the most that it is allowed.
    """

    slopes: Array
    levels: Array

    @classmethod
    def fit(cls, points: Array, variances: Array, powers: Array) -> "LocalScale":
        """A ridge-penalized gamma regression, which keeps the mean.

        Parameters
        ----------
        points
            (N, D) the process's inputs.
        variances, powers
            (N,) its variance and its squared error at each, when that is held out.
        """
        found = _predictors(points, variances)
        centre, spread = found.mean(axis=0), found.std(axis=0) + 1e-9
        design = np.column_stack([(found - centre) / spread, np.ones(len(found))])
        penalty = np.diag([_RIDGE] * len(centre) + [0.0])
        ratios = powers / variances + 1e-300
        weights = np.append(np.zeros(len(centre)), np.log(ratios.mean()))
        for _ in range(100):
            slope = design.T @ (ratios * np.exp(-design @ weights) - 1) - penalty @ weights
            step = np.linalg.solve(design.T @ design + penalty, slope) / 2
            weights += step / max(np.abs(step).max() / 0.3, 1)
        logs, slopes = design @ weights, weights[:-1] / spread
        # The fit is not trusted to say that an error is smaller than it is at most points.
        levels = [weights[-1] - centre @ slopes, np.quantile(logs, 0.1), logs.max() + 1]
        return cls(slopes, np.array(levels))

    def __call__(self, points: Array, variances: Array) -> Array:
        """(N,) the power at (N, D) ``points``, where the process has these ``variances``."""
        offset, least, most = self.levels
        logs = _predictors(points, variances) @ self.slopes + offset
        return variances * np.exp(np.minimum(np.maximum(logs, least), most))


@dataclass(frozen=True, eq=False)
class Part:
    """The regression of some components.

    Parameters
    ----------
    components
        (Q',) their indices.
    exchanged
        Whether the coordinates are those that refer to the spin difference.
    process
        Over the seven coordinates, and over cos 2θ and sin 2θ if it has nine.
    mean, shapes, weights
        The features at training point i are ``mean`` (Q', K) plus ``weights[i]`` (r,) times
        ``shapes`` (r, Q', K).
    kept
        (S, Q') which sidebands of which components are large enough to be summed.
    scale, floor
        The error's expected power, and what is added for what no feature holds.
    errors
        (R, Q', K) basis of that error, per unit of power. Each row is of one order.
    """

    components: Array
    exchanged: bool
    process: Process
    mean: Array
    shapes: Array
    weights: Array
    kept: Array
    scale: LocalScale
    floor: float
    errors: Array

    @property
    def sidebands(self) -> Array:
        """(S,) the multiples of θ in which it is expanded."""
        return SIDEBANDS if self.process.inputs.shape[1] > 7 else np.zeros(1, dtype=int)

    @cached_property
    def _solved(self) -> tuple[Array, Array]:
        """The weights as the process takes them; the shapes as real rows, in single precision."""
        flat = self.shapes.reshape(len(self.shapes), self.mean.size).view(float)
        return self.process.solve(self.weights), flat.astype(np.float32)

    def inputs(self, coordinates: Array, angles: Array) -> Array:
        """(M, D) the process's inputs, from (M, 2, 7) :func:`.layout.coordinates` and (M,) θ."""
        points = coordinates[:, int(self.exchanged)]
        return with_angle(points, angles) if len(self.sidebands) > 1 else points

    def predict(self, coordinates: Array, angle: float) -> tuple[Array, float]:
        """(E, K) the features of the ``kept`` sidebands at θ = ``angle``, and the error's power.

        That power does not depend on θ, so that an integral over phase need not follow it.
        """
        count, (solved, shapes) = len(self.sidebands), self._solved
        points = self.inputs(coordinates[None].repeat(count, axis=0), _ANGLES)
        weights, variances = self.process.regress_many(points, solved, slice(1))
        found = (weights.astype(np.float32) @ shapes).view(np.complex64)
        if count > 1:
            mixing = np.exp(1j * SIDEBANDS * angle)[:, None] * _TO_SIDEBANDS
            found = mixing.astype(np.complex64) @ found
        found = found.reshape(count, *self.mean.shape)[self.kept] + self._kept_mean
        power = self.scale(points[:1], variances + self.process.jitter)
        return found, float(power[0]) + self.floor

    @cached_property
    def _kept_mean(self) -> Array:
        return ((self.sidebands == 0)[:, None, None] * self.mean)[self.kept]

    def sideband_features(self, points: Array) -> Array:
        """(M, S, Q', K) every sideband at θ = 0, at (M, 7) ``points`` of the part's process."""
        count, found = len(self.sidebands), []
        for point in points:
            inputs = self.inputs(np.tile(point, (count, 2, 1)), _ANGLES)
            weights = self.process.regress_many(inputs, self._solved[0], slice(0))[0]
            weights = _TO_SIDEBANDS @ weights if count > 1 else weights
            found.append(np.tensordot(weights, self.shapes, axes=1))
            found[-1][count // 2] += self.mean
        return np.array(found)

    def to_stored(self) -> tuple[dict[str, Any], dict[str, Array]]:
        process = self.process
        header = {"exchanged": self.exchanged, "floor": self.floor, "jitter": process.jitter}
        arrays = {name: getattr(self, name) for name in _ARRAYS} | vars(self.scale)
        arrays |= {"inputs": process.inputs, "metric": process.metric}
        return header | {"kernel": process.kernel}, arrays

    @classmethod
    def from_stored(cls, header: dict[str, Any], arrays: dict[str, Array]) -> "Part":
        return cls(
            exchanged=header["exchanged"],
            floor=header["floor"],
            process=conditioned(
                arrays["inputs"], arrays["metric"], header["kernel"], header["jitter"]
            ),
            scale=LocalScale(arrays["slopes"], arrays["levels"]),
            **{name: arrays[name] for name in _ARRAYS},
        )
