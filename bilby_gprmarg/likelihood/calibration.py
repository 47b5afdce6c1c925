"""Inner products under each of many calibration curves.

Inner products are linear in the curve (against the data) and in its squared modulus (between
waveforms). Curves are smooth, so a few dozen principal shapes stand for a thousand of them.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..waveforms.expansion import Expansion, View
from .network import Network

_TOLERANCE = 1e-7


def _principal(curves: Array) -> tuple[Array, Array]:
    """(C, r) mixtures and (r, F) shapes whose product is the (C, F) ``curves``."""
    values, vectors = np.linalg.eigh(curves @ curves.conj().T)
    mixtures = vectors[:, values > _TOLERANCE**2 * values[-1]]
    return mixtures, mixtures.conj().T @ curves


class ResponseCurves:
    """bilby's calibration ``draws``, as (D, C, F) ``curves`` on a network's band."""

    def __init__(self, draws: Mapping[str, Array], network: Network) -> None:
        count = len(next(iter(draws.values())))
        self.curves = np.zeros((len(network.detectors), count, len(network.frequencies)), complex)
        for curves, detector in zip(self.curves, network.detectors, strict=True):
            mask = detector.frequency_mask
            inside = np.flatnonzero(mask) - network.bins.start
            within = (inside >= 0) & (inside < curves.shape[1])
            curves[:, inside[within]] = draws[detector.name][:, within]
        self._on_data = [_principal(curves.conj()) for curves in self.curves]
        self._on_weights = [_principal(np.abs(curves) ** 2) for curves in self.curves]

    def grams(self, expansion: Expansion, view: View, chosen: list[int]) -> Array:
        """(C, R, R) the expansion's inner products under each curve."""
        total = np.zeros(())
        for row, index in enumerate(chosen):
            one, (mixtures, shapes) = _single(view, row), self._on_weights[index]
            parts = [expansion.gram(replace(one, weights=one.weights * shape)) for shape in shapes]
            total = total + np.tensordot(mixtures, parts, axes=1)
        return total

    def projections(self, project: Callable[[View], Array], view: View, chosen: list[int]) -> Array:
        """(C, ...) any function that is linear in the data, under each curve."""
        total = np.zeros(())
        for row, index in enumerate(chosen):
            one, (mixtures, shapes) = _single(view, row), self._on_data[index]
            parts = [project(replace(one, data=one.data * shape)) for shape in shapes]
            total = total + np.tensordot(mixtures, parts, axes=1)
        return total


def _single(view: View, row: int) -> View:
    one = slice(row, row + 1)
    return View(view.frequencies, view.factors[one], view.weights[one], view.data[one])
