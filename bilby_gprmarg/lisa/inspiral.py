"""The augmented analytic kludge of FastEMRIWaveforms, with its range checked.

Katz et al. (2021), arXiv:2104.04582. Only ``Pn5AAKWaveform`` is used: it reads no data file, so
nothing is downloaded.
"""

from dataclasses import asdict, dataclass
from functools import cache
from numbers import Real
from typing import Any

import numpy as np

from ..arrays import Array
from .extra import require


class SourceOutOfRange(ValueError):
    """The source lies outside the model's range, or plunges before the data end."""


@dataclass(frozen=True)
class Source:
    """An EMRI's parameters, named as in FastEMRIWaveforms, with the distance in Mpc."""

    M: float
    mu: float
    a: float
    p0: float
    e0: float
    Y0: float
    luminosity_distance: float
    qS: float
    phiS: float
    qK: float
    phiK: float
    Phi_phi0: float
    Phi_theta0: float
    Phi_r0: float

    def __post_init__(self) -> None:
        for name, value in asdict(self).items():
            if not isinstance(value, Real) or not np.isfinite(float(value)):
                raise SourceOutOfRange(f"{name} is {value!r}. Give a finite number.")
            # numba compiles the fluxes anew for each type that it meets.
            object.__setattr__(self, name, float(value))
        ranges = [
            ("M", self.M > 0, "M > 0, in solar masses"),
            ("mu", 0 < self.mu <= 1e-2 * self.M, "0 < mu <= M / 100, in solar masses"),
            ("a", 1e-6 <= self.a < 1, "1e-6 <= a < 1; a retrograde orbit has Y0 < 0"),
            ("e0", 0 < self.e0 < 1, "0 < e0 < 1; use 1e-6 for a circular orbit"),
            ("Y0", -1 < self.Y0 <= 1 and self.Y0 != 0, "-1 < Y0 <= 1, other than 0"),
            ("luminosity_distance", self.luminosity_distance > 0, "a positive distance in Mpc"),
            ("qS", 0 <= self.qS <= np.pi, "0 <= qS <= pi"),
            ("qK", 0 <= self.qK <= np.pi, "0 <= qK <= pi"),
        ]
        for name, holds, allowed in ranges:
            if not holds:
                raise SourceOutOfRange(
                    f"{name} = {getattr(self, name):g} lies outside the EMRI model's range. "
                    f"It needs {allowed}."
                )

    @property
    def orbit(self) -> tuple[float, ...]:
        """The arguments of the trajectory."""
        return self.M, self.mu, self.a, self.p0, self.e0, self.Y0


