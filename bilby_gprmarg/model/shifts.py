"""The time and phase shifts between two models, for analyses that cannot ignore them.

With time and phase both sampled under flat priors, the shifts are mere conventions. When either
is fixed, they are part of the error. They get a process of their own, since they are often far
rougher than the aligned difference.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree
from scipy.spatial.distance import cdist

from ..arrays import Array, Parameters
from ..gp.fit import fit_process
from ..gp.low_rank import conditioned, even_subset
from ..gp.regression import Process
from ..training.training_set import TrainingSet
from ..training.whitening import whiten
from .anchors import Anchor, candidates


@dataclass(frozen=True, eq=False)
class Shifts:
    """Regression of (time, phase).

    Parameters
    ----------
    values
        (N, 2) the shifts, with the ``anchor`` taken out of the phase and the rest unwrapped.
    covariance
        (2, 2) of their held-out residuals, per unit of the process's variance.
    """

    process: Process
    values: Array
    covariance: Array
    anchor: Anchor

    @classmethod
    def fit(
        cls,
        training_set: TrainingSet,
        inputs: Array,
        shifts: Array,
        kernel: str,
        frequency: float,
        previous: "Shifts | None",
    ) -> "Shifts":
        """Fit the (N, 2) ``shifts`` at ``inputs``. ``frequency`` is typical of the signal.

        Parameters
        ----------
        training_set, kernel
            As ``train`` was given them.
        previous
            Those of an earlier model, whose metric and jitter are kept.
        """
        time, phase = shifts.T
        order = training_set.provenance.symmetry.shift_order
        rate, period = 2 * np.pi * frequency / order, 2 * np.pi / order
        edges, sources = spanning_edges(inputs), training_set.sources.to_dict("records")
        options = []
        for anchor in candidates(training_set.provenance, order):
            rest = phase - [anchor(source) for source in sources]
            for slope in (0, rate):  # The phase at zero frequency, or that within the band.
                smooth = unwrap(rest - slope * time, inputs, edges, period)
                options.append(
                    (np.sum(np.diff(smooth[edges]) ** 2), smooth + slope * time, rest, anchor)
                )
        _, smooth, rest, anchor = min(options, key=lambda option: option[0])
        # Where the odd harmonics are strong enough to tell, they pick the half turn.
        smooth = smooth + period * (np.cos(smooth - rest).sum() < 0)
        values = np.column_stack([time, smooth - 2 * np.pi * np.round(smooth.mean() / (2 * np.pi))])
        return cls.regress(inputs, values, anchor, kernel, rate, previous)

    @classmethod
    def regress(
        cls,
        inputs: Array,
        values: Array,
        anchor: Anchor,
        kernel: str,
        rate: float,
        previous: "Shifts | None",
    ) -> "Shifts":
        """Fit (N, 2) ``values`` that are already smooth, and have the ``anchor`` taken out.

        A second of time does to the signal what ``rate`` radians of phase do. The other parameters
        are those of :meth:`fit`.

        Parameters
        ----------
        inputs, kernel, previous
            As for :meth:`fit`.
        """
        centred = values - values.mean(axis=0)
        effect = centred @ np.array([[-rate, rate / 2], [1, 0]])
        rows = even_subset(len(inputs))
        known = (
            (None, None) if previous is None else (previous.process.metric, previous.process.jitter)
        )
        fit = fit_process(inputs[rows], effect[rows] @ effect[rows].T, kernel, *known)
        process = conditioned(inputs, fit.metric, kernel, fit.jitter)
        residuals = (
            process.held_out_residuals(centred) / np.sqrt(process.held_out_variances)[:, None]
        )
        return cls(process, values, residuals.T @ residuals / len(values), anchor)

    @property
    def typical_error(self) -> Array:
        """(2,) root-mean-square error of the time and of the phase at held-out points."""
        return np.sqrt(np.diag(self.covariance) * self.process.held_out_variances.mean())

    def held_out_error(self, cost: Array, free: tuple[bool, bool]) -> tuple[Array, Array]:
        """(N,) actual and expected squared relative error that the shifts add at each point.

        ``cost`` (2, 2) takes a shift to that error, before the ``free`` parts absorb what they can.
        """
        absorbing = np.linalg.pinv(cost * np.outer(free, free), rcond=1e-14)
        cost = cost - cost @ absorbing @ cost if not all(free) else 0 * cost
        variances = self.process.held_out_variances
        residuals = self.process.held_out_residuals(self.values - self.values.mean(axis=0))
        return np.sum(residuals @ cost * residuals, axis=1), variances * np.sum(
            cost * self.covariance
        )

    @cached_property
    def _centred(self) -> tuple[Array, Array]:
        mean = self.values.mean(axis=0)
        return mean, self.process.whitened_targets(self.values - mean)

    @cached_property
    def _solved(self) -> Array:
        return self.process.solve(self.values - self._centred[0])

    def predict(
        self, point: Array, source: Parameters, trust: float, free: tuple[bool, bool]
    ) -> tuple[Array, Array]:
        """The shift, and (S, 2) independent errors of the parts of it that are not ``free``.

        Parameters
        ----------
        point, source
            A source in the process's coordinates, and described.
        trust
            How far the correction applies there, from 0 to 1.
        """
        mean, whitened = self._centred
        if all(free):  # The variance, which costs far more than the mean, is then not needed.
            shift = self.process.regress_many(point[None], self._solved, slice(0))[0][0] + mean
            return trust * shift + (0, self.anchor(source)), np.zeros((0, 2))
        shift, variance = self.process.regress(point, whitened)
        shift += mean
        applied = trust * shift + (0, self.anchor(source))
        covariance = (variance + self.process.jitter) * self.covariance
        covariance = covariance + (1 - trust) ** 2 * np.outer(shift, shift)
        needed = ~np.array(free)
        values, vectors = np.linalg.eigh(covariance * np.outer(needed, needed))
        return applied, (vectors * np.sqrt(values.clip(0))).T[values > 0]


def spanning_edges(inputs: Array) -> Array:
    """(N − 1, 2) pairs of neighbours (parent, child), each parent met before its children."""
    points = whiten(inputs, inputs)
    tree = minimum_spanning_tree(cdist(points, points) + 1e-6)
    order, parents = breadth_first_order(tree, 0, directed=False)
    return np.column_stack([parents[order[1:]], order[1:]])


def unwrap(phase: Array, inputs: Array, edges: Array, period: float) -> Array:
    """Add periods so that each step along ``edges`` is nearest to what one gradient predicts.

    Parameters
    ----------
    phase, inputs
        (N,) values, at these (N, D) points.
    period
        By which a value may be moved.
    """
    offsets = np.diff(whiten(inputs, inputs)[edges], axis=1)[:, 0]
    raw = np.diff(phase[edges])[:, 0]
    steps = raw - period * np.round(raw / period)
    for _ in range(3 if len(edges) > 2 * offsets.shape[1] else 0):
        expected = offsets @ np.linalg.lstsq(offsets, steps, rcond=None)[0]
        steps = raw - period * np.round((raw - expected) / period)
    unwrapped = phase.copy()
    for (parent, child), step in zip(edges, steps, strict=True):
        unwrapped[child] = unwrapped[parent] + step
    return unwrapped
