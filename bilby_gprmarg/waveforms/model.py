"""One object for a waveform model: it calls the model, gives its modes, and says which it is."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from bilby.gw import WaveformGenerator

from ..arrays import Array, Parameters
from . import lal_modes
from .calls import check_generator, source_arguments, strain, without_conversion
from .harmonics import GENERIC_INCLINATION, MODES, POLARIZATIONS, modes_from_views, phase_views
from .identity import Identity, identity
from .parameters import describe
from .symmetry import Symmetry, ordered_outputs, stacked

# The quarter turns that bring each of LAL's modes to our convention. None: sample them in phase.
ModePhaseOffsets = list[int] | None


@dataclass(frozen=True, eq=False)
class WaveformModel:
    """A bilby generator, as training and validation use it.

    *Parameters* are what the user's priors name. *Arguments* are what the generator's conversion
    makes of them, and its source function takes. ``modes`` is the user's function for the modes of
    a precessing binary, if there is one.
    """

    generator: WaveformGenerator
    modes: Callable[[dict[str, Any]], Any] | None = None

    @classmethod
    def of(cls, generator: Any, role: str) -> "WaveformModel":
        """The model of a user's ``generator``, or an error that names its ``role``."""
        check_generator(generator, role)
        return cls(generator)

    @cached_property
    def identity(self) -> Identity:
        """Everything that sets the waveform, in plain values."""
        return identity(self.generator)

    @property
    def argument_names(self) -> frozenset[str]:
        return frozenset(self.generator.source_parameter_keys)

    @property
    def frequencies(self) -> Array:
        return self.generator.frequency_array

    @property
    def duration(self) -> float:
        return float(self.generator.duration)

    def bins(self, frequencies: Array) -> Array | None:
        """Where ``frequencies`` lie on the model's grid, or None if it lacks any of them."""
        position = frequencies * self.duration
        bins = np.rint(position).astype(int)
        on_grid = np.allclose(position, bins, rtol=0, atol=1e-6)
        return bins if on_grid and bins[-1] < len(self.frequencies) else None

    def arguments(self, parameters: Parameters) -> dict[str, Any]:
        """The source function's arguments at these parameters."""
        return source_arguments(self.generator, parameters)

    def describe(self, parameters: Parameters) -> dict[str, float]:
        """The source in every usual parametrization."""
        return describe(self.generator, parameters)

    @cached_property
    def _unconverted(self) -> WaveformGenerator:
        return without_conversion(self.generator)

    def strain(self, arguments: Parameters) -> dict[str, Array]:
        """One call, with every option of the generator. The arrays are its cache: do not write."""
        return strain(self._unconverted, arguments)

    def output_names(self, arguments: Parameters) -> tuple[str, ...]:
        """The names of what one call returns, with plus before cross."""
        return ordered_outputs(list(self.strain(arguments)))

    def outputs(self, arguments: Parameters, names: Sequence[str]) -> Array:
        """(P, F) a copy of the named outputs of one call."""
        return stacked(self.strain(arguments), names, slice(None))

    @property
    def offers_modes(self) -> bool:
        """Whether one call can give all modes. :meth:`mode_phase_offsets` checks them."""
        return lal_modes.offers_modes(self.generator)

    def direct_modes(self, arguments: Parameters) -> Array:
        """(len(MODES), F) the modes from one call, each up to a quarter turn."""
        return lal_modes.direct_modes(self.generator, arguments)

    def mode_phase_offsets(self, arguments: Parameters) -> ModePhaseOffsets:
        """The turns with which the direct modes add up to the outputs, for two calls."""
        if not self.offers_modes:
            return None
        arguments = asymmetric(arguments)
        modes, observed = self.direct_modes(arguments), self.outputs(arguments, POLARIZATIONS)
        return lal_modes.find_mode_phase_offsets(
            modes, observed, arguments["theta_jn"], arguments["phase"]
        )

    def components(
        self, arguments: Parameters, symmetry: Symmetry, mode_phase_offsets: ModePhaseOffsets
    ) -> Array:
        """(Q, F) what a training set stores: the outputs, or else the symmetry's modes.

        Parameters
        ----------
        arguments
            Of the source function.
        mode_phase_offsets
            How its direct modes come to our convention, or None to sample them in phase.
        """
        evaluation = Evaluation(self, self.frequencies, symmetry, mode_phase_offsets)
        return evaluation(arguments)


def asymmetric(arguments: Parameters) -> dict[str, float]:
    """A nearby binary, seen so that no mode vanishes."""
    heavier = max(arguments["mass_1"], 1.8 * arguments["mass_2"])
    return {**arguments, "mass_1": heavier, "theta_jn": GENERIC_INCLINATION, "phase": 0.4}


@dataclass(frozen=True)
class Call:
    """One call of a model: for its named ``outputs``, or for its direct modes if none is named."""

    arguments: dict[str, Any]
    outputs: tuple[str, ...]

    @property
    def key(self) -> Any:
        """What determines the result besides the model and the arguments, in plain values."""
        return self.outputs

    def make(self, model: WaveformModel, bins: Array | slice) -> Array:
        """(P, F) the result at ``bins`` of the model's grid."""
        if self.outputs:
            return model.outputs(self.arguments, self.outputs)[:, bins]
        return model.direct_modes(self.arguments)[:, bins]


@dataclass(frozen=True, eq=False)
class Evaluation:
    """How a model's (Q, F) components at one source come from one or more calls."""

    model: WaveformModel
    frequencies: Array
    symmetry: Symmetry
    mode_phase_offsets: ModePhaseOffsets = None

    @property
    def extra_shape(self) -> tuple[int, int] | None:
        """The shape of what it gives besides the components, if anything."""
        return None

    def split(self, outcome: Array) -> tuple[Array, Array | None]:
        """The components in an ``outcome``, and whatever else it holds."""
        return outcome, None

    def calls(self, arguments: Parameters) -> list[Call]:
        """The calls that are needed at this source."""
        if not self.symmetry.modes:
            return [Call(dict(arguments), self.symmetry.outputs)]
        if self.mode_phase_offsets is not None:
            return [Call(dict(arguments), ())]
        return [Call(view, POLARIZATIONS) for view in phase_views(arguments)]

    def assemble(self, results: Sequence[Array], arguments: Parameters) -> Array:
        """The components, from the ``results`` of the :meth:`calls` at these ``arguments``."""
        if not self.symmetry.modes:
            return results[0]
        if self.mode_phase_offsets is None:
            modes = modes_from_views(results)
        else:
            modes = results[0] * 1j ** np.array(self.mode_phase_offsets)[:, None]
        return modes[[MODES.index(mode) for mode in self.symmetry.modes]]

    def __call__(self, arguments: Parameters) -> Array:
        """The components, by calling the model here and now."""
        whole = self.frequencies is self.model.frequencies
        bins = slice(None) if whole else self.model.bins(self.frequencies)
        assert bins is not None
        results = [call.make(self.model, bins) for call in self.calls(arguments)]
        return self.assemble(results, arguments)
