"""The likelihood of Chua et al. (2020), arXiv:1912.11543, for n channels:

    ln L = −(n/2) ln(1 + γσ²) − ½ ⟨x − h_GPR|x − h_GPR⟩ / (1 + γσ²)
    γσ² = γσ_f² (1 − k̂ᵀK̂⁻¹k̂)        γσ_f² = tr(K̂⁻¹G) / (n N)

G holds the inner products of the N training differences as the detectors would see them at the
parameters of each call, so the variance follows distance, orientation and sky position exactly.

It is valid for data without noise. In noise ⟨x − h|x − h⟩ is about the number of degrees of
freedom, and dividing that by 1 + γσ² draws the posterior to wherever the variance is largest.
"""

from collections.abc import Sequence
from typing import Any, cast

import numpy as np
from bilby.core.prior import Prior
from bilby.gw import WaveformGenerator
from bilby.gw.detector import Interferometer

from ..arrays import Array, Parameters
from ..model.error_model import ErrorModel, as_error_model
from ..model.representations.additive import AdditiveDecoder
from ..reporting import warn
from ..storage import PathLike
from ..training.spacing import midpoints
from ..waveforms.expansion import WaveformWithErrorBasis
from ..waveforms.noise import has_fixed_response
from .base import CorrectedTransient
from .pipe import transferred

_SCALES = ("hyperlikelihood", "noise_ratio")
# How many nats the noise may add to ln L through the variance, unremarked.
_HARMLESS = 1.0
# The median of |a − 2b + c| for independent Rayleigh variates of unit scale.
_ROUGHNESS = 1.077


