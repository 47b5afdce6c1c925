"""Take a training set's components to features: divide by the carrier, align, and fit splines."""

from dataclasses import dataclass

import numpy as np
from bilby.gw.detector import Interferometer
from scipy.linalg import solve

from ...arrays import Array
from ...training.training_set import TrainingSet
from ...waveforms.noise import component_weights
from ...waveforms.precessing.blocks import DOMINANT, Binary, rows_of
from ...waveforms.precessing.carrier import Carrier, Track
from ...waveforms.precessing.rotations import wigner_column
from ..shifts import spanning_edges, unwrap
from .layout import KNOTS, Layout, amplitude, coordinates

_TRACK_STEP = 0.03
# Penalties on a spline's value, slope and curvature, against a waveform of unit norm. They matter
# only where there is no signal, and there they continue the spline smoothly.
_SMOOTHING = (1e-11, 1e-8, 1e-7)


@dataclass(frozen=True, eq=False)
class Encoded:
    """N training points as features.

    Attributes
    ----------
    features
        (N, Q, K), in units of the Newtonian amplitude.
    inner
        (K, K) the inner product of one component's features, for a typical point.
    points
        (N, 2, 7) their coordinates.
    times, phases
        (N,) the shifts that take each carrier to the accurate model.
    anchor
        Which of a carrier's anchors those phases follow.
    """

    layout: Layout
    binaries: list[Binary]
    carriers: list[Carrier]
    features: Array
    inner: Array
    points: Array
    times: Array
    phases: Array
    anchor: int

    @property
    def angles(self) -> Array:
        """(N,) θ, up to a smooth function of the coordinates."""
        return self.phases - np.angle([carrier.in_plane[1] for carrier in self.carriers])

    @property
    def shifts(self) -> Array:
        """(N, 2) the shifts in time and phase, less the anchor."""
        anchors = [carrier.anchors[self.anchor] for carrier in self.carriers]
        return np.column_stack([self.times, self.phases - anchors])

    def half_turn(self, rows: Array) -> None:
        """Align the points at ``rows`` half an orbit on, which only the odd orders notice."""
        self.features[rows] *= ((-1.0) ** self.layout.component_orders)[:, None]
        rest = self.shifts[:, 1]
        self.phases[rows] -= np.pi * np.where(rest[rows] > np.median(rest), 1, -1)


def encode(training_set: TrainingSet, detectors: list[Interferometer]) -> Encoded:
    """The features of a set that holds harmonics, weighted by the detectors' noise."""
    provenance, stored = training_set.provenance, training_set.harmonics
    assert provenance.harmonics is not None and stored is not None
    bins, reference = np.array(provenance.harmonics.bins), provenance.harmonics.reference_frequency
    noise = component_weights(detectors, provenance.symmetry, provenance.frequencies)[0]
    noise = noise * (np.arange(len(noise)) >= bins[0]) * training_set.accurate.any(axis=(0, 1))
    if np.count_nonzero(noise[bins]) < 2:
        raise ValueError(
            "The accurate model has no signal in the detectors' band. Check the band, and the "
            "generator's minimum_frequency."
        )
    low, high = provenance.frequencies[np.flatnonzero(noise)[[0, -1]]].tolist()
    # Each kept frequency stands for those that are nearer to it than to another.
    weights = np.add.reduceat(noise, np.append(0, (bins[1:] + bins[:-1] + 1) // 2))
    in_band = (provenance.frequencies[bins] >= low) & (provenance.frequencies[bins] <= high)
    frequencies = provenance.frequencies[bins][in_band]
    weights = weights[in_band] * frequencies ** (-7 / 3)
    weights /= weights.sum()

    binaries = [Binary.of(source, reference) for source in training_set.sources.to_dict("records")]
    rough = Track(reference, low, high, _TRACK_STEP)
    layout = Layout.fitting(provenance.harmonics.blocks, binaries, rough)
    carriers = [Carrier.of(binary, layout.track) for binary in binaries]
    differences = [np.diff(np.eye(KNOTS), order, axis=0) for order in range(3)]
    penalty = sum(w * d.T @ d for w, d in zip(_SMOOTHING, differences, strict=True))
    features, shifts, inner = [], [], np.zeros((KNOTS, KNOTS))
    for binary, carrier, components in zip(binaries, carriers, stored, strict=True):
        scaled = components[:, in_band] * frequencies ** (7 / 6) / amplitude(binary)
        smooth = _demodulated(layout, carrier, scaled, frequencies)
        dominant = smooth[rows_of(layout.blocks)[DOMINANT].stop - 1]
        shifts.append(_alignment(dominant, frequencies, weights))
        design = layout.design(carrier, frequencies)
        weighted = design.T * weights
        smooth *= np.exp(2j * np.pi * frequencies * shifts[-1][0])
        features.append(solve(weighted @ design + penalty, weighted @ smooth.T, assume_a="pos").T)
        inner += weighted @ design / len(binaries)

    points = np.array([coordinates(carrier) for carrier in carriers])
    # A coordinate that the region holds fixed must not seem to vary by its rounding.
    points = np.where(np.ptp(points, axis=0) > 1e-10, points, points[0])
    times, phases = np.transpose(shifts)
    phases, anchor = _unwrapped(phases, np.array([c.anchors for c in carriers]), points[:, 0])
    turned = np.array(features) * np.exp(-1j * np.outer(phases, layout.component_orders))[..., None]
    return Encoded(layout, binaries, carriers, turned, inner, points, times, phases, anchor)


def _demodulated(layout: Layout, carrier: Carrier, components: Array, frequencies: Array) -> Array:
    """(Q, F) inertial ``components`` in the carrier's frame, with its phase taken out."""
    logs, rows = np.log(frequencies), []
    for block, own in rows_of(layout.blocks).items():
        rotors, turn = carrier.frames(block.order, logs)
        spin = turn + np.angle(carrier.in_plane[block.antisymmetric])
        phase = carrier.phases(block.order, logs)
        for k in range(-block.ell, block.ell + 1):
            turned = np.sum(wigner_column(block.ell, k, rotors) * components[own], axis=0)
            rows.append(turned * np.exp(-1j * (phase + (k - block.order) * spin)))
    return np.array(rows)


def _alignment(dominant: Array, frequencies: Array, weights: Array) -> tuple[float, float]:
    """The time and the orbital phase that best account for the ``dominant`` component's phase."""
    root = np.sqrt(weights) * np.abs(dominant)
    design = np.column_stack([-2 * np.pi * frequencies, np.full(len(frequencies), 2.0)])
    phase = np.unwrap(np.angle(dominant))
    time, turn = np.linalg.lstsq(design * root[:, None], phase * root, rcond=None)[0]
    return time, turn


def _unwrapped(phases: Array, anchors: Array, points: Array) -> tuple[Array, int]:
    """Add half turns that make the ``phases`` smooth, beside the anchor that suits them best."""
    edges, options = spanning_edges(points), []
    for anchor in anchors.T:
        rest = unwrap(phases - anchor, points, edges, np.pi)
        rest -= np.pi * np.round(rest.mean() / np.pi)
        options.append((np.sum(np.diff(rest[edges]) ** 2), rest + anchor))
    best = int(np.argmin([roughness for roughness, _ in options]))
    return options[best][1], best
