"""Set the accurate model, as the user gave it, beside the likelihood's own at posterior samples.

The weight of a sample is the accurate model's likelihood over the one that was sampled. The two
models count time and phase from different origins, which would scatter the weights for no reason
that matters. Two things remove that scatter and provably leave the posterior as it is:

- Both likelihoods are integrated over time under its real prior, edges included, and over a flat
  phase where that is an overall factor. The weight is the ratio of the integrals.
- With higher modes, a flat phase is turned by the offset between the models. That offset is found
  from the two waveforms at one fixed phase, without the data. It is the same for every value of
  the phase, so the turn moves no probability.

Nothing is fitted to the data, and no other parameter is touched.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from bilby.gw import WaveformGenerator

from ..arrays import Array, Parameters
from ..likelihood.signal import CorrectedSignal
from ..reporting import warn
from ..training.caller import Caller
from ..training.compatibility import contradiction
from ..waveforms.alignment import best_alignment, shift_factor
from ..waveforms.expansion import DenseExpansion
from ..waveforms.harmonics import MODES
from ..waveforms.model import Evaluation, WaveformModel
from ..waveforms.probe import TOLERANCE
from ..waveforms.symmetry import Symmetry
from .run import Run
from .turning import OFFSET, borrowed_harmonics, turned, without_phase

# Phases at which a waveform is sampled to separate its harmonics.
_ORDERS = np.fft.fftfreq(16, 1 / 16)
# A departure from the assumed symmetry matters once it has this SNR.
_AUDIBLE = 0.5


@dataclass(frozen=True)
class AccurateSignal:
    """The accurate model's ``components`` at its ``arguments``, on the likelihood's band."""

    symmetry: Symmetry
    components: Array
    arguments: dict[str, Any]

    def outputs(self, turn: float = 0.0) -> Array:
        """(P, F) the waveform, with the phase moved on by ``turn``."""
        if not turn and not self.symmetry.modes:
            return self.components
        turned = self.arguments | {"phase": self.arguments.get("phase", 0.0) + turn}
        return self.symmetry.carry(self.components, {"phase": 0.0} | self.arguments, turned)

    def harmonics(self, turn: float = 0.0) -> tuple[Array, Array]:
        """(H, P, F) the parts of ``outputs(turn)`` that go as exp(i m phase), and their (H,) m."""
        if not self.symmetry.modes:
            return self.outputs(turn)[None], np.array([self.symmetry.phase_order])
        views = [self.outputs(turn + x) for x in 2 * np.pi * np.arange(len(_ORDERS)) / len(_ORDERS)]
        parts = np.fft.fft(views, axis=0) / len(_ORDERS)
        sizes = np.linalg.norm(parts.reshape(len(parts), -1), axis=1)
        present = sizes >= 1e-9 * sizes.max()
        return parts[present], _ORDERS[present]


@dataclass(frozen=True, eq=False)
class Comparer:
    """Compares a ``run``'s likelihood with the accurate model's, one sample at a time."""

    run: Run
    evaluation: Evaluation

    @classmethod
    def of(cls, run: Run, accurate: WaveformGenerator) -> "Comparer":
        """The comparison of a ``run`` with the ``accurate`` generator."""
        likelihood, model = run.likelihood, WaveformModel.of(accurate, "accurate")
        provenance = likelihood.error_model.provenance
        if differs := contradiction(provenance.accurate, model.identity, "accurate"):
            warn(f"{differs} The comparison is with this one.")
        frequencies = likelihood.frequencies
        frequencies = frequencies[frequencies <= model.frequencies[-1] * (1 + 1e-12)]
        if len(frequencies) < 2 or model.bins(frequencies) is None:
            raise ValueError(
                f"The accurate generator's duration is {model.duration:g} s and the data's "
                f"{likelihood.interferometers.duration:g} s. Give it the data's."
            )
        if "geocent_time" in model.argument_names - set(provenance.symmetry.unused):
            run = replace(run, time=None) if not likelihood.time_marginalization else run
        symmetry, mode_phase_offsets = (
            Symmetry(provenance.symmetry.outputs, None, run.phase_order),
            None,
        )
        if run.phase and not run.phase_order and likelihood.error_model.abilities.gives_modes:
            if {"phase", "theta_jn"} <= model.argument_names:
                symmetry = replace(symmetry, modes=MODES)
                mode_phase_offsets = (
                    provenance.mode_phase_offsets["accurate"]
                    if model.offers_modes and not differs
                    else None
                )
            else:
                run = replace(run, phase=None)
        return cls(run, Evaluation(model, frequencies, symmetry, mode_phase_offsets))

    def accurate_signal(self, point: Parameters, components: Array) -> AccurateSignal:
        """The accurate signal at ``point``, from the ``components`` that the evaluation gave."""
        padding = len(self.run.likelihood.frequencies) - components.shape[1]
        arguments = self.evaluation.model.arguments(point)
        padded = np.pad(components, ((0, 0), (0, padding)))
        return AccurateSignal(self.evaluation.symmetry, padded, arguments)

    def __call__(self, point: Parameters, accurate: AccurateSignal, seed: Any) -> dict[str, float]:
        """The comparison at one sample.

        Besides the weight and the mismatches, it holds a draw of each parameter that was
        integrated over: as "ours NAME" and, from the same random numbers, as "accurate NAME".
        """
        run, likelihood = self.run, self.run.likelihood
        signal, turn = likelihood.signal(point), self._phase_offset(point, accurate)
        truth, marginal = DenseExpansion.of(accurate.outputs(turn)), run.marginal(signal)
        sampled = likelihood.log_likelihood_ratio(point)
        log_weight = marginal.log_ratio(truth, signal.view) - sampled
        if run.time or run.phase_order or likelihood.phase_marginalization:
            # The first term undoes `sampled`, but for any shortcut that the sampler was given.
            log_weight += signal.marginal.log_ratio(signal.expansion, signal.view)
            log_weight -= marginal.log_ratio(signal.expansion, signal.view)
        row = {"log_likelihood": sampled, "accurate_log_likelihood": sampled + log_weight}
        row |= self._errors(signal, accurate)
        for side, expansion in (("ours", signal.expansion), ("accurate", truth)):
            drawn = run.draw(signal, expansion, point, np.random.default_rng(seed))
            if run.phase and side == "accurate":
                drawn[run.phase] += turn
            row |= {f"{side} {name}": value for name, value in drawn.items()}
        return row

    def _phase_offset(self, point: Parameters, accurate: AccurateSignal) -> float:
        """The accurate model's phase less ours, for a flat phase that is no overall factor."""
        run = self.run
        if not run.phase or run.phase_order or OFFSET in point:
            return point.get(OFFSET, 0.0)
        reference = run.likelihood.signal(without_phase(point, run.phase) | {run.phase: 0.0})
        harmonics, orders = accurate.harmonics(-point[run.phase])
        return self._shift(reference, harmonics, orders, reference.expansion.rows(1)[0])[1]

    def _shift(
        self, signal: CorrectedSignal, harmonics: Array, orders: Array, target: Array
    ) -> tuple[float, float]:
        view, free = signal.view, (bool(self.run.time), bool(self.run.phase))
        if not any(free):
            return 0.0, 0.0
        seen, wanted = view.factors @ harmonics, view.factors @ target
        return best_alignment(seen, orders, wanted, view.weights, view.frequencies, free)

    def harmonics(self, signal: CorrectedSignal, accurate: AccurateSignal) -> tuple[Array, Array]:
        """The ``accurate`` signal's harmonics, or the ``signal``'s where one call gives none."""
        if self.run.phase and not self.run.phase_order and not accurate.symmetry.modes:
            return borrowed_harmonics(self.run, signal, accurate.outputs())
        return accurate.harmonics()

    def nearest(self, signal: CorrectedSignal, accurate: AccurateSignal, target: Array) -> Array:
        """(P, F) the ``accurate`` waveform at the free time and phase nearest to a ``target``.

        This is for mismatches. It never enters a weight.

        Parameters
        ----------
        signal
            Ours at the same sample, which gives the inner product.
        accurate
            The accurate model there.
        target
            (P, F) the waveform to come near to.
        """
        harmonics, orders = self.harmonics(signal, accurate)
        shift = self._shift(signal, harmonics, orders, target)
        factors = shift_factor(signal.view.frequencies, orders, *shift)
        return np.einsum("hpf,hf->pf", harmonics, factors)

    def _errors(self, signal: CorrectedSignal, accurate: AccurateSignal) -> dict[str, float]:
        model, corrected = self.run.likelihood.error_model, signal.expansion.rows(1)[0]
        fast = self.run.likelihood.uncorrected(signal.parameters)
        assert fast is not None
        ours, truth = signal.whiten(
            np.array([corrected, self.nearest(signal, accurate, corrected)])
        )
        before = signal.whiten(np.array([fast, self.nearest(signal, accurate, fast)]))
        return {
            "mismatch_before": _mismatch(*before),
            "mismatch_after": _mismatch(ours, truth),
            "actual_error": _norm(truth - ours) / _norm(truth),
            "predicted_error": (signal.relative_error**2 + model.misfit_left_out) ** 0.5,
        }

    @property
    def rests_on_symmetry(self) -> bool:
        """Whether the weights take more from a call than its waveform at one point."""
        likelihood, generator = self.run.likelihood, self.evaluation.model.generator
        is_stock = type(generator).__module__.startswith("bilby.")
        return bool(self.run.phase or likelihood.distance_marginalization or not is_stock)

    def broken_symmetry(
        self, point: Parameters, accurate: AccurateSignal, snr: float, caller: Caller
    ) -> str | None:
        """Call the generator at another phase and distance, and say if it is not as was assumed.

        Parameters
        ----------
        point, accurate
            A sample, and the accurate model there.
        snr
            Of the signal. A departure matters only if it is audible.
        caller
            Makes the call.
        """
        run, model, moved = self.run, self.evaluation.model, dict(turned(self.run, point))
        turn, nearer = 3.9 * bool(run.phase and OFFSET not in point), 1.0
        if run.phase and turn:
            moved = without_phase(point, run.phase)
            moved[run.phase] = (point[run.phase] + turn) % (2 * np.pi)
        if run.likelihood.distance_marginalization:
            moved["luminosity_distance"] = run.priors["luminosity_distance"].rescale(0.05)
            nearer = point["luminosity_distance"] / moved["luminosity_distance"]
        # A generator of the user's own class may read any parameter, so it gets them all.
        extra = {name: moved[name] for name in run.free if name in moved}
        plain = replace(
            self.evaluation, symmetry=Symmetry(accurate.symmetry.outputs), mode_phase_offsets=None
        )
        found = caller.one(plain, extra | model.arguments(moved))
        if not isinstance(found, BaseException):
            signal = run.likelihood.signal(point)
            found = signal.whiten(self.accurate_signal(moved, found).components)
            error = _norm(found - nearer * signal.whiten(accurate.outputs(turn))) / _norm(found)
            if error < max(TOLERANCE, _AUDIBLE / (snr + 1e-300)):
                return None
        return (
            "At another phase or distance, the accurate generator fails or does not give the "
            "waveform that the error model's symmetries imply. Build the training set over this "
            "posterior with this generator, and sample phase and distance instead of "
            "marginalizing them."
        )


def _norm(values: Array) -> float:
    return float(np.linalg.norm(values)) + 1e-300


def _mismatch(left: Array, right: Array) -> float:
    return _norm(left / _norm(left) - right / _norm(right)) ** 2 / 2
