"""The paper's representation: regress the raw difference of the two models.

It suits any generator. The difference decorrelates within about one Fisher length of the
unit-SNR waveform, so the training set must be at least that dense. The features are the weights
of the N stored differences, so nothing of them is lost.
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from bilby.gw import WaveformGenerator
from bilby.gw.detector import Interferometer

from ...arrays import Array, Parameters
from ...training.compatibility import shared_bins
from ...training.provenance import Provenance
from ...training.spacing import spacing_advice
from ...training.training_set import TrainingSet
from ...waveforms.calls import sampled_strain
from ...waveforms.expansion import (
    DenseBasis,
    DenseExpansion,
    WaveformWithErrorBasis,
    WidenedExpansion,
)
from ...waveforms.noise import component_weights
from ...waveforms.symmetry import Symmetry
from ..multiples import Multiples
from ..representation import Encoding, Prediction, Representation

# Past this many bytes, a call spends its time reading the differences from memory.
_SINGLE_PRECISION_ABOVE = 1e8


@dataclass(frozen=True, eq=False)
class Additive(Representation):
    """``differences``: (N, Q, F) h_acc − h_app, which is the paper's −h_ε.

    Distance, and any phase and inclination that are exact, have been divided out. A sparse
    set also has ``multiples``, for the error that no mixture of the differences can describe.
    """

    name: ClassVar[str] = "additive"
    fades: ClassVar[bool] = False
    differences: Array
    limits: tuple[float, float]
    multiples: Multiples | None = None

    @property
    def band(self) -> tuple[float, float]:
        return self.limits

    @property
    def description(self) -> str:
        return "additive"

    @classmethod
    def preference(cls, training_set: TrainingSet) -> int:
        return 1

    def advice(self, names: tuple[str, ...], inputs: Array) -> str:
        return spacing_advice(names, inputs)

    @classmethod
    def encode(
        cls, training_set: TrainingSet, detectors: list[Interferometer]
    ) -> tuple["Additive", Encoding]:
        provenance = training_set.provenance
        symmetry, frequencies = provenance.symmetry, provenance.frequencies
        weights = component_weights(detectors, symmetry, frequencies)
        weights = weights[:1] if symmetry.inclination else weights
        size = len(training_set)
        differences, norms = np.empty((size, *weights.shape), dtype=complex), np.empty(size)
        for row, source in enumerate(training_set.sources.to_dict("records")):
            accurate = symmetry.reduce(training_set.accurate[row], source)
            differences[row] = accurate - symmetry.reduce(training_set.approximate[row], source)
            norms[row] = np.sum(weights * np.abs(accurate) ** 2)
        inner = np.zeros((size, size), dtype=complex)
        flat, weights = differences.reshape(size, -1), weights.ravel()
        for start in range(0, len(weights), 8192):  # In pieces, so as not to copy the whole set.
            part = slice(start, start + 8192)
            inner += (flat[:, part].conj() * weights[part]) @ flat[:, part].T
        band = (float(frequencies[0]), float(frequencies[-1]))
        return cls(differences, band), Encoding(
            np.eye(size), inner, norms, inner.diagonal().real, np.zeros(size)
        )

    def widened(
        self, training_set: TrainingSet, detectors: list[Interferometer], residuals: Array
    ) -> tuple["Additive", float]:
        """See :meth:`Representation.widened`."""
        found, left = Multiples.fit(training_set, detectors, self.differences, residuals)
        return replace(self, multiples=found), left

    def decoder(
        self, provenance: Provenance, generator: WaveformGenerator, bins: slice, basis: Array
    ) -> "AdditiveDecoder":
        """See :meth:`Representation.decoder`."""
        rows, found = shared_bins(provenance.frequencies, generator)
        if len(found) < 2 or np.any(np.diff(found) != 1):
            step = provenance.frequencies[1] - provenance.frequencies[0]
            raise ValueError(
                f"The additive error model holds frequencies {step:g} Hz apart, and cannot serve "
                f"a duration of {generator.duration:g} s. Build the training set with generators "
                "of that duration, at full frequency_resolution."
            )
        wanted = (found >= bins.start) & (found < bins.stop)
        rows, found = rows[wanted], found[wanted] - bins.start

        def on_band(stored: Array) -> Array:
            if len(rows) == stored.shape[2] == bins.stop - bins.start:
                return stored
            moved = np.zeros((*stored.shape[:2], bins.stop - bins.start), dtype=complex)
            for target, values in zip(moved, stored, strict=True):
                target[:, found] = values[:, rows]
            return moved

        differences, gauge = on_band(self.differences), None
        if self.multiples is not None:
            shapes = np.zeros((len(self.multiples.values), bins.stop - bins.start), dtype=complex)
            shapes[:, found] = self.multiples.at(provenance.frequencies[rows])
            gauge = _Mixtures(on_band(self.multiples.waveforms)), shapes
        waveforms = DenseBasis(np.tensordot(basis, differences, axes=1))
        return AdditiveDecoder(
            generator, provenance.symmetry, bins, _Mixtures(differences), waveforms, gauge
        )

    def to_stored(self) -> tuple[dict[str, Any], dict[str, Array]]:
        multiples = {} if self.multiples is None else vars(self.multiples)
        arrays = {f"multiple_{name}": array for name, array in multiples.items()}
        return {"band": self.band}, {"differences": self.differences, **arrays}

    @classmethod
    def from_stored(cls, header: dict[str, Any], arrays: dict[str, Array]) -> "Additive":
        names = [f"multiple_{item.name}" for item in fields(Multiples)]
        multiples = Multiples(*(arrays[name] for name in names)) if names[0] in arrays else None
        return cls(arrays["differences"], tuple(header["band"]), multiples)


@dataclass(frozen=True, eq=False)
class _Mixtures:
    """Real mixtures of (N, Q, F) ``waveforms``."""

    waveforms: Array

    @cached_property
    def _packed(self) -> tuple[Array, float]:
        """The waveforms as real rows, and their unit. A large set is read in single precision."""
        flat = self.waveforms.reshape(len(self.waveforms), -1).view(float)
        if flat.nbytes < _SINGLE_PRECISION_ABOVE:
            return flat, 1.0
        unit = float(np.abs(flat[0]).max()) or 1.0
        packed = np.empty(flat.shape, dtype=np.float32)
        for target, row in zip(packed, flat, strict=True):
            target[:] = np.where(np.abs(row) > 1e-20 * unit, row / unit, 0)  # Subnormals are slow.
        return packed, unit

    def __call__(self, weights: Array) -> Array:
        packed, unit = self._packed  # The weights are real, so one product does for both parts.
        mixed = (weights.astype(packed.dtype) @ packed).astype(float) * unit
        return mixed.view(complex).reshape(self.waveforms.shape[1:])


@dataclass(frozen=True, eq=False)
class AdditiveDecoder:
    """Everything is on the generator's frequencies at ``bins``.

    A ``gauge`` holds the approximate waveforms of a sparse set, and (S, F) multiples.
    """

    generator: WaveformGenerator
    symmetry: Symmetry
    bins: slice
    mean: _Mixtures
    basis: DenseBasis
    gauge: tuple[_Mixtures, Array] | None

    @property
    def differences(self) -> Array:
        return self.mean.waveforms

    def __call__(
        self, parameters: Parameters, source: Parameters, prediction: Prediction
    ) -> WaveformWithErrorBasis | None:
        fast = sampled_strain(self.generator, parameters, self.symmetry.outputs, self.bins)
        if fast is None:
            return None
        mixing = self.symmetry.mixing(source)
        corrected = fast + mixing @ self.mean(prediction.mean)
        expansion = DenseExpansion(corrected, self.basis, mixing, prediction.scales)
        if self.gauge is None:
            return expansion
        interpolate, shapes = self.gauge
        return WidenedExpansion(expansion, fast - mixing @ interpolate(prediction.mean), shapes)


REPRESENTATION = Additive