class Inspiral:
    """One source over ``duration`` seconds, which can be sampled at any rate.

    Parameters
    ----------
    truncated
        Cut the 5PN fluxes at e², where the full model goes to e¹⁰.
    harmonics
        How many harmonics of the radial frequency to sum. FastEMRIWaveforms' own choice, the
        default, is max(4, ⌊30 e0⌋).

    Attributes
    ----------
    highest_frequency
        The highest that any harmonic reaches, in Hz.
    """

    def __init__(
        self, source: Source, duration: float, truncated: bool = False, harmonics: int | None = None
    ) -> None:
        if harmonics is None:
            harmonics = max(4, int(30 * source.e0))
        if not isinstance(harmonics, int | np.integer) or harmonics < 2:
            raise ValueError(f"harmonics is {harmonics!r}. Give an integer of 2 or more, or None.")
        self.source, self.duration, self.harmonics = source, duration, int(harmonics)
        self._model = _model(truncated)
        constants = require("few.utils.constants")
        self._years = duration / constants.YRSID_SI
        p, e, Y = self._trajectory()
        x = require("few.utils.mappings.pn").Y_to_xI(source.a, p, e, Y)
        azimuthal, polar, radial = np.abs(
            require("few.utils.geodesic").get_fundamental_frequencies(source.a, p, e, x)
        )
        # Precession of the periapsis and of the orbital plane each add up to twice their rate.
        highest = self.harmonics * radial + 2 * abs(polar - radial) + 2 * abs(azimuthal - polar)
        seconds = (source.M + source.mu) * constants.MTSUN_SI
        self.highest_frequency = float(highest.max() / (2 * np.pi * seconds))

    def _trajectory(self) -> tuple[Array, Array, Array]:
        source = self.source
        try:
            times, p, e, Y, *_ = self._model.inspiral_generator(*source.orbit, T=self._years)
        except (AssertionError, ArithmeticError, TypeError, ValueError) as error:
            raise SourceOutOfRange(
                f"There is no inspiral from p0 = {source.p0:g} with a = {source.a:g}, "
                f"e0 = {source.e0:g} and Y0 = {source.Y0:g} ({error}). "
                "Raise p0: the orbit must start outside the separatrix."
            ) from error
        if times[-1] < self.duration * (1 - 1e-9):
            raise SourceOutOfRange(
                f"The source plunges after {times[-1] / 86400:.4g} days, but the data last "
                f"{self.duration / 86400:.4g}. Raise p0, lower mu, or shorten the data."
            )
        return p, e, Y

    def michelson(self, size: int) -> Array:
        """h_I + i h_II of Cutler's long-wavelength response, at ``size`` even times from zero."""
        return self._sample(size, mich=True)

    def polarizations(self, size: int) -> Array:
        """h₊ + i h_× at the solar system's barycentre, in the ecliptic polarization basis."""
        s = self.source
        north = np.cos(s.qS) * np.sin(s.qK) * np.cos(s.phiS - s.phiK) - np.cos(s.qK) * np.sin(s.qS)
        angle = -np.arctan2(north, np.sin(s.qK) * np.sin(s.phiS - s.phiK))
        return self._sample(size, mich=False) * np.exp(2j * angle)

    def _sample(self, size: int, mich: bool) -> Array:
        s = self.source
        strain = self._model(
            *s.orbit,
            s.luminosity_distance / 1000,
            *(s.qS, s.phiS, s.qK, s.phiK),
            Phi_phi0=s.Phi_phi0,
            Phi_theta0=s.Phi_theta0,
            Phi_r0=s.Phi_r0,
            mich=mich,
            dt=self.duration / size,
            T=self._years,
            nmodes=self.harmonics,
        )[:size]
        if len(strain) < size or not np.all(np.isfinite(strain)):
            raise SourceOutOfRange(
                f"FastEMRIWaveforms gave no finite waveform for {s}. Move the source away from "
                "the edges of its range, such as a polar orbit or one near the separatrix."
            )
        return strain.conj()


@cache
def _model(truncated: bool) -> Any:
    options = {"func": _truncated_fluxes()} if truncated else {}
    return require("few.waveform").Pn5AAKWaveform(inspiral_kwargs=options, force_backend="cpu")


def _truncated_fluxes() -> type:
    pn5 = require("few.trajectory.ode.pn5")

    class TruncatedFluxes(pn5.PN5):  # type: ignore[name-defined]
        def evaluate_rhs(self, y: Array) -> list[float]:
            p, e, Y = y[:3]
            orbit = self.a, p, e, Y
            if Y == 1:  # As in the parent, which gets an equatorial orbit from the fluxes.
                fluxes = pn5.dEdt8H_5PNe10(*orbit, 10, 2), pn5.dLdt8H_5PNe10(*orbit, 10, 2)
                rates = *pn5.ELdot_to_PEdot_Jacobian(*orbit, *fluxes), 0.0
            else:
                rates = (
                    pn5.dpdt8H_5PNe10(*orbit, 10, 2),
                    pn5.dedt8H_5PNe10(*orbit, 10, 2),
                    pn5.dYdt8H_5PNe10(*orbit, 7, 2),
                )
            return [*rates, *pn5.get_fundamental_frequencies(self.a, p, e, self.xI_cache)]

    return TruncatedFluxes
