"""One numerical-relativity simulation of a black-hole binary."""

import hashlib
from collections.abc import Mapping
from functools import cached_property, partial
from typing import Any

import lal
import numpy as np
from bilby.gw import WaveformGenerator
from bilby.gw.conversion import convert_to_lal_binary_black_hole_parameters
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from ...arrays import Array
from ...storage import PathLike
from . import checks
from .files import read_file
from .frames import evolved_spins, from_axes, in_frame, orbit_frame
from .spectra import Scaled
from .track import Track


class Simulation:
    """One run. It serves every total mass, distance and view.

    Parameters
    ----------
    times
        (T,) rising, in units of the total mass. They need not be evenly spaced.
    modes
        From (l, m) to the (T,) values of r h / M in the inertial frame, where
        h₊ − i h× = Σ h_lm ₋₂Y_lm. A run with aligned spins may give m > 0 alone.
    mass_ratio
        The second mass over the first, at most 1.
    spin_1, spin_2
        The dimensionless spin vectors in the inertial frame, at the ``reference_time``.
    reference_time
        Where the junk radiation has passed. All before it is dropped. By default it is found from
        the waveform, and is the first time if there is no junk.
    eccentricity
        By default it is estimated from the waveform.
    name
        For messages.
    resolution
        Higher is finer. Of a :class:`Catalogue`'s runs of one binary, the finest is used.
    axes
        The orbit's normal and the separation from the second body to the first, at the
        ``reference_time``. Only :meth:`generator` uses them.

    Raises
    ------
    ValueError
        If the arrays are not those of an inspiral, a merger and a ringdown.
    """

    def __init__(
        self,
        times: ArrayLike,
        modes: Mapping[tuple[int, int], ArrayLike],
        mass_ratio: float,
        spin_1: ArrayLike = (0, 0, 0),
        spin_2: ArrayLike = (0, 0, 0),
        *,
        reference_time: float | None = None,
        eccentricity: float | None = None,
        name: str | None = None,
        resolution: float = 0,
        axes: tuple[ArrayLike, ArrayLike] | None = None,
    ) -> None:
        self.mass_ratio = checks.mass_ratio(mass_ratio)
        self.spin_1, self.spin_2 = checks.spin(spin_1, "spin_1"), checks.spin(spin_2, "spin_2")
        self.name, self.resolution = name or self._default_name(), resolution
        self.times = checks.times(times)
        self.modes = checks.modes(modes, self.times, self.is_precessing)
        self._axes = None if axes is None else from_axes(*np.array(axes, dtype=float))
        quadrupole = {k: x for k, x in self.modes.items() if self.is_precessing or k == (2, 2)}
        self._track = Track.of(self.times, quadrupole)
        checks.length(self.times, self._track.peak, reference_time)
        start = self._track.after_junk() if reference_time is None else reference_time
        self.reference_time = max(float(start), float(self.times[0]))
        if eccentricity is None:
            eccentricity = self._track.eccentricity(self.reference_time)
        self.eccentricity = float(eccentricity)

    @classmethod
    def read(cls, path: PathLike) -> "Simulation":
        """Open a file in the LVC format, or the strain of a run of the SXS catalogue.

        Parameters
        ----------
        path
            The HDF5 file. SXS's needs its JSON and the run's metadata beside it, and the ``nr``
            extra.

        Raises
        ------
        FileNotFoundError, ValueError
            If the file or its metadata is missing, damaged or of another kind.
        """
        arguments = read_file(path)
        try:
            return cls(**arguments)
        except ValueError as error:
            raise ValueError(f"{path} holds no usable simulation. {error}") from error

    def _default_name(self) -> str:
        spins = [np.round(x, 2).tolist() for x in (self.spin_1, self.spin_2)]
        return f"q = {1 / self.mass_ratio:.3g}" + (f", spins {spins}" if np.any(spins) else "")

    def __repr__(self) -> str:
        return f"Simulation({self.name!r})"

    @property
    def is_precessing(self) -> bool:
        """Whether a spin has more than 0.01 in the x-y plane."""
        return bool(max(np.hypot(*spin[:2]) for spin in (self.spin_1, self.spin_2)) > 0.01)

    @cached_property
    def first_frequency(self) -> float:
        """Mf of the (2, 2) mode, above which neither the junk nor the taper is felt."""
        return self._track.first_frequency(self.reference_time) / (2 * np.pi)

    @property
    def start_frequency(self) -> float:
        """Mf of the (2, 2) mode at the ``reference_time``."""
        return self._track.frequency(self.reference_time, self.reference_time) / (2 * np.pi)

    @cached_property
    def checksum(self) -> str:
        """Tells this run from any other."""
        parts = [self.times, self.modes[2, 2], self.spin_1, self.spin_2, np.array(self.mass_ratio)]
        return hashlib.sha256(b"".join(part.tobytes() for part in parts)).hexdigest()[:16]

    def _frame(self, time: float) -> tuple[Rotation, int]:
        index = int(np.searchsorted(self.times, time))
        moment = {mode: values[index] for mode, values in self.modes.items()}
        return orbit_frame(moment, self.mass_ratio < 0.98)

    def _reached(self, frequency: float) -> float:
        return self._track.time_of(2 * np.pi * frequency, self.reference_time)

    def spins_at(self, frequency: float) -> Array:
        """(2, 3) the spins in LAL's frame when the (2, 2) mode is at Mf = ``frequency``.

        Outside the run's inspiral they are those at its nearer end.
        """
        spins, start = np.array([self.spin_1, self.spin_2]), self.reference_time
        if not self.is_precessing:
            return spins * [0, 0, 1]
        times = start, self._reached(frequency)
        first, last = (self._frame(time)[0] for time in times)
        low, high = (self._track.frequency(time, start) for time in times)
        return evolved_spins(spins, self.mass_ratio, (first, last), (low, high))

    def scaled(
        self, total_mass: float, distance: float, frequencies: Array, reference: float | None
    ) -> Scaled:
        """The modes of one source, ready to be transformed.

        Parameters
        ----------
        total_mass, distance
            In solar masses and Mpc.
        frequencies
            A generator's.
        reference
            The frequency in Hz at which the modes are put in LAL's frame, with LAL's sign. With
            None they are on the run's own ``axes``, or else in its inertial frame.
        """
        kept = self.times >= self.reference_time
        modes = {mode: values[kept] for mode, values in self.modes.items()}
        if reference is not None:
            frame, sign = self._frame(self._reached(reference * total_mass * lal.MTSUN_SI))
            modes = {mode: sign * values for mode, values in in_frame(modes, frame).items()}
        elif self._axes is not None:
            modes = in_frame(modes, self._axes)
        times, taper = (
            self.times[kept] - self._track.peak,
            self._track.taper_length(self.reference_time),
        )
        return Scaled.of(times, modes, taper, (total_mass, distance), frequencies)

    def generator(
        self,
        duration: float,
        sampling_frequency: float,
        reference_frequency: float | None = None,
    ) -> WaveformGenerator:
        """A bilby generator of this run, for injections.

        It takes two masses in any of bilby's forms, of which only the total counts, and
        ``luminosity_distance``, ``phase`` and the inclination ``iota``. With aligned spins,
        ``theta_jn`` serves for that. The peak is at time zero.

        Parameters
        ----------
        duration, sampling_frequency
            As for any generator.
        reference_frequency
            Where the inclination and the phase are defined, in Hz. By default they are on the
            run's own ``axes``, or else in its inertial frame.
        """
        return WaveformGenerator(
            duration,
            sampling_frequency,
            frequency_domain_source_model=_source,
            parameter_conversion=partial(_convert, precessing=self.is_precessing),
            waveform_arguments={"simulation": self, "reference_frequency": reference_frequency},
        )


def _convert(parameters: dict[str, Any], precessing: bool) -> tuple[dict[str, Any], list[str]]:
    found = dict(parameters)
    if "total_mass" not in found:
        found = convert_to_lal_binary_black_hole_parameters(found)[0]
        found["total_mass"] = found["mass_1"] + found["mass_2"]
    if "iota" not in found:
        if precessing or "theta_jn" not in found:
            raise ValueError("A simulation is seen at an inclination. Give iota, in radians.")
        found["iota"] = found["theta_jn"]
    return found, [name for name in found if name not in parameters]


def _source(
    frequency_array: Array,
    total_mass: float,
    luminosity_distance: float,
    iota: float,
    phase: float,
    **options: Any,
) -> dict[str, Array]:
    scaled = options["simulation"].scaled(
        total_mass, luminosity_distance, frequency_array, options["reference_frequency"]
    )
    plus, minus_cross = scaled.parts(scaled.strain(iota, phase))
    return {"plus": plus, "cross": -minus_cross}