class ScalarVarianceLikelihood(CorrectedTransient):
    """The paper's likelihood, in which the error is a multiple of the detector noise.

    Use it to reproduce the paper, and :class:`GPRMarginalizedLikelihood` to analyse noisy data.

    Parameters
    ----------
    interferometers
        As for bilby. Each is one channel.
    waveform_generator
        The approximate model.
    error_model
        An :class:`ErrorModel` or its path, trained with ``representation="additive"``. The paper
        also has ``kernel="squared_exponential"`` and ``jitter=1e-4``.
    scale
        ``"hyperlikelihood"`` for the σ_f² that maximizes ln Z, or ``"noise_ratio"`` for the paper's
        variant for noisy data, which multiplies it by γ = tr G / (N × time-series length).
    subtract_noise
        Take the expected noise power out of ⟨x − h|x − h⟩ before dividing by 1 + γσ², and put it
        back after. This is not in the paper.
    priors, reference_frame, time_reference
        As for bilby's ``GravitationalWaveTransient``.
    time_marginalization, distance_marginalization, phase_marginalization
        Refused. Sample those parameters.
    calibration_marginalization
        Refused too.
    """

    has_error_basis = False

    # bilby_pipe passes only the arguments that are named here, and drops the rest in silence.
    def __init__(
        self,
        interferometers: Sequence[Interferometer],
        waveform_generator: WaveformGenerator,
        error_model: ErrorModel | PathLike | None = None,
        scale: str = "hyperlikelihood",
        subtract_noise: bool = False,
        priors: Any = None,
        reference_frame: Any = "sky",
        time_reference: str = "geocenter",
        time_marginalization: bool = False,
        distance_marginalization: bool = False,
        phase_marginalization: bool = False,
        calibration_marginalization: bool = False,
    ) -> None:
        model = as_error_model(transferred(error_model))
        if model.representation.name != "additive":
            raise ValueError(
                f"The paper's likelihood needs raw differences, and this error model is "
                f'{model.representation.name}. Train with representation="additive", or use '
                "GPRMarginalizedLikelihood."
            )
        if not isinstance(scale, str) or scale not in _SCALES:
            raise ValueError(f"There is no scale {scale!r}. Choose {' or '.join(_SCALES)}.")
        if not isinstance(subtract_noise, bool | np.bool_):
            raise ValueError(f"subtract_noise is {subtract_noise!r}. Give True or False.")
        refused = {
            "time_marginalization": time_marginalization,
            "distance_marginalization": distance_marginalization,
            "phase_marginalization": phase_marginalization,
            "calibration_marginalization": calibration_marginalization,
        }
        if any(refused.values()):
            raise ValueError(
                f"The paper's likelihood has no {' or '.join(k for k in refused if refused[k])}. "
                "Set it to False and sample the parameter, or use GPRMarginalizedLikelihood."
            )
        self.scale, self.subtract_noise = scale, bool(subtract_noise)
        super().__init__(
            interferometers,
            waveform_generator,
            error_model,
            priors,
            reference_frame=reference_frame,
            time_reference=time_reference,
        )
        self._check_noise(self._typical_variance())

    def _load_data(self) -> None:
        super()._load_data()
        differences = cast(AdditiveDecoder, self._corrector.decoder).differences
        self._spectra = _trace_spectra(differences, self.error_model.process.precision)
        whitened = [
            np.abs(data[weights > 0]) / np.sqrt(weights[weights > 0])
            for data, weights in zip(self._network.data, self._network.weights, strict=True)
        ]
        self._data_power = np.array([np.sum(moduli**2) for moduli in whitened])
        self._expected_power = np.array([2.0 * len(moduli) for moduli in whitened])
        self._noise_power = sum(map(_noise_power, whitened))
        self._warned = False

    def relative_variance(self, parameters: Parameters) -> float:
        """σ² / σ_f²: near zero at a training point, and one far from them all."""
        model = self.error_model
        point = model.locate(self._corrector.describe(parameters))
        return model.process.predict(point)[1]

    def variance(self, parameters: Parameters) -> float:
        """γσ², the variance of the waveform error in units of the noise's."""
        located = self._located(parameters)
        self._expand(located)  # Notices data that have been replaced.
        view = self._view(located)
        return self._variance(located, view.factors, view.weights)

    def _variance(self, parameters: Parameters, factors: Array, weights: Array) -> float:
        source = self._corrector.describe(parameters)
        return self._prior_variance(source, factors, weights) * self.relative_variance(parameters)

    def _prior_variance(self, source: Parameters, factors: Array, weights: Array) -> float:
        """γσ_f², in detectors of (D, P) antenna patterns and (D, F) noise weights."""
        seen = factors @ self.error_model.provenance.symmetry.mixing(source)
        blocks = self._spectra @ weights.T
        weighted, plain = np.einsum("dp,tpqd,dq->t", seen.conj(), blocks, seen).real
        size = len(self.error_model.process.inputs)
        variance = max(weighted, 0.0) / (len(factors) * size)
        if self.scale == "noise_ratio":
            length = round(self.interferometers.duration * self.interferometers.sampling_frequency)
            variance *= plain / (size * length)
        return float(variance)

    def _log_ratio(
        self, expansion: WaveformWithErrorBasis, parameters: Parameters, chosen: list[int]
    ) -> float:
        view = self._view(parameters, chosen)
        signal = view.factors @ expansion.rows(1)[0]
        stock = np.vdot(signal, view.data - view.weights * signal / 2).real
        variance = self._variance(parameters, view.factors, view.weights)
        self._check_noise(variance)
        power = np.sum((self._data_power - self.subtract_noise * self._expected_power)[chosen])
        ratio = (stock + power * variance / 2) / (1 + variance)
        return float(ratio - len(chosen) / 2 * np.log1p(variance))

    def _typical_variance(self) -> float:
        """γσ² between training points, at the prior's median distance, averaged over the sky."""
        model = self.error_model
        symmetry, source = model.provenance.symmetry, dict(model.provenance.reference_arguments)
        distance = (self.priors or {}).get(symmetry.distance)
        if symmetry.distance and distance is not None:
            is_prior = isinstance(distance, Prior)
            source[symmetry.distance] = distance.rescale(0.5) if is_prior else distance
        factors = np.array(
            [
                [
                    name == item.name if has_fixed_response(item) else 5**-0.5
                    for name in symmetry.outputs
                ]
                for item in self.interferometers
            ],
            dtype=float,
        )
        between = midpoints(model.process.inputs, model.process.metric)[:64]
        relative = np.median([model.process.predict(point)[1] for point in between])
        return self._prior_variance(source, factors, self._network.weights) * float(relative)

    def _check_noise(self, variance: float) -> None:
        """Warn, once, if the noise moves ln L appreciably where γσ² is ``variance``."""
        if self._warned:
            return
        power, expected = self._noise_power, self._expected_power.sum()
        if self.subtract_noise:  # What is left is the scatter of χ², or a PSD that does not fit.
            power = max(abs(power - expected), np.sqrt(2 * expected))
        pull = power / 2 * variance / (1 + variance)
        if pull < _HARMLESS:
            return
        self._warned = True
        if self.subtract_noise and self._noise_power < expected / 2:
            cause = "subtract_noise takes out noise that the data do not hold, which"
            remedy = "Set it to False, or use"
        else:
            cause, remedy = "The noise in these data", "Use"
        warn(
            f"{cause} moves ln L by about {pull:.2g} where the scalar variance is {variance:.2g}, "
            "so the posterior will follow the training points as well as the signal. "
            f"{remedy} the default likelihood, GPRMarginalizedLikelihood."
        )

    @property
    def meta_data(self) -> dict[str, Any]:
        return {**super().meta_data, "scale": self.scale, "subtract_noise": self.subtract_noise}


def _trace_spectra(differences: Array, precision: Array) -> Array:
    """(2, Q, Q, F) terms of tr(K̂⁻¹G) and of tr G, from the (N, Q, F) ``differences``.

    With these summed over the training set once, a call's cost does not grow as N².
    """
    _, components, length = differences.shape
    spectra = np.empty((2, components, components, length), dtype=complex)
    for start in range(0, length, 2048):  # In pieces, so as not to copy the whole set.
        part = np.array(differences[:, :, start : start + 2048], dtype=complex, order="C")
        solved = (precision @ part.reshape(len(part), -1).view(float)).view(complex)
        for spectrum, right in zip(spectra, (solved.reshape(part.shape), part), strict=True):
            spectrum[..., start : start + 2048] = np.einsum("ipf,iqf->pqf", part.conj(), right)
    return spectra


def _noise_power(moduli: Array) -> float:
    """Roughly ⟨n|n⟩, from the moduli of whitened data that may hold a loud signal.

    Noise jumps from each bin to the next, whereas a signal's modulus is smooth or sparse.
    """
    if len(moduli) < 3:
        return 0.0
    return 2 * len(moduli) * float(np.median(np.abs(np.diff(moduli, 2))) / _ROUGHNESS) ** 2
