"""What a training set records of how a precessing model's harmonics were obtained."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from ...arrays import Array
from .blocks import Block

# Once its carrier is taken out, a component is smooth enough for so few frequencies.
_KEPT_FREQUENCIES = 500


@dataclass(frozen=True)
class Harmonics:
    """Which components are stored, and where they came from.

    Parameters
    ----------
    blocks
        The co-precessing modes that the accurate model has.
    bins
        The indices, among the training set's frequencies, at which the components are kept.
    reference_frequency
        Where the spins are defined, in Hz.
    origin
        ``"model"`` for one call of a model that gives modes, ``"function"`` for one call of the
        user's function, or ``"views"`` for several calls of the generator.
    """

    blocks: tuple[Block, ...]
    bins: tuple[int, ...]
    reference_frequency: float
    origin: str

    def to_header(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_header(cls, header: dict[str, Any]) -> "Harmonics":
        blocks = tuple(Block(*block) for block in header["blocks"])
        return cls(**{**header, "blocks": blocks, "bins": tuple(header["bins"])})


def kept_bins(frequencies: Array, in_band: Array) -> tuple[int, ...]:
    """Indices of ``frequencies``, evenly spaced in ln f from the first that is ``in_band``."""
    low = frequencies[in_band & (frequencies > 0)][0]
    wanted = np.geomspace(low, frequencies[-1], _KEPT_FREQUENCIES)
    bins = np.rint((wanted - frequencies[0]) / (frequencies[1] - frequencies[0]))
    return tuple(np.unique(bins).astype(int).tolist())
