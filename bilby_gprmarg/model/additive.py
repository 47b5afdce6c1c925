"""The paper's representation: regress the raw difference of the two models.

It suits any generator. The difference decorrelates within about one Fisher length of the
unit-SNR waveform, so the training set must be at least that dense. The features are the weights
of the N stored differences, so nothing of them is lost.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from bilby.gw import WaveformGenerator
from bilby.gw.detector import Interferometer

from ..arrays import Array, Parameters
from ..training.compatibility import shared_bins
from ..training.provenance import Provenance
from ..training.training_set import TrainingSet
from ..waveforms.calls import sampled_strain
from ..waveforms.expansion import DenseBasis, DenseExpansion
from ..waveforms.noise import component_weights
from ..waveforms.symmetry import Symmetry
from .representation import Encoding, Prediction

# Past this many bytes, a call spends its time reading the differences from memory.
_SINGLE_PRECISION_ABOVE = 1e8


@dataclass(frozen=True, eq=False)
class Additive:
    """``differences``: (N, Q, F) h_acc − h_app, which is the paper's −h_ε.

    Distance, and any phase and inclination that are exact, have been divided out.
    """

    name: ClassVar[str] = "additive"
    fades: ClassVar[bool] = False
    description: ClassVar[str] = "additive"
    differences: Array
    band: tuple[float, float]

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

    def broaden(self, residuals: Array) -> Array:
        return residuals

    def decoder(
        self, provenance: Provenance, generator: WaveformGenerator, bins: slice, basis: Array
    ) -> "AdditiveDecoder":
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
        differences = self.differences
        if not len(rows) == differences.shape[2] == bins.stop - bins.start:
            differences = np.zeros((*differences.shape[:2], bins.stop - bins.start), dtype=complex)
            for target, stored in zip(differences, self.differences, strict=True):
                target[:, found] = stored[:, rows]
        waveforms = DenseBasis(np.tensordot(basis, differences, axes=1))
        return AdditiveDecoder(generator, provenance.symmetry, bins, differences, waveforms)

    def to_stored(self) -> tuple[dict[str, Any], dict[str, Array]]:
        return {"band": self.band}, {"differences": self.differences}

    @classmethod
    def from_stored(cls, header: dict[str, Any], arrays: dict[str, Array]) -> "Additive":
        return cls(arrays["differences"], tuple(header["band"]))


@dataclass(frozen=True, eq=False)
class AdditiveDecoder:
    """``differences`` and ``basis`` are on the generator's frequencies at ``bins``."""

    generator: WaveformGenerator
    symmetry: Symmetry
    bins: slice
    differences: Array
    basis: DenseBasis

    @cached_property
    def _packed(self) -> tuple[Array, float]:
        """The differences as real rows, and their unit. A large set is read in single precision."""
        flat = self.differences.reshape(len(self.differences), -1).view(float)
        if flat.nbytes < _SINGLE_PRECISION_ABOVE:
            return flat, 1.0
        unit = float(np.abs(flat[0]).max()) or 1.0
        packed = np.empty(flat.shape, dtype=np.float32)
        for target, row in zip(packed, flat, strict=True):
            target[:] = np.where(np.abs(row) > 1e-20 * unit, row / unit, 0)  # Subnormals are slow.
        return packed, unit

    def __call__(
        self, parameters: Parameters, source: Parameters, prediction: Prediction
    ) -> DenseExpansion | None:
        fast = sampled_strain(self.generator, parameters, self.symmetry.outputs, self.bins)
        if fast is None:
            return None
        # The weights are real, so one real product does for both parts.
        packed, unit = self._packed
        mean = (prediction.mean.astype(packed.dtype) @ packed).astype(float) * unit
        mean = mean.view(complex).reshape(self.differences.shape[1:])
        mixing = self.symmetry.mixing(source)
        return DenseExpansion(fast + mixing @ mean, self.basis, mixing, prediction.scales)
