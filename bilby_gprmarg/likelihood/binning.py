"""Relative binning, composed with the correction.

The corrected waveform and each error basis waveform are smooth multiples of one fiducial
waveform. They are computed at a few hundred bin edges, and taken to be linear between them. Sums
over the full grid are done once. After Zackay, Dai and Venumadhav, arXiv:1806.08792.
"""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from bilby.core.utils import random
from bilby.gw import WaveformGenerator, source
from bilby.gw.detector import Interferometer
from bilby.gw.likelihood import RelativeBinningGravitationalWaveTransient

from ..arrays import Array, Parameters
from ..training.priors import is_free
from ..waveforms.calls import forget
from ..waveforms.expansion import DetectorProjection
from ..waveforms.modulation import Hats, compiled, hat_products, hat_sums
from .arrival import Times
from .network import Network

_SEQUENCES = {
    source.lal_binary_black_hole: source.binary_black_hole_frequency_sequence,
    source.lal_binary_neutron_star: source.binary_neutron_star_frequency_sequence,
}
_PLAIN = {
    source.lal_binary_black_hole_relative_binning: source.lal_binary_black_hole,
    source.lal_binary_neutron_star_relative_binning: source.lal_binary_neutron_star,
}


def _with_model(
    generator: WaveformGenerator, model: object, **arguments: object
) -> WaveformGenerator:
    """A copy with another of bilby's source models. An argument set to None is dropped."""
    changed = copy.copy(generator)
    changed.frequency_domain_source_model = model
    changed.source_parameter_keys = changed._parameters_from_source_model()
    merged = {**generator.waveform_arguments, **arguments}
    changed.waveform_arguments = {
        k: x for k, x in merged.items() if x is not None or k not in arguments
    }
    forget(changed)
    return changed


def on_full_grid(generator: WaveformGenerator) -> WaveformGenerator:
    """The ordinary form of a generator that was set up for bilby's own relative binning."""
    plain = _PLAIN.get(getattr(generator, "frequency_domain_source_model", None))
    if plain is None:
        return generator
    return _with_model(generator, plain, fiducial=None, frequency_bin_edges=None)


def best_fit(
    detectors: Sequence[Interferometer],
    generator: WaveformGenerator,
    priors: Any,
    start: Parameters | None,
    **frame: Any,
) -> dict[str, float]:
    """The approximate model's peak, by the search of bilby's own relative binning.

    Parameters
    ----------
    detectors, generator
        The data, and the fast model.
    priors
        The range to search.
    start
        The parameters to start from.
    """
    if priors is None:
        raise ValueError("The search for fiducial_parameters needs priors. Pass them.")
    priors = priors.copy()
    # Calibration hardly moves the peak, and would multiply the dimensions of the search.
    nuisance = [name for name in priors if name.startswith("recalib_") and is_free(priors[name])]
    priors.update({name: float(priors[name].rescale(0.5)) for name in nuisance})
    priors.convert_floats_to_delta_functions()
    point = {**priors.sample(), **(start or {})}
    binned = {plain: binned for binned, plain in _PLAIN.items()}
    search = RelativeBinningGravitationalWaveTransient(
        detectors,
        _with_model(generator, binned[generator.frequency_domain_source_model]),
        fiducial_parameters=point,
        update_fiducial_parameters=True,
        maximization_kwargs={"seed": random.rng, "tol": 1e-3, "polish": False},
        phase_marginalization=True,
        priors=priors,
        **frame,
    )
    return {name: float(value) for name, value in search.fiducial_parameters.items()}


def check_binnable(generator: WaveformGenerator) -> None:
    if getattr(generator, "frequency_domain_source_model", None) not in _SEQUENCES:
        raise ValueError(
            "Relative binning needs bilby's lal_binary_black_hole or lal_binary_neutron_star "
            "as the source model. Use one, or GPRMarginalizedLikelihood."
        )


class EdgeGenerator:
    """As much of a generator as a decoder needs, evaluated at ``frequency_array`` alone.

    It takes a described source, so that the parameters are converted once a call and not twice.
    """

    def __init__(self, generator: WaveformGenerator, frequencies: Array) -> None:
        self.frequency_array, self._names = frequencies, tuple(generator.source_parameter_keys)
        self._model = _SEQUENCES[generator.frequency_domain_source_model]
        self._options = {**generator.waveform_arguments, "frequencies": frequencies}
        for name in ("minimum_frequency", "maximum_frequency"):
            self._options.pop(name, None)

    def frequency_domain_strain(self, source: Parameters) -> dict[str, Array] | None:
        arguments = {name: source[name] for name in self._names if name not in self._options}
        return self._model(self.frequency_array, **arguments, **self._options)


