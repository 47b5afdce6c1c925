"""Call a bilby waveform generator safely."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from bilby.gw import WaveformGenerator

from ..arrays import Array, Parameters
from .parameters import derived, is_binary


class WaveformFailure(ValueError):
    """A model returned no usable waveform."""


def forget(generator: WaveformGenerator) -> None:
    """Empty a generator's cache, which bilby keeps through a failed call or a change of grid."""
    generator._cache = {"parameters": None, "waveform": None, "model": None}


def strain(generator: WaveformGenerator, parameters: Parameters) -> dict[str, Array]:
    """The generator's frequency-domain outputs, all finite. They are its cache: do not write."""
    try:
        outputs = generator.frequency_domain_strain(dict(parameters))
    except BaseException:
        forget(generator)
        raise
    if outputs is None:
        raise WaveformFailure("The model returned no waveform.")
    if not isinstance(outputs, Mapping):
        raise WaveformFailure(
            f"The model returned a {type(outputs).__name__}. Have it return a dict of arrays, "
            "such as {'plus': ..., 'cross': ...}."
        )
    for name, values in outputs.items():
        if np.shape(values) != generator.frequency_array.shape:
            raise WaveformFailure(
                f"The model's output {name!r} has shape {np.shape(values)}. Have it return one "
                f"value for each of the {len(generator.frequency_array)} frequencies."
            )
        if not np.isfinite(values).all():
            raise WaveformFailure(f"The model's output {name!r} holds NaN or infinity.")
    return dict(outputs)


def source_arguments(generator: WaveformGenerator, parameters: Parameters) -> dict[str, Any]:
    """What the generator would hand to its source model, the waveform arguments aside."""
    try:
        converted = generator.parameter_conversion(dict(parameters))[0]
    except KeyError as error:
        raise ValueError(
            f"The generator's parameter conversion needs {error}. Give it a prior or a value."
        ) from error
    converted = {**getattr(generator, "defaults", {}), **converted}
    missing = sorted(set(generator.source_parameter_keys) - set(converted))
    if missing and is_binary(converted):  # A user's model may take any usual mass or spin.
        converted = {**derived(converted), **converted}
        missing = [name for name in missing if name not in converted]
    if missing:
        raise ValueError(
            f"The waveform model needs {', '.join(missing)}, which cannot be derived from "
            f"{', '.join(parameters)}. Give each a prior or a value."
        )
    return {key: converted[key] for key in sorted(generator.source_parameter_keys)}


def _as_given(parameters: dict[str, Any]) -> tuple[dict[str, Any], list[str]]:
    return parameters, []


def without_conversion(generator: WaveformGenerator) -> WaveformGenerator:
    """A view of the generator that takes its source model's own arguments."""
    view = copy.copy(generator)
    view.parameter_conversion = _as_given
    forget(view)
    return view


def check_generator(generator: object, role: str) -> None:
    """Refuse anything but a bilby generator that has a frequency grid."""
    if hasattr(generator, "simulations"):
        raise ValueError(
            f"This needs the {role} model at points of its own choice, and a catalogue has only "
            "its simulations. Pass a generator, or build the training set anew from the catalogue."
        )
    if not isinstance(generator, WaveformGenerator):
        raise ValueError(
            f"The {role} model is a {type(generator).__name__}. Wrap it in a "
            "bilby.gw.WaveformGenerator."
        )
    if generator.duration is None or generator.sampling_frequency is None:
        raise ValueError(
            f"The {role} generator has no frequency grid. Give it a duration and a "
            "sampling_frequency."
        )


def sampled_strain(
    generator: WaveformGenerator, parameters: Parameters, outputs: Sequence[str], bins: slice
) -> Array | None:
    """(P, F) a copy of the named outputs at ``bins``, unchecked: for use inside a sampler.

    None where the generator gives none, as bilby's does when told to catch waveform errors.

    Parameters
    ----------
    generator, parameters
        A bilby generator, and what to call it with.
    """
    try:
        found = generator.frequency_domain_strain(dict(parameters))
    except BaseException:
        forget(generator)
        raise
    return None if found is None else np.array([found[n][bins] for n in outputs], dtype=complex)
