"""Refuse a generator or a parameter that is not what the training saw."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from bilby.gw import WaveformGenerator

from ..arrays import Array
from ..waveforms.identity import is_unknown
from ..waveforms.model import Evaluation, WaveformModel
from ..waveforms.probe import agree
from ..waveforms.symmetry import stacked
from .caller import Caller
from .journal import failure_text
from .provenance import Provenance
from .samples import varies
from .training_set import TrainingSet

# Arguments that set the band or the handling of errors, and not the waveform within the band.
_NEUTRAL = {"minimum_frequency", "maximum_frequency", "catch_waveform_errors"}
_REMEDY = "Use the generator that it was trained with, or train again with this one."
# The same model gives the same waveform this closely on any machine.
_SAME = 1e-5


def _options(identity: Mapping[str, Any]) -> dict[str, Any]:
    found = {**identity.get("generator_options", {}), **identity.get("captured", {})}
    found |= identity["waveform_arguments"]
    return {name: value for name, value in found.items() if name not in _NEUTRAL}


def contradiction(trained: Mapping[str, Any], given: Mapping[str, Any], role: str) -> str | None:
    """What shows, by their identities alone, that two models in this ``role`` differ.

    Parameters
    ----------
    trained, given
        The identity that the training recorded, and that of the generator at hand.
    role
        "accurate" or "approximate".
    """
    names = [item["source_model"].rpartition(".")[2] for item in (trained, given)]
    if names[0] != names[1]:
        return (
            f"The training used the source model {names[0]} as its {role} model, but this "
            f"generator has {names[1]}."
        )
    old, new = _options(trained), _options(given)
    for key in sorted(set(old) & set(new)):
        if old[key] != new[key] and not is_unknown(old[key]):
            return (
                f"The training's {role} model had {key} = {old[key]!r}, but this generator has "
                f"{new[key]!r}."
            )
    return None


def check_same_model(trained: Mapping[str, Any], given: Mapping[str, Any], role: str) -> None:
    """Refuse a model whose identity is in :func:`contradiction` with the training's.

    Parameters
    ----------
    trained, given
        The identity that the training recorded, and that of the generator at hand.
    role
        "accurate" or "approximate".
    """
    if (found := contradiction(trained, given, role)) is not None:
        raise ValueError(f"{found} {_REMEDY}")


def changes(trained: Mapping[str, Any], given: Mapping[str, Any]) -> list[str]:
    """All that differs between two identities and might change the waveform, in words.

    An option that only one of them sets may be at its default, and changed code may compute the
    same. Only a call can tell.
    """
    kept = ("code", "conversion", "generator_class", "duration", "start_time")
    old, new = (
        _options(item) | {key: item[key] for key in kept if key in trained}
        for item in (trained, given)
    )
    return [
        f"{key} was {old.get(key, 'unset')} and is {new.get(key, 'unset')}"
        for key in sorted({*old, *new})
        if old.get(key) != new.get(key)
    ]


def check_accurate(training_set: TrainingSet, evaluation: Evaluation, caller: Caller) -> None:
    """Refuse an accurate model whose identity has changed, unless it gives a stored waveform.

    Parameters
    ----------
    training_set
        Holds the stored waveforms.
    evaluation, caller
        Of the generator at hand.
    """
    changed = changes(training_set.provenance.accurate, evaluation.model.identity)
    if not changed:
        return
    # The middle of the list is less likely than its ends to be special, as equal masses are.
    row = len(training_set) // 2
    arguments = evaluation.model.arguments(training_set.points.iloc[row].to_dict())
    if evaluation.mode_phase_offsets is not None and not evaluation.model.offers_modes:
        raise ValueError(
            "The training took modes straight from LAL, which this generator's options rule out "
            f"({'; '.join(changed)}). {_REMEDY}"
        )
    found = caller.one(evaluation, arguments)
    if isinstance(found, BaseException):
        changed.append(f"it fails with {failure_text(found)}")
    elif agree(evaluation.split(found)[0], training_set.accurate[row], _SAME):
        return
    raise ValueError(
        "This generator does not give the waveform that the training's accurate model gave "
        f"({'; '.join(changed)}). {_REMEDY}"
    )


def shared_bins(frequencies: Array, generator: WaveformGenerator) -> tuple[Array, Array]:
    """Where the two grids meet: indices into ``frequencies``, and into the generator's."""
    position = frequencies * generator.duration
    bins = np.rint(position).astype(int)
    shared = (np.abs(position - bins) < 1e-6) & (bins < len(generator.frequency_array))
    return np.flatnonzero(shared), bins[shared]


def check_approximate(provenance: Provenance, model: WaveformModel) -> dict[str, Array]:
    """Recognize the approximate model by its identity, and then by the waveform that it gives.

    Returns that waveform.
    """
    check_same_model(provenance.approximate, model.identity, "approximate")
    unknown = sorted(model.argument_names - set(provenance.reference_arguments))
    if unknown:
        raise ValueError(
            f"This generator's source model takes {', '.join(unknown)}, which the training never "
            f"saw. {_REMEDY}"
        )
    outputs = model.strain(provenance.reference_arguments)
    rows, bins = shared_bins(provenance.frequencies, model.generator)
    found = stacked(outputs, provenance.symmetry.outputs, bins)
    expected = provenance.reference_outputs[:, rows]
    # Each may have a band of its own; whether the model covers this one is checked apart.
    both = found.any(axis=0) & expected.any(axis=0)
    if not agree(found[:, both], expected[:, both]) or both.any() != expected.any():
        changed = "; ".join(changes(provenance.approximate, model.identity))
        raise ValueError(
            "This generator does not give the waveform that the training's approximate model "
            f"gave ({changed or 'its band or its library has changed'}). {_REMEDY}"
        )
    return outputs


def is_at(values: Any, fixed: float) -> Any:
    """Whether ``values`` equal ``fixed``, up to the rounding of a change of parameters."""
    relative = 1e-9 if abs(fixed) < 1e8 else 1e-14  # A GPS time needs the finer one.
    return abs(values - fixed) <= (relative * abs(fixed) or 1e-12)


def check_fixed(provenance: Provenance, described: pd.DataFrame, where: str) -> None:
    """Refuse points that move a parameter which was fixed in training.

    Parameters
    ----------
    provenance
        Of the training.
    described
        A row for each point.
    where
        What the points are, for the message.
    """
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
