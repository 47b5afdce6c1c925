"""How a precessing model's waveform and components at one source come from one or more calls."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...arrays import Array, Parameters
from ..calls import WaveformFailure
from ..harmonics import POLARIZATIONS
from ..identity import plain
from ..model import Call, Evaluation, WaveformModel
from .harmonics import Harmonics
from .providers import find_provider
from .views import count_views, other_views, solve_views


@dataclass(frozen=True)
class ModesCall(Call):
    """One call for a model's modes, which gives a flat array: the waveform, then the components.

    ``function`` identifies the user's function for modes, if there is one.
    """

    harmonics: Harmonics
    function: Any

    @property
    def key(self) -> Any:
        return ["components", self.harmonics.blocks, self.harmonics.bins, self.function]

    def make(self, model: WaveformModel, bins: Array | slice) -> Array:
        provider = find_provider(model.generator, model.modes, self.harmonics.reference_frequency)
        assert provider is not None
        waveform, components = provider(self.arguments, self.harmonics.blocks)
        options, frequencies = model.generator.waveform_arguments, model.frequencies
        low = options.get("minimum_frequency", 0.0 if model.modes else 20.0)
        inside = (frequencies >= low) & (frequencies <= options.get("maximum_frequency", np.inf))

        def on_grid(spectra: Array, where: Array) -> Array:
            kept = inside[where] & (where < spectra.shape[1])
            return spectra[:, np.where(kept, where, 0)] * kept

        bins = np.arange(len(frequencies))[bins]
        kept = bins[list(self.harmonics.bins)]
        found = np.append(on_grid(waveform, bins), on_grid(components, kept))
        if not np.isfinite(found).all():
            raise WaveformFailure("The model's modes hold NaN or infinity.")
        return found


@dataclass(frozen=True)
class ViewCall(Call):
    """An ordinary call, of which only the frequencies at ``kept`` are wanted."""

    kept: tuple[int, ...]

    @property
    def key(self) -> Any:
        return [self.outputs, self.kept]

    def make(self, model: WaveformModel, bins: Array | slice) -> Array:
        return super().make(model, bins)[:, list(self.kept)]


@dataclass(frozen=True, eq=False, kw_only=True)
class HarmonicEvaluation(Evaluation):
    """Gives a flat array, which :meth:`split` takes to the waveform and its ``harmonics``."""

    harmonics: Harmonics

    @property
    def extra_shape(self) -> tuple[int, int] | None:
        return sum(block.size for block in self.harmonics.blocks), len(self.harmonics.bins)

    def calls(self, arguments: Parameters) -> list[Call]:
        if self.harmonics.origin != "views":
            function = plain(self.model.modes)
            return [ModesCall(dict(arguments), POLARIZATIONS, self.harmonics, function)]
        first, *others = other_views(arguments, count_views(self.harmonics.blocks))
        sparse = [ViewCall(view, POLARIZATIONS, self.harmonics.bins) for view in others]
        return [Call(first, POLARIZATIONS), *sparse]

    def assemble(self, results: Sequence[Array], arguments: Parameters) -> Array:
        harmonics = self.harmonics
        if harmonics.origin != "views":
            return results[0]
        seen = np.array([results[0][:, list(harmonics.bins)], *results[1:]])
        views = other_views(arguments, len(seen))
        components = solve_views(harmonics.blocks, views, seen, harmonics.reference_frequency)
        return np.append(results[0], components)

    def split(self, outcome: Array) -> tuple[Array, Array | None]:
        size = 2 * len(self.frequencies)
        return outcome[:size].reshape(2, -1), outcome[size:].reshape(-1, len(self.harmonics.bins))
