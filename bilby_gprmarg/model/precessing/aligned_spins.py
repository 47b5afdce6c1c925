"""Present the modes of an aligned-spin binary as the harmonics of one that does not precess."""

from dataclasses import replace

import numpy as np

from ...training.training_set import TrainingSet
from ...waveforms.harmonics import GENERIC_INCLINATION, angular_factors
from ...waveforms.parameters import further_arguments, is_binary
from ...waveforms.precessing.blocks import Block, rows_of, view_matrix
from ...waveforms.precessing.harmonics import Harmonics, kept_bins
from ...waveforms.precessing.options import reference_frequency
from ...waveforms.precessing.rotations import from_angles

_HIGHEST_ELL = 5


def has_binary_modes(training_set: TrainingSet) -> bool:
    """Whether a set holds the modes of binaries that differ in nothing but masses and spins."""
    provenance = training_set.provenance
    symmetry = provenance.symmetry
    others = set(further_arguments(provenance.arguments)) & set(provenance.bounds)
    return (
        (2, 2) in symmetry.modes
        and max(ell for ell, _ in symmetry.modes) <= _HIGHEST_ELL
        and is_binary(provenance.reference_arguments)
        and symmetry.distance == "luminosity_distance"
        and others <= set(provenance.fixed)
        and bool(training_set.accurate.any(axis=(1, 2)).all())
    )


def with_blocks(training_set: TrainingSet) -> TrainingSet:
    """The set as a precessing one is stored: one view of both models, and the components."""
    provenance, modes = training_set.provenance, training_set.provenance.symmetry.modes
    blocks = tuple(Block(*mode) for mode in modes)
    in_band = training_set.accurate.any(axis=(0, 1)) & training_set.approximate.any(axis=(0, 1))
    bins = kept_bins(provenance.frequencies, np.asarray(in_band))
    factors = angular_factors(modes, GENERIC_INCLINATION, 0.0)
    matrix = view_matrix(blocks, from_angles(np.pi / 2, GENERIC_INCLINATION))
    components = np.zeros((len(training_set), matrix.shape[1], len(bins)), dtype=complex)
    for column, (block, rows) in enumerate(rows_of(blocks).items()):
        row = rows.start + block.ell + block.m
        ratio = factors[0, column] / matrix[0, row]
        components[:, row] = ratio * training_set.accurate[:, column, list(bins)]
    reference = reference_frequency(provenance.accurate["waveform_arguments"])
    return replace(
        training_set,
        sources=training_set.sources.assign(theta_jn=GENERIC_INCLINATION, phase=0.0),
        accurate=factors @ training_set.accurate,
        approximate=factors @ training_set.approximate,
        harmonics=components,
        provenance=replace(
            provenance,
            symmetry=replace(provenance.symmetry, modes=()),
            harmonics=Harmonics(blocks, bins, reference, "model"),
        ),
    )
