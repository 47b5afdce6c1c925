"""Leave out the many components and sidebands that are too small to matter, to speed up a call."""

from dataclasses import replace

import numpy as np

from ...arrays import Array
from .regression import Part

# The training points at which the sidebands' sizes are measured.
_POINTS = 64
# The share of a basis waveform's power that may move from its least components to the others.
_MOVED = 0.03


def pruned(part: Part, root: Array, tolerance: float) -> Part:
    """The ``part`` without its least features. What is dropped of the waveform joins its error.

    Parameters
    ----------
    part
        With every component.
    root
        (K, K) takes features to those whose inner product is the dot product.
    tolerance
        The mean power of the waveform that may be dropped.
    """

    def power(features: Array) -> Array:
        return np.sum(np.abs(features @ root) ** 2, axis=-1)

    inputs = part.process.inputs[:: max(len(part.process.inputs) // _POINTS, 1), :7]
    sizes = power(part.sideband_features(inputs)).mean(axis=0)
    kept = _beyond(sizes, tolerance)

    errors = part.errors.copy()
    for row, powers in zip(errors, power(errors), strict=True):
        large = _beyond(powers, _MOVED * powers.sum())
        row *= large[:, None] * np.sqrt(powers.sum() / (powers[large].sum() + 1e-300))
    used = kept.any(axis=0) | errors.any(axis=(0, 2))
    return replace(
        part,
        components=part.components[used],
        mean=part.mean[used],
        shapes=np.ascontiguousarray(part.shapes[:, used]),
        kept=kept[:, used],
        floor=part.floor + float(sizes[~kept].sum()),
        errors=errors[:, used],
    )


def _beyond(powers: Array, total: float) -> Array:
    """Which ``powers`` are left once the least, that add up to at most ``total``, are dropped."""
    ordered = np.sort(powers, axis=None)
    dropped = min(int(np.sum(ordered.cumsum() <= total)), len(ordered) - 1)
    return powers >= ordered[dropped]
