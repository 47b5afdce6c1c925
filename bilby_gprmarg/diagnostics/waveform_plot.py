"""The corrected signal in each detector, over the whitened data."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from bilby.gw.detector import Interferometer
from matplotlib.figure import Figure
from scipy.linalg import cho_solve, solve_triangular
from scipy.special import ndtri

from ..arrays import Array, Parameters
from ..likelihood.base import CorrectedTransient
from ..likelihood.placeholders import as_sampled
from ..likelihood.signal import CorrectedSignal
from ..storage import PathLike
from ..training.caller import check_count
from ..waveforms.expansion import DetectorProjection, WaveformWithErrorBasis
from .figures import APPROXIMATE, CORRECTED, GREY, PLAIN, new_figure, sample_table, saved, thinned
from .run import posterior_table

# The default window holds at most this many cycles, which can still be told apart.
_CYCLES = 30


def plot_waveform(
    likelihood: CorrectedTransient,
    samples: Any,
    level: float = 0.9,
    size: int = 200,
    window: Sequence[float] | None = None,
    filename: PathLike | None = None,
) -> Figure:
    """The corrected waveform with its error, whitened, in a column for each detector.

    The upper band is the signal's posterior, with the waveform error drawn given the data. Below
    is the correction at the best sample, in the band of error that the model expects there.

    Parameters
    ----------
    likelihood
        The one that was sampled.
    samples
        Its posterior, as a ``Result`` or ``DataFrame``. Marginalized parameters are drawn.
    level
        The probability within each band.
    size
        How many samples make the upper band.
    window
        The first and last time to show, in seconds from the start of the data.
    filename
        Where to save the figure, as .png, .pdf or .svg.

    Returns
    -------
    Figure
        Of matplotlib. pyplot does not hold on to it.

    Raises
    ------
    ValueError
        If the likelihood has no error model, or the window holds no data.
    """
    if not isinstance(likelihood, CorrectedTransient):
        raise ValueError(
            f"The likelihood is a {type(likelihood).__name__}, which has no error model. Pass the "
            "GPRMarginalizedLikelihood that the samples came from."
        )
    if not 0 < level < 1:
        raise ValueError(f"The level is {level!r}. Give a probability, such as 0.9.")
    check_count(size, "size", 1)
    table = posterior_table(sample_table(samples), likelihood)
    row = int(np.argmax(table["log_likelihood"])) if "log_likelihood" in table else 0
    peak = _completed(likelihood, table.iloc[row].to_dict())
    best, rows = peak.parameters, peak.expansion.rows()
    fast = likelihood.uncorrected(best)
    clock = likelihood.interferometers[0].strain_data
    times = clock.time_array - clock.start_time
    assert fast is not None
    signal = _whitened(likelihood, rows[0], best)
    first, last = _loudest_stretch(signal, times) if window is None else window
    shown = (times >= first) & (times <= last)
    if shown.sum() < 2:
        raise ValueError(
            f"The window from {first} to {last} s holds no data. Give two times between 0 and "
            f"{times[-1]:.6g} s."
        )
    sign = likelihood.error_model.representation.polarization_sign
    correction = _whitened(likelihood, rows[0] - sign * fast, best)[:, shown]
    variance = np.zeros_like(correction)
    for waveform in (*rows[1:], *1j * rows[1:]):
        variance += _whitened(likelihood, waveform, best)[:, shown] ** 2
    spread = ndtri((1 + level) / 2) * np.sqrt(variance)

    rng, signals = np.random.default_rng(0), []
    for sample in thinned(table, size):
        seen = _completed(likelihood, sample)
        drawn = _with_error(seen.expansion, seen.view, rng)
        signals.append(_whitened(likelihood, drawn, seen.parameters)[:, shown])
    low, median, high = np.quantile(signals, [(1 - level) / 2, 0.5, (1 + level) / 2], axis=0)

    detectors, times = likelihood.interferometers, times[shown]
    figure = new_figure(likelihood.error_model, max(4.8 * len(detectors), 7), 5.6)
    grid = figure.subplots(2, len(detectors), squeeze=False, sharex=True, sharey="row")
    for i, (detector, (upper, lower)) in enumerate(zip(detectors, grid.T, strict=True)):
        data = _in_time(detector, detector.frequency_domain_strain)[shown]
        band: dict[str, Any] = {"color": CORRECTED, "alpha": 0.3, "linewidth": 0}
        upper.plot(times, data, color=GREY, linewidth=0.5, alpha=0.6, label="data")
        upper.plot(times, median[i], color=CORRECTED, linewidth=1, label="corrected")
        upper.fill_between(times, low[i], high[i], label=f"{level:.0%} posterior", zorder=2, **band)
        upper.set_title(detector.name, **PLAIN)
        lower.plot(times, correction[i], color=APPROXIMATE, label="corrected − uncorrected")
        edges = correction[i] - spread[i], correction[i] + spread[i]
        lower.fill_between(times, *edges, label=f"{level:.0%} waveform error", **band)
        lower.set_xlabel(f"time from {detector.strain_data.start_time:.13g} [s]")
        lower.set_xlim(times[0], times[-1])
        lower.locator_params(axis="x", nbins=5)
    for axes in grid[:, 0]:
        axes.set_ylabel("whitened strain")
        axes.legend(loc="upper left", fontsize="small")
    return saved(figure, filename)


def _completed(likelihood: CorrectedTransient, sample: Parameters) -> CorrectedSignal:
    """The signal at a sample.

    What was marginalized is drawn again, since a table may hold only its placeholder.
    """
    sample = likelihood.generate_posterior_sample_from_marginalized_likelihood(
        as_sampled(likelihood, sample)
    )
    return likelihood.signal(sample | {"time_jitter": 0.0})


def _with_error(
    expansion: WaveformWithErrorBasis, view: DetectorProjection, rng: np.random.Generator
) -> Array:
    """(P, F) h + Σ c_k B_k, with c drawn given the data: its precision is 1 + (B|B)."""
    gram, rows = expansion.gram(view), expansion.rows()
    if len(rows) == 1:
        return rows[0]
    residual = expansion.project(view, np.zeros(1))[0, 1:] - gram[1:, 0]
    factor = np.linalg.cholesky(np.eye(len(residual)) + gram[1:, 1:])
    noise = rng.standard_normal(2 * len(residual)).view(complex)
    coefficients = cho_solve((factor, True), residual)
    coefficients += solve_triangular(factor, noise, lower=True, trans="C")
    return rows[0] + np.tensordot(coefficients, rows[1:], axes=1)


def _whitened(likelihood: CorrectedTransient, waveform: Array, sample: Parameters) -> Array:
    """(D, T) a (P, F) waveform as each detector records it, in units of the noise."""
    outputs, series = likelihood.on_full_grid(waveform), []
    for detector in likelihood.interferometers:
        response = detector.get_detector_response(outputs, sample)
        if likelihood.calibration_marginalization:
            curves = likelihood.calibration_draws[detector.name]
            response[detector.frequency_mask] *= curves[int(sample["recalib_index"])]
        series.append(_in_time(detector, response))
    return np.array(series)


def _in_time(detector: Interferometer, strain: Array) -> Array:
    with np.errstate(divide="ignore", invalid="ignore"):
        white = np.where(detector.frequency_mask, detector.whiten_frequency_series(strain), 0)
    return detector.get_whitened_time_series_from_whitened_frequency_series(white)


def _loudest_stretch(signal: Array, times: Array) -> tuple[float, float]:
    """The times that hold nearly all of a (D, T) signal's power, or its last few loud cycles."""
    power = np.sum(signal**2, axis=0)
    first, last = np.interp([0.02, 0.995], np.cumsum(power) / power.sum(), times)
    spectrum = np.sum(np.abs(np.fft.rfft(signal)) ** 2, axis=0)
    span = _CYCLES / np.average(np.fft.rfftfreq(len(times), times[1]), weights=spectrum)
    if last - first > span:
        last = min(last, times[np.argmax(power)] + 0.2 * span)
        first = last - span
    return first, last + 0.2 * (last - first)
