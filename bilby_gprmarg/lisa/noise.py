"""LISA's channels, each with the noise spectrum that matches the EMRI models' output."""

from collections.abc import Iterable

import numpy as np
from bilby.gw.detector import InterferometerList, PowerSpectralDensity

from .channel import Channel
from .extra import require

# I and II already hold the antenna patterns and the factor √3/2 of the 60° arms, so their curve
# must not be the sky-averaged one, which is 20/3 times higher.
_CURVES = {
    "I": ("LISASens", {"average": False}),
    "II": ("LISASens", {"average": False}),
    "A": ("A2TDISens", {}),
    "E": ("E2TDISens", {}),
    "T": ("T2TDISens", {}),
}
_NOISE_MODELS = ("scirdv1", "proposal", "mrdv1", "sangria")
_FIRST_TDI_NULL = 0.0299


def lisa_channels(
    names: Iterable[str],
    duration: float,
    sampling_frequency: float,
    minimum_frequency: float = 1e-4,
    maximum_frequency: float = 5e-3,
    noise_model: str = "scirdv1",
) -> InterferometerList:
    """Channels with instrument noise spectra from lisaanalysistools, and zeros for data.

    Parameters
    ----------
    names
        ``("I", "II")`` for `long_wavelength_emri`, or ``("A", "E", "T")`` for `tdi_emri`.
    duration, sampling_frequency
        Of the data, in seconds and Hz.
    minimum_frequency, maximum_frequency
        The analysis band in Hz.
    noise_model
        "scirdv1" (the mission's requirement), "proposal", "mrdv1" or "sangria". The Galactic
        foreground is not included.

    Returns
    -------
    InterferometerList
        A :class:`Channel` for each name.

    Raises
    ------
    ValueError
        If a channel or the noise model is unknown, or the ``lisa`` extra is not installed.
    """
    names = [names] if isinstance(names, str) else list(names)
    families = ({"I", "II"}, {"A", "E", "T"})
    if not names or len(set(names)) < len(names) or not any(set(names) <= f for f in families):
        raise ValueError(
            f"Cannot analyse the channels {names} together. "
            "Choose from ('I', 'II') or from ('A', 'E', 'T'), each at most once."
        )
    if noise_model not in _NOISE_MODELS:
        raise ValueError(
            f"There is no noise model {noise_model!r}. Choose one of {', '.join(_NOISE_MODELS)}."
        )
    if not 0 < duration < np.inf:
        raise ValueError(f"The duration is {duration}. Give a positive number of seconds.")
    if not 0 < minimum_frequency < maximum_frequency <= sampling_frequency / 2:
        raise ValueError(
            f"The band is {minimum_frequency} to {maximum_frequency} Hz. It must lie above zero, "
            f"and at or below half the sampling frequency, {sampling_frequency / 2} Hz."
        )
    if names[0] in "AET" and maximum_frequency > _FIRST_TDI_NULL:
        raise ValueError(
            "Second-generation TDI noise vanishes at 0.03 Hz, where numerical error would swamp "
            f"the likelihood. Keep maximum_frequency at or below {_FIRST_TDI_NULL} Hz, or build "
            "each Channel with a PSD that is infinite around the nulls."
        )
    sensitivity = require("lisatools.sensitivity")
    # Wider than the band, since bilby takes a PSD to be infinite beyond its ends.
    frequencies = np.geomspace(0.999 * minimum_frequency, 1.001 * maximum_frequency, 20_000)
    channels = []
    for name in names:
        curve, options = _CURVES[name]
        psd = sensitivity.get_sensitivity(
            frequencies, sens_fn=getattr(sensitivity, curve), model=noise_model, **options
        )
        spectrum = PowerSpectralDensity(frequency_array=frequencies, psd_array=psd)
        channels.append(Channel(name, spectrum, minimum_frequency, maximum_frequency))
        channels[-1].set_strain_data_from_zero_noise(sampling_frequency, duration)
    return InterferometerList(channels)
