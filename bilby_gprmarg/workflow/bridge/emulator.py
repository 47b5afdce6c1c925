"""A small neural network that learns ln Λ from the values at hand. It only shapes proposals."""

import copy
import warnings

import numpy as np
from numpy.random import Generator
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPRegressor

from ...arrays import Array
from .cloud import Cloud

# Nats. Values further than this below the peak are squeezed, so that they do not rule the fit.
_DEPTH, _UNIT = 3.0, 2.5
# The learning rates of a fit, each with its passes over the data.
_SCHEDULE = ((5e-3, 35), (1.2e-3, 15), (3e-4, 6))
# Where it guesses too high, later draws put it right. Where too low, none go. So it errs upward:
# points that it underrates are given to it this many more times.
_REPEATS = 3
# Calibration's inputs are scaled by this, so that the network's penalty holds them back the more.
_MINOR = 0.15


class Emulator:
    """ln Λ near a ``guide``, which sets the scale of each input.

    Parameters
    ----------
    rng
        Seeds the network.
    """

    def __init__(self, guide: Cloud, rng: Generator) -> None:
        self._chart, self._core = guide.chart, guide.density.core
        self._log_prior = guide.density.log_prior
        self._points = np.empty((0, len(self._core)))
        self._values = np.empty(0)
        points = guide.points
        self._top = np.quantile(guide.log_posterior - self._log_prior(points), 0.95)
        columns = self._columns(points)
        self._centre, scale = columns.mean(axis=0), columns.std(axis=0) + 1e-300
        major = np.arange(len(scale)) >= np.sum(~self._core)
        sizes, axes = np.linalg.eigh(np.atleast_2d(np.corrcoef(columns[:, major].T)))
        self._whitening = _MINOR * np.eye(len(scale))
        self._whitening[np.outer(major, major)] = (axes / sizes.clip(1e-10) ** 0.5 @ axes.T).ravel()
        self._whitening /= scale[:, None]
        self._network = MLPRegressor(
            hidden_layer_sizes=(96, 96, 96),
            activation="tanh",
            alpha=0.025,
            batch_size=128,
            warm_start=True,
            n_iter_no_change=10**6,
            random_state=int(rng.integers(2**31)),
        )

    def _columns(self, points: Array) -> Array:
        """Calibration first. An angle enters as a point on a circle, and spins as in the chart."""
        chart, core = self._chart, self._core
        plain, turning = chart.spins.forward(points) if chart.spins else points, chart.periodic
        angles = 2 * np.pi * points[:, core & turning] / (chart.high - chart.low)[core & turning]
        return np.hstack(
            [plain[:, ~core], plain[:, core & ~turning], np.cos(angles), np.sin(angles)]
        )

    def _inputs(self, points: Array) -> Array:
        whitened = (self._columns(points) - self._centre) @ self._whitening
        return (0.6 * whitened.clip(-8, 8)).astype("f4")

    def add(self, cloud: Cloud) -> None:
        """Take the points of a ``cloud`` into later fits."""
        points = cloud.points
        known = np.isfinite(log_prior := self._log_prior(points))
        self._points = np.vstack([self._points, points[known]])
        self._values = np.append(self._values, cloud.log_posterior[known] - log_prior[known])

    def fitted(self) -> "Emulator":
        """A copy as it is after more training, on all points so far."""
        squeezed = _DEPTH * np.arcsinh((self._values - self._top).clip(-60) / _DEPTH)
        inputs, targets = self._inputs(self._points), (squeezed / _UNIT + 1).astype("f4")
        rows = np.arange(len(inputs))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            for rate, passes in _SCHEDULE:
                self._network.set_params(learning_rate_init=rate, max_iter=passes)
                self._network.fit(inputs[rows], targets[rows])
                low = np.flatnonzero(self._network.predict(inputs) < targets)
                rows = np.concatenate([np.arange(len(inputs)), *[low] * _REPEATS])
        kept = copy.copy(self)
        kept._network = copy.deepcopy(self._network)
        return kept

    def __call__(self, points: Array) -> Array:
        """(N,) ln Λ at (N, D) ``points``."""
        squeezed = _UNIT * (self._network.predict(self._inputs(points)).astype(float) - 1)
        return self._top + _DEPTH * np.sinh(squeezed / _DEPTH)
