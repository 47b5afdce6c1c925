"""A data channel whose response is already in the waveform, as LISA's are."""

from typing import Any

import numpy as np
from bilby.core.utils import logger
from bilby.gw.detector import Interferometer, PowerSpectralDensity

from ..arrays import Array, Parameters, Polarizations


class Channel(Interferometer):
    """An interferometer whose response is the generator's output called ``name``, as it stands.

    No antenna pattern or time delay is applied, so the channel reads no sky position or time.
    bilby's own ``GravitationalWaveTransient`` looks up ``ra``, ``dec`` and ``geocent_time``
    whatever the detector: with that class, fix each at any value.

    Parameters
    ----------
    name
        The key of this channel in the generator's output, such as ``"A"``.
    power_spectral_density
        The channel's one-sided noise spectrum.
    minimum_frequency, maximum_frequency
        The analysis band in Hz. Data and templates are both truncated to it, so
        ``maximum_frequency`` acts as a low-pass filter.
    """

    fixed_response = True

    def __init__(
        self,
        name: str,
        power_spectral_density: PowerSpectralDensity,
        minimum_frequency: float,
        maximum_frequency: float,
    ) -> None:
        if not isinstance(name, str) or not name:
            raise ValueError(
                f"A channel's name is the key of one of the generator's outputs, not {name!r}. "
                "Give a string such as 'A'."
            )
        if not 0 <= minimum_frequency < maximum_frequency:
            raise ValueError(
                f"Channel {name} has the band {minimum_frequency} to {maximum_frequency} Hz. "
                "Give frequencies with 0 <= minimum_frequency < maximum_frequency."
            )
        _check_spectrum(name, power_spectral_density, minimum_frequency, maximum_frequency)
        super().__init__(
            name,
            power_spectral_density,
            minimum_frequency,
            maximum_frequency,
            length=0,
            latitude=0,
            longitude=0,
            elevation=0,
            xarm_azimuth=0,
            yarm_azimuth=90,
        )

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}(name={self.name!r}, "
            f"power_spectral_density={self.power_spectral_density}, "
            f"minimum_frequency={self.minimum_frequency}, "
            f"maximum_frequency={self.maximum_frequency})"
        )

    def antenna_response(self, ra: Any, dec: Any, time: Any, psi: Any, mode: str) -> float:
        """One for the channel's own output and zero for any other.

        Parameters
        ----------
        ra, dec, time, psi
            Not used, since the waveform holds the response.
        mode
            The name of an output.
        """
        return float(mode == self.name)

    def time_delay_from_geocenter(self, ra: Any, dec: Any, time: Any) -> float:
        """Zero: any delay is already in the waveform.

        Parameters
        ----------
        ra, dec, time
            Not used.
        """
        return 0.0

    def get_detector_response(
        self,
        waveform_polarizations: Polarizations,
        parameters: Parameters | None = None,
        frequencies: Array | None = None,
    ) -> Array:
        """The output called ``name``, zero outside the band, times any calibration factor.

        As in bilby, no band is applied when the waveform comes at given ``frequencies``.

        Parameters
        ----------
        waveform_polarizations, parameters, frequencies
            As for bilby's ``Interferometer``.
        """
        if self.name not in waveform_polarizations:
            raise ValueError(
                f"The waveform has no output called {self.name!r}, only "
                f"{', '.join(map(repr, waveform_polarizations))}. Name the channel after one."
            )
        output = np.asarray(waveform_polarizations[self.name])
        band: Array | slice = slice(None)
        if frequencies is None:
            frequencies, band = self.frequency_array, self.frequency_mask
        if output.shape != frequencies.shape:
            raise ValueError(
                f"Channel {self.name} has {len(frequencies)} frequencies, but the waveform has "
                f"shape {output.shape}. Give the generator the data's duration and "
                "sampling_frequency."
            )
        response = np.zeros(len(output), dtype=complex)
        response[band] = output[band] * self.calibration_model.get_calibration_factor(
            frequencies[band], prefix=f"recalib_{self.name}_", **(parameters or {})
        )
        return response

    def check_signal_duration(self, parameters: Parameters, raise_error: bool = True) -> None:
        """Do nothing: a LISA source may outlast the data, and need not be a merging binary."""

    def inject_signal_from_waveform_polarizations(
        self, parameters: Parameters, injection_polarizations: Polarizations
    ) -> None:
        """Add the channel's output to its data, and record the SNRs in ``meta_data``."""
        signal = self.get_detector_response(injection_polarizations, parameters)
        # Not in place: channels are often given one and the same array of zeros or noise.
        self.strain_data.frequency_domain_strain = self.frequency_domain_strain + signal
        snr = float(np.sqrt(self.optimal_snr_squared(signal).real))
        self.meta_data.update(
            optimal_SNR=snr,
            matched_filter_SNR=self.matched_filter_snr(signal) if snr else 0j,
            parameters=dict(parameters),
        )
        logger.info(f"Injected a signal of optimal SNR {snr:.2f} in {self.name}.")


def _check_spectrum(name: str, spectrum: Any, minimum: float, maximum: float) -> None:
    if not isinstance(spectrum, PowerSpectralDensity) or spectrum.psd_array is None:
        raise ValueError(
            f"Channel {name} needs a noise spectrum. Pass bilby.gw.detector."
            "PowerSpectralDensity(frequency_array=..., psd_array=...)."
        )
    frequencies, values = np.asarray(spectrum.frequency_array), np.asarray(spectrum.psd_array)
    if frequencies.min() >= maximum or frequencies.max() <= minimum:
        raise ValueError(
            f"Channel {name}'s PSD covers {frequencies.min():g} to {frequencies.max():g} Hz, none "
            f"of its band of {minimum:g} to {maximum:g} Hz. Give a PSD over the band, in Hz."
        )
    if not np.all(values[(frequencies >= minimum) & (frequencies <= maximum)] > 0):
        raise ValueError(
            f"Channel {name}'s PSD is zero, negative or NaN within {minimum:g} to {maximum:g} Hz. "
            "Narrow the band, or set the PSD to infinity at the frequencies to leave out."
        )
