"""A generator's signal in a network as one whitened vector, and the overlap of two generators."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ..arrays import Array, Parameters
from .calls import WaveformFailure, check_generator, strain
from .noise import as_detectors


class WhitenedSignal:
    """Maps parameters to a vector w in which ⟨a|b⟩ = Re(w_a* · w_b), summed over channels.

    The generator may have any sampling rate that reaches the top of the band, and any multiple
    of the data's duration.

    Attributes
    ----------
    frequencies
        (F,) the frequency of each element of the vector.
    """

    def __init__(self, generator: Any, interferometers: Iterable[Any]) -> None:
        check_generator(generator, "waveform")
        self.generator = generator
        self.interferometers = as_detectors(interferometers)
        self._bands = [self._band(interferometer) for interferometer in self.interferometers]
        self.frequencies = np.concatenate(
            [
                interferometer.frequency_array[bins]
                for interferometer, (bins, _) in zip(self.interferometers, self._bands, strict=True)
            ]
        )

    def _band(self, interferometer: Any) -> tuple[Array, Array]:
        """The bins that count in one interferometer, and the weight that whitens each."""
        name, duration = interferometer.name, interferometer.strain_data.duration
        if duration is None:
            raise ValueError(
                f"{name} has no duration or sampling frequency. Give it data first, "
                "for instance with set_strain_data_from_zero_noise."
            )
        if abs(self.generator.duration / duration - self._stride(interferometer)) > 1e-9:
            raise ValueError(
                f"The generator's duration is {self.generator.duration} s, but {name} holds "
                f"{duration} s. Build the generator with the duration of the data, or a multiple."
            )
        psd = interferometer.power_spectral_density_array
        bins = np.flatnonzero(interferometer.frequency_mask & ~np.isposinf(psd))
        if len(bins) == 0 or not np.all(psd[bins] > 0):
            raise ValueError(
                f"The PSD of {name} is not positive and finite in its band. "
                "Check the PSD, minimum_frequency and maximum_frequency."
            )
        if bins[-1] * self._stride(interferometer) >= len(self.generator.frequency_array):
            raise ValueError(
                f"The generator stops at {self.generator.frequency_array[-1]:g} Hz, below the top "
                f"of {name}'s band. Raise its sampling frequency, or lower maximum_frequency."
            )
        return bins, np.sqrt(4 / duration / psd[bins])

    def _stride(self, interferometer: Any) -> int:
        return max(round(self.generator.duration / interferometer.strain_data.duration), 1)

    def __call__(self, parameters: Parameters) -> Array:
        """The (F,) whitened signal. Raises WaveformFailure where the generator fails."""
        parameters = dict(parameters)
        try:
            outputs = self._generate(parameters)
            signal = np.concatenate(
                [
                    self._project(outputs, interferometer, parameters)[bins] * weights
                    for interferometer, (bins, weights) in zip(
                        self.interferometers, self._bands, strict=True
                    )
                ]
            )
        except KeyError as error:
            raise ValueError(
                f"The generator or a detector needs {error}. Add it to the parameters."
            ) from error
        return signal

    def _generate(self, parameters: dict[str, Any]) -> dict[str, Array]:
        try:
            return strain(self.generator, parameters)
        except (ArithmeticError, AssertionError, RuntimeError, ValueError) as error:
            raise WaveformFailure(
                f"There is no waveform at {parameters}; check their ranges. {error}"
            ) from error

    def _project(
        self, outputs: dict[str, Array], interferometer: Any, parameters: dict[str, Any]
    ) -> Array:
        size = len(interferometer.frequency_array)
        resized = {}
        for name, output in outputs.items():
            resized[name] = np.zeros(size, dtype=complex)
            kept = output[:: self._stride(interferometer)][:size]
            resized[name][: len(kept)] = kept
        return interferometer.get_detector_response(resized, parameters)


def signal_norm(signal: Array, what: str = "waveform") -> float:
    """The SNR √⟨h|h⟩ of a whitened signal, which must not be zero."""
    norm = float(np.linalg.norm(signal))
    if norm == 0:
        raise ValueError(
            f"The {what} is zero throughout the band. "
            "Check the generators, the parameters and the frequency limits."
        )
    return norm


def whitened_overlap(first: Array, second: Array) -> float:
    """⟨a|b⟩ / √(⟨a|a⟩⟨b|b⟩) of two whitened signals."""
    return float(np.vdot(first, second).real / signal_norm(first) / signal_norm(second))


def overlap(
    first: Any, second: Any, interferometers: Iterable[Any], parameters: Parameters
) -> float:
    """The overlap of two generators at the same parameters, maximized over nothing.

    Parameters
    ----------
    first, second
        bilby waveform generators.
    interferometers
        Give the response, the PSD and the band. Their data are not used.
    parameters
        Everything that the generators and the detectors need.

    Returns
    -------
    float
        From −1 to 1.

    Raises
    ------
    ValueError
        If a model gives no waveform.
    """
    interferometers = as_detectors(interferometers)
    return whitened_overlap(
        WhitenedSignal(first, interferometers)(parameters),
        WhitenedSignal(second, interferometers)(parameters),
    )
