"""The corrected waveform h_GPR, as a bilby generator."""

import copy
from typing import Any

from bilby.core.utils import infft
from bilby.gw import WaveformGenerator

from ..arrays import Array
from ..storage import PathLike
from ..waveforms.calls import check_generator
from .corrector import Corrector, freedom
from .error_model import ErrorModel, as_error_model


class CorrectedGenerator(WaveformGenerator):
    """The approximate generator with the mean correction applied. It follows changes of grid."""

    def __init__(self, approximate: WaveformGenerator, model: ErrorModel) -> None:
        self.approximate, self.error_model = copy.copy(approximate), model
        self.__dict__.update(
            vars(self.approximate), approximate=self.approximate, error_model=model
        )
        # One grid for both, apart from that of the user's own generator.
        grid = copy.copy(approximate._times_and_frequencies)
        self._times_and_frequencies = self.approximate._times_and_frequencies = grid
        self._cache = {"parameters": None, "waveform": None, "model": None}
        self._correctors: dict[tuple[float, ...], Corrector] = {}
        self._corrector()

    def _corrector(self) -> Corrector:
        grid = (self.duration, self.sampling_frequency, self.start_time)
        if grid not in self._correctors:
            model, bins = self.error_model, slice(0, len(self.frequency_array))
            self._correctors = {
                grid: Corrector(model, self.approximate, bins, freedom(model, None))
            }
        return self._correctors[grid]

    def frequency_domain_strain(self, parameters: Any = None) -> dict[str, Array] | None:
        expansion = self._corrector()(self.parameters if parameters is None else parameters)
        if expansion is None:
            return None
        outputs = self.error_model.provenance.symmetry.outputs
        return dict(zip(outputs, expansion.rows(1)[0], strict=True))

    def time_domain_strain(self, parameters: Any = None) -> dict[str, Array] | None:
        outputs = self.frequency_domain_strain(parameters)
        if outputs is None:
            return None
        return {name: infft(values, self.sampling_frequency) for name, values in outputs.items()}

    @property
    def meta_data(self) -> dict[str, Any]:
        return {**self.approximate.meta_data, "error_model": self.error_model.identity}


def corrected_generator(
    approximate: WaveformGenerator, model: ErrorModel | PathLike
) -> WaveformGenerator:
    """A generator of h_GPR, for injections, plots and other likelihoods.

    It holds the mean correction only, and marginalizes nothing. ``geocent_time`` and ``phase``
    keep the approximate model's meaning, unless the training region fixed one of them or the
    representation is additive: then they have the accurate model's.
    """
    check_generator(approximate, "approximate")
    return CorrectedGenerator(approximate, as_error_model(model))
