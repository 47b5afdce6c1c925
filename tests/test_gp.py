"""The process against scikit-learn, and its fit against known answers."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import approx_fprime
from sklearn.gaussian_process import GaussianProcessRegressor, kernels

from bilby_gprmarg.gp import fit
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

    operator, variances = process.leave_one_out()
    mean, spread = reference.fit(inputs[2:], targets[1:]).predict(inputs[1:2], return_std=True)
    expected = (targets[0] - mean[0], spread[0] ** 2 + 1e-4)
    assert (operator[0] @ targets, variances[0]) == pytest.approx(expected, abs=1e-7)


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
