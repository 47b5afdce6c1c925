"""Real samplers through run_sampler, against a grid: in pools, and killed and resumed."""

import os
import signal
import subprocess
import sys

import bilby
import numpy as np
import pytest

import bilby_gprmarg as gprmarg
from tests import binaries, offline, sampling

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def grid(error_model):
    return sampling.Grid.of(sampling.problem(error_model)[0])


def test_the_problem_needs_the_correction(grid):
    accurate, fast = (
        sampling.Grid.of(
            bilby.gw.GravitationalWaveTransient(
                binaries.detectors(),
                binaries.generator(approximant),
                phase_marginalization=True,
                priors=sampling.priors(),
            )
        )
        for approximant in (binaries.ACCURATE, binaries.FAST)
    )
    assert np.all(abs(grid.mean - accurate.mean) < accurate.width)
    assert np.any(abs(fast.mean - accurate.mean) > 2 * accurate.width)


@pytest.mark.parametrize("sampler", sampling.SETTINGS)
def test_sampler_finds_the_posterior(error_model, grid, sampler):
    if not os.environ.get("CI"):
        pytest.importorskip({"emcee": "emcee", "nessai": "nessai_bilby"}.get(sampler, "bilby"))
    result = sampling.run(*sampling.problem(error_model), sampler)
    grid.check(result)
    saved = bilby.read_in_result("outdir/label_result.json")
    assert saved.meta_data["likelihood"]["error_model"]["identity"] == error_model.identity

    # Each sampler has left a checkpoint, which it would resume under any other likelihood.
    os.remove("outdir/.label_error_model")
    later = sampling.problem(error_model)[0]
    later.outdir, later.label = "outdir", "label"
    with pytest.warns(gprmarg.WaveformErrorWarning, match="not made with this error model"):
        assert later.meta_data


@pytest.mark.parametrize("method", ["fork", "forkserver", "spawn"])
def test_pool(error_model, grid, method):
    error_model.save("model.h5")
    log = offline.run(sys.executable, "-m", "tests.sampling", method)
    assert "pool with 2 processes" in log and "Using a pool with size 2" in log
    result = bilby.read_in_result("outdir/label_result.json")
    grid.check(result)
    assert result.posterior["phase"].nunique() == len(result.posterior)
    likelihood = sampling.problem(error_model)[0]
    for sample in result.posterior[::40].to_dict("records"):
        assert likelihood.log_likelihood_ratio(sample) == pytest.approx(sample["log_likelihood"])


@pytest.mark.filterwarnings("error::bilby_gprmarg.WaveformErrorWarning")
def test_killed_run_resumes(error_model, grid):
    error_model.save("model.h5")
    command = [sys.executable, "-m", "tests.sampling", "die", "1400"]
    killed = subprocess.run(command, env=offline.environment("."), capture_output=True, text=True)
    assert killed.returncode == -signal.SIGKILL, killed.stderr
    assert not os.path.exists("outdir/label_result.json")

    likelihood, priors = sampling.problem("model.h5")
    calls = sampling.count_calls(likelihood)
    result = sampling.run(likelihood, priors)
    grid.check(result)
    assert len(calls) < result.num_likelihood_evaluations - 400


def test_checkpoint_of_a_stock_run_is_reported(error_model):
    """The swap is often made in the same script, with the same label."""
    priors = sampling.priors()
    stock = bilby.gw.GravitationalWaveTransient(
        binaries.detectors(), binaries.generator(), phase_marginalization=True, priors=priors
    )
    sampling.run(stock, priors, nlive=20, dlogz=100)
    ours = gprmarg.GPRMarginalizedLikelihood.from_likelihood(stock, error_model)
    with pytest.warns(gprmarg.WaveformErrorWarning, match="label_resume.pickle was not made with"):
        sampling.run(ours, priors, nlive=20, dlogz=100)
