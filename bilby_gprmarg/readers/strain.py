"""Detectors by name, and their data from the text files of ``Interferometer.save_data``."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from bilby.gw.detector import Interferometer, InterferometerList, get_empty_interferometer

from .noise import read_noise_curve
from .tables import read_table

_SUFFIX = "frequency_domain_data.dat"


def empty_interferometers(name: str) -> list[Interferometer]:
    """bilby's detector ``name``: three for a triangle such as ET, and one for a side, ET1."""
    for candidate in (name, name[:-1]):
        try:
            found = InterferometerList([get_empty_interferometer(candidate)])
        except ValueError:
            continue
        if chosen := [item for item in found if name in (candidate, item.name)]:
            return chosen
    raise ValueError(
        f"bilby has no detector {name!r}. Use a name such as H1, L1, V1, K1, CE or ET, or give "
        "your own in a file from InterferometerList.to_pickle."
    )


def read_saved_network(files: Mapping[str, Path], start_time: float) -> InterferometerList:
    """Each detector from its data file, and the ASD that ``save_data`` wrote beside it."""
    return InterferometerList([_read(name, path, start_time) for name, path in files.items()])


def use_only(interferometer: Interferometer, mask: np.ndarray) -> None:
    """Give a detector the band and the notches that leave just the frequencies of ``mask``."""
    frequencies, used = interferometer.frequency_array, np.flatnonzero(mask)
    slack = frequencies[1] / 4
    interferometer.minimum_frequency = float(frequencies[used[0]])
    interferometer.maximum_frequency = float(frequencies[used[-1]])
    interferometer.strain_data.notch_list = [
        (frequencies[below + 1] - slack, frequencies[above - 1] + slack)
        for below, above in zip(used, used[1:], strict=False)
        if above > below + 1
    ]


def _read(name: str, path: Path, start_time: float) -> Interferometer:
    table = read_table(path)
    if table.shape[1] != 3 or len(table) < 2:
        raise ValueError(
            f"{path} does not have rows of frequency, real part and imaginary part. "
            "Write it again with interferometers.save_data."
        )
    faulty = ~np.isfinite(table).all(axis="columns")
    if faulty.any():
        raise ValueError(f"Line {faulty.idxmax()} of {path} has NaN or a gap. Save the data again.")
    frequencies, real, imaginary = table.to_numpy().T
    even = np.linspace(0, frequencies[-1], len(frequencies))
    strain = real + 1j * imaginary
    if not np.allclose(frequencies, even, rtol=0, atol=even[1] / 10) or not strain.any():
        raise ValueError(
            f"{path} is all zero, or its frequencies do not rise evenly from 0 Hz. "
            "Write it again with interferometers.save_data."
        )
    interferometer = empty_interferometers(name)[0]
    interferometer.set_strain_data_from_frequency_domain_strain(
        strain, sampling_frequency=2 * even[-1], duration=1 / even[1], start_time=start_time
    )
    # The band and the notches are not saved, but the data are zero where they were not used.
    used = strain != 0
    used[-1] |= used[-2]  # Simulated noise is zero at Nyquist.
    use_only(interferometer, used)
    # Older versions of bilby call the file a PSD, though it holds the ASD.
    curves = [path.with_name(path.name.replace(_SUFFIX, f"{x}.dat")) for x in ("asd", "psd")]
    curve = next((curve for curve in curves if curve.is_file()), curves[0])
    interferometer.power_spectral_density = read_noise_curve(curve, "asd")
    return interferometer
