"""Where the modes of a precessing binary come from: pyseobnr, LAL or the user.

A provider makes one call of its model. Nothing here is trusted until it has been checked against
the generator's own polarizations.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import lal
import lalsimulation as lalsim
import numpy as np
from bilby.gw import WaveformGenerator

from ...arrays import Array, Parameters
from ..calls import WaveformFailure
from ..conditioning import Grid, Taper
from .blocks import Binary, Block
from .options import lal_dictionary, reference_frequency
from .rotations import compose, from_quaternions
from .spectral import PHENOM_X, PhenomX
from .twisted import Modes, Twisted

ModeFunction = Callable[[dict[str, Any]], tuple[Array, Modes]]
# The LAL models that give the inertial modes of a precessing binary in the time domain.
_LAL_MODELS = {"IMRPhenomTPHM", "NRSur7dq2", "NRSur7dq4"}
# bilby's own options, which it does not hand on to pyseobnr.
_BILBY_OPTIONS = {
    "waveform_approximant",
    "reference_frequency",
    "minimum_frequency",
    "maximum_frequency",
    "catch_waveform_errors",
    "mode_array",
    "pn_spin_order",
    "pn_tidal_order",
    "pn_phase_order",
    "pn_amplitude_order",
}


class Provider(Protocol):
    def __call__(self, arguments: Parameters, blocks: Sequence[Block]) -> tuple[Array, Array]:
        """(2, F) plus and cross at a source model's ``arguments``, and (Q, F) the components."""


@dataclass(frozen=True)
class _Tapered:
    """A model that is conditioned in LAL's way, with a generator's ``options`` and ``grid``."""

    options: Mapping[str, Any]
    grid: Grid

    def __call__(self, arguments: Parameters, blocks: Sequence[Block]) -> tuple[Array, Array]:
        binary = Binary.of(arguments, reference_frequency(self.options))
        low = float(self.options.get("minimum_frequency", 20.0))
        taper = Taper.of(binary.masses, tuple(binary.spins[:, 2]), low)
        twisted = self.modes(binary, taper.start_frequency)
        return twisted.spectra(binary.view, blocks, partial(taper.spectra, self.grid))

    def modes(self, binary: Binary, start_frequency: float) -> Twisted:
        raise NotImplementedError


class Seobnr(_Tapered):
    """SEOBNRv5PHM, with its own co-precessing modes and frame."""

    def modes(self, binary: Binary, start_frequency: float) -> Twisted:
        import quaternion
        from pyseobnr.generate_waveform import GenerateWaveform

        settings = {k: v for k, v in self.options.items() if k not in _BILBY_OPTIONS}
        if self.options.get("mode_array") is not None:
            settings["ModeArray"] = [(int(ell), int(m)) for ell, m in self.options["mode_array"]]
        for body, (mass, spin) in enumerate(zip(binary.masses, binary.spins, strict=True), 1):
            settings[f"mass{body}"] = mass
            settings |= {f"spin{body}{axis}": float(x) for axis, x in zip("xyz", spin, strict=True)}
        settings.update(
            approximant="SEOBNRv5PHM",
            f22_start=start_frequency,
            f_ref=reference_frequency(self.options),
            deltaT=self.grid.interval,
            polarizations_from_coprec=True,
            coprecessing_modes_only=True,
        )
        call = GenerateWaveform(settings)
        call.generate_td_polarizations()
        model = call.model
        rotors = [
            from_quaternions(quaternion.as_float_array(item))
            for item in (model.quatI2J, model.quatP2J)
        ]
        unit = -sum(binary.masses) * lal.MRSUN_SI / (binary.distance * 1e6 * lal.PC_SI)
        modes = {mode: unit * values for mode, values in model.imr_full.items()}
        twisted = Twisted(float(model.t[0]), modes, compose(*rotors))
        return twisted.turned(-np.pi) if call.swap_masses else twisted


class LalModes(_Tapered):
    """A LAL model that gives inertial modes."""

    def modes(self, binary: Binary, start_frequency: float) -> Twisted:
        entry = lalsim.SimInspiralChooseTDModes(
            0.0,
            self.grid.interval,
            *(mass * lal.MSUN_SI for mass in binary.masses),
            *binary.spins.ravel(),
            start_frequency,
            reference_frequency(self.options),
            binary.distance * 1e6 * lal.PC_SI,
            lal_dictionary(self.options),
            5,
            getattr(lalsim, self.options["waveform_approximant"]),
        )
        head, modes = entry, {}
        while entry is not None:
            modes[entry.l, entry.m], entry = entry.mode.data.data.copy(), entry.next
        return Twisted.from_inertial(float(head.mode.epoch), modes)


@dataclass(frozen=True)
class UserModes:
    """The user's ``function``, whose modes are already tapered; see ``build_training_set``."""

    function: ModeFunction
    reference: float
    step: float

    def __call__(self, arguments: Parameters, blocks: Sequence[Block]) -> tuple[Array, Array]:
        binary = Binary.of(arguments, self.reference)
        names = [f"spin_{body}{axis}" for body in "12" for axis in "xyz"]
        spins = dict(zip(names, binary.spins.ravel().tolist(), strict=True))
        found = self.function({**arguments, **spins, "iota": binary.inclination})
        try:
            times, modes = np.asarray(found[0], dtype=float), dict(found[1])
            interval = float(times[-1] - times[0]) / (len(times) - 1)
            usable = {(2, 2), (2, -2)} <= set(modes) and np.allclose(np.diff(times), interval)
            usable = usable and all(np.shape(values) == times.shape for values in modes.values())
        except (TypeError, ValueError, KeyError, IndexError):
            usable = False
        if not usable:
            raise WaveformFailure(
                "The modes function must return evenly spaced times, and a dict that maps each "
                "(l, m), for both signs of m, to an array of their length."
            )
        grid = Grid(self.step, 0.5 / interval * (1 - 1e-9))
        if abs(grid.interval / interval - 1) > 1e-9:
            raise WaveformFailure(
                f"The modes are sampled at {1 / interval:g} Hz. Sample them at a power of two "
                f"times 1 / duration, such as {1 / grid.interval:g} Hz."
            )
        twisted = Twisted.from_inertial(float(times[0]), modes)
        return twisted.spectra(binary.view, blocks, grid.spectra)


def find_provider(
    generator: WaveformGenerator, function: ModeFunction | None, reference: float
) -> Provider | None:
    """What should give a generator's modes in one call, if anything.

    Parameters
    ----------
    generator
        Of the accurate model.
    function, reference
        The user's function for its modes, if any, and where that takes its spins, in Hz.
    """
    options, frequencies = generator.waveform_arguments, generator.frequency_array
    if function is not None:
        return UserModes(function, reference, float(frequencies[1]))
    grid = Grid(float(frequencies[1]), float(options.get("maximum_frequency", frequencies[-1])))
    name = options.get("waveform_approximant")
    if name == "SEOBNRv5PHM":
        return Seobnr(options, grid)
    if name in _LAL_MODELS:
        return LalModes(options, grid)
    if name in PHENOM_X:
        return PhenomX(options, grid)
    return None
