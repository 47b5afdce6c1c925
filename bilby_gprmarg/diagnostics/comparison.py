"""Set the accurate model beside the likelihood's own, at posterior samples."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from bilby.core.prior import Uniform
from bilby.core.result import Result
from bilby.gw import WaveformGenerator
from tqdm.auto import tqdm

from ..arrays import Array, Parameters
from ..likelihood.base import CorrectedTransient
from ..reporting import warn
from ..training.collection import most_failed
from ..training.compatibility import check_same_model
from ..training.pair import Evaluation
from ..training.region import numeric_table
from ..training.workers import runner
from ..waveforms.alignment import aligning_factor
from ..waveforms.calls import check_generator, identity, sampled_strain, source_arguments
from ..waveforms.expansion import DenseExpansion, View
from ..waveforms.harmonics import POLARIZATIONS
from ..waveforms.symmetry import Symmetry


def posterior_table(samples: Any, likelihood: CorrectedTransient) -> pd.DataFrame:
    """Samples, with the values that the likelihood's priors fix where a column is missing."""
    table = numeric_table(samples.posterior if isinstance(samples, Result) else samples, "samples")
    for name, prior in (likelihood.priors or {}).items():
        value = getattr(prior, "peak", prior)
        if name not in table and isinstance(value, int | float):
            table[name] = value
    return table


def as_sampled(likelihood: CorrectedTransient, sample: Parameters) -> dict[str, Any]:
    """A posterior sample with its marginalized parameters back at their placeholder values."""
    sample = {name: value for name, value in sample.items() if name != "recalib_index"}
    if likelihood.time_marginalization:
        sample["geocent_time"] = float(likelihood.interferometers.start_time)
        sample.setdefault("time_jitter", 0.0)
    if likelihood.phase_marginalization:
        sample["phase"] = 0.0
    if likelihood.distance_marginalization:
        sample.setdefault("luminosity_distance", likelihood._ref_dist)
    return sample


