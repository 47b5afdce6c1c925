"""90% intervals hold the truth in Gaussian noise, even from a sparse training set."""

import numpy as np
import pandas as pd
import pytest
from bilby.core.prior import Uniform
from scipy.special import softmax

import bilby_gprmarg as gprmarg
from tests import binaries, set_ups

INJECTIONS = 60
MASSES = np.linspace(28, 33, 501)


def covered(rows, accurate, snr):
    """How often the interval in chirp mass holds it. ``rows`` are (M, R, F), and whitened."""
    rng = np.random.default_rng(1)
    scale = snr / np.linalg.norm(accurate[len(MASSES) // 2])
    waveforms, basis = scale * rows[:, 0], scale * rows[:, 1:]
    matrix = np.eye(basis.shape[1]) + basis.conj() @ basis.swapaxes(1, 2)
    inverse, penalty, hits = np.linalg.inv(matrix), np.linalg.slogdet(matrix)[1], 0
    for truth in rng.integers(len(MASSES), size=INJECTIONS):
        noise = rng.normal(size=2 * rows.shape[2]).view(complex)
        residuals = scale * accurate[truth] + noise - waveforms
        along = np.einsum("mkf,mf->mk", basis, residuals.conj()).conj()
        absorbed = np.einsum("mk,mkl,ml->m", along.conj(), inverse, along).real
        posterior = softmax((absorbed - np.sum(abs(residuals) ** 2, axis=1)) / 2 - penalty)
        hits += 0.05 < posterior[:truth].sum() + rng.uniform() * posterior[truth] < 0.95
    return hits / INJECTIONS


@pytest.mark.filterwarnings("ignore::bilby_gprmarg.WaveformErrorWarning")
@pytest.mark.parametrize("representation", ["additive", "aligned"])
def test_a_sparse_set_still_covers(representation):
    accurate, fast = (binaries.generator(name, 2, 1024) for name in ("IMRPhenomXAS", "IMRPhenomD"))
    network, source = set_ups.injection(accurate, binaries.SOURCE, 30, 1)
    network = network[:1]
    network[0].maximum_frequency = 160
    points = pd.DataFrame([source | {"chirp_mass": m} for m in np.linspace(28, 33, 4)])
    built = gprmarg.build_training_set(accurate, fast, points=points, progress=False)
    likelihood = gprmarg.GPRMarginalizedLikelihood(
        network, fast, gprmarg.train(built, network, representation),
        priors=source | {"chirp_mass": Uniform(28, 33)},
    )  # fmt: skip
    whiten = likelihood.signal(source).whiten
    ours, truth, stock = (
        whiten(np.array([rows(source | {"chirp_mass": m}) for m in MASSES]))[:, :, 0]
        for rows in (set_ups.rows_of(model, network) for model in (likelihood, accurate, fast))
    )
    # 48 of 60 is 2.6 standard deviations below 0.9.
    assert covered(ours, truth[:, 0], 30) >= 0.8
    assert covered(stock, truth[:, 0], 30) < 0.3
