"""A generator's signal in a network as one whitened vector, and the overlap of two generators."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ..arrays import Array, Parameters


class NoWaveform(ValueError):
    """The generator gave no usable waveform at these parameters."""


class WhitenedSignal:
    """Maps parameters to a vector w in which ⟨a|b⟩ = Re(w_a* · w_b), summed over channels.

    The generator may have its own sampling rate, provided that it reaches the top of the band.

    Attributes
    ----------
    frequencies : (F,) the frequency of each element of the vector.
    calls : how many times the generator has been called.
    """

    def __init__(self, generator: Any, interferometers: Iterable[Any]) -> None:
        self.generator = generator
        self.interferometers = list(interferometers)
        self.calls = 0
        if not self.interferometers:
            raise ValueError("There are no interferometers. Give at least one.")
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
        if self.generator.duration is None or abs(self.generator.duration / duration - 1) > 1e-9:
            raise ValueError(
                f"The generator's duration is {self.generator.duration} s, but {name} holds "
                f"{duration} s. Build the generator with the duration of the data."
            )
        psd = interferometer.power_spectral_density_array
        bins = np.flatnonzero(interferometer.frequency_mask & ~np.isposinf(psd))
        if len(bins) == 0 or not np.all(psd[bins] > 0):
            raise ValueError(
                f"The PSD of {name} is not positive and finite in its band. "
                "Check the PSD, minimum_frequency and maximum_frequency."
            )
        if bins[-1] >= len(self.generator.frequency_array):
            raise ValueError(
                f"The generator stops at {self.generator.frequency_array[-1]:g} Hz, below the top "
                f"of {name}'s band. Raise its sampling frequency, or lower maximum_frequency."
            )
        return bins, np.sqrt(4 / duration / psd[bins])

    def __call__(self, parameters: Parameters) -> Array:
        """The (F,) whitened signal. Raises NoWaveform where the generator fails."""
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
        if not np.all(np.isfinite(signal)):
            raise NoWaveform(f"The waveform is not finite at {parameters}. Check their ranges.")
        return signal

    def _generate(self, parameters: dict[str, Any]) -> dict[str, Array]:
        self.calls += 1
        try:
            outputs = self.generator.frequency_domain_strain(dict(parameters))
        except (ArithmeticError, AssertionError, RuntimeError, ValueError) as error:
            # bilby has already filed these parameters against the waveform of the call before.
            getattr(self.generator, "_cache", {})["parameters"] = None
            raise NoWaveform(
                f"The generator failed at {parameters}: {error}. Check their ranges."
            ) from error
        if outputs is None:
            raise NoWaveform(f"The generator gave no waveform at {parameters}. Check their ranges.")
        return outputs

    @staticmethod
    def _project(
        outputs: dict[str, Array], interferometer: Any, parameters: dict[str, Any]
    ) -> Array:
        size = len(interferometer.frequency_array)
        resized = {}
        for name, output in outputs.items():
            resized[name] = np.zeros(size, dtype=complex)
            resized[name][: len(output)] = output[:size]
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
    first, second : bilby waveform generators.
    interferometers : give the response, the PSD and the band. Their data are not used.
    parameters : everything that the generators and the detectors need.
    """
    interferometers = list(interferometers)
    return whitened_overlap(
        WhitenedSignal(first, interferometers)(parameters),
        WhitenedSignal(second, interferometers)(parameters),
    )
