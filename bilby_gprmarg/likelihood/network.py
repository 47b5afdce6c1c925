"""The detectors' data and noise on one common band, and how they see a source."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from bilby.gw.detector import Interferometer
from bilby.gw.detector.calibration import Recalibrate

from ..arrays import Array, Parameters
from ..waveforms.expansion import DetectorProjection
from ..waveforms.modulation import phasor
from ..waveforms.noise import has_fixed_response, inverse_spectrum


@dataclass(frozen=True)
class _Loaded:
    """What a network read from one detector, by which it notices that this has been replaced."""

    strain: Array | None
    spectrum: Array
    mask: Array

    @classmethod
    def of(cls, detector: Interferometer) -> "_Loaded":
        strain = detector.strain_data._frequency_domain_strain
        return cls(strain, detector.power_spectral_density.psd_array, detector.frequency_mask)

    def still(self, detector: Interferometer) -> bool:
        now = _Loaded.of(detector)
        return now.strain is self.strain and now.spectrum is self.spectrum and now.mask is self.mask


class Network:
    """``weights`` and weighted ``data``, both (D, F), at the generator's frequencies ``bins``."""

    def __init__(self, detectors: Sequence[Interferometer], outputs: Sequence[str]) -> None:
        self.detectors, self.outputs = list(detectors), tuple(outputs)
        weights, data = [], []
        for detector in detectors:
            _check_response(detector, outputs)
            strain, mask = detector.frequency_domain_strain, detector.frequency_mask
            if not np.isfinite(strain).all():
                raise ValueError(
                    f"The data of {detector.name} hold NaN or infinity. Gate or repair them, or "
                    "choose another segment."
                )
            inverse = inverse_spectrum(detector, detector.power_spectral_density_array, mask)
            weights.append(4 / detector.duration * inverse)
            data.append(weights[-1] * strain)
        in_band = np.flatnonzero(np.any(weights, axis=0))
        if len(in_band) < 2:
            raise ValueError("The detectors' band is empty. Check its limits and the PSDs' range.")
        self.bins = slice(int(in_band[0]), int(in_band[-1]) + 1)
        self.frequencies = detectors[0].frequency_array[self.bins]
        self.weights = np.array([values[self.bins] for values in weights])
        self.data = np.array([values[self.bins] for values in data])
        power = sum(
            np.vdot(d.frequency_domain_strain, x).real for d, x in zip(detectors, data, strict=True)
        )
        self.signal_power = _signal_power(float(power), 2 * int(np.count_nonzero(weights)))
        self._loaded = [_Loaded.of(detector) for detector in detectors]

    def is_current(self, detectors: Sequence[Interferometer]) -> bool:
        """False once the detectors, or their data, PSD or band, have been replaced."""
        return len(detectors) == len(self.detectors) and all(
            new is old and loaded.still(old)
            for new, old, loaded in zip(detectors, self.detectors, self._loaded, strict=True)
        )

    def view(
        self, parameters: Parameters, chosen: Sequence[int], curves: Array | None
    ) -> DetectorProjection:
        """How the ``chosen`` detectors see a source, with extra (D, F) calibration ``curves``.

        Parameters
        ----------
        parameters
            With the sky position, polarization, geocentric time and any sampled calibration.
        """
        detectors = [self.detectors[index] for index in chosen]
        everything = len(chosen) == len(self.detectors)
        weights = self.weights if everything else self.weights[list(chosen)]
        data = np.empty(weights.shape, dtype=complex)
        factors = np.empty((len(chosen), len(self.outputs)))
        static, grid = True, self.frequencies
        for row, (index, detector) in enumerate(zip(chosen, detectors, strict=True)):
            factors[row], delay = self.response(detector, parameters)
            if delay:
                turn = phasor(grid[0], 1 / detector.duration, len(grid), delay)
                np.multiply(self.data[index], turn, out=data[row])
            else:
                data[row] = self.data[index]
            response = self._calibration(detector, parameters)
            if curves is not None:
                response = curves[index] if response is None else response * curves[index]
            if response is not None:
                weights, static = weights.copy() if static else weights, False
                weights[row] *= response.real**2 + response.imag**2
                data[row] *= response.conj()
        names = tuple(detector.name for detector in detectors)
        return DetectorProjection(
            grid, factors, weights, data, names if static else None, self.signal_power
        )

    def response(
        self, detector: Interferometer, parameters: Parameters
    ) -> tuple[list[float], float]:
        """The antenna patterns, and the arrival time from the start of the data."""
        if has_fixed_response(detector):
            return [float(name == detector.name) for name in self.outputs], 0.0
        ra, dec, time = parameters["ra"], parameters["dec"], parameters["geocent_time"]
        moment = getattr(detector, "reference_time", None)
        moment = time if moment is None else moment
        factors = [
            detector.antenna_response(ra, dec, moment, parameters["psi"], n) for n in self.outputs
        ]
        elapsed = time - detector.strain_data.start_time
        return factors, elapsed + detector.time_delay_from_geocenter(ra, dec, time)

    def _calibration(self, detector: Interferometer, parameters: Parameters) -> Array | None:
        if type(detector.calibration_model) is Recalibrate:
            return None
        # A precomputed calibration model serves only the detector's own frequencies.
        mask = detector.frequency_mask
        full = np.ones(len(mask), dtype=complex)
        full[mask] = detector.calibration_model.get_calibration_factor(
            detector.frequency_array[mask], prefix=f"recalib_{detector.name}_", **parameters
        )
        return full[self.bins]


def _signal_power(power: float, degrees: int) -> float:
    """The data's ``power`` less that of noise, with five standard deviations to spare.

    Data with much less power than noise has are taken to be free of it.
    """
    spare = 5 * (2 * degrees) ** 0.5
    return power if power < 0.7 * degrees else max(power - degrees, 0) + spare


def _check_response(detector: Interferometer, outputs: Sequence[str]) -> None:
    if has_fixed_response(detector):
        if detector.name not in outputs:
            raise ValueError(
                f"The generator has no output called {detector.name!r}. Name each Channel after "
                f"one of {', '.join(outputs)}."
            )
    elif type(detector).get_detector_response is not Interferometer.get_detector_response:
        raise ValueError(
            f"{detector.name} has a response of its own, which this likelihood cannot apply to "
            "the error. Put the response in the source model, and use a Channel."
        )
