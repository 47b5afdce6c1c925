"""An error model joined to the generator that it corrects, on one band."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from bilby.core.prior import Uniform
from bilby.gw import WaveformGenerator

from ..arrays import Parameters
from ..training.compatibility import check_approximate, is_at
from ..waveforms.calls import forget
from ..waveforms.expansion import Expansion
from ..waveforms.parameters import describe
from .error_model import ErrorModel

Freedom = tuple[bool, bool]


def freedom(
    model: ErrorModel, priors: Mapping[str, Any] | None, time: str = "geocent_time"
) -> Freedom:
    """Whether the priors leave time, and phase, free to absorb the shift between the models.

    Where they do not say, the training region decides.
    """
    if model.shifts is None:
        return False, False
    provenance, priors = model.provenance, priors or {}
    free_time, free_phase = provenance.free
    if time in priors and "geocent_time" not in provenance.bounds:
        prior, largest = priors[time], np.abs(model.shifts.values[:, 0]).max()
        free_time = isinstance(prior, Uniform) and prior.width > 4 * largest
    for name in (
        {"phase", "delta_phase"} & set(priors) if "phase" in provenance.symmetry.exact else ()
    ):
        period = 2 * math.pi / (abs(provenance.symmetry.phase_order) or 1)
        free_phase = isinstance(priors[name], Uniform) and priors[name].width > 0.99 * period
    return bool(free_time), bool(free_phase)


class Corrector:
    """Gives the corrected waveform and its error basis at the generator's frequencies ``bins``."""

    def __init__(
        self, model: ErrorModel, generator: WaveformGenerator, bins: slice, free: Freedom
    ) -> None:
        forget(generator)
        self.reference = check_approximate(model.provenance, generator)
        self.model, self.generator, self.bins, self.free = model, generator, bins, free
        self.decoder = model.representation.decoder(model.provenance, generator, bins, model.basis)
        self._fixed = model.provenance.fixed

    def describe(self, parameters: Parameters) -> dict[str, float]:
        """The source's description. Refuses one that moves what was fixed in training."""
        source = describe(self.generator, parameters)
        for name, value in self._fixed.items():
            if name in source and not is_at(source[name], value) and math.isfinite(source[name]):
                raise ValueError(
                    f"The training had {name} fixed at {value:.10g}, but it is {source[name]:.10g} "
                    "here. Use the same value, or build the training set with it free."
                )
        return source

    def __call__(self, parameters: Parameters) -> Expansion | None:
        """None where the generator gives no waveform."""
        source = self.describe(parameters)
        try:
            prediction = self.model.predict(source, self.free)
        except KeyError as error:
            raise ValueError(
                f"The error model needs the parameter {error}. Give it a prior or a value."
            ) from error
        return self.decoder(parameters, source, prediction)
