"""Noise weights 4 Δf / S(f), from which every inner product is a weighted sum."""

from collections.abc import Iterable

import numpy as np
from bilby.gw.detector import Interferometer

from ..arrays import Array
from .symmetry import Symmetry


def as_detectors(
    interferometers: Interferometer | Iterable[Interferometer],
) -> list[Interferometer]:
    """One or more interferometers, as a list."""
    if isinstance(interferometers, Interferometer):
        return [interferometers]
    detectors = list(interferometers) if isinstance(interferometers, Iterable) else []
    if not detectors or not all(isinstance(item, Interferometer) for item in detectors):
        raise ValueError(
            "The interferometers are empty or not bilby interferometers. Pass, for example, "
            "bilby.gw.detector.InterferometerList(['H1', 'L1'])."
        )
    return detectors


def has_fixed_response(detector: Interferometer) -> bool:
    """Whether the detector records the output that bears its name, as it stands."""
    return bool(getattr(detector, "fixed_response", False))


def noise_weights(detector: Interferometer, frequencies: Array) -> Array:
    """(F,) weights at evenly spaced ``frequencies``: zero in notches and outside the band.

    The detector need not hold data.
    """
    data = detector.strain_data
    highest = data.maximum_frequency if data.sampling_frequency else data._maximum_frequency
    inside = (frequencies >= data.minimum_frequency) & (frequencies <= highest)
    for notch in data.notch_list:
        inside[notch.get_idxs(frequencies)] = False
    spectrum = detector.power_spectral_density.power_spectral_density_interpolated(frequencies)
    return inverse_spectrum(detector, spectrum, inside) * 4 * (frequencies[1] - frequencies[0])


def inverse_spectrum(detector: Interferometer, spectrum: Array, inside: Array) -> Array:
    """1 / S where the mask ``inside`` is set, and zero elsewhere.

    Parameters
    ----------
    detector
        For the message, if its PSD is not positive.
    spectrum
        (F,) S.
    """
    if not np.all(spectrum[inside] > 0):
        raise ValueError(
            f"The PSD of {detector.name} holds NaN, zero or negative values in its band. Repair "
            "the PSD, or leave those frequencies out with the band's limits or a notch."
        )
    inverse = np.zeros(len(spectrum))
    inverse[inside] = 1 / spectrum[inside]
    return inverse


def output_weights(
    detectors: list[Interferometer], outputs: Iterable[str], frequencies: Array
) -> Array:
    """(P, F) weight of each of a generator's outputs in the network, whatever the sky position.

    An output named after a detector is seen by that one alone, a polarization by all.

    Parameters
    ----------
    detectors, frequencies
        Whose noise to take, and where.
    """
    weights = {detector.name: noise_weights(detector, frequencies) for detector in detectors}
    antennas = [weights[item.name] for item in detectors if not has_fixed_response(item)]
    shared = sum(antennas, np.zeros(len(frequencies)))
    return np.array([weights.get(name, shared) for name in outputs])


def component_weights(
    detectors: list[Interferometer], symmetry: Symmetry, frequencies: Array
) -> Array:
    """(Q, F) weight of each stored component. Averaged over orientation, modes weigh alike.

    Parameters
    ----------
    detectors, frequencies
        Whose noise to take, and where.
    symmetry
        Says what the components are.
    """
    weights = output_weights(detectors, symmetry.outputs, frequencies)
    if not weights.any():
        raise ValueError(
            f"The detectors ({', '.join(item.name for item in detectors)}) see none of the outputs "
            f"{', '.join(symmetry.outputs)} between {frequencies[0]:g} and {frequencies[-1]:g} Hz. "
            "Check their names, bands and PSDs."
        )
    return np.tile(weights[0], (len(symmetry.modes), 1)) if symmetry.modes else weights