def bin_edges(frequencies: Array, epsilon: float, least: int) -> Array:
    """Indices between which no post-Newtonian term of 2π at its band edge turns by ``epsilon``.

    At least ``least`` more are spread evenly in ln f, to resolve the correction.

    Parameters
    ----------
    frequencies
        (F,) the band, in Hz.
    """
    powers = np.array([-5, -2, 3, 5, 7])[:, None] / 3
    anchors = np.where(powers < 0, frequencies[0], frequencies[-1])
    phase = 2 * np.pi * np.sum(np.sign(powers) * (frequencies / anchors) ** powers, axis=0)
    steps = phase / epsilon + least * np.log(frequencies) / np.log(frequencies[-1] / frequencies[0])
    inside = np.searchsorted(steps, np.arange(steps[0], steps[-1]))
    return np.unique(np.append(inside, len(frequencies) - 1))


class AnySummary(Protocol):
    """The data against the fiducial source at each of T times: ``sums`` has a row for each."""

    arrivals: Array
    first_step: int
    sums: Array


class Summary:
    """Sums of the data and of the fiducial waveform's power against each edge's hat function.

    Parameters
    ----------
    fiducial
        (F,) on the network's band.
    arrivals
        (D,) its arrival time in each detector, from the start of the data.
    edges
        (E,) indices into the band.
    times
        The delays, relative to those arrivals, at which the data are wanted.
    """

    def __init__(
        self, network: Network, fiducial: Array, arrivals: Array, edges: Array, times: Times
    ) -> None:
        frequencies, one = network.frequencies, np.ones((1, 1))
        hats, carrier = Hats.between(frequencies[edges], frequencies), fiducial[None, None].copy()
        self.arrivals, self.first_step = arrivals, int(times.steps[0])
        same, beside, sums = [], [], []
        for weights, data, arrival in zip(network.weights, network.data, arrivals, strict=True):
            bands = hat_products(carrier, one, weights[None], hats)[:, 0, 0].real
            same.append(bands[0])
            beside.append(bands[1])
            view = DetectorProjection(frequencies, one, weights[None], data[None])
            sums.append(hat_sums(carrier, view, hats, arrival + times.delays)[:, 0])
        # (D, E), (D, E), and (T, D E) with the detectors end to end.
        self.same, self.beside = np.array(same), np.array(beside)
        self.sums = np.concatenate(sums, axis=1)


@dataclass(frozen=True)
class BinnedExpansion:
    """Detector d sees row r as the fiducial waveform times ``shapes[r] * responses[d]``.

    ``shapes`` (R, E) and ``responses`` (D, E) are at the edges.
    """

    shapes: Array
    responses: Array
    summary: Summary
    step: float

    def rows(self, count: int | None = None) -> Array:
        return self.shapes[:count, None] * self.responses

    def gram(self, view: DetectorProjection) -> Array:
        applied = _weighted(self.shapes, self.responses, self.summary.same, self.summary.beside)
        return self.shapes.conj() @ applied.T

    def integrands(self, view: DetectorProjection, count: int | None = None) -> Array:
        return self.rows(count).conj().reshape(-1, self.responses.size)

    def project(self, view: DetectorProjection, delays: Array) -> Array:
        steps = np.rint(delays / self.step).astype(int) - self.summary.first_step
        sums = self.summary.sums[steps].reshape(len(steps), *self.responses.shape)
        return (sums * self.responses.conj()).sum(axis=1) @ self.shapes.conj().T


@compiled
def _weighted(shapes: Array, responses: Array, same: Array, beside: Array) -> Array:
    """(R, E) each shape times the network's tridiagonal matrix of inner products between edges."""
    size = shapes.shape[1]
    diagonal, upper = np.zeros(size), np.zeros(size, dtype=np.complex128)
    for d, response in enumerate(responses):
        diagonal += same[d] * (response.real**2 + response.imag**2)
        upper[:-1] += beside[d, :-1] * response[:-1].conjugate() * response[1:]
    result = shapes * diagonal
    for r in range(len(shapes)):
        for j in range(size - 1):
            result[r, j] += upper[j] * shapes[r, j + 1]
            result[r, j + 1] += upper[j].conjugate() * shapes[r, j]
    return result


@dataclass(frozen=True)
class BinnedTimes(Times):
    """Times whose inner products are read from a summary instead of a Fourier transform."""

    summary: AnySummary

    def series(self, integrands: Array) -> Array:
        rows = self.steps - self.summary.first_step
        low, high = rows.min(), rows.max() + 1
        return (self.summary.sums[low:high] @ integrands.T)[rows - low]
