"""Fit the parts of a precessing model, and give each the error that held-out points show."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Array
from ...gp.fit import fit_process
from ...gp.low_rank import conditioned, even_subset
from ...gp.regression import Process
from ...waveforms.precessing.blocks import DOMINANT
from ..error_covariance import hold_out, variance_inflation
from .encoding import Encoded
from .layout import KNOTS
from .pruning import pruned
from .regression import LocalScale, Part, with_angle

# The number of basis waveforms that the parts share, and the fewest for the dominant component.
ERROR_RANK, _DOMINANT_RANK = 32, 6
# θ is kept as an input of a part if the held-out error falls to this share with it.
_WORTHWHILE = 0.7
# The share of a typical point's error that compressing the features may add.
_COMPRESSION = 0.01
# A share of each residual varies independently between this many stretches of the band.
_LOOSE_SHARE, _STRETCHES = 0.2, 6


@dataclass(frozen=True)
class Draft:
    """A part's process, its (N, Q', K) held-out ``residuals`` and their (N,) ``powers``."""

    components: Array
    exchanged: bool
    process: Process
    residuals: Array
    powers: Array


class Fitter:
    """Fits the ``encoded`` set with one ``kernel``, and with this ``jitter`` unless it is None."""

    def __init__(self, encoded: Encoded, kernel: str, jitter: float | None) -> None:
        self.encoded, self.kernel, self.jitter = encoded, kernel, jitter
        values, vectors = np.linalg.eigh(encoded.inner)
        self._root = vectors * np.sqrt(values.clip(0))

    def whiten(self, features: Array) -> Array:
        """(N, n) the (N, Q', K) ``features``, with the dot product as their inner product."""
        return (features.reshape(-1, KNOTS) @ self._root).reshape(len(features), -1)

    def powers(self, features: Array) -> Array:
        return np.sum(np.abs(self.whiten(features)) ** 2, axis=1)

    def drafts(self, previous: Sequence[Part] | None) -> list[Draft]:
        """One for each part. The ``previous`` parts, if any, lend their hyperparameters."""
        blocks = self.encoded.layout.component_blocks
        present = np.flatnonzero(self.encoded.features.any(axis=(0, 2)))
        dominant = np.array([i for i in present if blocks[i] == DOMINANT])
        antisymmetric = np.array([i for i in present if blocks[i].antisymmetric])
        others = np.setdiff1d(present, [*dominant, *antisymmetric])
        groups = list(filter(len, (dominant[-1:], dominant[:-1], others, antisymmetric)))
        drafts: list[Draft] = []
        for index, components in enumerate(groups):
            known = previous[index].process if previous and len(previous) == len(groups) else None
            drafts.append(self._draft(components, components is antisymmetric, known))
            if index == 0:
                self._settle_half_turns(drafts[0].process, others)
        return drafts

    def _draft(self, components: Array, exchanged: bool, known: Process | None) -> Draft:
        encoded = self.encoded
        centred = encoded.features[:, components] - encoded.features[:, components].mean(axis=0)
        white, inputs = self.whiten(centred).view(float), encoded.points[:, int(exchanged)]
        # Only a model that has antisymmetric modes can tell where the bodies are at merger.
        if any(block.antisymmetric for block in encoded.layout.blocks):
            inputs = with_angle(inputs, encoded.angles)
        rows = even_subset(len(inputs))
        gram = white[rows] @ white[rows].T
        if known is None:
            known = fit_process(inputs[rows], gram, self.kernel, None, self.jitter)
            turning = self._conditioned(inputs, known)
            plain = self.over_coordinates(turning)
            errors = [np.sum(each.held_out_residuals(white) ** 2) for each in (turning, plain)]
            known = known if exchanged or errors[0] < _WORTHWHILE * errors[1] else plain
        process = self._conditioned(inputs, known)
        flat = centred.reshape(len(centred), -1).view(float)
        held_out = hold_out(process, flat, gram, True, self.jitter).residuals
        residuals = np.ascontiguousarray(held_out).view(complex).reshape(centred.shape)
        return Draft(components, exchanged, process, residuals, self.powers(residuals))

    def over_coordinates(self, process: Process) -> Process:
        """The ``process`` without θ among its inputs."""
        return self._conditioned(process.inputs, replace(process, metric=process.metric[:7, :7]))

    def _conditioned(self, inputs: Array, known: Process) -> Process:
        return conditioned(inputs[:, : len(known.metric)], known.metric, self.kernel, known.jitter)

    def _settle_half_turns(self, process: Process, components: Array) -> None:
        """Turn each point whose odd modes have the opposite sign to what its neighbours expect."""
        encoded = self.encoded
        odd = components[encoded.layout.component_orders[components] % 2 == 1]
        # A noisy process, so that one wrong point cannot condemn those around it.
        process = conditioned(process.inputs, process.metric, self.kernel, 0.01)
        for _ in range(10 if len(odd) else 0):
            white = self.whiten(encoded.features[:, odd]).view(float)
            expected = white - process.held_out_residuals(white)
            sizes = np.linalg.norm(white, axis=1) * np.linalg.norm(expected, axis=1)
            wrong = np.flatnonzero(np.sum(white * expected, axis=1) < -0.9 * sizes)
            if not len(wrong):
                return
            encoded.half_turn(wrong)

    def parts(self, drafts: Sequence[Draft], remainder: float) -> list[Part]:
        """The finished parts. ``remainder`` is the mean power of what no feature holds."""
        size = len(self.encoded.features)
        typical = sum(np.median(draft.powers) for draft in drafts) + remainder
        varying = int(np.count_nonzero(np.ptp(self.encoded.points[:, 0], axis=0)))
        scales, shapes = [], []
        for draft in drafts:
            inputs, variances = draft.process.inputs, draft.process.held_out_variances
            scales.append(LocalScale.fit(inputs, variances, draft.powers))
            standard = (
                draft.residuals / np.sqrt(size * scales[-1](inputs, variances))[:, None, None]
            )
            shapes.append(
                self._error_shapes(draft, variance_inflation(size, varying) ** 0.5 * standard)
            )
        ranks = _ranks(shapes, [float(np.mean(draft.powers)) for draft in drafts])
        tolerance, parts = _COMPRESSION * typical / len(drafts), []
        for draft, scale, options, counts in zip(drafts, scales, shapes, ranks, strict=True):
            whole = Part(
                draft.components,
                draft.exchanged,
                draft.process,
                *self._compressed(draft.components, tolerance),
                np.zeros(0),
                scale,
                remainder if draft is drafts[0] else 0.0,
                np.concatenate([_leading(*s, n) for s, n in zip(options, counts, strict=True)]),
            )
            parts.append(pruned(whole, self._root, 2 * tolerance))
        return parts

    def _compressed(self, components: Array, tolerance: float) -> tuple[Array, Array, Array]:
        """The mean, and the fewest shapes and weights that lose less power than ``tolerance``."""
        features = self.encoded.features[:, components]
        centred = features - features.mean(axis=0)
        white = self.whiten(centred).view(float)
        values, vectors = np.linalg.eigh(white @ white.T)
        weights = vectors[:, np.cumsum(values) > tolerance * len(white)]
        shapes = np.tensordot(weights.T, centred, axes=1)
        return features.mean(axis=0), shapes, np.ascontiguousarray(weights)

    def _error_shapes(self, draft: Draft, residuals: Array) -> list[tuple[Array, Array]]:
        """For each order, the principal shapes of the ``residuals`` and the power in each.

        Orders are taken to err independently. The error's distribution is then the same at every
        phase. A few residuals span few shapes, so a share of each is cut into stretches.
        """
        place = np.linspace(0, _STRETCHES - 1, KNOTS)
        windows = np.cos(np.pi / 2 * np.clip(place - np.arange(_STRETCHES)[:, None], -1, 1))
        windows = np.vstack(
            [np.full(KNOTS, (1 - _LOOSE_SHARE) ** 0.5), _LOOSE_SHARE**0.5 * windows]
        )
        orders, found = self.encoded.layout.component_orders[draft.components], []
        for order in np.unique(orders):
            own = residuals[:, orders == order]
            rows = (own[:, None] * windows[:, None]).reshape(-1, *own.shape[1:])
            white = self.whiten(rows)
            mixtures, powers = _principal(white, ERROR_RANK)
            shapes = np.zeros((len(powers), *residuals.shape[1:]), dtype=complex)
            shapes[:, orders == order] = np.tensordot(mixtures.conj().T, rows, axes=1)
            found.append((shapes, np.append(powers, np.sum(np.abs(white) ** 2) - powers.sum())))
        return found


def _principal(white: Array, count: int) -> tuple[Array, Array]:
    """The leading left singular vectors of ``white`` and their squared values, by iteration."""
    block = np.random.default_rng(0).normal(size=(white.shape[1], count + 8))
    for _ in range(3):
        basis = np.linalg.qr(white @ block)[0]
        block = (basis.conj().T @ white).conj().T
    vectors, values, _ = np.linalg.svd(block.conj().T, full_matrices=False)
    return basis @ vectors[:, :count], values[:count] ** 2


def _ranks(shapes: list[list[tuple[Array, Array]]], sizes: list[float]) -> list[list[int]]:
    """How many shapes each order of each part keeps: one, and then those that hold most power."""
    ranks = [[1] * len(options) for options in shapes]
    ranks[0][0] = min(_DOMINANT_RANK, len(shapes[0][0][0]))
    rest = [
        (sizes[part] * power, part, order)
        for part, options in enumerate(shapes)
        for order, (_, powers) in enumerate(options)
        for power in powers[ranks[part][order] : -1]
    ]
    for _, part, order in sorted(rest, reverse=True)[: ERROR_RANK - sum(map(sum, ranks))]:
        ranks[part][order] += 1
    return ranks


def _leading(shapes: Array, powers: Array, count: int) -> Array:
    """The first ``count`` shapes, which also take on the power of those that are left out."""
    kept = powers[:count] + 1e-300
    return (
        shapes[:count] * np.sqrt(1 + max(powers[count:].sum(), 0) / (count * kept))[:, None, None]
    )
