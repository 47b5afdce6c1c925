"""Second-generation TDI channels A, E and T, in full and in the long-wavelength limit.

Both use the equal-armlength orbits that come with lisaanalysistools, whose time zero is the start
of the data, and both give fractional frequency shifts.
"""

from functools import cache, lru_cache
from typing import Any

import numpy as np
from scipy import fft, ndimage
from scipy.constants import c
from scipy.interpolate import CubicSpline

from ..arrays import Array
from .extra import require
from .inspiral import Inspiral
from .window import MARGIN, ramps

# fastlisaresponse needs about 700 samples before its first output at this order, and they must
# fit in the margin. With eight samples a cycle, the interpolation is good to 1e-6.
_LAGRANGE_ORDER, _LONGEST_STEP, _SAMPLES_A_CYCLE = 15, 25.0, 8
_OVERSAMPLING = 3


def full_response(inspiral: Inspiral, size: int) -> Array:
    """(3, n) A, E and T from fastlisaresponse at n ≥ ``size`` even times, zero in the margins."""
    source, duration = inspiral.source, inspiral.duration
    _check_duration(duration)
    rate = max(1 / _LONGEST_STEP, _SAMPLES_A_CYCLE * inspiral.highest_frequency)
    size = fft.next_fast_len(max(size, int(np.ceil(rate * duration))), real=True)
    response = _response(size, duration)
    response.get_projections(
        inspiral.polarizations(size), source.phiS, np.pi / 2 - source.qS, t0=MARGIN
    )
    return np.array(response.get_tdi_delays())


def long_wavelength_strains(inspiral: Inspiral, size: int) -> Array:
    """(2, size) strains whose spectra, times `long_wavelength_transfer`, are A and E.

    To leading order in the armlength L, X = 8 L³ d³/dt³ (n₁₃n₁₃ − n₁₂n₁₂) : h at the
    constellation's centre (with fastlisaresponse's sign), and T vanishes. The Doppler shift is
    kept. Every delay within the constellation is dropped, among them the 4L by which X lags.
    """
    source, duration = inspiral.source, inspiral.duration
    _check_duration(duration)
    patterns, delay = _geometry(size, duration, source.qS, source.phiS)
    step = duration / size
    times = np.arange(size) * step
    # The samples are too sparse for a spline, so refine them by padding their spectrum. That
    # needs a periodic signal: taper it inside the margin, which is thrown away.
    spectrum = fft.fft(inspiral.polarizations(size) * ramps(times, duration, 0, 0.9 * MARGIN))
    bins = fft.ifftshift(np.arange(size) - size // 2)
    padded = np.zeros(_OVERSAMPLING * size, dtype=complex)
    # Dividing by the cubic B-spline's own spectrum gives its coefficients.
    padded[bins] = spectrum * 3 / (2 + np.cos(2 * np.pi * bins / len(padded)))
    arriving = ndimage.map_coordinates(
        fft.ifft(padded, overwrite_x=True),
        [_OVERSAMPLING * (times - delay) / step],
        prefilter=False,
        mode="nearest",
    )
    return _OVERSAMPLING * (patterns * arriving).real


def long_wavelength_transfer(frequencies: Array) -> Array:
    """8 (2πi f L)³."""
    return -8j * (2 * np.pi * frequencies * _orbits().armlength / c) ** 3


@lru_cache(maxsize=2)
def _geometry(size: int, duration: float, qS: float, phiS: float) -> tuple[Array, Array]:
    """The (2, size) patterns F₊ − iF_× of A and E, and the wave's delay from the barycentre."""
    towards = np.array([np.sin(qS) * np.cos(phiS), np.sin(qS) * np.sin(phiS), np.cos(qS)])
    u = np.array([np.sin(phiS), -np.cos(phiS), 0])
    v = np.cross(towards, -u)
    days, positions = _positions()
    arms = np.roll(positions, -1, axis=1) - positions
    arms /= np.linalg.norm(arms, axis=-1, keepdims=True)
    along = (arms @ (u - 1j * v)) ** 2
    X, Y, Z = (np.roll(along, 1, axis=1) - along).T
    patterns = require("lisatools.utils.utility").AET(X, Y, Z)[:2]
    times = np.arange(size) * duration / size
    return (
        CubicSpline(days, patterns, axis=1)(times),
        CubicSpline(days, -positions.mean(axis=1) @ towards / c)(times),
    )


@cache
def _orbits() -> Any:
    return require("lisatools.detector").EqualArmlengthOrbits(force_backend="cpu")


@cache
def _positions() -> tuple[Array, Array]:
    """(D,) times a day apart, and the (D, 3, 3) position of each spacecraft in metres."""
    return _orbits().t_base, _orbits().x_base


def _check_duration(duration: float) -> None:
    end = _positions()[0][-1]
    if duration > end:
        raise ValueError(
            f"The data last {duration / 86400:.0f} days, but LISA's orbits are known for "
            f"{end / 86400:.0f}. Shorten the data."
        )


@lru_cache(maxsize=1)
def _response(size: int, duration: float) -> Any:
    return require("fastlisaresponse").pyResponseTDI(
        size / duration,
        size,
        order=_LAGRANGE_ORDER,
        tdi="2nd generation",
        orbits=_configured_orbits(),
        tdi_chan="AET",
        force_backend="cpu",
    )


@cache
def _configured_orbits() -> Any:
    _orbits().configure(linear_interp_setup=True)
    return _orbits()
