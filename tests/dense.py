"""The marginalized likelihood the slow way, from bilby's own detector response."""

import bilby
import numpy as np

import bilby_gprmarg as gprmarg
from tests import binaries


def null_model():
    """An error model between a waveform model and itself."""
    return gprmarg.train(binaries.training_set(binaries.FAST, size=8), binaries.detectors())


def log_ratio(likelihood, point, detectors=None):
    """ln Λ at a point in the sky frame: a Gaussian integral over the basis's real coefficients."""
    detectors = likelihood.interferometers if detectors is None else detectors
    rows = likelihood._expand(point).rows()

    def whitened(strain_of):
        parts = []
        for item in detectors:
            scale = np.sqrt(4 / item.duration / item.power_spectral_density_array)
            parts.append((strain_of(item) * scale)[item.frequency_mask])
        return np.concatenate(parts).view(float)

    def seen(waveform):
        outputs = likelihood.on_full_grid(waveform)
        return whitened(lambda item: item.get_detector_response(outputs, point))

    data = whitened(lambda item: item.frequency_domain_strain)
    residual = data - seen(rows[0])
    design = np.array([seen(row) for row in (*rows[1:], *1j * rows[1:])]).T
    vectors, values, _ = np.linalg.svd(design, full_matrices=False)
    absorbed = np.sum((vectors.T @ residual) ** 2 * values**2 / (1 + values**2))
    return (data @ data - residual @ residual + absorbed - np.log1p(values**2).sum()) / 2


def draws(priors, count=3, **near):
    """Points from the priors, the last of them as near to the injection as they allow."""
    priors = bilby.core.prior.PriorDict(dict(priors))
    points = [priors.sample() for _ in range(count)]
    source = {**binaries.SOURCE, **near}
    points[-1].update({n: x for n, x in source.items() if n in priors and not priors[n].is_fixed})
    return points
