"""An error model joined to the generator that it corrects, on one band."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from bilby.core.prior import Uniform
from bilby.gw import WaveformGenerator

from ..arrays import Parameters
from ..reporting import warn
from ..training.compatibility import check_approximate, is_at
from ..training.priors import is_free
from ..waveforms.calls import forget
from ..waveforms.expansion import WaveformWithErrorBasis
from ..waveforms.model import WaveformModel
from ..waveforms.parameters import describe
from .error_model import ErrorModel
from .representation import Prediction

_LOOSE_PHASE = 0.3


class FreeTimeAndPhase(NamedTuple):
    """What the priors make of the shift in time and phase between the two models.

    ``time`` and ``phase`` say whether that parameter absorbs any error in its shift. Unless the
    waveform is ``shifted``, they absorb the whole shift, and keep the approximate model's meaning.
    """

    time: bool
    phase: bool
    shifted: bool


def free_time_and_phase(
    model: ErrorModel, priors: Mapping[str, Any] | None, time: str = "geocent_time"
) -> FreeTimeAndPhase:
    """The freedom that these priors leave. Where they do not say, the training region decides.

    Parameters
    ----------
    model
        The error model.
    priors
        The likelihood's, if it has any.
    time
        The name of the sampled time.
    """
    if model.shifts is None:
        return FreeTimeAndPhase(False, False, False)
    provenance, given = model.provenance, priors or {}
    free_time = provenance.free[0]
    flat, errors = free_time, model.shifts.typical_error
    if time in given and "geocent_time" not in provenance.bounds:
        prior = given[time]
        width = prior.rescale(0.99) - prior.rescale(0.01) if is_free(prior) else 0.0
        free_time = width > 10 * errors[0]
        flat = isinstance(prior, Uniform) and width > 4 * np.abs(model.shifts.values[:, 0]).max()
    turns = "phase" in provenance.symmetry.exact or model.abilities.marginalizes_phase
    free_phase = turns and "phase" not in provenance.pinned
    for name in ("phase", "delta_phase") if turns else ():
        if name in given:
            period = 2 * math.pi / (abs(provenance.symmetry.phase_order) or 1)
            free_phase = isinstance(given[name], Uniform) and given[name].width > 0.99 * period
    if priors is not None and not free_phase and errors[1] > _LOOSE_PHASE:
        warn(
            f"The phase is not free, and its offset between the two models is known only to "
            f"{errors[1]:.2g} rad. That error is marginalized, which widens the posterior. Give "
            "phase a uniform prior, or train on more points over a smaller region."
        )
    return FreeTimeAndPhase(
        bool(free_time), bool(free_phase), not (free_time and flat and free_phase)
    )


class Corrector:
    """Gives the corrected waveform and its error basis at the generator's frequencies ``bins``.

    Parameters
    ----------
    model, generator
        The error model, and the fast generator that it was trained with.
    bins
        The band, on that generator's grid.
    free
        What the priors make of time and phase.
    """

    def __init__(
        self, model: ErrorModel, generator: WaveformGenerator, bins: slice, free: FreeTimeAndPhase
    ) -> None:
        forget(generator)
        self.reference = check_approximate(model.provenance, WaveformModel(generator))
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

    def predict(self, source: Parameters) -> Prediction:
        try:
            return self.model.predict(source, self.free[:2] if self.free.shifted else None)
        except KeyError as error:
            raise ValueError(
                f"The error model needs the parameter {error}. Give it a prior or a value."
            ) from error

    def __call__(self, parameters: Parameters) -> WaveformWithErrorBasis | None:
        """None where the generator gives no waveform."""
        source = self.describe(parameters)
        return self.decoder(parameters, source, self.predict(source))
