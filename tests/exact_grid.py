"""The exact posterior of one parameter, with any of time, phase and distance, by sums on a grid.

It takes waveforms and bilby's detector response, and none of the package's marginalizations.
"""

import numpy as np
from bilby.core.prior import Prior
from scipy.interpolate import CubicSpline
from scipy.special import i0e, softmax

TIME, PHASE, DISTANCE = "geocent_time", "phase", "luminosity_distance"
# A grid is narrowed to where the posterior is within this many nats of its peak.
DEPTH = 12


def cells(low, high, count):
    """Midpoints, and the logarithm of their spacing."""
    return low + (high - low) * (np.arange(count) + 0.5) / count, np.log((high - low) / count)


def narrowed(nodes, values):
    """The range that holds the peak, or None once that is half of the nodes."""
    if len(nodes) == 1:
        return None
    first, last = np.flatnonzero(values > values.max() - DEPTH)[[0, -1]]
    if last - first > 0.45 * len(nodes):
        return None
    half = (nodes[1] - nodes[0]) / 2
    return nodes[max(first - 1, 0)] - half, nodes[min(last + 1, len(nodes) - 1)] + half


class ExactGrid:
    """``rows`` takes a point to the (R, 2, F) waveform and error basis, on the detectors' band."""

    def __init__(self, rows, network, source, priors, name):
        self.rows, self.network, self.source, self.name = rows, network, source, name
        self.free = {n: prior for n, prior in priors.items() if isinstance(prior, Prior)}
        self.whole_turn = PHASE in self.free and self.free[PHASE].width > 3
        self.mask = network[0].frequency_mask
        self.frequencies = network.frequency_array[self.mask]
        self.white = np.array(
            [np.sqrt(4 / d.duration / d.power_spectral_density_array[self.mask]) for d in network]
        )
        self.data = self.white * [d.frequency_domain_strain[self.mask] for d in network]
        self.response = self._response(source)

        span = self.free[name].minimum, self.free[name].maximum
        while span is not None:
            nodes, step = cells(*span, 20)
            slices = [self._slice(x) for x in nodes]
            values = np.array([np.logaddexp.reduce(item[0], axis=None) for item in slices])
            kept, span = span, narrowed(nodes, values)
        self.values, _ = cells(*kept, 2000)
        self.shares = softmax(CubicSpline(nodes, values)(self.values))
        self.log_bayes_factor = np.logaddexp.reduce(values) + step - np.log(self.free[name].width)
        self.moments = {name: _moments(self.values, self.shares)}
        for axis, other in enumerate((DISTANCE, TIME, PHASE)):
            if other in self.free and not (other == PHASE and self.whole_turn):
                rest = tuple({0, 1, 2} - {axis})
                weights = [np.exp(item[0] - values.max()).sum(rest) for item in slices]
                grids = [item[1][axis] for item in slices]
                mean, width = _moments(np.concatenate(grids), np.concatenate(weights))
                self.moments[other] = mean, width

    def _response(self, point):
        ones = np.ones(len(self.mask), dtype=complex)
        return self.white[:, None] * [
            [d.get_detector_response({p: ones}, point)[self.mask] for p in ("plus", "cross")]
            for d in self.network
        ]

    def _axis(self, name, span, count):
        """Nodes, with time counted from the source's, and the ln of their prior mass."""
        origin = self.source[TIME] if name == TIME else 0
        if name not in self.free or name == PHASE and self.whole_turn:
            return np.array([self.source[name] - origin]), np.zeros(1)
        prior = self.free[name]
        nodes, step = cells(*(span or (prior.minimum - origin, prior.maximum - origin)), count)
        return nodes, step + prior.ln_prob(nodes if name == DISTANCE else 0 * nodes + prior.minimum)

    def _slice(self, value):
        """ln of the posterior mass over distance, time and phase; those axes; the best phases."""
        point = {**self.source, self.name: value}
        response = self._response(point) if self.name == "psi" else self.response
        rows = self.rows(point)
        seen = response[:, 0] * rows[:, None, 0] + response[:, 1] * rows[:, None, 1]
        flat = seen.reshape(len(seen), -1)
        gram, terms = flat.conj() @ flat.T, np.sum(seen.conj() * self.data, axis=1)
        eigenvalues, vectors = np.linalg.eigh(gram[1:, 1:])
        u, spans = vectors.conj().T @ gram[1:, 0], [None, None]
        phases, log_phase = self._axis(PHASE, None, 40)
        while True:
            distances, log_distance = self._axis(DISTANCE, spans[0], 24)
            delays, log_time = self._axis(TIME, spans[1], 40)
            turns = np.empty((len(self.frequencies), len(delays)), dtype=complex)
            turns[:] = np.exp(2j * np.pi * np.diff(self.frequencies[:2]) * delays)
            turns[0] = np.exp(2j * np.pi * self.frequencies[0] * delays)
            products = terms @ turns.cumprod(axis=0)
            y, s = vectors.conj().T @ products[1:], (self.source[DISTANCE] / distances)[:, None]
            m = s**2 / (1 + s**2 * eigenvalues.clip(0))
            coherent = s * (products[0].conj() - m @ (y.conj() * u[:, None]))
            rest = m @ abs(y) ** 2 / 2 - s**2 * (gram[0, 0].real - m @ abs(u[:, None]) ** 2) / 2
            rest += np.log(m / s**2).sum(axis=1, keepdims=True) + log_distance[:, None] + log_time
            if self.whole_turn:
                values = (rest + np.log(i0e(abs(coherent))) + abs(coherent))[:, :, None]
            else:
                turned = coherent[:, :, None] * np.exp(2j * (phases - self.source[PHASE]))
                values = rest[:, :, None] + turned.real + log_phase
            closer = [
                narrowed(distances, values.max(axis=(1, 2))),
                narrowed(delays, values.max(axis=(0, 2))),
            ]
            if closer == [None, None]:
                return values, (distances, delays, phases), coherent
            spans = [new or old for new, old in zip(closer, spans, strict=True)]

    def draw(self, rng):
        """One sample."""
        value = _within(self.values, rng.choice(len(self.values), p=self.shares), rng)
        values, axes, coherent = self._slice(value)
        at = np.unravel_index(rng.choice(values.size, p=softmax(values.ravel())), values.shape)
        distance, delay, phase = (_within(*pair, rng) for pair in zip(axes, at, strict=True))
        if self.whole_turn:
            turn = rng.vonmises(-np.angle(coherent[at[:2]]), abs(coherent[at[:2]]))
            phase = (phase + turn / 2 + np.pi * rng.integers(2)) % (2 * np.pi)
        drawn = {self.name: value, DISTANCE: distance, TIME: self.source[TIME] + delay}
        return {**self.source, **drawn, PHASE: phase}


def _within(nodes, index, rng):
    return float(nodes[index] + np.sum(np.diff(nodes[:2])) * rng.uniform(-0.5, 0.5))


def _moments(values, weights):
    mean = np.average(values, weights=weights)
    return mean, np.average((values - mean) ** 2, weights=weights) ** 0.5
