"""bilby frequency-domain source models for extreme-mass-ratio inspirals.

Each model samples its signal as fast as the highest harmonic requires, whatever the generator's
sampling frequency, so a high rate costs little and a low one cannot alias. The signal starts with
the data and is multiplied by `data_window`.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from bilby.core.utils import logger
from scipy import fft

from ..arrays import Array
from . import tdi
from .inspiral import Inspiral, Source, SourceOutOfRange
from .window import MARGIN, data_window, ramp_length

_MOST_SAMPLES = 50_000_000


def long_wavelength_emri(
    frequency_array: Array,
    M: float,
    mu: float,
    a: float,
    p0: float,
    e0: float,
    Y0: float,
    luminosity_distance: float,
    qS: float,
    phiS: float,
    qK: float,
    phiK: float,
    Phi_phi0: float,
    Phi_theta0: float,
    Phi_r0: float,
    **waveform_arguments: Any,
) -> dict[str, Array] | None:
    """Channels I and II of ``Pn5AAKWaveform`` with its long-wavelength response.

    With ``approximate=True`` the fluxes are cut at e². That is no faster: it stands in for a
    kludge whose phase drifts.

    Parameters
    ----------
    frequency_array
        The generator's frequencies, in Hz.
    M, mu
        The redshifted masses of the central and compact objects, in solar masses.
    a
        The dimensionless spin.
    p0, e0, Y0
        The initial semi-latus rectum (in M), eccentricity and cosine of inclination.
    luminosity_distance
        In Mpc, as in bilby. FastEMRIWaveforms itself takes Gpc.
    qS, phiS, qK, phiK
        Ecliptic colatitude and longitude of the source and of the spin.
    Phi_phi0, Phi_theta0, Phi_r0
        The initial orbital phases.
    waveform_arguments
        ``approximate`` (False); ``taper`` (0.02, see `data_window`); ``harmonics`` (max(4, ⌊30
        e0⌋), so fix it when e0 varies); ``catch_waveform_errors`` (False; if set, a source that
        plunges or is out of range gives None and no error).

    Returns
    -------
    dict
        The spectrum of each channel, by name.

    Raises
    ------
    ValueError
        As :class:`SourceOutOfRange`, if the source plunges or is out of the model's range.
    """
    return _evaluate(_michelson, **locals())


def tdi_emri(
    frequency_array: Array,
    M: float,
    mu: float,
    a: float,
    p0: float,
    e0: float,
    Y0: float,
    luminosity_distance: float,
    qS: float,
    phiS: float,
    qK: float,
    phiK: float,
    Phi_phi0: float,
    Phi_theta0: float,
    Phi_r0: float,
    **waveform_arguments: Any,
) -> dict[str, Array] | None:
    """Second-generation TDI channels A, E and T of ``Pn5AAKWaveform``, by fastlisaresponse.

    With ``approximate=True`` the response is its long-wavelength limit, which is far faster and
    leaves T empty.

    Parameters
    ----------
    frequency_array, M, mu, a, p0, e0, Y0, luminosity_distance
        As for :func:`long_wavelength_emri`.
    qS, phiS, qK, phiK, Phi_phi0, Phi_theta0, Phi_r0, waveform_arguments
        As for :func:`long_wavelength_emri`.

    Returns
    -------
    dict
        The spectrum of each channel, by name.

    Raises
    ------
    ValueError
        As :class:`SourceOutOfRange`, if the source plunges or is out of the model's range.
    """
    return _evaluate(_tdi, **locals())


class _Segment:
    """The data's frequencies and window."""

    def __init__(self, frequency_array: Array, taper: float) -> None:
        self.bins = len(frequency_array)
        spacing = frequency_array[-1] / (self.bins - 1) if self.bins > 1 else 0
        if not spacing > 0 or not np.allclose(frequency_array[:2], [0, spacing], rtol=1e-9, atol=0):
            raise ValueError(
                "The EMRI models need evenly spaced frequencies from zero. "
                "Pass a waveform generator's own frequency_array."
            )
        self.duration, self.taper = float(1 / spacing), taper
        self.ramp = ramp_length(self.duration, taper)

    def samples(self, inspiral: Inspiral) -> int:
        """How many samples hold the highest harmonic, and its leakage through the tapers."""
        nyquist = 1.01 * inspiral.highest_frequency + 6 / min(self.ramp, MARGIN)
        size = int(2 * nyquist * self.duration)
        if size > _MOST_SAMPLES:
            raise SourceOutOfRange(
                f"The signal reaches {inspiral.highest_frequency:.3g} Hz and would take {size:.3g} "
                "samples. Check that M is in solar masses, or lower harmonics or the duration."
            )
        return fft.next_fast_len(size, real=True)

    def spectra(self, series: Array) -> Array:
        """The windowed spectra of (C, n) time series, up to the data's highest frequency."""
        step = self.duration / series.shape[1]
        window = data_window(np.arange(series.shape[1]) * step, self.duration, self.taper)
        return fft.rfft(series * (step * window))[:, : self.bins]


def _michelson(
    source: Source, segment: _Segment, approximate: bool, harmonics: int | None
) -> dict[str, Array]:
    inspiral = Inspiral(source, segment.duration, truncated=approximate, harmonics=harmonics)
    strain = inspiral.michelson(segment.samples(inspiral))
    first, second = segment.spectra(np.array([strain.real, strain.imag]))
    return {"I": first, "II": second}


def _tdi(
    source: Source, segment: _Segment, approximate: bool, harmonics: int | None
) -> dict[str, Array]:
    inspiral = Inspiral(source, segment.duration, harmonics=harmonics)
    size = segment.samples(inspiral)
    if not approximate:
        return dict(zip("AET", segment.spectra(tdi.full_response(inspiral, size)), strict=True))
    A, E = segment.spectra(tdi.long_wavelength_strains(inspiral, size))
    transfer = tdi.long_wavelength_transfer(np.arange(len(A)) / segment.duration)
    return {"A": A * transfer, "E": E * transfer, "T": np.zeros(0)}


def _evaluate(
    response: Callable[[Source, _Segment, bool, int | None], dict[str, Array]],
    frequency_array: Array,
    waveform_arguments: dict[str, Any],
    **parameters: float,
) -> dict[str, Array] | None:
    options: dict[str, Any] = {
        "approximate": False,
        "taper": 0.02,
        "harmonics": None,
        "catch_waveform_errors": False,
    }
    if unknown := sorted(set(waveform_arguments) - set(options)):
        raise ValueError(
            f"The EMRI models have no waveform argument {', '.join(unknown)}. "
            f"Choose among {', '.join(options)}."
        )
    options.update(waveform_arguments)
    for name in ("approximate", "catch_waveform_errors"):
        if not isinstance(options[name], bool | np.bool_):
            raise ValueError(f"{name} is {options[name]!r}. Give True or False.")
    segment = _Segment(frequency_array, options["taper"])
    try:
        source = Source(**parameters)
        spectra = response(source, segment, bool(options["approximate"]), options["harmonics"])
    except SourceOutOfRange as error:
        if not options["catch_waveform_errors"]:
            raise
        logger.debug(f"No waveform: {error}")
        return None
    outputs = {name: np.zeros(segment.bins, dtype=complex) for name in spectra}
    for name, spectrum in spectra.items():
        outputs[name][: len(spectrum)] = spectrum
    return outputs
