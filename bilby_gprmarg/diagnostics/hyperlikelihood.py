"""The paper's hyperlikelihood of a training set's raw differences: its value, scan and fit.

Chua et al. (2020), arXiv:1912.11543, sections II B and III A. For n channels and N points,

    ln Z = −(n N / 2) ln tr(K̂⁻¹G) − (n / 2) ln det K̂        γσ_f² = tr(K̂⁻¹G) / (n N)

where G_ij = ⟨h_ε,i|h_ε,j⟩. As the covariance lengths shrink, ln Z tends to its value for
unrelated points. A set that is too sparse never rises above that.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from bilby.gw.detector import Interferometer
from numpy.typing import ArrayLike

from ..arrays import Array, Parameters
from ..gp.fit import fit_process, log_hyperlikelihood
from ..gp.kernels import get_kernel
from ..gp.regression import Process, metric_factor
from ..model.representations.additive import Additive
from ..model.train import checked_metric
from ..reporting import warn
from ..training.spacing import neighbour_offsets, spacing_advice, spacings
from ..training.training_set import TrainingSet
from ..waveforms.fisher import FisherMatrix
from ..waveforms.noise import as_detectors, has_fixed_response, noise_weights
from ..waveforms.parameters import PROJECTION

Metric = ArrayLike | FisherMatrix
# Points that correlate less than this say next to nothing of each other.
_LINKED = 0.1


@dataclass(frozen=True, eq=False)
class HyperlikelihoodScan:
    """ln Z as all the covariance lengths grow together. Prints its verdict.

    Attributes
    ----------
    table
        Each input's short covariance length 1 / √g_aa, and ``log_hyperlikelihood``.
    metric
        The fitted g_ab, or None if ln Z has no peak.
    spacings
        (D,) the training set's step along each input.
    guess
        The metric that the fit started from, if any.
    verdict
        The fitted lengths, or what to do about there being none.
    """

    table: pd.DataFrame
    metric: Array | None
    spacings: Array
    guess: Array | None
    verdict: str

    @property
    def has_peak(self) -> bool:
        return self.metric is not None

    def __str__(self) -> str:
        return self.verdict

    def plot(self, axes: Any = None, label: str | None = None) -> Any:
        """Draw ln Z against the first input's length, as in the paper's figure 1.

        A dot marks the spacing and a dashed line the guess. Returns the matplotlib axes.
        """
        if axes is None:
            from matplotlib import pyplot

            axes = pyplot.subplots()[1]
        lengths, values = self.table.iloc[:, 0].to_numpy(), self.table.iloc[:, -1].to_numpy()
        values = values - values[0]
        (line,) = axes.semilogx(lengths, values, label=label)
        spacing = self.spacings[0]
        axes.plot(spacing, np.interp(spacing, lengths, values), "o", color=line.get_color())
        if self.guess is not None:
            axes.axvline(self.guess[0, 0] ** -0.5, color="grey", linestyle="--")
        axes.set_xlabel(f"covariance length in {self.table.columns[0]}", parse_math=False)
        axes.set_ylabel("ln Z above unrelated points")
        # ln Z can plunge at long lengths, which would flatten the peak.
        top = max(1.1 * max(max(drawn.get_ydata()) for drawn in axes.lines), 5.0)
        axes.set_ylim(-top, top)
        return axes


class Hyperlikelihood:
    """How well a metric explains a training set, with the overall scale σ_f² maximized out.

    A metric is an array over ``training_set.inputs`` in their own units, or a Fisher matrix, which
    is scaled to unit SNR.

    Parameters
    ----------
    training_set
        From :func:`build_training_set`.
    interferometers
        Each is one channel. They need no data.
    parameters
        The distance, orientation, sky position and time at which the differences are seen; by
        default those of the first training point. Without a sky position, G is averaged over the
        sky.
    kernel, jitter
        The paper's, by default.
    """

    def __init__(
        self,
        training_set: TrainingSet,
        interferometers: Interferometer | Iterable[Interferometer],
        parameters: Parameters | None = None,
        kernel: str = "squared_exponential",
        jitter: float = 1e-4,
    ) -> None:
        if not isinstance(training_set, TrainingSet):
            raise ValueError(
                f"The hyperlikelihood is that of a training set, not of a "
                f"{type(training_set).__name__}. Pass what build_training_set() returned."
            )
        if not isinstance(jitter, int | float) or not 0 < jitter < np.inf:
            raise ValueError(f"The jitter is {jitter!r}. Give a small variance such as 1e-4.")
        get_kernel(kernel)
        detectors = as_detectors(interferometers)
        self.names, self.kernel, self.jitter = training_set.inputs, kernel, jitter
        self._channels = len(detectors)
        self._points = training_set.points[list(self.names)].to_numpy()
        self._gram = _gram(training_set, detectors, dict(parameters or {}))
        if len(self._points) < 2 or not np.trace(self._gram) > 0:
            raise ValueError(
                "The training set holds fewer than two points, or its two models are the same in "
                "these detectors. There is nothing to fit: check the generators and the band."
            )

    def __call__(self, metric: Metric) -> float:
        """The scale-invariant ln Z."""
        return log_hyperlikelihood(self._process(metric), self._gram, self._channels)

    def signal_variance(self, metric: Metric) -> float:
        """The γσ_f² that maximizes ln Z for this metric."""
        trace = np.sum(self._process(metric).precision * self._gram)
        return float(trace / (self._channels * len(self._gram)))

    def fit(self, guess: Metric | None = None) -> Array:
        """The (D, D) metric at the peak of ln Z, to pass to ``train``.

        Raises a ValueError that names a better spacing if there is no peak.
        """
        scan = self._scan(guess)
        if scan.metric is None:
            raise ValueError(scan.verdict)
        return scan.metric

    def scan(self, guess: Metric | None = None) -> HyperlikelihoodScan:
        """Fit the metric, and tabulate ln Z over multiples of it. Warns if there is no peak."""
        scan = self._scan(guess)
        if not scan.has_peak:
            warn(scan.verdict)
        return scan

    def _scan(self, guess: Metric | None) -> HyperlikelihoodScan:
        is_fisher = isinstance(guess, FisherMatrix)
        guess = None if guess is None else self._matrix(guess)
        fisher = guess if is_fisher else None
        steps = spacings(self._points)
        shape = np.diag(steps**-2.0) if guess is None else guess
        table = self._tabulate(shape)
        # The climb starts from the best multiple, lest it stall on the plateau of short lengths.
        best = table.iloc[table.iloc[:, -1].argmax(), 0] ** -2 / shape[0, 0] * shape
        starts = [best, shape if guess is not None else None]
        fits = [
            fit_process(self._points, self._gram, self.kernel, None, self.jitter, start).metric
            for start in starts
        ]
        metric = max(fits, key=self)
        peaks = self(metric) > table.iloc[0, -1] and self._links_every_direction(metric)
        # Points a whole cycle of the signal apart look alike, and make a peak that means nothing.
        aliased = peaks and fisher is not None and np.median(self._gaps(fisher)) > np.pi
        if peaks and not aliased:
            lengths = zip(self.names, np.diag(metric) ** -0.5, strict=True)
            found = ", ".join(f"{length:.3g} in {name}" for name, length in lengths)
            verdict = f"ln Z peaks at a covariance length of {found}."
            table = self._tabulate(metric) if len(self.names) > 1 else table
            return HyperlikelihoodScan(table, metric, steps, guess, verdict)
        advice = spacing_advice(self.names, self._points, fisher)
        finding = "no peak but an alias" if aliased else "no peak"
        verdict = f"ln Z has {finding}: the training set is too sparse. {advice}"
        return HyperlikelihoodScan(table, None, steps, guess, verdict)

    def _gaps(self, metric: Array) -> Array:
        """(N,) each point's distance τ from its nearest neighbour."""
        offsets = neighbour_offsets(self._points, metric, 1)[:, 0]
        return np.linalg.norm(offsets @ metric_factor(metric), axis=1)

    def _tabulate(self, shape: Array) -> pd.DataFrame:
        """ln Z for multiples of ``shape``, from well within the spacing to well beyond the span."""
        gaps = self._gaps(shape)
        span = np.linalg.norm(np.ptp(self._points @ metric_factor(shape), axis=0))
        multiples = np.geomspace(min(gaps[gaps > 0], default=span) / 8, 4 * span, 120)
        table = pd.DataFrame(np.outer(multiples, np.diag(shape) ** -0.5), columns=list(self.names))
        return table.assign(log_hyperlikelihood=[self(shape / m**2) for m in multiples])

    def _links_every_direction(self, metric: Array) -> bool:
        """Whether the offsets between correlated points span the space. If not, the peak is a
        ridge that runs off to a length of zero along the direction that is missing."""
        left, right = np.nonzero(self._process(metric).covariance(self._points) > _LINKED)
        offsets = (self._points[left] - self._points[right]) / self._points.std(axis=0)
        return int(np.linalg.matrix_rank(offsets, tol=1e-6)) == len(self.names)

    def _matrix(self, metric: Metric) -> Array:
        if not isinstance(metric, FisherMatrix):
            return checked_metric(metric, self.names)
        if missing := [name for name in self.names if name not in metric.names]:
            raise ValueError(
                f"The Fisher matrix does not vary {', '.join(missing)}. Compute it over the "
                f"training set's inputs, {', '.join(self.names)}."
            )
        order = [metric.names.index(name) for name in self.names]
        return checked_metric(metric.metric[np.ix_(order, order)], self.names)

    def _process(self, metric: Metric) -> Process:
        return Process(self._points, self._matrix(metric), self.kernel, self.jitter)