@dataclass(frozen=True)
class Comparer:
    """Compares one sample at a time. The accurate model is called apart, through ``evaluation``."""

    likelihood: CorrectedTransient
    evaluation: Evaluation

    @classmethod
    def of(cls, likelihood: CorrectedTransient, accurate: WaveformGenerator) -> "Comparer":
        if not isinstance(likelihood, CorrectedTransient):
            raise ValueError(
                f"The likelihood is a {type(likelihood).__name__}, which has no error model. Pass "
                "the GPRMarginalizedLikelihood that the samples came from."
            )
        check_generator(accurate, "accurate")
        provenance = likelihood.error_model.provenance
        turns = provenance.turns["accurate"]
        try:
            check_same_model(provenance.accurate, identity(accurate), "accurate")
        except ValueError as difference:
            turns = None
            warn(f"{str(difference).partition('. Use')[0]}. The comparison is with this one.")
        frequencies = likelihood._network.frequencies
        frequencies = frequencies[frequencies <= accurate.frequency_array[-1] * (1 + 1e-12)]
        bins = frequencies * accurate.duration
        if len(bins) < 2 or not np.allclose(bins, np.rint(bins), rtol=0, atol=1e-6):
            raise ValueError(
                f"The accurate generator's duration is {accurate.duration:g} s and the data's "
                f"{likelihood.interferometers.duration:g} s. Give it the data's."
            )
        symmetry = provenance.symmetry
        if not likelihood._free.phase:  # The modes serve only to turn the phase.
            symmetry, turns = Symmetry(symmetry.outputs), None
        return cls(likelihood, Evaluation(accurate, frequencies, symmetry, turns))

    def __call__(self, sample: Parameters, accurate: Array) -> dict[str, float]:
        likelihood = self.likelihood
        located = likelihood._located(sample)
        expansion = likelihood._expand(located)
        network = likelihood._network
        fast = sampled_strain(likelihood.waveform_generator, located, network.outputs, network.bins)
        if expansion is None or fast is None:
            raise ValueError("The approximate model gives no waveform here.")
        view = likelihood._view(located)
        harmonics, orders = self.harmonics(accurate, located)
        corrected, gram = expansion.rows(1)[0], expansion.gram(view).real

        truth = self.aligned(harmonics, orders, corrected, view)
        power = _power(truth, view)
        return {
            "log_likelihood": likelihood.log_likelihood_ratio(sample),
            "accurate_log_likelihood": likelihood._exact_log_ratio(
                DenseExpansion.of(truth), located
            ),
            "mismatch_before": _mismatch(fast, self.aligned(harmonics, orders, fast, view), view),
            "mismatch_after": _mismatch(corrected, truth, view),
            "actual_error": (_power(truth - corrected, view) / power) ** 0.5,
            "predicted_error": (np.trace(gram[1:, 1:]) / power) ** 0.5,
        }

    @property
    def _turns_polarization(self) -> bool:
        """Whether psi stands in for a phase that is no mere convention, as with precession."""
        likelihood = self.likelihood
        provenance, prior = likelihood.error_model.provenance, (likelihood.priors or {}).get("psi")
        return (
            "phase" in provenance.bounds
            and provenance.symmetry.outputs == POLARIZATIONS
            and likelihood._free.time
            and isinstance(prior, Uniform)
            and prior.width > 0.99 * np.pi
        )

    def harmonics(self, accurate: Array, located: Parameters) -> tuple[Array, Array]:
        """(H, P, F) the accurate outputs on the network's band, by how they turn with phase."""
        padding = len(self.likelihood._network.frequencies) - accurate.shape[1]
        accurate, symmetry = np.pad(accurate, ((0, 0), (0, padding))), self.evaluation.symmetry
        if self._turns_polarization:
            plus, cross = accurate
            hands = [np.outer([1, -1j * hand], (plus + 1j * hand * cross) / 2) for hand in (1, -1)]
            return np.array(hands), np.array([1, -1])
        if not symmetry.modes:
            return accurate[None], np.ones(1)
        source = source_arguments(self.evaluation.generator, located)
        factors = symmetry.mixing(source) / symmetry.scale(source)
        return factors.T[:, :, None] * accurate[:, None], np.array([m for _, m in symmetry.modes])

    def aligned(self, harmonics: Array, orders: Array, target: Array, view: View) -> Array:
        """The accurate waveform in the target's convention for whichever of time and phase is free.

        Under their flat priors such a shift moves no probability, so weights stay valid.
        """
        free = self.likelihood._free.time, self.likelihood._free.phase or self._turns_polarization
        if not any(free):
            return harmonics.sum(axis=0)
        seen, wanted = view.factors @ harmonics, view.factors @ target
        shift = aligning_factor(seen, orders, wanted, view.weights, view.frequencies, free)
        return np.einsum("hpf,hf->pf", harmonics, shift)


def _power(waveform: Array, view: View) -> float:
    return float(np.sum(view.weights * np.abs(view.factors @ waveform) ** 2)) + 1e-300


def _mismatch(left: Array, right: Array, view: View) -> float:
    return _power(left / _power(left, view) ** 0.5 - right / _power(right, view) ** 0.5, view) / 2


def compare(
    comparer: Comparer, samples: pd.DataFrame, npool: int, progress: bool
) -> tuple[pd.DataFrame, int]:
    """One row for each sample at which the accurate model worked, and the calls that it took."""
    records = {
        i: as_sampled(comparer.likelihood, row) for i, row in samples.to_dict("index").items()
    }
    generator = comparer.evaluation.generator
    arguments = {i: source_arguments(generator, record) for i, record in records.items()}
    rows: dict[int, dict[str, float]] = {}
    errors = []
    with runner(comparer.evaluation, npool, None, None) as run:
        bar = tqdm(
            run(arguments), total=len(arguments), desc="Accurate model", disable=not progress
        )
        for index, outcome in bar:
            if isinstance(outcome, BaseException):
                errors.append(outcome)
                if 2 * len(errors) > len(records):
                    raise most_failed(len(errors), len(errors) + len(rows), outcome)
            else:
                rows[index] = comparer(records[index], outcome)
    table = pd.DataFrame.from_dict(rows, orient="index").loc[[i for i in records if i in rows]]
    return table, len(records) * comparer.evaluation.calls
