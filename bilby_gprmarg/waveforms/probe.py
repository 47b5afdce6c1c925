"""Find out by experiment how a generator depends on distance, phase and inclination."""

from collections.abc import Collection, Sequence

import numpy as np
from bilby.gw import WaveformGenerator

from ..arrays import Array, Parameters
from .calls import identity, strain
from .harmonics import GENERIC_INCLINATION, MODES, POLARIZATIONS, sampled_modes
from .parameters import PROJECTION, is_binary
from .symmetry import Symmetry, ordered_outputs, stacked

# Loose enough for the tapers of a time-domain model, far below any higher mode.
TOLERANCE = 1e-3
_DISTANCES = ("luminosity_distance", "distance")
_DOMINANT_MODE = {
    "TaylorF2",
    "IMRPhenomA",
    "IMRPhenomB",
    "IMRPhenomC",
    "IMRPhenomD",
    "IMRPhenomXAS",
    "IMRPhenomT",
    "SEOBNRv1",
    "SEOBNRv2",
    "SEOBNRv2_opt",
    "SEOBNRv4",
    "SEOBNRv4_opt",
    "SEOBNRv4_ROM",
    "SEOBNRv4T",
    "SEOBNRv5_ROM",
}


def agree(left: Array, right: Array, tolerance: float = TOLERANCE) -> bool:
    """Whether two waveforms differ by less than ``tolerance`` of their norm."""
    return bool(np.linalg.norm(left - right) <= tolerance * np.linalg.norm(right))


def is_dominant_mode_by_name(generator: WaveformGenerator) -> bool:
    """Whether this is one of bilby's source models, with a LAL model of the (2, 2) mode alone."""
    described = identity(generator)
    options = described["waveform_arguments"]
    return (
        described["source_model"].startswith("bilby.gw.source.lal_binary_")
        and str(options.get("waveform_approximant")).partition("_NRTidal")[0] in _DOMINANT_MODE
        and options.get("pn_amplitude_order", 0) == 0
    )


def reoriented(arguments: Parameters, symmetry: Symmetry) -> dict[str, float]:
    """The same source, at other values of every parameter that ``symmetry`` calls exact."""
    moved = dict(arguments)
    if "phase" in symmetry.exact:
        moved["phase"] = arguments["phase"] + 0.7
    if "theta_jn" in symmetry.exact:
        near = abs(arguments["theta_jn"] - GENERIC_INCLINATION) < 0.3
        moved["theta_jn"] = 2.5 if near else GENERIC_INCLINATION
    if symmetry.distance:
        moved[symmetry.distance] = 1.5 * arguments[symmetry.distance]
    return moved


def obeys(
    symmetry: Symmetry, before: Array, old: Parameters, after: Array, new: Parameters
) -> bool:
    """Whether the components ``before``, at ``old``, predict the outputs ``after``, at ``new``."""
    return agree(symmetry.mixing(new) @ symmetry.reduce(before, old), after)


def find_symmetry(
    generator: WaveformGenerator, sources: Sequence[Parameters], shared: Collection[str]
) -> Symmetry:
    """The symmetry that a cheap generator shows at all of ``sources`` (its own arguments).

    Only the arguments that it has ``shared`` with the other model can be exact.
    """
    names = ordered_outputs(list(strain(generator, sources[0])))
    waveforms = [stacked(strain(generator, source), names, slice(None)) for source in sources]

    def holds(symmetry: Symmetry, starts: Sequence[Array] = waveforms) -> bool:
        for source, start in zip(sources, starts, strict=False):
            moved = reoriented(source, symmetry)
            moved.update({name: source[name] + 0.1 for name in symmetry.unused})
            try:
                after = stacked(strain(generator, moved), names, slice(None))
            except Exception:
                return False
            if not (np.any(after) and obeys(symmetry, start, source, after, moved)):
                return False
        return True

    distance = next((d for d in _DISTANCES if d in shared and holds(Symmetry(names, d))), None)
    unused = tuple(
        name for name in PROJECTION if name in sources[0] and holds(Symmetry(names, unused=(name,)))
    )
    orders = (2, -2, 1, -1) if "phase" in shared else ()
    order = next((m for m in orders if holds(Symmetry(names, phase_order=m))), 0)
    oriented = names == POLARIZATIONS and "theta_jn" in shared
    inclination = oriented and holds(Symmetry(names, inclination=True))
    if oriented and "phase" in shared and is_binary(shared) and not order:
        modes = [sampled_modes(generator, sources[0])]
        if holds(Symmetry(names, modes=MODES), modes):
            return Symmetry(names, distance, modes=MODES, unused=unused)
    return Symmetry(names, distance, order, inclination, unused=unused)
