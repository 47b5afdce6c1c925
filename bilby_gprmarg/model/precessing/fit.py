"""Fit a precessing error model, and measure it against both models' own waveforms."""

import numpy as np
from bilby.gw.detector import Interferometer

from ...arrays import Array
from ...training.training_set import TrainingSet
from ...waveforms.alignment import best_alignment, shift_factor
from ...waveforms.noise import component_weights
from ..anchors import Anchor
from ..coordinates import bounded_names
from ..error_model import ErrorModel, library_versions
from ..fit import Settings
from ..representations.precessing import FEWEST_POINTS, Precessing
from ..shifts import Shifts
from .aligned_spins import with_blocks
from .decoder import fallback_nodes
from .encoding import Encoded, encode
from .error_covariance import Fitter
from .layout import COORDINATES, Band
from .surrogate import Surrogate, encoded_terms

# The whole error is spread over this many cosines across the band, held at this many nodes.
_FALLBACK_SHAPES, _FALLBACK_NODES = 5, 48


def fit_precessing(
    kind: type[Precessing],
    given: TrainingSet,
    detectors: list[Interferometer],
    settings: Settings,
) -> ErrorModel:
    """The error model in a representation that regresses the accurate model against a carrier.

    Parameters
    ----------
    kind
        That representation.
    given, detectors, settings
        The training set, and the other arguments of ``train``.
    """
    if not kind.preference(given):
        raise ValueError(
            f"The {kind.name} representation needs {kind.needs}, at {FEWEST_POINTS} points or "
            "more. This training set lacks that, and the log of its build may say why. Build "
            "another, or choose another representation."
        )
    kernel, jitter, previous = settings.kernel, settings.jitter, settings.previous
    training_set = with_blocks(given) if given.harmonics is None else given
    provenance, encoded = training_set.provenance, encode(training_set, detectors)
    earlier = getattr(getattr(previous, "representation", None), "surrogate", None)
    if earlier is not None and earlier.layout.blocks != encoded.layout.blocks:
        earlier = None
    fitter = Fitter(encoded, kernel, jitter)
    drafts = fitter.drafts(earlier and earlier.parts)
    weights = component_weights(detectors, provenance.symmetry, provenance.frequencies)[0]
    misfit, before, spectrum = _against_waveforms(training_set, encoded, weights)
    norms = fitter.powers(encoded.features)
    parts = fitter.parts(drafts, float(np.mean(misfit * norms)))

    frequencies, points = provenance.frequencies, encoded.points[:, 0]
    rate = np.pi * float(spectrum @ frequencies)
    shifts = Shifts.regress(
        points, encoded.shifts, Anchor(), kernel, rate, earlier and earlier.shifts
    )
    surrogate = Surrogate(encoded.layout, tuple(parts), shifts, encoded.anchor)
    predicted = sum(
        part.floor
        + fitter.powers(part.errors).sum()
        * part.scale(part.process.inputs, part.process.held_out_variances)
        for part in parts
    )
    # With time or phase held fixed, the error of its shift counts too.
    cost = 4 * np.array([[np.pi**2 * spectrum @ frequencies**2, -rate], [-rate, 1]])
    actual, expected = shifts.held_out_error(cost, provenance.free)
    track, nothing = encoded.layout.track, np.zeros((0, 0), dtype=complex)
    nodes = fallback_nodes(track.low, track.high, _FALLBACK_NODES)
    place = np.interp(nodes, frequencies, np.cumsum(spectrum))
    shapes = np.cos(np.pi * np.outer(np.arange(_FALLBACK_SHAPES), place))
    shapes[1:] *= 2**0.5
    bounded = tuple(name for name in bounded_names(training_set) if name != "theta_jn")
    return ErrorModel(
        coordinates=COORDINATES,
        accurate_calls=training_set.accurate_calls,
        mismatch_before=before / 2,
        mismatch_after=(sum(draft.powers for draft in drafts) / norms + misfit + actual) / 2,
        mismatch_predicted=(predicted / norms + expected) / 2,
        representation_mismatch=float(np.median(misfit) / 2),
        representation=kind(surrogate, shapes * (before.mean() / _FALLBACK_SHAPES) ** 0.5),
        provenance=given.provenance,
        process=fitter.over_coordinates(drafts[0].process),
        targets=np.zeros((len(points), 0), dtype=complex),
        error_basis=nothing,
        full_basis=nothing,
        shifts=shifts,
        bounded=bounded,
        bounded_points=training_set.sources[list(bounded)].to_numpy(),
        versions=library_versions(),
    )


def _against_waveforms(
    training_set: TrainingSet, encoded: Encoded, weights: Array
) -> tuple[Array, Array, Array]:
    """Decode each point's own features, and compare them with the waveforms that were stored.

    Returns
    -------
    misfit, before
        (N,) the squared relative distance to the accurate waveform, and that to the approximate
        one at the best time and phase.
    spectrum
        (F,) a typical signal's share of its squared SNR at each frequency.
    """
    frequencies = training_set.provenance.frequencies
    band, track = Band(encoded.layout, frequencies), encoded.layout.track
    weights = weights * ((frequencies >= track.low) & (frequencies <= track.high))
    misfit: list[float] = []
    before: list[float] = []
    spectrum = np.zeros(len(frequencies))
    for row, (binary, carrier) in enumerate(zip(encoded.binaries, encoded.carriers, strict=True)):
        own = encoded.features[row], encoded.times[row], encoded.phases[row]
        split, orders = encoded_terms(band, binary, carrier, *own).harmonics()
        harmonics, accurate = split.rows(), training_set.accurate[row]
        power = np.sum(weights * np.abs(accurate) ** 2, axis=0)
        fast = training_set.approximate[row]
        shift = best_alignment(harmonics, orders, fast, weights, frequencies)
        factor = shift_factor(frequencies, orders, *shift)
        differences = harmonics.sum(0) - accurate, np.sum(harmonics * factor[:, None], 0) - fast
        for found, difference in zip((misfit, before), differences, strict=True):
            found.append(np.sum(weights * np.abs(difference) ** 2) / power.sum())
        spectrum += power / power.sum() / len(training_set)
    return np.array(misfit), np.array(before), spectrum