def _gram(training_set: TrainingSet, detectors: list[Interferometer], given: Parameters) -> Array:
    """(N, N) G, for a source placed as ``given`` says, or else as the first training point is."""
    provenance = training_set.provenance
    symmetry, outputs = provenance.symmetry, provenance.symmetry.outputs
    source = {**training_set.sources.iloc[0].to_dict(), **given}
    located = all(name in source for name in PROJECTION)
    if not located and any(name in given for name in ("ra", "dec", "psi")):
        raise ValueError(f"The sky position is incomplete. Give all of {', '.join(PROJECTION)}.")
    differences = Additive.encode(training_set, detectors)[0].differences
    gram = np.zeros((len(differences),) * 2)
    for detector in detectors:
        if has_fixed_response(detector):
            patterns = np.array([[float(name == detector.name) for name in outputs]])
        elif located:
            sky = [source[name] for name in ("ra", "dec", "geocent_time", "psi")]
            patterns = np.array([[detector.antenna_response(*sky, name) for name in outputs]])
        else:
            patterns = np.eye(len(outputs)) / np.sqrt(5)
        weights = np.sqrt(noise_weights(detector, provenance.frequencies))
        for factors in patterns @ symmetry.mixing(source):
            seen = (factors @ differences * weights).view(float)
            gram += seen @ seen.T
    return gram
