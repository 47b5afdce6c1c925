"""The corrected waveform h_GPR, as a bilby generator."""

import copy
from typing import Any

from bilby.core.utils import infft
from bilby.gw import WaveformGenerator

from ..arrays import Array
from ..storage import PathLike
from ..threads import one_blas_thread
from ..training.compatibility import shared_bins
from ..waveforms.calls import check_generator, strain
from ..waveforms.symmetry import stacked
from .corrector import Corrector, free_time_and_phase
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
        self._cache: dict[str, Any] = {"parameters": None, "waveform": None, "model": None}
        self._correctors: dict[tuple[float, ...], Corrector] = {}
        self._corrector()

    def _corrector(self) -> Corrector:
        grid = (self.duration, self.sampling_frequency, self.start_time)
        if grid not in self._correctors:
            model, bins = self.error_model, slice(0, len(self.frequency_array))
            if not model.representation.fades:  # It is zero beyond its band, which may be narrow.
                inside = shared_bins(model.provenance.frequencies, self)[1]
                bins = slice(inside[0], inside[-1] + 1) if len(inside) else bins
            corrector = Corrector(model, self.approximate, bins, free_time_and_phase(model, None))
            self._correctors = {grid: corrector}
        return self._correctors[grid]

    @one_blas_thread()
    def frequency_domain_strain(self, parameters: Any = None) -> dict[str, Array] | None:
        parameters = self.parameters if parameters is None else parameters
        corrector, outputs = self._corrector(), self.error_model.provenance.symmetry.outputs
        expansion = corrector(parameters)
        if expansion is None:
            return None
        self._cache["parameters"] = dict(parameters)
        corrected = expansion.rows(1)[0]
        if corrected.shape[1] < len(self.frequency_array):
            whole = stacked(strain(self.approximate, parameters), outputs, slice(None))
            whole[:, corrector.bins] = corrected
            corrected = whole
        return dict(zip(outputs, corrected, strict=True))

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
    representation is not demodulated: then they have the accurate model's. With ``"modes"`` or
    ``"precessing"`` it is zero outside the band that the model was trained on.

    Parameters
    ----------
    approximate
        The fast generator that the model was trained with.
    model
        An :class:`ErrorModel`, or its path.

    Returns
    -------
    CorrectedGenerator
        A bilby generator on the same grid.

    Raises
    ------
    ValueError
        If the generator is not the model's own.
    """
    check_generator(approximate, "approximate")
    return CorrectedGenerator(approximate, as_error_model(model))
