"""Two generators on a common frequency grid, and what to store of each."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from bilby.gw import WaveformGenerator

from ..arrays import Array, Parameters
from ..waveforms import probe
from ..waveforms.calls import identity, source_arguments, strain, without_conversion
from ..waveforms.harmonics import GENERIC_INCLINATION, polarizations
from ..waveforms.lal_modes import direct_modes, find_turns, offers_modes
from ..waveforms.parameters import describe
from ..waveforms.symmetry import Symmetry, calls_per_point, components, stacked
from .journal import Journal

Turns = list[int] | None


@dataclass(frozen=True)
class Evaluation:
    """Picklable call of one model: from its source arguments to its (Q, F) components."""

    generator: WaveformGenerator
    frequencies: Array
    symmetry: Symmetry
    turns: Turns = None

    @cached_property
    def bins(self) -> Array:
        return np.rint(self.frequencies * self.generator.duration).astype(int)

    @property
    def calls(self) -> int:
        return calls_per_point(self.symmetry, self.turns)

    def key(self, arguments: Parameters) -> Any:
        """Everything that determines the result, in plain values."""
        grid = [float(self.frequencies[0]), float(self.frequencies[-1]), len(self.frequencies)]
        stored = [self.symmetry.modes or self.symmetry.outputs, self.turns]
        return [identity(self.generator), grid, stored, {k: float(v) for k, v in arguments.items()}]

    def __call__(self, arguments: Parameters) -> Array:
        generator = without_conversion(self.generator)
        return components(generator, arguments, self.symmetry, self.turns, self.bins)


def describe_points(
    generators: tuple[WaveformGenerator, ...], points: pd.DataFrame
) -> pd.DataFrame:
    """Each point :func:`describe`-d by both generators; the last has the final word."""
    first, last = generators[0], generators[-1]
    if first.parameter_conversion is last.parameter_conversion and type(first) is type(last):
        generators = (last,)
    rows = points.to_dict("records")
    merged = [{k: v for item in generators for k, v in describe(item, row).items()} for row in rows]
    return pd.DataFrame(merged, index=points.index)


def common_frequencies(
    accurate: WaveformGenerator,
    approximate: WaveformGenerator,
    low: float | None,
    high: float | None,
    resolution: float | None,
) -> Array:
    """The approximate model's frequencies within the band that both models reach."""
    ratio = accurate.duration / approximate.duration
    if ratio < 1 - 1e-9 or abs(ratio - round(ratio)) > 1e-9:
        raise ValueError(
            f"The accurate generator's duration is {accurate.duration:g} s and the approximate "
            f"one's {approximate.duration:g} s. Make them equal, or the first a multiple."
        )
    stride = 1 if resolution is None else resolution * approximate.duration
    if stride < 1 - 1e-9 or abs(stride - round(stride)) > 1e-9:
        raise ValueError(
            f"The frequency_resolution of {resolution:g} Hz is no multiple of the generator's, "
            f"{1 / approximate.duration:g} Hz. Make it one."
        )
    frequencies = approximate.frequency_array[:: round(stride)]
    top = min(accurate.frequency_array[-1] * (1 + 1e-12), np.inf if high is None else high)
    frequencies = frequencies[(frequencies >= (low or 0)) & (frequencies <= top)]
    if len(frequencies) < 2:
        raise ValueError(
            f"The band from {low or 0:g} to {top:g} Hz holds no frequencies of the generators. "
            "Widen minimum_frequency and maximum_frequency."
        )
    return frequencies


class ProbeFailure(Exception):
    """A model failed at the point chosen for probing; another point may do."""


