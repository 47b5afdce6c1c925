"""The default likelihood: the corrected model, with its remaining error marginalized."""

import io
from collections.abc import Sequence
from typing import Any

import numpy as np
from bilby.core.utils import random
from bilby.gw import WaveformGenerator
from bilby.gw.detector import Interferometer
from bilby.gw.likelihood import GravitationalWaveTransient

from ..arrays import Parameters
from ..model.error_model import ErrorModel
from ..reporting import logger, warn
from ..storage import PathLike
from ..threads import one_blas_thread
from ..waveforms.expansion import DetectorProjection, WaveformWithErrorBasis
from . import reconstruction
from .arrival import Times, TimeWindow
from .base import NO_WAVEFORM, CorrectedTransient
from .calibration import ResponseCurves, check_draws, check_sources
from .distance import DistancePrior
from .marginal import Marginal
from .pipe import none_if_spelled, table_in_memory
from .subspace import log_sum_exp

# Above this SNR, a peak fills so little of the time jitter's range that samplers struggle.
LOUD = 40.0


class GPRMarginalizedLikelihood(CorrectedTransient):
    """A drop-in for ``GravitationalWaveTransient`` that corrects and marginalizes waveform error.

    The error left after regression is a sum of a few basis waveforms with Gaussian coefficients,
    which are integrated out. The result is normalized, so evidences can be compared.

    Distance is integrated at each call, without a lookup table. Time is integrated on a grid that
    resolves the peak, so that ``time_jitter`` has no effect, unless the data are quiet and the
    jitter is sampled: bilby's grid is then as exact, and faster.

    Parameters
    ----------
    interferometers
        As for bilby.
    waveform_generator
        The approximate model.
    error_model
        An :class:`ErrorModel`, or the path of one.
    time_marginalization, distance_marginalization, phase_marginalization
        As for bilby's ``GravitationalWaveTransient``.
    calibration_marginalization, calibration_lookup_table, number_of_response_curves
        As for bilby's ``GravitationalWaveTransient``.
    priors
        The sampler's. Give them even if nothing is marginalized: they say whether time and phase
        are free to absorb the offset between the two models.
    distance_marginalization_lookup_table
        Not used here, and only handed on for bilby_pipe's later jobs.
    starting_index, jitter_time, reference_frame, time_reference
        As for bilby's ``GravitationalWaveTransient``.

    Raises
    ------
    ValueError
        If the error model cannot serve this generator, band, prior or marginalization.
    """

    # bilby_pipe passes only the arguments that are named here, and none that is keyword-only.
    def __init__(
        self,
        interferometers: Sequence[Interferometer],
        waveform_generator: WaveformGenerator,
        error_model: ErrorModel | PathLike | None = None,
        time_marginalization: bool = False,
        distance_marginalization: bool = False,
        phase_marginalization: bool = False,
        calibration_marginalization: bool = False,
        priors: Any = None,
        distance_marginalization_lookup_table: Any = None,
        calibration_lookup_table: Any = None,
        number_of_response_curves: int = 1000,
        starting_index: int = 0,
        jitter_time: bool = True,
        reference_frame: Any = "sky",
        time_reference: str = "geocenter",
    ) -> None:
        if time_marginalization and "geocent" not in time_reference:
            warn(
                f"bilby cannot marginalize over {time_reference} time, so time_marginalization is "
                'switched off. Use time_reference="geocenter" to keep it.'
            )
        if distance_marginalization and distance_marginalization_lookup_table:
            logger.info("Distance is integrated directly, so its lookup table is not used.")
        self._stock_table = distance_marginalization_lookup_table
        self._distance_prior: DistancePrior | None = None
        self._curves: ResponseCurves | None = None
        super().__init__(
            interferometers,
            waveform_generator,
            error_model,
            priors,
            time_marginalization=time_marginalization,
            distance_marginalization=distance_marginalization,
            phase_marginalization=phase_marginalization,
            calibration_marginalization=calibration_marginalization,
            calibration_lookup_table=none_if_spelled(calibration_lookup_table),
            number_of_response_curves=number_of_response_curves,
            starting_index=starting_index,
            jitter_time=jitter_time,
            reference_frame=reference_frame,
            time_reference=time_reference,
        )
        if self.time_marginalization:  # Refuses a prior that misses the data.
            self.time_window(self.priors["geocent_time"], self.interferometers.start_time)

    @classmethod
    def from_likelihood(
        cls, stock: GravitationalWaveTransient, error_model: ErrorModel | PathLike
    ) -> "GPRMarginalizedLikelihood":
        """The likelihood with the data, generator and options of a stock one.

        Sample it with the same priors as the stock one, which has already adapted them.
        """
        if type(stock) not in (GravitationalWaveTransient, cls):
            raise ValueError(
                f"from_likelihood cannot carry over a {type(stock).__name__}. Pass a "
                "GravitationalWaveTransient, or construct this likelihood directly."
            )
        likelihood = cls(
            stock.interferometers,
            stock.waveform_generator,
            error_model,
            time_marginalization=stock.time_marginalization,
            distance_marginalization=stock.distance_marginalization,
            phase_marginalization=stock.phase_marginalization,
            priors=None if stock.priors is None else stock.priors.copy(),
            jitter_time=stock.jitter_time,
            reference_frame=stock.reference_frame,
            time_reference=stock.time_reference,
        )
        if stock.calibration_marginalization:  # The same curves, not new draws.
            for name, value in vars(stock).items():
                if "calibration" in name or name in ("number_of_response_curves", "starting_index"):
                    setattr(likelihood, name, value)
            likelihood._marginalized_parameters.append("recalib_index")
            likelihood._load_curves()
        return likelihood

    def _setup_distance_marginalization(self, lookup_table: Any = None) -> None:
        self._distance_prior = DistancePrior(self.priors["luminosity_distance"])

    @property
    def cached_lookup_table_filename(self) -> io.BytesIO:
        """For bilby_pipe, which passes this to ``np.load`` and hands the table to later jobs.

        It is the user's table if that suits a stock likelihood, as for reweighting; else empty.
        """
        table = self._stock_table
        if table is None or isinstance(table, str):
            name = table or ".distance_marginalization_lookup"  # bilby's default.
            table = self.load_lookup_table(name.removesuffix(".npz") + ".npz")
        return table_in_memory(table if isinstance(table, dict) else {})

    def _load_data(self) -> None:
        super()._load_data()
        if self._curves is not None:
            self._load_curves()

    def _setup_calibration_marginalization(
        self, calibration_lookup_table: Any, priors: Any = None
    ) -> None:
        check_sources(self.interferometers, calibration_lookup_table, priors)
        super()._setup_calibration_marginalization(calibration_lookup_table, priors)
        check_draws(self.calibration_draws, self.number_of_response_curves)
        self._load_curves()

    def _load_curves(self) -> None:
        self._curves = ResponseCurves(self.calibration_draws, self._network)

    def _view(
        self, parameters: Parameters, chosen: Sequence[int] | None = None
    ) -> DetectorProjection:
        if self._curves is None or "recalib_index" not in parameters:
            return super()._view(parameters, chosen)
        curves = self._curves.curves[:, int(parameters["recalib_index"])]
        chosen = range(len(self.interferometers)) if chosen is None else chosen
        return self._network.view(parameters, chosen, curves)

    @property
    def resolves_time(self) -> bool:
        """Whether time is marginalized on a grid that resolves the peak, and not on bilby's."""
        loud = self._network.signal_power > LOUD**2
        return bool(self.time_marginalization and (loud or not self.jitter_time))

    def _arrival_times(self, parameters: Parameters) -> Times | TimeWindow:
        """The whole window, or the stock likelihood's grid with its own weights."""
        if self.resolves_time:
            return self.time_window(self.priors["geocent_time"], parameters["geocent_time"])
        prior, jitter = (
            self.priors["geocent_time"],
            parameters["time_jitter"] if self.jitter_time else 0,
        )
        first, last = np.searchsorted(self._times, [prior.minimum - jitter, prior.maximum - jitter])
        steps = np.arange(max(first - 1, 0), min(last + 1, len(self._times)))
        weights = prior.prob(self._times[steps] + jitter) * self._delta_tc
        return Times(
            steps[weights > 0],
            np.log(weights[weights > 0]),
            len(self._times),
            self.interferometers.duration,
            self._network.bins.start,
        )

    def _marginal(self, parameters: Parameters, chosen: Sequence[int]) -> Marginal:
        return Marginal(
            times=self._arrival_times(parameters) if self.time_marginalization else None,
            phase=self.phase_marginalization,
            distance_prior=self._distance_prior,
            distance=parameters["luminosity_distance"] if self.distance_marginalization else 1.0,
            curves=None if "recalib_index" in parameters else self._curves,
            chosen=tuple(chosen),
        )

    def _log_ratio(
        self, expansion: WaveformWithErrorBasis, parameters: Parameters, chosen: list[int]
    ) -> float:
        marginal, view = self._marginal(parameters, chosen), self._view(parameters, chosen)
        if isinstance(marginal.times, Times):
            if not len(marginal.times.steps):
                return NO_WAVEFORM
            if self._network.bins.stop > marginal.times.period:
                view.data[:, -1] = 0  # The stock likelihood's transform omits the Nyquist bin.
        return marginal.log_ratio(expansion, view)

    def _conditional(
        self, parameters: Any, jittered: bool
    ) -> tuple[WaveformWithErrorBasis, DetectorProjection, Marginal]:
        """What a draw at ``parameters`` needs; ``jittered`` if the time is still marginalized."""
        sample = dict(self._given(parameters))
        signal = self.signal(sample if jittered else sample | {"time_jitter": 0.0})
        return signal.expansion, signal.view, signal.marginal

    @one_blas_thread()
    def generate_posterior_sample_from_marginalized_likelihood(self, parameters: Any = None) -> Any:
        """Draw each marginalized parameter, given those drawn before it."""
        sample = dict(self._given(parameters))
        draws = {
            "recalib_index": self.generate_calibration_sample_from_marginalized_likelihood,
            "geocent_time": self.generate_time_sample_from_marginalized_likelihood,
            "luminosity_distance": self.generate_distance_sample_from_marginalized_likelihood,
            "phase": self.generate_phase_sample_from_marginalized_likelihood,
        }
        for name, draw in draws.items():
            if name in self._marginalized_parameters:
                sample[name] = draw(parameters=sample)
        return sample

    def get_calibration_log_likelihoods(
        self, signal_polarizations: Any = None, parameters: Any = None
    ) -> Any:
        sample = dict(self._given(parameters))
        sample.pop("recalib_index", None)
        expansion, view, marginal = self._conditional(sample, jittered=True)
        terms = marginal.terms(expansion, view).values
        return log_sum_exp(terms, axis=1) + np.log(len(terms))

    def generate_calibration_sample_from_marginalized_likelihood(
        self, signal_polarizations: Any = None, parameters: Any = None
    ) -> int:
        return reconstruction.draw_index(
            self.get_calibration_log_likelihoods(parameters=parameters), random.rng
        )

    def generate_time_sample_from_marginalized_likelihood(
        self, signal_polarizations: Any = None, parameters: Any = None
    ) -> float:
        window = self.time_window(
            self.priors["geocent_time"], self._given(parameters)["geocent_time"]
        )
        return reconstruction.draw_time(*self._conditional(parameters, False), window, random.rng)

    def generate_distance_sample_from_marginalized_likelihood(
        self, signal_polarizations: Any = None, parameters: Any = None
    ) -> float:
        return reconstruction.draw_distance(*self._conditional(parameters, False), random.rng)

    def generate_phase_sample_from_marginalized_likelihood(
        self, signal_polarizations: Any = None, parameters: Any = None
    ) -> float:
        sample = dict(self._given(parameters))
        expansion, view, _ = self._conditional(sample, jittered=False)
        order = self.error_model.provenance.symmetry.phase_order
        change = reconstruction.draw_phase_change(expansion, view, order, random.rng)
        return float((sample["phase"] + change) % (2 * np.pi))

    @property
    def meta_data(self) -> dict[str, Any]:
        return {**super().meta_data, "resolves_time": self.resolves_time}
