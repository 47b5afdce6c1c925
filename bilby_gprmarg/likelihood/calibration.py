"""Inner products under each of many calibration curves.

Inner products are linear in the curve (against the data) and in its squared modulus (between
waveforms). Curves are smooth, so a few dozen principal shapes stand for a thousand of them.
"""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from bilby.gw.detector import Interferometer
from bilby.gw.detector.calibration import Precomputed

from ..arrays import Array
from ..waveforms.expansion import DetectorProjection, WaveformWithErrorBasis
from .network import Network

_TOLERANCE = 1e-7


def check_sources(
    detectors: Sequence[Interferometer], files: Mapping[str, str] | None, priors: Any
) -> None:
    """Refuse a detector for which bilby could neither read nor draw calibration curves.

    Parameters
    ----------
    detectors
        Each needs curves.
    files
        bilby's calibration_lookup_table.
    priors
        From which bilby draws the curves that no file holds.
    """
    for detector in detectors:
        name, model = detector.name, detector.calibration_model
        path = (files or {}).get(name, f"{name}_calibration_file.h5")
        drawn = hasattr(model, "n_points") and f"recalib_{name}_amplitude_0" in (priors or {})
        if not (drawn or isinstance(model, Precomputed) or os.path.exists(path)):
            raise ValueError(
                f"calibration_marginalization has no curves for {name}: there is no file {path}. "
                "Name one in calibration_lookup_table, or give the detector a CubicSpline "
                "calibration_model and priors for its nodes."
            )


def check_draws(draws: Mapping[str, Array], count: int) -> None:
    """Refuse curves that a file has cut short or spoiled."""
    for name, curves in draws.items():
        if len(curves) != count or not count:
            raise ValueError(
                f"{name} has {len(curves)} calibration curves from starting_index on, but "
                f"number_of_response_curves is {count}. Ask for those there are, or remove the "
                "detector's calibration file to have more drawn."
            )
        if not np.isfinite(curves).all():
            raise ValueError(f"The calibration curves of {name} hold NaN. Repair their file.")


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
            if draws[detector.name].shape[1] != mask.sum():
                raise ValueError(
                    f"The calibration curves of {detector.name} were made for another band. Build "
                    "them, and the likelihood, after setting the detector's band."
                )
            inside = np.flatnonzero(mask) - network.bins.start
            within = (inside >= 0) & (inside < curves.shape[1])
            curves[:, inside[within]] = draws[detector.name][:, within]
        self._on_data = [_principal(curves.conj()) for curves in self.curves]
        self._on_weights = [_principal(np.abs(curves) ** 2) for curves in self.curves]

    def grams(
        self, expansion: WaveformWithErrorBasis, view: DetectorProjection, chosen: list[int]
    ) -> Array:
        """(C, R, R) the expansion's inner products under each curve.

        Parameters
        ----------
        expansion, view
            The waveform with its error basis, and how the detectors see it uncalibrated.
        chosen
            The indices of the detectors in view.
        """
        total = np.zeros(())
        for row, index in enumerate(chosen):
            one, (mixtures, shapes) = _single(view, row), self._on_weights[index]
            parts = [expansion.gram(replace(one, weights=one.weights * shape)) for shape in shapes]
            total = total + np.tensordot(mixtures, parts, axes=1)
        return total

    def projections(
        self,
        project: Callable[[DetectorProjection], Array],
        view: DetectorProjection,
        chosen: list[int],
    ) -> Array:
        """(C, ...) any function that is linear in the data, under each curve.

        Parameters
        ----------
        project
            Takes a view to inner products with its data, in which it is linear.
        view
            Uncalibrated.
        chosen
            The indices of the detectors in view.
        """
        total = np.zeros(())
        for row, index in enumerate(chosen):
            one, (mixtures, shapes) = _single(view, row), self._on_data[index]
            parts = [project(replace(one, data=one.data * shape)) for shape in shapes]
            total = total + np.tensordot(mixtures, parts, axes=1)
        return total


def _single(view: DetectorProjection, row: int) -> DetectorProjection:
    one = slice(row, row + 1)
    return DetectorProjection(
        view.frequencies, view.factors[one], view.weights[one], view.data[one]
    )
