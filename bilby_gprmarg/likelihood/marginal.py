"""Marginalize an expansion over its error, and over any of time, phase, distance and calibration.

Arrival times are screened with one Fourier transform of the corrected waveform alone. The error
basis is projected only at those that could matter.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..waveforms.expansion import DetectorProjection, Phased, WaveformWithErrorBasis
from .arrival import DEPTH, REACH, Times, TimeWindow
from .calibration import ResponseCurves
from .distance import DistancePrior
from .phases import PhasedSubspace, best_match
from .subspace import Subspace, log_sum_exp

# So few times are not worth screening.
_FEW_TIMES = 25
# Past this many more for each row, a transform of every row is the cheaper way.
_TIMES_PER_ROW = 3
# While a window is refined, distance is tried at these multiples of the best amplitude.
_TRIAL_SCALES = np.array([1.0, 0.5, 0.1])


class Terms(NamedTuple):
    """(C, T) ln of each curve's and time's share of Λ, at (T,) ``delays`` in cells of ``width``."""

    values: Array
    delays: Array
    width: float


@dataclass(frozen=True)
class Marginal:
    """What to integrate over, besides the error.

    ``distance`` is that at which the expansion was formed, and ``chosen`` the detectors in view.
    ``orders`` is set while the expansion's first rows are the harmonics of its waveform.
    """

    times: Times | TimeWindow | None = None
    phase: bool = False
    distance_prior: DistancePrior | None = None
    distance: float = 1.0
    curves: ResponseCurves | None = None
    chosen: tuple[int, ...] = ()
    orders: Array | None = None

    def log_ratio(self, expansion: WaveformWithErrorBasis, view: DetectorProjection) -> float:
        """ln Λ with everything integrated out."""
        return float(log_sum_exp(self.terms(expansion, view).values))

    def terms(self, expansion: WaveformWithErrorBasis, view: DetectorProjection) -> Terms:
        """Λ split by calibration curve and by time. Times that cannot matter are left out."""
        marginal, expansion = self._split(expansion)
        return marginal._terms(expansion, view)

    def undelayed(
        self, expansion: WaveformWithErrorBasis, view: DetectorProjection
    ) -> Subspace | PhasedSubspace:
        """The inner products at the arrival time and with the calibration of the ``view``."""
        marginal, expansion = self._split(expansion)
        products = expansion.project(view, np.zeros(1))
        return marginal._subspace(expansion.gram(view)[None], products[None])

    def _split(
        self, expansion: WaveformWithErrorBasis
    ) -> tuple["Marginal", WaveformWithErrorBasis]:
        """Both as they are, unless the integral over phase needs the waveform's harmonics."""
        if not (self.phase and isinstance(expansion, Phased)):
            return self, expansion
        split, orders = expansion.harmonics()
        return replace(self, orders=orders), split

    def _subspace(self, gram: Array, products: Array) -> Subspace | PhasedSubspace:
        if self.orders is None:
            return Subspace.from_products(gram, products)
        return PhasedSubspace.from_products(gram, products, self.orders)

    def _terms(self, expansion: WaveformWithErrorBasis, view: DetectorProjection) -> Terms:
        times, curves, chosen = self.times, self.curves, list(self.chosen)
        gram = (
            expansion.gram(view)[None] if curves is None else curves.grams(expansion, view, chosen)
        )
        if isinstance(times, TimeWindow):
            subspace, delays, width = self._over_window(expansion, view, gram, times)
            log_weights = times.log_density(delays) + np.log(width)
        elif times is None:
            delays, log_weights, width = np.zeros(1), np.zeros(1), 0.0
            products = self._each_curve(lambda seen: expansion.project(seen, delays), view)
            subspace = self._subspace(gram, products)
        else:
            if len(times.steps) > _FEW_TIMES:
                series = self._waveform_series(expansion, view, gram, times)
                times = _subset(times, self._screen(series, 0.0, view, gram, times.log_weights))
            delays, log_weights, width = times.delays, times.log_weights, times.step
            subspace = self._subspace(gram, self._products(expansion, view, gram, times))
        values = self.integrate(subspace, log_weights)
        return Terms(values + log_weights - np.log(len(values)), delays, width)

    def integrate(self, subspace: Subspace | PhasedSubspace, log_weights: Array) -> Array:
        """(C, T) ln Λ, integrated over phase and distance as asked."""
        if self.distance_prior is None:
            return subspace.log_ratio(np.ones(1), self.phase)[:, 0]
        return self.distance_prior.integrate(
            subspace, log_weights, self.distance, self.phase
        ).log_ratio

    def _each_curve(
        self, project: Callable[[DetectorProjection], Array], view: DetectorProjection
    ) -> Array:
        if self.curves is None:
            return project(view)[None]
        return self.curves.projections(project, view, list(self.chosen))

    def _waveform_series(
        self, expansion: WaveformWithErrorBasis, view: DetectorProjection, gram: Array, times: Times
    ) -> Array:
        """(C, T) the inner product of the data with the corrected waveform alone."""
        count = 1 if self.orders is None else len(self.orders)
        series = self._each_curve(lambda v: times.series(expansion.integrands(v, count)), view)
        if self.orders is None:
            return series[:, :, 0]
        scalable = self.distance_prior is not None
        return best_match(series, gram[:, :count, :count], self.orders, scalable).clip(0)

    def _products(
        self, expansion: WaveformWithErrorBasis, view: DetectorProjection, gram: Array, times: Times
    ) -> Array:
        """(C, T, R) the inner product of the data with every row."""
        if len(times.steps) > _FEW_TIMES + _TIMES_PER_ROW * gram.shape[1]:
            return self._each_curve(lambda seen: times.series(expansion.integrands(seen)), view)
        return self._each_curve(lambda seen: expansion.project(seen, times.delays), view)

    def _match(self, products: Array) -> Array:
        return np.abs(products) if self.phase else products.real

    def _best_scale(self, match: Array, power: Array) -> Array:
        if self.distance_prior is None:
            return np.ones(1)
        return self.distance_prior.best_scale(match, power, self.distance)

    def _over_window(
        self,
        expansion: WaveformWithErrorBasis,
        view: DetectorProjection,
        gram: Array,
        window: TimeWindow,
    ) -> tuple[Subspace | PhasedSubspace, Array, float]:
        """The inner products at the delays that resolve the window, and their cells' width."""
        lattice = window.lattice
        live = np.zeros(len(lattice.steps), dtype=bool)
        live[REACH + 1 : -REACH - 1] = True
        if live.sum() > _FEW_TIMES:
            # The first and the last of these lie at or just beyond the window's ends.
            series = self._waveform_series(expansion, view, gram, lattice)[
                :, REACH + 1 : -REACH - 1
            ]
            match = self._match(series)
            before, here, after = match[:, :-2], match[:, 1:-1], match[:, 2:]
            bend = np.abs(series[:, :-2] - 2 * series[:, 1:-1] + series[:, 2:])
            slack = np.maximum(np.maximum(before, after) - here, 0) + bend / 4
            log_weights = window.log_density(lattice.delays[REACH + 2 : -REACH - 2])
            kept = self._screen(series[:, 1:-1], slack, view, gram, log_weights)
            live[REACH + 1 : -REACH - 1] = np.convolve(kept, np.ones(3, dtype=bool))
        read = _subset(lattice, np.convolve(live, np.ones(2 * REACH + 3, dtype=bool), "same"))
        products = self._products(expansion, view, gram, read)

        def evaluate(delays: Array) -> tuple[Array, Subspace | PhasedSubspace]:
            found = self._subspace(gram, window.interpolate(read.steps, products, delays))
            scales = np.ones(1)
            if self.distance_prior is not None:
                best = self._match(found.d_inner_h).max()
                scales = self._best_scale(best * _TRIAL_SCALES, found.h_inner_h.mean())
            return found.log_ratio(scales, self.phase).max(axis=(0, 1)), found

        delays, width, kept, subspace = window.refine(lattice.steps[live], evaluate)
        return subspace.at_times(kept), delays[kept], width

    def _screen(
        self,
        series: Array,
        slack: Array | float,
        view: DetectorProjection,
        gram: Array,
        log_weights: Array,
    ) -> Array:
        """(T,) which times could matter, even if the match near each is higher by ``slack``."""
        count = 1 if self.orders is None else len(self.orders)
        power = np.trace(gram[:, :count, :count], axis1=1, axis2=2).real[:, None]

        def fit(match: Array) -> tuple[Array, Array]:
            scale = self._best_scale(match, power)
            return (scale * (match - scale * power / 2)).max(axis=0), scale

        match = self._match(series)
        fits, scale = fit(match)
        best = (fits + log_weights).max()
        if np.ndim(slack):
            fits, scale = fit(match + slack)

        # The error adds at most μ / (1 + μ) of half the residual's power within the basis, where
        # μ bounds the basis's eigenvalues. That residual is at most signal, template and noise
        # together; and its power is also what the template leaves of the signal's.
        largest = float(scale.max()) ** 2
        mu = largest * float(np.trace(gram[:, count:, count:], axis1=1, axis2=2).real.max())
        signal = float((np.abs(series) / np.sqrt(power + 1e-300)).max())
        residual = np.minimum(
            (signal + (largest * float(power.max())) ** 0.5 + 6) ** 2,
            (max(view.signal_power, signal**2) + 4 * gram.shape[1] - 2 * fits).clip(0),
        )
        return fits + log_weights + mu / (1 + mu) * residual / 2 > best - DEPTH


def _subset(times: Times, kept: Array) -> Times:
    return replace(times, steps=times.steps[kept], log_weights=times.log_weights[kept])
