"""The process against scikit-learn, and its fit against known answers."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import approx_fprime
from sklearn.gaussian_process import GaussianProcessRegressor, kernels

from bilby_gprmarg.gp import fit
from bilby_gprmarg.gp.low_rank import LowRankProcess
from bilby_gprmarg.gp.regression import Process

LENGTHS = np.array([0.7, 30.0, 0.01])
REFERENCE = {
    "squared_exponential": kernels.RBF(LENGTHS),
    "matern32": kernels.Matern(LENGTHS, nu=1.5),
    "matern52": kernels.Matern(LENGTHS, nu=2.5),
}


@pytest.mark.parametrize("kernel", REFERENCE)
@settings(max_examples=10, deadline=None, derandomize=True, database=None)
@given(seed=st.integers(0, 2**32 - 1), size=st.integers(2, 30))
def test_regression_equals_scikit_learn(kernel, seed, size):
    rng = np.random.default_rng(seed)
    inputs, targets = rng.normal(size=(size + 1, 3)) * LENGTHS + 100, rng.normal(size=size)
    process = Process(inputs[1:], np.diag(LENGTHS**-2), kernel, 1e-4)
    reference = GaussianProcessRegressor(REFERENCE[kernel], alpha=1e-4, optimizer=None)
    mean, spread = reference.fit(inputs[1:], targets).predict(inputs[:1], return_std=True)
    weights, variance = process.predict(inputs[0])
    assert (weights @ targets, variance) == pytest.approx((mean[0], spread[0] ** 2), abs=1e-7)

    mean, spread = reference.fit(inputs[2:], targets[1:]).predict(inputs[1:2], return_std=True)
    expected = (targets[0] - mean[0], spread[0] ** 2 + 1e-4)
    assert (
        process.held_out_residuals(targets[:, None])[0, 0],
        process.held_out_variances[0],
    ) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("kernel", REFERENCE)
def test_gradient_of_the_fit(kernel):
    rng = np.random.default_rng(1)
    targets = rng.normal(size=(20, 4))
    surface = fit._Surface(rng.normal(size=(20, 3)), targets @ targets.T, kernel, True, None, True)
    vector = np.append(rng.normal(size=6) / 2, -4)
    expected = approx_fprime(vector, lambda v: surface(v)[0], 1e-7)
    assert surface(vector)[1] == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("kernel", REFERENCE)
def test_fit_recovers_a_full_metric(kernel):
    rng = np.random.default_rng(2)
    units = np.array([1e-3, 1e4])
    inputs = rng.uniform(size=(150, 2)) * units + [5, 1e6]
    metric = np.array([[60.0, 25.0], [25.0, 20.0]]) / np.outer(units, units)
    truth = Process(inputs, metric, kernel, 1e-4)
    targets = np.linalg.cholesky(truth.covariance(inputs) + 1e-4 * np.eye(150)) @ rng.normal(
        size=(150, 20)
    )
    fitted = fit.fit_process(inputs, 1e-40 * targets @ targets.T, kernel)
    assert fitted.metric == pytest.approx(metric, rel=0.25)


def test_the_low_rank_process_equals_its_dense_form(monkeypatch):
    monkeypatch.setattr(LowRankProcess, "rank", 20)
    rng = np.random.default_rng(3)
    inputs, targets = rng.normal(size=(61, 3)) * LENGTHS, rng.normal(size=(60, 2))
    process = LowRankProcess(inputs[:60], np.diag(LENGTHS**-2) / 4, "matern52", 1e-3)
    full = kernels.Matern(2 * LENGTHS, nu=2.5)(inputs)
    support = np.arange(0, 60, 3)
    dense = full[:, support] @ np.linalg.solve(full[np.ix_(support, support)], full[support])
    np.fill_diagonal(dense, 1 + 1e-3)
    precision = np.linalg.inv(dense[:60, :60])
    weights = precision @ dense[60, :60]
    mean, variance = process.regress(inputs[60], process.whitened_targets(targets))
    assert mean == pytest.approx(weights @ targets, abs=1e-5)
    assert variance == pytest.approx(1 - weights @ dense[60, :60], abs=1e-6)
    assert process.posterior_covariance(inputs[60:], inputs[60:])[0, 0] == pytest.approx(variance)
    expected = precision @ targets / np.diag(precision)[:, None]
    assert process.held_out_residuals(targets) == pytest.approx(expected, abs=1e-4)
