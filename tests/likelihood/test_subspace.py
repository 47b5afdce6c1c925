"""The error's integral at many amplitudes, against the density of a dense Gaussian."""

import numpy as np
import pytest
from scipy import stats

from bilby_gprmarg.likelihood.subspace import Subspace


def as_real(values):
    return np.concatenate([values.real, values.imag], axis=-1)


@pytest.mark.parametrize("scales", [[0.7], [1e-3, 0.7, 1, 4]])
@pytest.mark.parametrize(
    "sizes",
    [[], [2], [1, 0, 3], [0, 0], np.logspace(2, -9, 12), np.ones(25)],
    ids=["none", "one", "a zero row", "all zero", "graded", "more rows than data"],
)
def test_it_is_the_ratio_of_two_gaussian_densities(sizes, scales):
    rng = np.random.default_rng(len(sizes))
    rows, data = (rng.normal(size=(n, 16, 2)) @ [1, 1j] for n in (1 + len(sizes), 3))
    rows[1:] *= np.reshape(sizes, (-1, 1))
    subspace = Subspace.from_products((rows.conj() @ rows.T)[None], (data @ rows.conj().T)[None])
    found = subspace.log_ratio(np.array(scales), False)[0]
    for scale, values in zip(scales, found, strict=True):
        basis = scale * as_real(np.vstack([rows[1:], 1j * rows[1:]]))
        signal = stats.multivariate_normal(scale * as_real(rows[0]), np.eye(32) + basis.T @ basis)
        expected = signal.logpdf(as_real(data)) - stats.norm.logpdf(as_real(data)).sum(axis=1)
        np.testing.assert_allclose(values, expected, atol=1e-6)
