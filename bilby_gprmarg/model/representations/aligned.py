"""The aligned, demodulated representation.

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
from scipy.linalg import solve

from ...arrays import Array, Parameters
from ...training.provenance import Provenance
from ...training.training_set import TrainingSet
from ...waveforms.alignment import best_shift, shift_factor
from ...waveforms.calls import sampled_strain
from ...waveforms.expansion import View
from ...waveforms.model import Evaluation, WaveformModel
from ...waveforms.modulation import Hats, ModulatedExpansion, band_matrix, hat_products, hat_sums
from ...waveforms.noise import component_weights
from ...waveforms.parameters import is_binary
from ...waveforms.symmetry import Symmetry
from ..carriers import SCHEMES, Scheme, choose_scheme, mode_carriers
from ..coordinates import smooth_coordinates
from ..knots import Knots
from ..representation import Abilities, Encoding, Prediction, Representation

KNOT_COUNTS = (64, 128, 256, 512)
# The most basis waveforms for the error of one carrier.
ERROR_RANK = 16
# Penalties on a function's value, slope and curvature, against a waveform of unit norm. They
# matter only where there is no signal, and there they continue the function smoothly.
_SMOOTHING = (1e-11, 1e-8, 1e-7)


@dataclass(frozen=True, eq=False)
class Aligned(Representation):
    """``sign`` is −1 if the models' polarization conventions differ by a right angle."""

    name: ClassVar[str] = "aligned"
    fades: ClassVar[bool] = True
    scheme: str
    knots: Knots
    sign: int = 1

    @property
    def band(self) -> tuple[float, float]:
        return self.knots.low, self.knots.high

    @property
    def description(self) -> str:
        return f"aligned, with {SCHEMES[self.scheme].description} and {self.knots.count} knots"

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
    ) -> tuple["Aligned", Encoding]:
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
    ) -> "AlignedDecoder":
        """See :meth:`Representation.decoder`."""
        symmetry = provenance.symmetry
        scheme, modes = SCHEMES[self.scheme](symmetry), None
        if symmetry.modes:
            model = WaveformModel(generator)
            turns = model.turns(provenance.reference_arguments)
            modes = Evaluation(model, model.frequencies, symmetry, turns)
        return AlignedDecoder(self, scheme, symmetry, generator, modes, bins, basis)

    def to_stored(self) -> tuple[dict[str, Any], dict[str, Array]]:
        knots = self.knots
        return {
            "scheme": self.scheme,
            "knots": [knots.count, knots.low, knots.high, knots.reach],
            "sign": self.sign,
        }, {}

    @classmethod
    def from_stored(cls, header: dict[str, Any], arrays: dict[str, Array]) -> "Aligned":
        return cls(header["scheme"], Knots(*header["knots"]), header["sign"])


class Pairs:
    """The training pairs, cut to the band in which the detectors and both models have signal."""

    def __init__(self, training_set: TrainingSet, detectors: list[Interferometer]) -> None:
        provenance = training_set.provenance
        weights = component_weights(detectors, provenance.symmetry, provenance.frequencies)
        heard = weights.any(axis=0) & (provenance.frequencies > 0)
        both = training_set.accurate.any(axis=(0, 1)) & training_set.approximate.any(axis=(0, 1))
        if np.count_nonzero(heard & both) < 2:
            raise ValueError(
                "The aligned representation needs both models to have signal in the detectors' "
                'band, and they do not. Check the band, or use representation="additive".'
            )
        band = slice(np.flatnonzero(heard & both)[0], np.flatnonzero(heard)[-1] + 1)
        self.frequencies = provenance.frequencies[band]
        self.weights = np.ascontiguousarray(weights[:, band])
        self.accurate = training_set.accurate[:, :, band]
        self.approximate = training_set.approximate[:, :, band]
        self.sources = training_set.sources.to_dict("records")
        self.scheme, self.free = choose_scheme(provenance.symmetry), provenance.free

    def best_sign(self) -> int:
        few = range(min(len(self.accurate), 6))
        return max((1, -1), key=lambda sign: sum(self.align(row, sign)[2] for row in few))

    def align(
        self, row: int, sign: int, free: tuple[bool, bool] = (True, True)
    ) -> tuple[float, float, float]:
        """The time and phase that bring a pair together, and their overlap there.

        Parameters
        ----------
        row
            The pair's place in the set.
        sign
            Multiplies the accurate waveform.
        free
            Whether time, and phase, may shift.
        """
        products = sign * self.weights * self.approximate[row].conj() * self.accurate[row]
        return best_shift(products, self.frequencies, self.scheme.orders, free)

    def difference(self, row: int, sign: int, time: float, phase: float) -> Array:
        """(Q, F) the accurate waveform less the fast one, once they are aligned.

        Parameters
        ----------
        row, sign
            As for :meth:`align`.
        time, phase
            The shift that it found.
        """
        shift = shift_factor(self.frequencies, self.scheme.orders, time, phase)
        return sign * self.accurate[row] * shift.conj() - self.approximate[row]

    def encode(self, rows: range, knots: Knots, sign: int) -> Encoding:
        """The features of some pairs.

        Parameters
        ----------
        rows
            The places of the pairs.
        knots
            Where the features lie.
        sign
            As for :meth:`align`.
        """
        identity = np.eye(knots.count)
        differences = [np.diff(identity, order, axis=0) for order in range(3)]
        penalty = sum(w * d.T @ d for w, d in zip(_SMOOTHING, differences, strict=True))
        targets, before, misfit, shifts, inner = [], [], [], [], np.zeros(())
        for row in rows:
            time, phase, _ = self.align(row, sign)
            fast = np.ascontiguousarray(self.approximate[row])
            difference = uncorrected = self.difference(row, sign, time, phase)
            if not all(self.free):
                uncorrected = self.difference(row, 1, *self.align(row, 1, self.free)[:2])
            weights = self.weights / (np.sum(self.weights * np.abs(self.accurate[row]) ** 2) or 1)
            carriers = np.ascontiguousarray(self.scheme.carriers(fast, self.frequencies))
            hats = Hats.between(knots.frequencies(self.sources[row]), self.frequencies)
            view = View(self.frequencies, np.eye(len(fast)), weights, weights * difference)
            normal = band_matrix(hat_products(carriers, view.factors, weights, hats))
            smoothed = normal + np.kron(np.eye(len(carriers)), penalty)
            fitted = solve(
                smoothed, hat_sums(carriers, view, hats, np.zeros(1)).ravel(), assume_a="pos"
            )
            modulated = ModulatedExpansion(carriers, fitted.reshape(1, len(carriers), -1), hats)
            misfit.append(np.sum(weights * np.abs(modulated.rows()[0] - difference) ** 2))
            before.append(np.sum(weights * np.abs(uncorrected) ** 2))
            targets.append(fitted)
            shifts.append((time, phase))
            inner = inner + normal / len(rows)
        sizes = np.ones(len(rows)), np.array(before), np.array(misfit)
        return Encoding(np.array(targets), inner, *sizes, np.array(shifts))


@dataclass(frozen=True, eq=False)
class AlignedDecoder:
    representation: Aligned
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


REPRESENTATION = Aligned
