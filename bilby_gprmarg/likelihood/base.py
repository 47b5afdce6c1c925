"""What every likelihood with an error model shares: the checks, the corrected signal, SNRs."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from bilby.core import likelihood as core
from bilby.core.prior import Prior, Uniform
from bilby.gw import WaveformGenerator
from bilby.gw.detector import Interferometer, InterferometerList
from bilby.gw.likelihood import GravitationalWaveTransient

from ..arrays import Array, Parameters
from ..model.corrector import Corrector, FreeTimeAndPhase, free_time_and_phase
from ..model.error_model import ErrorModel, as_error_model
from ..storage import PathLike
from ..threads import one_blas_thread
from ..waveforms.calls import WaveformFailure, check_generator, sampled_strain
from ..waveforms.expansion import DetectorProjection, WaveformWithErrorBasis
from ..waveforms.noise import as_detectors, has_fixed_response
from . import checks, record
from .arrival import TimeWindow
from .marginal import Marginal
from .network import Network
from .pipe import transferred
from .signal import CorrectedSignal

NO_WAVEFORM = float(np.nan_to_num(-np.inf))


class CorrectedTransient(GravitationalWaveTransient):
    """A stock likelihood whose signal is the corrected one.

    A subclass says in :meth:`_log_ratio` what becomes of the error that remains. bilby's
    post-processing then sees the same likelihood as its samplers do. Other packages see it through
    :meth:`signal` and the few members after it.

    Parameters
    ----------
    interferometers, waveform_generator, error_model, priors
        As for ``GPRMarginalizedLikelihood``.
    options
        As for bilby's ``GravitationalWaveTransient``.
    """

    _refused = False
    # Whether the error is a sum of basis waveforms, so that a signal's own marginal gives ln Λ.
    has_error_basis = True

    def __init__(
        self,
        interferometers: Sequence[Interferometer],
        waveform_generator: WaveformGenerator,
        error_model: ErrorModel | PathLike | None,
        priors: Any = None,
        **options: Any,
    ) -> None:
        # Everything is checked first, since bilby's own constructor changes the user's priors.
        self.error_model = as_error_model(transferred(error_model))
        self._model_file = None if isinstance(error_model, ErrorModel) else str(error_model)
        self.interferometers = InterferometerList(as_detectors(interferometers))
        if any(detector.strain_data.duration is None for detector in self.interferometers):
            raise ValueError("The interferometers hold no data. Set their strain data first.")
        self.waveform_generator = waveform_generator
        if isinstance(waveform_generator, WaveformGenerator):
            self._check_set_duration_and_sampling_frequency_of_waveform_generator()
        check_generator(waveform_generator, "approximate")
        if hasattr(waveform_generator, "error_model"):
            raise ValueError(
                "This generator is already corrected, and would be corrected twice. Pass the "
                "approximate generator itself."
            )
        marginalized = [
            options.get(f"{name}_marginalization") for name in ("time", "phase", "distance")
        ]
        checks.check_marginalizations(
            self.error_model, self.interferometers, *map(bool, marginalized)
        )
        if marginalized[1] and priors is not None:
            checks.check_phase_prior(priors, self.error_model.provenance.symmetry.phase_order)
        clock = options.get("time_reference", "geocent")
        clock = "geocent_time" if "geocent" in clock else f"{clock}_time"
        # bilby supplies a flat prior for a marginalized parameter that has none.
        flat = {
            "geocent_time": Uniform(0, self.interferometers.duration),
            "phase": Uniform(0, 2 * np.pi),
        }
        supplied = {name: flat[name] for name, on in zip(flat, marginalized, strict=False) if on}
        self._free = free_time_and_phase(self.error_model, {**supplied, **(priors or {})}, clock)
        self._load_data()
        if priors is not None:
            checks.check_priors(self.error_model, waveform_generator, priors)
        super().__init__(self.interferometers, waveform_generator, priors=priors, **options)

    def _load_data(self) -> None:
        model = self.error_model
        self._network = Network(self.interferometers, model.provenance.symmetry.outputs)
        self._corrector = Corrector(model, self.waveform_generator, self._network.bins, self._free)
        checks.check_band(model, self._network, self._corrector.reference)
        self._noise_log_likelihood_value = None

    def _log_ratio(
        self, expansion: WaveformWithErrorBasis, parameters: Parameters, chosen: list[int]
    ) -> float:
        """ln Λ of the ``chosen`` detectors. ``parameters`` hold the sky position and time."""
        raise NotImplementedError

    def _marginal(self, parameters: Parameters, chosen: Sequence[int]) -> Marginal:
        return Marginal()

    def _given(self, parameters: Any) -> Any:
        """The parameters of a call. Before bilby 3, a likelihood could hold them as its state."""
        if parameters is not None:
            return parameters
        if not hasattr(core, "_fallback_to_parameters"):
            raise ValueError("The likelihood was called without parameters. Pass them as a dict.")
        return core._fallback_to_parameters(self, parameters)

    def _located(self, parameters: Parameters | None) -> dict[str, Any]:
        """A copy of the parameters, with the sky position and the geocentric time."""
        located = dict(self._given(parameters))
        if self.time_marginalization and self.jitter_time:
            located["geocent_time"] += located["time_jitter"]
        located.update(self.get_sky_frame_parameters(located))
        return located

    def _expand(self, parameters: Parameters) -> WaveformWithErrorBasis | None:
        """The corrected waveform and its error basis, on the network's band."""
        self._refresh()
        return self._corrector(parameters)

    def _refresh(self) -> None:
        """Read the detectors and the generator again if they have been replaced."""
        if (
            self._refused
            or not self._network.is_current(self.interferometers)
            or self._corrector.generator is not self.waveform_generator
        ):
            self._refused = True  # Data that fail a check must fail it at the next call too.
            self._load_data()
            self._refused = False

    def _view(
        self, parameters: Parameters, chosen: Sequence[int] | None = None
    ) -> DetectorProjection:
        chosen = range(len(self.interferometers)) if chosen is None else chosen
        return self._network.view(parameters, chosen, None)

    def get_sky_frame_parameters(self, parameters: Any = None) -> dict[str, float]:
        if all(map(has_fixed_response, self.interferometers)):
            return {}
        return super().get_sky_frame_parameters(parameters)

    @one_blas_thread()
    def log_likelihood_ratio(self, parameters: Any = None) -> float:
        located = self._located(parameters)
        expansion = self._expand(located)
        if expansion is None:
            return NO_WAVEFORM
        return self._log_ratio(expansion, located, list(range(len(self.interferometers))))

    @one_blas_thread()
    def compute_per_detector_log_likelihood(self, parameters: Any = None) -> dict[str, Any]:
        """Each detector's ln Λ, with the error marginalized for that detector alone."""
        # bilby's conversion of an injection relies on the dictionary being filled in place.
        sample = self._given(parameters)
        located = self._located({"time_jitter": 0.0, **sample})
        expansion = self._expand(located)
        for index, detector in enumerate(self.interferometers):
            value = (
                NO_WAVEFORM if expansion is None else self._log_ratio(expansion, located, [index])
            )
            sample[f"{detector.name}_log_likelihood"] = value
        return {**sample, **self.get_sky_frame_parameters(sample)}

    def signal(self, parameters: Parameters) -> CorrectedSignal:
        """The corrected waveform at ``parameters``, with its error and the detectors' view of it.

        Raises a ValueError where the approximate model gives no waveform.
        """
        located = self._located({"time_jitter": 0.0, **parameters})
        expansion = self._expand(located)
        if expansion is None:
            raise WaveformFailure(
                f"The approximate model gives no waveform at {dict(parameters)}. Drop that sample."
            )
        marginal = self._marginal(located, range(len(self.interferometers)))
        return CorrectedSignal(located, expansion, self._view(located), marginal)

    def view(self, parameters: Parameters) -> DetectorProjection:
        """How the detectors see a source, for ``parameters`` that a :meth:`signal` has located."""
        return self._view(parameters)

    @property
    def frequencies(self) -> Array:
        """(F,) the band in which any detector has weight."""
        return self._network.frequencies

    @property
    def free_time_and_phase(self) -> FreeTimeAndPhase:
        """Whether time and phase are left to absorb the offset between the two models' origins."""
        return self._free

    def time_window(self, prior: Prior, origin: float) -> TimeWindow:
        """The arrival times of a ``prior``, for a signal that is seen to arrive at ``origin``."""
        data = self.interferometers
        return TimeWindow.of(prior, origin, data.start_time, data.duration, self._network.bins)

    def uncorrected(self, parameters: Parameters) -> Array | None:
        """(P, F) the approximate model's outputs at ``parameters``, on the band."""
        network = self._network
        return sampled_strain(self.waveform_generator, parameters, network.outputs, network.bins)

    def corrected_polarizations(self, parameters: Parameters) -> dict[str, Array] | None:
        """The outputs at ``parameters`` as this likelihood corrects them; zero outside its band."""
        expansion = self._expand(parameters)
        return None if expansion is None else self.on_full_grid(expansion.rows(1)[0])

    def on_full_grid(self, waveform: Array) -> dict[str, Array]:
        """A (P, F) ``waveform`` on the band, as a generator would return it."""
        outputs = self._network.outputs
        full = np.zeros((len(outputs), len(self.waveform_generator.frequency_array)), dtype=complex)
        full[:, self._network.bins] = waveform
        return dict(zip(outputs, full, strict=True))

    @one_blas_thread()
    def calculate_snrs(
        self,
        waveform_polarizations: Any,
        interferometer: Interferometer,
        return_array: bool = True,
        parameters: Any = None,
    ) -> Any:
        """SNRs of the corrected signal at ``parameters``.

        bilby passes the approximate model's polarizations, which the corrected ones replace.

        Parameters
        ----------
        waveform_polarizations, interferometer, return_array, parameters
            As for bilby's ``GravitationalWaveTransient``.
        """
        parameters = self._given(parameters)
        corrected = self.corrected_polarizations(parameters)
        return super().calculate_snrs(
            corrected, interferometer, return_array=return_array, parameters=parameters
        )

    @property
    def meta_data(self) -> dict[str, Any]:
        """bilby's entries, with the error model's identity and the way to rebuild its waveforms."""
        files = [] if self._model_file is None else [self._model_file]
        # run_sampler sets these two and then reads this: the only sign that a run is starting.
        if hasattr(self, "outdir") and hasattr(self, "label"):
            record.check_checkpoints(self.error_model, self.outdir, self.label)
            files = record.keep_copy(self.error_model, self.outdir) + files
        return {
            **super().meta_data,
            **record.entries(self.error_model, self.waveform_generator, self._free, files),
            "likelihood_class": type(self).__name__,
        }