class Prober:
    """Settles the symmetry of a pair of models, spending as few accurate calls as it can.

    ``results`` keeps each accurate result by its arguments, for use as a training point.
    """

    def __init__(
        self,
        accurate: WaveformGenerator,
        approximate: WaveformGenerator,
        frequencies: Array,
        journal: Journal,
    ) -> None:
        self.accurate, self.approximate = accurate, approximate
        self.frequencies, self.journal = frequencies, journal
        self.calls = 0
        self.results: dict[str, Array] = {}

    def settle(
        self, points: list[Parameters], pinned: frozenset[str], precessing: bool
    ) -> tuple[Evaluation, Evaluation]:
        """The accurate and the approximate evaluation, probing both at the first point."""
        shared = set(self.accurate.source_parameter_keys) & set(
            self.approximate.source_parameter_keys
        )
        named = probe.is_dominant_mode_by_name(self.accurate)
        unoriented = {"phase", "theta_jn"} & shared <= pinned
        if precessing or (unoriented and not named):
            shared -= {"phase", "theta_jn"}
        sources = [source_arguments(self.approximate, point) for point in points]
        symmetry = probe.find_symmetry(without_conversion(self.approximate), sources, shared)
        plain = replace(symmetry, phase_order=0, inclination=False, modes=())
        accurate = Evaluation(self.accurate, self.frequencies, symmetry)
        arguments = source_arguments(self.accurate, points[0])
        turns = None
        if symmetry.modes and unoriented:
            symmetry = plain
        elif symmetry.modes and (found := self._accurate_turns(accurate, arguments)) is not None:
            turns = found
        elif symmetry != plain and not named and not self._obeys(accurate, arguments):
            symmetry = plain
        fast = Evaluation(self.approximate, self.frequencies, symmetry)
        if symmetry.modes:
            fast = replace(fast, turns=fast_turns(self.approximate, sources[0]))
        return replace(accurate, symmetry=symmetry, turns=turns), fast

    def _spend(self, evaluation: Evaluation, arguments: Parameters) -> Array:
        self.calls += evaluation.calls
        key = evaluation.key(arguments)
        result = self.journal.get(key)
        if result is None:
            try:
                result = evaluation(arguments)
            except Exception as error:
                raise ProbeFailure from error
            self.journal.put(key, result)
        self.results[repr(key)] = result
        return result

    def _outputs(self, evaluation: Evaluation, arguments: Parameters) -> Array:
        plain = Symmetry(evaluation.symmetry.outputs)
        return self._spend(replace(evaluation, symmetry=plain), arguments)

    def _obeys(self, evaluation: Evaluation, arguments: Parameters) -> bool:
        moved = probe.reoriented(arguments, evaluation.symmetry)
        before, after = self._spend(evaluation, arguments), self._outputs(evaluation, moved)
        return probe.obeys(evaluation.symmetry, before, arguments, after, moved)

    def _accurate_turns(self, evaluation: Evaluation, arguments: Parameters) -> Turns:
        if not offers_modes(self.accurate):
            return None
        arguments = _asymmetric(arguments)
        modes = self._spend(
            replace(evaluation, turns=[0] * len(evaluation.symmetry.modes)), arguments
        )
        observed = self._outputs(evaluation, arguments)
        return find_turns(modes, observed, arguments["theta_jn"], arguments["phase"])


def _asymmetric(arguments: Parameters) -> dict[str, float]:
    """A nearby binary in which no mode vanishes."""
    heavier = max(arguments["mass_1"], 1.8 * arguments["mass_2"])
    return {**arguments, "mass_1": heavier, "theta_jn": GENERIC_INCLINATION, "phase": 0.4}


def fast_turns(generator: WaveformGenerator, arguments: Parameters) -> Turns:
    """The turns with which a cheap generator's modes come from one call, if they can."""
    if not offers_modes(generator):
        return None
    generator, arguments = without_conversion(generator), _asymmetric(arguments)
    modes, observed = direct_modes(generator, arguments), polarizations(generator, arguments)
    return find_turns(modes, observed, arguments["theta_jn"], arguments["phase"])


def reference_outputs(evaluation: Evaluation, arguments: Parameters) -> Array:
    """(P, F) a model's outputs, by which it can be recognized later."""
    outputs = strain(without_conversion(evaluation.generator), arguments)
    return stacked(outputs, evaluation.symmetry.outputs, evaluation.bins)
