"""Describe a source in a way that does not depend on how its prior was parametrized.

A source is described by its model's own arguments. For a compact binary, every usual mass and
spin parameter is derived from those, so that a training set and a prior can be compared.
"""

import math
from collections.abc import Collection
from numbers import Real

from bilby.gw import WaveformGenerator

from ..arrays import Parameters

SPIN_ARGUMENTS = ("a_1", "a_2", "tilt_1", "tilt_2", "phi_12", "phi_jl")
BINARY_ARGUMENTS = ("mass_1", "mass_2", *SPIN_ARGUMENTS)
MASSES = ("chirp_mass", "mass_ratio", "mass_1", "mass_2", "total_mass", "symmetric_mass_ratio")
ALIGNED_SPINS = ("chi_1", "chi_2")
IN_PLANE_SPINS = ("chi_1_in_plane", "chi_2_in_plane")
# What follows from a binary's arguments.
DERIVED = frozenset(
    {*MASSES, *ALIGNED_SPINS, *IN_PLANE_SPINS, "chi_eff", "chi_p", "lambda_tilde"}
    | {"cos_tilt_1", "cos_tilt_2", "cos_theta_jn"}
) - {"mass_1", "mass_2"}
# What a detector, not the source model, makes use of.
PROJECTION = ("ra", "dec", "psi", "geocent_time")


def is_binary(names: Collection[str]) -> bool:
    """Whether these are the arguments of one of bilby's compact-binary source models."""
    return all(name in names for name in BINARY_ARGUMENTS)


def describe(generator: WaveformGenerator, parameters: Parameters) -> dict[str, float]:
    """Every number that is given, that the generator's conversion adds, or that follows."""
    converted = generator.parameter_conversion(dict(parameters))[0]
    source = {
        name: float(value)
        for name, value in {**getattr(generator, "defaults", {}), **converted}.items()
        if isinstance(value, float | Real)
    }
    if is_binary(source):
        source.update(derived(source))
    return source


def derived(source: Parameters) -> dict[str, float]:
    """The usual masses and spins of a binary that is given by its arguments."""
    mass_1, mass_2 = source["mass_1"], source["mass_2"]
    if not (mass_1 > 0 and mass_2 > 0):
        mass_1 = mass_2 = math.nan
    total = mass_1 + mass_2
    eta = mass_1 * mass_2 / total**2
    found = {
        "chirp_mass": total * eta**0.6,
        "mass_ratio": mass_2 / mass_1,
        "total_mass": total,
        "symmetric_mass_ratio": eta,
    }
    for body in "12":
        spin, tilt = source[f"a_{body}"], source[f"tilt_{body}"]
        in_plane = spin * math.sin(tilt)
        found[f"chi_{body}"] = spin * math.cos(tilt)
        found[f"chi_{body}_in_plane"] = in_plane if abs(in_plane) > 1e-12 else 0.0
        found[f"cos_tilt_{body}"] = math.cos(tilt)
    ratio = found["mass_ratio"]
    found["chi_eff"] = (found["chi_1"] + ratio * found["chi_2"]) / (1 + ratio)
    weight = ratio * (4 * ratio + 3) / (4 + 3 * ratio)
    found["chi_p"] = max(found["chi_1_in_plane"], weight * found["chi_2_in_plane"])
    if "theta_jn" in source:
        found["cos_theta_jn"] = math.cos(source["theta_jn"])
    if "lambda_1" in source and "lambda_2" in source:
        found["lambda_tilde"] = (16 / 13 / total**5) * (
            (mass_1 + 12 * mass_2) * mass_1**4 * source["lambda_1"]
            + (mass_2 + 12 * mass_1) * mass_2**4 * source["lambda_2"]
        )
    return found


def shaping_names(arguments: Collection[str], precessing: bool) -> list[str]:
    """The names that pin down a waveform, given the source models' ``arguments``.

    For aligned spins, the magnitudes and angles say nothing that chi_1 and chi_2 do not.
    """
    if not is_binary(arguments):
        return sorted(arguments)
    spins = SPIN_ARGUMENTS if precessing else ()
    return [*MASSES, *ALIGNED_SPINS, *IN_PLANE_SPINS, *spins, *further_arguments(arguments)]


def further_arguments(arguments: Collection[str]) -> list[str]:
    """Those of a binary's ``arguments`` that its masses and spins do not settle."""
    return sorted(set(arguments) - DERIVED - set(BINARY_ARGUMENTS))


def is_precessing(source: Parameters) -> bool:
    """Whether a :func:`describe`-d binary has spin in its orbital plane."""
    return any(source.get(name, 0) != 0 for name in IN_PLANE_SPINS)
