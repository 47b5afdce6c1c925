"""The demodulated representation as a function of mass times frequency, for simulations.

A black-hole waveform only stretches with the total mass. So the knots stretch too, one simulation
gives the features at every mass, and the process runs over mass ratio and spins alone. A point that
is held out is then a whole simulation.

Below the first frequency that the simulations reach, the correction fades out. The error there is
unknown. It is taken to start at the correction's greatest size in the octave above, and to
grow toward low frequency as the inspiral's phase does.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import lal
import numpy as np
from bilby.gw import WaveformGenerator
from bilby.gw.detector import Interferometer

from ...arrays import Array, Parameters
from ...training.provenance import Provenance
from ...training.training_set import TrainingSet
from ...waveforms.modulation import ModulatedExpansion
from ...waveforms.noise import component_weights
from ...waveforms.symmetry import Symmetry
from ..knots import Knots
from ..pairs import Pairs
from ..representation import Abilities, Encoding, Prediction
from .demodulated import Demodulated, DemodulatedDecoder

# The knots below the first frequency, as fractions of it, and the number from there on.
_BELOW, _KNOWN = 1 / np.array([16, 8, 5, 3, 2.2, 1.6, 1.4, 1.25, 1.1]), 64
# The correction is gone at the first frequency over this.
_FADE = 1.6


@dataclass(frozen=True)
class ScaledKnots(Knots):
    """Knots that are at fixed Mf. The simulations are known from ``first`` Hz at this ``mass``.

    ``low`` and ``high`` are only the band in which the models were compared.
    """

    first: float = 0.0
    mass: float = 0.0

    @cached_property
    def _known(self) -> Knots:
        return Knots(_KNOWN, self.first, 60 * self.first, self.reach)

    def frequencies(self, source: Parameters) -> Array:
        known = self._known.frequencies({**source, "total_mass": self.mass})
        return np.append(self.first * _BELOW, known) * (self.mass / source["total_mass"])


@dataclass(frozen=True, eq=False, kw_only=True)
class Scaled(Demodulated):
    """``unknown`` (U, n) is the error basis below the simulations' first frequency."""

    name: ClassVar[str] = "scaled"
    unknown: Array

    @property
    def description(self) -> str:
        assert isinstance(self.knots, ScaledKnots)
        first = self.knots.first * self.knots.mass / 100
        return f"scaled with mass, and known above {first:.3g} Hz at 100 solar masses"

    @classmethod
    def preference(cls, training_set: TrainingSet) -> int:
        return 9 if training_set.provenance.scaling else 0

    def abilities(self, symmetry: Symmetry) -> Abilities:
        return replace(super().abilities(symmetry), bins=False)

    def advice(self, names: tuple[str, ...], inputs: Array) -> str:
        return "Add simulations; next_simulation() says where."

    @classmethod
    def encode(
        cls, training_set: TrainingSet, detectors: list[Interferometer]
    ) -> tuple["Scaled", Encoding]:
        provenance, sources = training_set.provenance, training_set.sources
        symmetry, scaling = provenance.symmetry, provenance.scaling
        assert scaling is not None
        pairs, mass = Pairs(training_set, detectors), scaling["mass"]
        first = scaling["first"] / (mass * lal.MTSUN_SI)
        starts = first * np.maximum(pairs.scheme.orders / 2, 1)
        # The detectors hear the stored frequencies elsewhere at each of the region's masses.
        pairs.weights = np.zeros_like(pairs.weights)
        for other in np.geomspace(min(scaling["masses"]), max(scaling["masses"]), 3):
            weights = component_weights(detectors, symmetry, pairs.frequencies * mass / other)
            pairs.weights += weights / np.sum(weights * np.abs(pairs.accurate[0]) ** 2)
        pairs.weights *= pairs.frequencies >= starts[:, None] * (1 - 1e-9)

        band = float(pairs.frequencies[0]), float(provenance.frequencies[-1])
        knots = ScaledKnots(len(_BELOW) + _KNOWN, *band, pairs.scheme.reach, first, mass)
        sign = pairs.best_sign() if symmetry.modes else 1
        encoding = pairs.encode(range(len(training_set)), knots, sign)
        typical = np.median([knots.frequencies(source) for source in pairs.sources], axis=0)
        targets = encoding.targets.reshape(len(sources), -1, knots.count)
        unknown = [_fade(targets, c, typical / starts[c]) for c in range(targets.shape[1])]
        noise = sources["resolution_error"].to_numpy()
        return cls(pairs.scheme.name, knots, sign, unknown=np.concatenate(unknown)), replace(
            encoding,
            targets=targets.reshape(len(sources), -1),
            before=encoding.before + sources["omitted_power"].to_numpy(),
            # No neighbour reveals an error that all runs share, so it is marginalized outright.
            misfit=encoding.misfit + sources["omitted_power"].to_numpy() + noise,
            noise=noise if noise.any() else None,
            shifts=None,
        )

    def decoder(
        self, provenance: Provenance, generator: WaveformGenerator, bins: slice, basis: Array
    ) -> "ScaledDecoder":
        """See :meth:`Representation.decoder`."""
        inner = super().decoder(provenance, generator, bins, np.concatenate([self.unknown, basis]))
        return ScaledDecoder(**vars(inner))

    def to_stored(self) -> tuple[dict[str, Any], dict[str, Array]]:
        assert isinstance(self.knots, ScaledKnots)
        header = super().to_stored()[0]
        header["knots"] += [self.knots.first, self.knots.mass]
        return header, {"unknown_basis": self.unknown}

    @classmethod
    def from_stored(cls, header: dict[str, Any], arrays: dict[str, Array]) -> "Scaled":
        knots = ScaledKnots(*header["knots"])
        return cls(header["scheme"], knots, header["sign"], unknown=arrays["unknown_basis"])


def _fade(targets: Array, carrier: int, places: Array) -> Array:
    """Fade one carrier's (N, C, J) ``targets`` in place, and return the (2, C J) error below.

    ``places`` are the (J,) knots over that carrier's first frequency.
    """
    edge = int(np.argmax(places > 0.999))
    ramp = (1 + np.log(places[:edge]) / np.log(_FADE)).clip(0, 1)
    kept = ramp**2 * (3 - 2 * ramp)
    octave = targets[:, carrier, edge : int(np.searchsorted(places, 2.0))]
    targets[:, carrier, :edge] = targets[:, carrier, edge, None] * kept
    rows = np.zeros((2, *targets.shape[1:]), dtype=complex)
    rows[:, carrier, :edge] = 1 - kept, places[:edge] ** (-5 / 3) - 1
    return np.sqrt(np.mean(np.abs(octave) ** 2, axis=0).max()) * rows.reshape(2, -1)


class ScaledDecoder(DemodulatedDecoder):
    def __call__(
        self, parameters: Parameters, source: Parameters, prediction: Prediction
    ) -> ModulatedExpansion | None:
        assert isinstance(self.representation, Scaled)
        scales = np.append(np.ones(len(self.representation.unknown)), prediction.scales)
        return super().__call__(parameters, source, replace(prediction, scales=scales))


REPRESENTATION = Scaled
