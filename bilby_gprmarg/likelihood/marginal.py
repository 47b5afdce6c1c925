"""Marginalize an expansion over its error, and over any of time, phase, distance and calibration.

Arrival times are screened with one Fourier transform of the corrected waveform alone. The error
basis is projected only at those that could matter.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from ..arrays import Array
from ..waveforms.expansion import Expansion, View
from .calibration import ResponseCurves
from .distance import DistancePrior
from .subspace import Subspace, log_sum_exp

# Times this many nats below the best, even with the most that the error could add, are dropped.
_DEPTH = 22.0
# So few times are not worth screening.
_FEW_TIMES = 25
# Past this many more for each row, a transform of every row is the cheaper way.
_TIMES_PER_ROW = 3


@dataclass(frozen=True)
class Times:
    """Delays of ``steps`` × ``duration`` / ``period``, with their prior ``log_weights``.

    ``first`` is the index of the band's first frequency.
    """

    steps: Array
    log_weights: Array
    period: int
    duration: float
    first: int

    def series(self, integrands: Array) -> Array:
        """(T, R) Σ_f integrand × exp(2πi f t) at each delay, from (R, F) ``integrands``.

        Rows after the first are the error's, for which single precision is ample.
        """
        waveform = self._transform(integrands[:1], np.complex128)
        if len(integrands) == 1:
            return waveform
        return np.hstack([waveform, self._transform(integrands[1:], np.complex64)])

    def _transform(self, integrands: Array, precision: type) -> Array:
        padded: Array = np.zeros((len(integrands), self.period), dtype=precision)
        count = min(integrands.shape[1], self.period - self.first)
        padded[:, self.first : self.first + count] = integrands[:, :count]
        transformed = fft.ifft(padded, norm="forward", overwrite_x=True)
        return transformed[:, self.steps % self.period].T

    @property
    def delays(self) -> Array:
        return self.steps * (self.duration / self.period)


@dataclass(frozen=True)
class Marginal:
    """What to integrate over, besides the error.

    ``distance`` is that at which the expansion was formed, and ``chosen`` the detectors in view.
    """

    times: Times | None = None
    phase: bool = False
    distance_prior: DistancePrior | None = None
    distance: float = 1.0
    curves: ResponseCurves | None = None
    chosen: tuple[int, ...] = ()

    def log_ratio(self, expansion: Expansion, view: View) -> float:
        """ln Λ with everything integrated out."""
        terms, _ = self.terms(expansion, view)
        return float(log_sum_exp(terms))

    def terms(self, expansion: Expansion, view: View) -> tuple[Array, Times | None]:
        """(C, T) ln of each curve's and time's share of Λ, and the times that were kept."""
        times, curves, chosen = self.times, self.curves, list(self.chosen)
        gram = (
            expansion.gram(view)[None] if curves is None else curves.grams(expansion, view, chosen)
        )
        if times is not None and len(times.steps) > _FEW_TIMES:
            times = self._screen(expansion, view, gram, times)

        def project(seen: View) -> Array:
            if times is not None and len(times.steps) > _FEW_TIMES + _TIMES_PER_ROW * gram.shape[1]:
                return times.series(expansion.integrands(seen))
            return expansion.project(seen, np.zeros(1) if times is None else times.delays)

        products = (
            project(view)[None] if curves is None else curves.projections(project, view, chosen)
        )
        log_weights = np.zeros(1) if times is None else times.log_weights
        values = self.integrate(Subspace.from_products(gram, products), log_weights)
        return values + log_weights - np.log(len(values)), times

    def integrate(self, subspace: Subspace, log_weights: Array) -> Array:
        """(C, T) ln Λ, integrated over phase and distance as asked."""
        if self.distance_prior is None:
            return subspace.log_ratio(np.ones(1), self.phase)[:, 0]
        return self.distance_prior.integrate(
            subspace, log_weights, self.distance, self.phase
        ).log_ratio

    def _screen(self, expansion: Expansion, view: View, gram: Array, times: Times) -> Times:
        def series(seen: View) -> Array:
            return times.series(expansion.integrands(seen, 1))[:, 0]

        if self.curves is None:
            products = series(view)[None]
        else:
            products = self.curves.projections(series, view, list(self.chosen))
        match = np.abs(products) if self.phase else products.real
        power = gram[:, :1, 0].real
        scale = np.ones(1)
        if self.distance_prior is not None:
            scale = self.distance_prior.best_scale(match, power, self.distance)
        fits = (scale * (match - scale * power / 2)).max(axis=0)

        # The error adds at most μ / (1 + μ) of half the residual's power within the basis, where
        # μ bounds the basis's eigenvalues. That residual is at most signal, template and noise
        # together; and its power is also what the template leaves of the signal's.
        largest = float(scale.max()) ** 2
        mu = largest * float(np.trace(gram[:, 1:, 1:], axis1=1, axis2=2).real.max())
        signal = float((np.abs(products) / np.sqrt(power + 1e-300)).max())
        residual = np.minimum(
            (signal + (largest * float(power.max())) ** 0.5 + 6) ** 2,
            max(view.signal_power, signal**2) + 4 * gram.shape[1] - 2 * fits,
        )
        score = fits + times.log_weights
        kept = score + mu / (1 + mu) * residual / 2 > score.max() - _DEPTH
        return replace(times, steps=times.steps[kept], log_weights=times.log_weights[kept])
