"""BLAS threads that spin in a sampler's pool slow every call, so a call must run on one."""

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import bilby_gprmarg as gprmarg
from bilby_gprmarg.model.corrector import Corrector
from tests import binaries


def blas_threads():
    return {info["num_threads"] for info in threadpool_info() if info["user_api"] == "blas"}


@pytest.mark.parametrize(
    "method",
    [
        "log_likelihood_ratio",
        "compute_per_detector_log_likelihood",
        "generate_posterior_sample_from_marginalized_likelihood",
        "frequency_domain_strain",
    ],
)
def test_a_call_uses_one_thread_and_restores_the_setting(error_model, monkeypatch, method):
    fast, options = binaries.generator(), {"phase_marginalization": True}
    owner = gprmarg.corrected_generator(fast, error_model)
    if not hasattr(owner, method):
        owner = gprmarg.GPRMarginalizedLikelihood(
            binaries.detectors(), fast, error_model, priors=binaries.priors(), **options
        )
    seen, correct = set(), Corrector.__call__

    def watched(*arguments):
        seen.update(blas_threads())
        return correct(*arguments)

    monkeypatch.setattr(Corrector, "__call__", watched)
    with threadpool_limits(2, "blas"):
        getattr(owner, method)(dict(binaries.SOURCE))
        assert blas_threads() == {2}
    assert seen == {1}
