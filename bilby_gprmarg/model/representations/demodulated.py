"""The demodulated representation.

Each accurate waveform is shifted in time and phase onto the approximate one. What then remains
is fitted, by noise-weighted least squares, as carriers from the approximate model times
piecewise-linear functions of frequency. Their values at the knots vary slowly over parameter
space, and are the features. They do not depend on the duration of the data.
"""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
from bilby.gw import WaveformGenerator
from bilby.gw.detector import Interferometer

from ...arrays import Array, Parameters
from ...training.provenance import Provenance
from ...training.training_set import TrainingSet
from ...waveforms.calls import sampled_strain
from ...waveforms.model import Evaluation, WaveformModel
from ...waveforms.modulation import Hats, ModulatedExpansion
from ...waveforms.parameters import is_binary
from ...waveforms.symmetry import Symmetry
from ..carriers import SCHEMES, Scheme, mode_carriers
from ..coordinates import smooth_coordinates
from ..knots import Knots
from ..pairs import Pairs
from ..representation import Abilities, Encoding, Prediction, Representation

KNOT_COUNTS = (64, 128, 256, 512)
# The most basis waveforms for the error of one carrier.
ERROR_RANK = 16


@dataclass(frozen=True, eq=False)
class Demodulated(Representation):
    """``sign`` is −1 if the models' polarization conventions differ by a right angle."""

    name: ClassVar[str] = "aligned"  # As files and results record it.
    fades: ClassVar[bool] = True
    scheme: str
    knots: Knots
    sign: int = 1

    @property
    def band(self) -> tuple[float, float]:
        return self.knots.low, self.knots.high

    @property
    def description(self) -> str:
        carriers = SCHEMES[self.scheme].description
        return f"demodulated ('aligned'), with {carriers} and {self.knots.count} knots"

    @property
    def polarization_sign(self) -> int:
        return self.sign

    @classmethod
    def preference(cls, training_set: TrainingSet) -> int:
        """It needs a carrier. Raw differences are worth a try only if nothing can be aligned."""
        provenance = training_set.provenance
        if not training_set.approximate.any(axis=(1, 2)).all() or not training_set.accurate.any():
            return 0
        step = provenance.frequencies[1] - provenance.frequencies[0]
        coarse = step * provenance.approximate["duration"] > 1.5
        return 2 if coarse or all(provenance.free) or len(training_set) > 1000 else 1

    @classmethod
    def coordinates(cls, training_set: TrainingSet) -> tuple[str, ...]:
        return smooth_coordinates(training_set)

    def abilities(self, symmetry: Symmetry) -> Abilities:
        return replace(super().abilities(symmetry), bins=symmetry.inclination)

    def error_rank(self, symmetry: Symmetry) -> int:
        return ERROR_RANK * (1 if symmetry.inclination else 2)

    @classmethod
    def encode(
        cls, training_set: TrainingSet, detectors: list[Interferometer]
    ) -> tuple["Demodulated", Encoding]:
        pairs = Pairs(training_set, detectors)
        binary = is_binary(training_set.provenance.reference_arguments)
        band = float(pairs.frequencies[0]), float(pairs.frequencies[-1])
        knots = Knots(KNOT_COUNTS[0], *band, pairs.scheme.reach if binary else None)
        few = range(min(len(training_set), 6))
        sign = pairs.best_sign() if training_set.provenance.symmetry.modes else 1

        trial = pairs.encode(few, knots, sign)
        size = np.einsum("ia,ab,ib->i", trial.targets.conj(), trial.inner, trial.targets).real
        for count in KNOT_COUNTS[1:]:
            if np.median(trial.misfit) < 1e-4 * np.median(size) + 1e-12:
                break
            finer = pairs.encode(few, replace(knots, count=count), sign)
            if np.median(finer.misfit) > 0.4 * np.median(trial.misfit):
                break
            knots, trial = replace(knots, count=count), finer
        encoding = pairs.encode(range(len(training_set)), knots, sign)
        return cls(pairs.scheme.name, knots, sign), encoding

    def broaden(self, residuals: Array) -> Array:
        """Let a share of each residual vary independently between parts of the band.

        A few residuals span only a few shapes, and the next error will not be one of them.
        """
        share, parts = 0.2, 6
        position = np.linspace(0, parts - 1, self.knots.count)
        windows = np.cos(np.pi / 2 * np.clip(position - np.arange(parts)[:, None], -1, 1))
        windows = np.tile(windows, residuals.shape[1] // self.knots.count)
        pieces = (residuals[:, None] * windows).reshape(-1, residuals.shape[1])
        return np.concatenate([np.sqrt(1 - share) * residuals, np.sqrt(share) * pieces])

    def smooth_changes(self, features: int) -> Array:
        """Low polynomials along the knots, on each carrier."""
        count = self.knots.count
        shapes = np.polynomial.legendre.legvander(np.linspace(-1, 1, count), 7).T
        return np.kron(np.eye(features // count), shapes)

    def decoder(
        self, provenance: Provenance, generator: WaveformGenerator, bins: slice, basis: Array
    ) -> "DemodulatedDecoder":
        """See :meth:`Representation.decoder`."""
        symmetry = provenance.symmetry
        scheme, modes = SCHEMES[self.scheme](symmetry), None
        if symmetry.modes:
            model = WaveformModel(generator)
            mode_phase_offsets = model.mode_phase_offsets(provenance.reference_arguments)
            modes = Evaluation(model, model.frequencies, symmetry, mode_phase_offsets)
        return DemodulatedDecoder(self, scheme, symmetry, generator, modes, bins, basis)

    def to_stored(self) -> tuple[dict[str, Any], dict[str, Array]]:
        knots = self.knots
        return {
            "scheme": self.scheme,
            "knots": [knots.count, knots.low, knots.high, knots.reach],
            "sign": self.sign,
        }, {}

    @classmethod
    def from_stored(cls, header: dict[str, Any], arrays: dict[str, Array]) -> "Demodulated":
        return cls(header["scheme"], Knots(*header["knots"]), header["sign"])


@dataclass(frozen=True, eq=False)
class DemodulatedDecoder:
    representation: Demodulated
    scheme: Scheme
    symmetry: Symmetry
    generator: WaveformGenerator
    modes: Evaluation | None
    bins: slice
    basis: Array

    def __call__(
        self, parameters: Parameters, source: Parameters, prediction: Prediction
    ) -> ModulatedExpansion | None:
        frequencies = self.generator.frequency_array[self.bins]
        fast = self._components(parameters, source)
        if fast is None:
            return None
        turn: Any = self.representation.sign
        if prediction.shift is not None:
            time, phase = prediction.shift
            turn = turn * np.exp(-2j * np.pi * frequencies * time)
            if self.symmetry.modes:
                source = {**source, "phase": source["phase"] + phase}
            else:
                turn *= np.exp(1j * phase)
        carriers = self._carriers(fast, source)
        if prediction.shift is not None or turn != 1:
            carriers = carriers * turn

        knots = self.representation.knots.frequencies(source)
        count = len(prediction.scales)
        errors = () if prediction.shift_errors is None else prediction.shift_errors
        flat = np.zeros((1 + count + len(errors), len(carriers) * len(knots)), dtype=complex)
        corrected = flat[:, -len(prediction.mean) :]
        corrected[0] = prediction.mean
        np.multiply(self.basis[:count], prediction.scales[:, None], out=corrected[1 : 1 + count])
        coefficients = flat.reshape(len(flat), len(carriers), len(knots))
        coefficients[0, 0] += 1
        order = self.symmetry.shift_order
        for row, (time, phase) in enumerate(errors, 1 + count):
            coefficients[row] = coefficients[0] * (order * phase - 2 * np.pi * knots * time)
        return ModulatedExpansion(carriers, coefficients, Hats.between(knots, frequencies))

    def _carriers(self, fast: Array, source: Parameters) -> Array:
        frequencies = self.generator.frequency_array
        if not self.symmetry.modes:
            return self.scheme.carriers(fast, frequencies[self.bins])
        # A harmonic's carrier draws on lower frequencies, so it is formed from the model's band.
        factors = self.symmetry.mixing(source) / self.symmetry.scale(source)
        start = int(np.searchsorted(frequencies, self.representation.knots.low * (1 - 1e-12)))
        each = np.zeros_like(fast)
        each[:, start:] = mode_carriers(self.symmetry.modes, fast[:, start:], frequencies[start:])
        carriers = factors.T[:, :, None] * each[:, None, self.bins]
        return np.concatenate([(factors @ fast[:, self.bins])[None], carriers])

    def _components(self, parameters: Parameters, source: Parameters) -> Array | None:
        if self.modes is None:
            return sampled_strain(self.generator, parameters, self.symmetry.outputs, self.bins)
        try:
            return self.modes({name: source[name] for name in self.modes.model.argument_names})
        except (RuntimeError, ValueError):
            if self.generator.frequency_domain_strain(dict(parameters)) is None:
                return None
            raise


REPRESENTATION = Demodulated
