"""Get all modes of a LAL model from one call, conditioned as bilby's waveform would be.

Each family of models has its own constant phase for each mode. Those are not tabulated here:
:func:`find_mode_phase_offsets` reads them off one ordinary call, which also proves that the modes
add up to what the generator returns.
"""

import contextlib
import math

import lal
import lalsimulation as lalsim
import numpy as np
from bilby.gw import WaveformGenerator, source

from ..arrays import Array, Parameters
from .calls import WaveformFailure
from .harmonics import MODES, Mode, angular_factors

_UNDERSTOOD = {
    "waveform_approximant",
    "reference_frequency",
    "minimum_frequency",
    "maximum_frequency",
    "catch_waveform_errors",
    "pn_spin_order",
    "pn_tidal_order",
    "pn_phase_order",
    "pn_amplitude_order",
    "mode_array",
}
# The models for which LAL hands out modes of an aligned-spin binary, and in which domain.
_FREQUENCY_DOMAIN = {"IMRPhenomXHM", "IMRPhenomHM", "SEOBNRv4HM_ROM", "SEOBNRv5HM_ROM"}
_TIME_DOMAIN = {"IMRPhenomTHM", "SEOBNRv4HM_PA", "NRHybSur3dq8"}


def offers_modes(generator: WaveformGenerator) -> bool:
    """Whether this is bilby's LAL source model, with an approximant that gives its modes."""
    options = generator.waveform_arguments
    return (
        type(generator).frequency_domain_strain is WaveformGenerator.frequency_domain_strain
        and generator.frequency_domain_source_model is source.lal_binary_black_hole
        and options.get("waveform_approximant") in _FREQUENCY_DOMAIN | _TIME_DOMAIN
        and _UNDERSTOOD.issuperset(options)
        and options.get("mode_array") is None
        and options.get("pn_amplitude_order", 0) == 0
    )


def direct_modes(generator: WaveformGenerator, arguments: Parameters) -> Array:
    """(len(MODES), F) modes on the generator's grid, each up to a constant phase."""
    options, frequencies = generator.waveform_arguments, generator.frequency_array
    name = options["waveform_approximant"]
    low = float(options.get("minimum_frequency", 20.0))
    high = float(options.get("maximum_frequency", frequencies[-1]))
    masses = [arguments[f"mass_{body}"] * lal.MSUN_SI for body in "12"]
    spins = [arguments[f"a_{body}"] * math.cos(arguments[f"tilt_{body}"]) for body in "12"]
    found = (_frequency_domain if name in _FREQUENCY_DOMAIN else _time_domain)(
        getattr(lalsim, name),
        (*masses, 0.0, 0.0, spins[0], 0.0, 0.0, spins[1]),
        arguments["luminosity_distance"] * 1e6 * lal.PC_SI,
        (low, high, float(options.get("reference_frequency", 50.0))),
        float(frequencies[1]),
    )
    modes = np.zeros((len(MODES), len(frequencies)), dtype=complex)
    for row, mode in enumerate(MODES):
        if mode in found:
            values = found[mode][: len(frequencies)]
            modes[row, : len(values)] = values
    modes[:, (frequencies < low) | (frequencies > high)] = 0
    if not np.isfinite(modes).all():
        raise WaveformFailure("The model's modes hold NaN or infinity.")
    return modes


def find_mode_phase_offsets(
    modes: Array, observed: Array, inclination: float, phase: float
) -> list[int] | None:
    """Quarter turns of each mode that make them add up to the (2, F) ``observed`` waveform.

    None if no such turns exist.

    Parameters
    ----------
    modes
        LAL's own, from one call.
    inclination, phase
        At which the generator's waveform was observed.
    """
    terms = np.einsum("pm,mf->pfm", angular_factors(MODES, inclination, phase), modes)
    terms, observed = terms.reshape(-1, len(MODES)), observed.ravel()
    present = np.linalg.norm(terms, axis=0) > 0
    mode_phase_offsets = np.zeros(len(MODES), dtype=int)
    with contextlib.suppress(np.linalg.LinAlgError):
        fitted = np.linalg.lstsq(terms[:, present], observed, rcond=None)[0]
        mode_phase_offsets[present] = np.round(np.angle(fitted) / (np.pi / 2))
    error = np.linalg.norm(terms @ 1j**mode_phase_offsets - observed) / np.linalg.norm(observed)
    return mode_phase_offsets.tolist() if error < 1e-3 else None


def _frequency_domain(
    approximant: int,
    binary: tuple[float, ...],
    distance: float,
    band: tuple[float, ...],
    step: float,
) -> dict[Mode, Array]:
    series = lalsim.SimInspiralChooseFDModes(
        *binary, step, *band, 0.0, distance, 0.0, lal.CreateDict(), approximant
    )
    found, entry = {}, series
    while entry is not None:
        if entry.m < 0:
            # These run from negative to positive frequencies; order −m lives on the positive.
            values = entry.mode.data.data
            found[entry.l, -entry.m] = values[len(values) // 2 :].copy()
        entry = entry.next
    return found


def _time_domain(
    approximant: int,
    binary: tuple[float, ...],
    distance: float,
    band: tuple[float, ...],
    step: float,
) -> dict[Mode, Array]:
    """Start early, taper and transform each mode as SimInspiralFD does the polarizations."""
    low, high, reference = band
    mass_1, mass_2, spin_1, spin_2 = binary[0], binary[1], binary[4], binary[7]
    total = mass_1 + mass_2
    unit = 1 / (np.pi * total / lal.MSUN_SI * lal.MTSUN_SI)
    onset = min(low, unit / 9**1.5)
    chirp = lalsim.SimInspiralChirpTimeBound(onset, mass_1, mass_2, spin_1, spin_2)
    merger = lalsim.SimInspiralMergeTimeBound(mass_1, mass_2) + lalsim.SimInspiralRingdownTimeBound(
        total, lalsim.SimInspiralFinalBlackHoleSpinBound(spin_1, spin_2)
    )
    lead = 0.1 * chirp + 3 / onset
    start = lalsim.SimInspiralChirpStartFrequencyBound(chirp + lead + merger, mass_1, mass_2)
    size = 2 * 2 ** math.ceil(math.log2(high / step))
    interval = 1 / (size * step)
    series = lalsim.SimInspiralChooseTDModes(
        0.0, interval, *binary, start, reference, distance, lal.CreateDict(), 5, approximant
    )
    found, entry = {}, series
    while entry is not None:
        if entry.m > 0:
            values, epoch = entry.mode.data.data, entry.mode.epoch
            parts = [
                lal.CreateREAL8TimeSeries("", epoch, 0, interval, lal.StrainUnit, len(values))
                for _ in range(2)
            ]
            parts[0].data.data, parts[1].data.data = values.real, values.imag
            lalsim.SimInspiralTDConditionStage1(*parts, lead, low)
            lalsim.SimInspiralTDConditionStage2(*parts, onset, unit / 6**1.5)
            conjugate = (parts[0].data.data - 1j * parts[1].data.data)[-size:]
            first = float(parts[0].epoch) + (parts[0].data.length - len(conjugate)) * interval
            spectrum = np.fft.fft(conjugate, size)[: size // 2 + 1] * interval
            delay = np.exp(-2j * np.pi * first * step * np.arange(len(spectrum)))
            found[entry.l, entry.m] = spectrum * delay
        entry = entry.next
    return found
