"""The default likelihood, sped up for long signals by relative binning."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from bilby.gw import WaveformGenerator
from bilby.gw.detector import Interferometer
from bilby.gw.detector.calibration import Recalibrate

from ..arrays import Array, Parameters
from ..model.error_model import ErrorModel, as_error_model
from ..model.representations.precessing import Precessing
from ..reporting import warn
from ..storage import PathLike
from ..threads import one_blas_thread
from ..waveforms.calls import source_arguments
from ..waveforms.expansion import DetectorProjection
from .arrival import Times, TimeWindow
from .base import NO_WAVEFORM
from .binning import AnySummary, BinnedTimes, best_fit, check_binnable, on_full_grid
from .bins import Bins, HarmonicBins
from .gpr import GPRMarginalizedLikelihood
from .pipe import transferred

# One call in this many is checked against the full grid, if it is this near the best so far.
CHECK_EVERY, _NEAR_BEST = 2000, 10.0
TOLERANCE = 0.1


class RelativeBinningGPRLikelihood(GPRMarginalizedLikelihood):
    """:class:`GPRMarginalizedLikelihood` with relative binning, for compact binaries.

    Samplers see the binned value. Now and then it is checked against the full grid near the peak,
    with a warning if they differ by over 0.1 nat; :func:`validate` counts that error too.
    Reconstruction, SNRs and per-detector likelihoods use the full grid. With higher modes or
    precession, so does a call outside the training region.

    Parameters
    ----------
    interferometers, waveform_generator, error_model, priors
        As for :class:`GPRMarginalizedLikelihood`.
    fiducial_parameters
        A point near the peak, with its sky position and arrival time.
    epsilon
        The most that a bin's phase may turn. Smaller is slower and more accurate.
    update_fiducial_parameters
        Search the priors for the peak first, as bilby does.
    time_marginalization, distance_marginalization, phase_marginalization
        As for bilby's ``GravitationalWaveTransient``.
    calibration_marginalization
        Refused. Sample the calibration instead.
    distance_marginalization_lookup_table, jitter_time, reference_frame, time_reference
        As for bilby's ``GravitationalWaveTransient``.
    """

    def __init__(
        self,
        interferometers: Sequence[Interferometer],
        waveform_generator: WaveformGenerator,
        error_model: ErrorModel | PathLike | None = None,
        fiducial_parameters: Parameters | None = None,
        epsilon: float = 0.25,
        update_fiducial_parameters: bool = False,
        time_marginalization: bool = False,
        distance_marginalization: bool = False,
        phase_marginalization: bool = False,
        calibration_marginalization: bool = False,
        priors: Any = None,
        distance_marginalization_lookup_table: Any = None,
        jitter_time: bool = True,
        reference_frame: Any = "sky",
        time_reference: str = "geocenter",
    ) -> None:
        model = as_error_model(transferred(error_model))
        if not model.abilities.bins:
            raise ValueError(
                "Relative binning needs a demodulated error model of dominant-mode waveforms, or a "
                '"modes" or "precessing" one. Use GPRMarginalizedLikelihood for this one.'
            )
        if not fiducial_parameters and not update_fiducial_parameters:
            raise ValueError(
                "Relative binning needs fiducial_parameters. Give the best sample of a stock run, "
                "or set update_fiducial_parameters to True to search for it."
            )
        if calibration_marginalization:
            raise ValueError(
                "calibration_marginalization is not possible with relative binning. Sample the "
                "calibration, or use GPRMarginalizedLikelihood."
            )
        if not 0 < epsilon < np.inf:
            raise ValueError(f"epsilon is {epsilon!r}. Give a small positive number, such as 0.25.")
        waveform_generator = on_full_grid(waveform_generator)
        check_binnable(waveform_generator)
        if update_fiducial_parameters or fiducial_parameters is None:
            frame = {"reference_frame": reference_frame, "time_reference": time_reference}
            fiducial_parameters = best_fit(
                interferometers, waveform_generator, priors, fiducial_parameters, **frame
            )
        source_arguments(waveform_generator, fiducial_parameters)
        self.fiducial_parameters, self.epsilon = dict(fiducial_parameters), epsilon
        self._summary: AnySummary | None = None
        super().__init__(
            interferometers,
            waveform_generator,
            error_model,
            time_marginalization=time_marginalization,
            distance_marginalization=distance_marginalization,
            phase_marginalization=phase_marginalization,
            priors=priors,
            distance_marginalization_lookup_table=distance_marginalization_lookup_table,
            jitter_time=jitter_time,
            reference_frame=reference_frame,
            time_reference=time_reference,
        )
        self._summarize()

    def _load_data(self) -> None:
        super()._load_data()
        self._summary = None

    def _summarize(self) -> AnySummary:
        network, generator = self._network, self.waveform_generator
        try:
            fiducial = self.fiducial_parameters | self.get_sky_frame_parameters(
                self.fiducial_parameters
            )
            arrivals = np.array([network.response(d, fiducial)[1] for d in network.detectors])
        except KeyError as error:
            raise ValueError(f"The fiducial_parameters lack {error}. Add it.") from error
        if not 0 < arrivals[0] < self.interferometers.duration:
            raise ValueError("The fiducial arrival time is not within the data. Correct it.")
        period, steps = len(generator.frequency_array) - 1, np.zeros(1, dtype=int)
        start, duration, self._origin = generator.start_time, self.interferometers.duration, 0
        if self.time_marginalization:
            grid = self._arrival_times({"geocent_time": start, "time_jitter": 0.0})
            grid = grid.lattice if isinstance(grid, TimeWindow) else grid
            period, self._origin = (
                grid.period,
                round((fiducial["geocent_time"] - start) / grid.step),
            )
            steps = np.arange(grid.steps[0] - 1, grid.steps[-1] + 2) - self._origin
        self._step = duration / period
        times = Times(steps, np.zeros(len(steps)), period, duration, 0)
        kind = HarmonicBins if isinstance(self.error_model.representation, Precessing) else Bins
        self._bins = kind(self._corrector, network, fiducial, arrivals, times, self.epsilon)
        self._summary = self._bins.summary
        self._calls, self._best, self._warned = 0, -np.inf, False
        return self._summary

    def _responses(self, located: Parameters, summary: AnySummary) -> tuple[Array, Array]:
        """(D, P) antenna patterns, and (D, E) what delay and calibration put on the signal."""
        network, edges = self._network, self._bins.edges
        factors, delays = zip(
            *(network.response(d, located) for d in network.detectors), strict=True
        )
        delays = np.array(delays) + (self._origin * self._step - summary.arrivals)
        turns = np.exp(-2j * np.pi * delays[:, None] * edges)
        for detector, turn in zip(network.detectors, turns, strict=True):
            if type(calibration := detector.calibration_model) is not Recalibrate:
                prefix = f"recalib_{detector.name}_"
                turn *= calibration.get_calibration_factor(edges, prefix=prefix, **located)
        return np.array(factors), turns

    @one_blas_thread()
    def log_likelihood_ratio(self, parameters: Any = None) -> float:
        located = self._located(parameters)
        self._refresh()
        if self.resolves_time:  # The summary covers the window from here, wherever it is asked.
            located["geocent_time"] = self.interferometers.start_time
        summary = self._summary or self._summarize()
        source = self._corrector.describe(located)
        prediction = self._corrector.predict(source)
        if not self._bins.serve(prediction):
            return super().log_likelihood_ratio(parameters)
        responses = self._responses(located, summary)
        binned, orders = self._bins(source, prediction, *responses, self.phase_marginalization)
        if binned is None:
            return NO_WAVEFORM
        marginal = self._marginal(located, range(len(self.interferometers)))
        if isinstance(times := marginal.times, TimeWindow):
            shift = self._origin * self._step
            ends = times.origin + shift, times.low - shift, times.high - shift
            times = TimeWindow(times.prior, *ends, self._binned(times.lattice, summary))
        elif times is not None:
            if not len(times.steps):
                return NO_WAVEFORM
            times = self._binned(times, summary)
        nothing = np.zeros(0)
        view = DetectorProjection(
            self._bins.edges, nothing, nothing, nothing, None, self._network.signal_power
        )
        value = replace(marginal, times=times, orders=orders).log_ratio(binned, view)
        self._check(value, parameters)
        return value

    def _binned(self, times: Times, summary: AnySummary) -> BinnedTimes:
        """The same times, counted from the fiducial arrival and read from the summary."""
        return BinnedTimes(**{**vars(times), "steps": times.steps - self._origin}, summary=summary)

    def _check(self, value: float, parameters: Any) -> None:
        self._best, self._calls = max(self._best, value), self._calls + 1
        if self._warned or self._calls < CHECK_EVERY or value < self._best - _NEAR_BEST:
            return
        self._calls = 0
        exact = super().log_likelihood_ratio(parameters)
        # Far below the fiducial point's own fit, a sampler is still searching.
        if abs(value - exact) > TOLERANCE and max(value, exact) > self._fiducial_fit() - _NEAR_BEST:
            self._warned = True
            warn(
                f"Relative binning is off by {value - exact:.2g} nats near the peak. Use a smaller "
                "epsilon, or fiducial_parameters nearer the peak."
            )

    def _fiducial_fit(self) -> float:
        point = {"time_jitter": 0.0, **self.fiducial_parameters}
        if self.time_marginalization:
            point["geocent_time"] = self.interferometers.start_time
        unset = {name: 0.0 for name in self.priors or () if name.startswith("recalib_")}
        return super().log_likelihood_ratio(unset | point)
