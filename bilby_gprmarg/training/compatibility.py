"""Refuse a generator or a parameter that is not what the training saw."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from bilby.gw import WaveformGenerator

from ..arrays import Array
from ..waveforms.calls import identity, strain, without_conversion
from ..waveforms.probe import agree
from ..waveforms.symmetry import stacked
from .provenance import Provenance
from .samples import varies

# Arguments that set the band or the handling of errors, and not the waveform within the band.
_NEUTRAL = {"minimum_frequency", "maximum_frequency", "catch_waveform_errors"}


def check_same_model(trained: Mapping[str, Any], given: Mapping[str, Any], role: str) -> None:
    """Compare two generators' identities by name."""
    remedy = "Use the generator that it was trained with, or train again with this one."
    names = [item["source_model"].rpartition(".")[2] for item in (trained, given)]
    if names[0] != names[1]:
        raise ValueError(
            f"The training used the source model {names[0]} as its {role} model, but this "
            f"generator has {names[1]}. {remedy}"
        )
    old, new = trained["waveform_arguments"], given["waveform_arguments"]
    for key in sorted(set(old) & set(new) - _NEUTRAL):
        if old[key] != new[key]:
            raise ValueError(
                f"The training's {role} model had {key} = {old[key]!r}, but this generator has "
                f"{new[key]!r}. {remedy}"
            )


def shared_bins(frequencies: Array, generator: WaveformGenerator) -> tuple[Array, Array]:
    """Where the two grids meet: indices into ``frequencies``, and into the generator's."""
    position = frequencies * generator.duration
    bins = np.rint(position).astype(int)
    shared = (np.abs(position - bins) < 1e-6) & (bins < len(generator.frequency_array))
    return np.flatnonzero(shared), bins[shared]


def check_approximate(provenance: Provenance, generator: WaveformGenerator) -> dict[str, Array]:
    """Recognize the approximate model by name, and then by the waveform that it gives.

    Returns that waveform.
    """
    given = identity(generator)
    check_same_model(provenance.approximate, given, "approximate")
    unknown = sorted(set(generator.source_parameter_keys) - set(provenance.reference_arguments))
    if unknown:
        raise ValueError(
            f"This generator's source model takes {', '.join(unknown)}, which the training never "
            "saw. Use the generator that it was trained with, or train again with this one."
        )
    outputs = strain(without_conversion(generator), provenance.reference_arguments)
    rows, bins = shared_bins(provenance.frequencies, generator)
    found = stacked(outputs, provenance.symmetry.outputs, bins)
    expected = provenance.reference_outputs[:, rows]
    # Each may have a band of its own; whether the model covers this one is checked apart.
    both = found.any(axis=0) & expected.any(axis=0)
    if not agree(found[:, both], expected[:, both]) or both.any() != expected.any():
        old, new = (
            {**item["waveform_arguments"], **{k: item[k] for k in ("duration", "start_time")}}
            for item in (provenance.approximate, given)
        )
        changes = [
            f"{key} was {old.get(key, 'unset')} and is {new.get(key, 'unset')}"
            for key in sorted({*old, *new})
            if old.get(key) != new.get(key)
        ]
        raise ValueError(
            "This generator does not give the waveform that the training's approximate model "
            f"gave ({'; '.join(changes) or 'its code or library has changed'}). Use the generator "
            "that it was trained with, or train again with this one."
        )
    return outputs


def is_at(values: Any, fixed: float) -> Any:
    """Whether ``values`` equal ``fixed``, up to the rounding of a change of parameters."""
    relative = 1e-9 if abs(fixed) < 1e8 else 1e-14  # A GPS time needs the finer one.
    return abs(values - fixed) <= (relative * abs(fixed) or 1e-12)


def check_fixed(provenance: Provenance, described: pd.DataFrame, where: str) -> None:
    """Refuse points that move a parameter which was fixed in training."""
    for name, value in provenance.fixed.items():
        if name not in described or is_at(described[name].dropna(), value).all():
            continue
        if varies(described[name].dropna()):
            raise ValueError(
                f"{name} shapes the waveform and is free in {where}, but the training only saw "
                f"{name} = {value:.10g}. Fix it there, or build the training set with it free."
            )
        raise ValueError(
            f"The training had {name} fixed at {value:.10g}, but {where} has it at "
            f"{described[name].iloc[0]:.10g}. Use the same value, or build the training set anew."
        )
