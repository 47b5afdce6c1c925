"""The accurate and the approximate model together: their arguments, and their common grid."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Array, Parameters
from ..waveforms.model import WaveformModel
from ..waveforms.parameters import BINARY_ARGUMENTS, DERIVED, is_binary


@dataclass(frozen=True)
class Pair:
    """The two models of a training set."""

    accurate: WaveformModel
    approximate: WaveformModel

    @classmethod
    def of(cls, accurate: Any, approximate: Any, modes: Any = None) -> "Pair":
        """The pair of the user's two generators; ``modes`` is as for ``build_training_set``.

        Parameters
        ----------
        accurate, approximate
            The two generators.
        """
        if not (modes is None or isinstance(modes, bool) or callable(modes)):
            raise ValueError(f"modes is {modes!r}. Give a function, True or False.")
        slow = WaveformModel.of(accurate, "accurate")
        slow = replace(slow, modes=modes) if callable(modes) else slow
        return cls(slow, WaveformModel.of(approximate, "approximate"))

    @property
    def argument_names(self) -> frozenset[str]:
        """The arguments of either source function."""
        return self.accurate.argument_names | self.approximate.argument_names

    def arguments(self, parameters: Parameters) -> tuple[dict[str, Any], dict[str, Any]]:
        """Each model's arguments at these parameters."""
        return self.accurate.arguments(parameters), self.approximate.arguments(parameters)

    def describe(self, points: pd.DataFrame) -> pd.DataFrame:
        """Each point as both models describe it. The approximate one has the last word."""
        slow, fast = self.accurate.generator, self.approximate.generator
        same = slow.parameter_conversion is fast.parameter_conversion
        alike = same and getattr(slow, "defaults", {}) == getattr(fast, "defaults", {})
        models = [self.approximate] if alike else [self.accurate, self.approximate]
        merged = [
            {name: value for model in models for name, value in model.describe(row).items()}
            for row in points.to_dict("records")
        ]
        return pd.DataFrame(merged, index=points.index)

    def converted_only(self, point: Parameters) -> set[str]:
        """The parameters that reach the accurate model alone, and only through its conversion.

        No source function names such a parameter, so it is found by nudging each in turn.
        """
        if self.accurate.generator.parameter_conversion is (
            self.approximate.generator.parameter_conversion
        ):
            return set()
        found, before = set(), self.arguments(point)
        for name in set(point) - self.argument_names - self._redundant(point):
            with np.errstate(invalid="ignore"):
                after = self.arguments({**point, name: point[name] * (1 - 1e-3) - 1e-6})
            if after[0] != before[0] and after[1] == before[1]:
                found.add(name)
        return found

    def _redundant(self, point: Parameters) -> set[str]:
        """Masses and spins that follow from those which the approximate model takes."""
        binary = is_binary(self.approximate.argument_names)
        return {*BINARY_ARGUMENTS, *DERIVED} & set(point) if binary else set()

    def frequencies(self, low: float | None, high: float | None, resolution: float | None) -> Array:
        """The approximate model's frequencies within the band that both models reach.

        Parameters
        ----------
        low, high
            Further limits on the band, in Hz.
        resolution
            The spacing to keep, if coarser than the approximate model's.
        """
        accurate, approximate = self.accurate, self.approximate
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
        frequencies = approximate.frequencies[:: round(stride)]
        top = min(accurate.frequencies[-1] * (1 + 1e-12), np.inf if high is None else high)
        frequencies = frequencies[(frequencies >= (low or 0)) & (frequencies <= top)]
        if len(frequencies) < 2:
            raise ValueError(
                f"The band from {low or 0:g} to {top:g} Hz holds no frequencies of the generators. "
                "Widen minimum_frequency and maximum_frequency."
            )
        return frequencies
