"""A problem small enough for any sampler, and for a grid. Also a script, for whole processes."""

import multiprocessing
import os
import signal
import sys
from dataclasses import dataclass

import bilby
import numpy as np
from bilby.core.prior import Uniform
from scipy.special import logsumexp

import bilby_gprmarg as gprmarg
from tests import binaries

BOX = {"chirp_mass": (29.6, 31.2), "luminosity_distance": (900.0, 2400.0)}
SETTINGS = {
    "dynesty": {
        "nlive": 100,
        "sample": "unif",
        "bound": "single",
        "bootstrap": 0,
        "enlarge": 1.5,
        "first_update": {"min_eff": 50, "min_ncall": 100},
        "print_progress": False,
    },
    "bilby_mcmc": {
        "nsamples": 100,
        "L1steps": 4,
        "L2steps": 50,
        "burn_in_nact": 3,
        "proposal_cycle": "default_noNFnoGMnoKD",
    },
    "emcee": {"nwalkers": 12, "nsteps": 350, "nburn": 50, "verbose": False},
    "nessai": {
        "nlive": 100,
        "analytic_priors": True,
        "seed": 1,
        "plot": False,
        "training_config": {"max_epochs": 20},
        "flow_config": {"n_blocks": 2, "n_neurons": 4},
    },
}


def priors():
    """Chirp mass, distance and phase. Time is fixed, so only a corrected model fits the signal."""
    free = {name: Uniform(*ends, name) for name, ends in BOX.items()}
    return binaries.priors(**{**binaries.SOURCE, **free, "phase": Uniform(0, 2 * np.pi)})


def problem(model):
    """The likelihood, with phase marginalized, and the priors to sample."""
    sampled = priors()
    likelihood = gprmarg.GPRMarginalizedLikelihood(
        binaries.detectors(),
        binaries.generator(),
        model,
        phase_marginalization=True,
        priors=sampled,
    )
    return likelihood, sampled


def run(likelihood, sampled, sampler="dynesty", **options):
    bilby.core.utils.random.seed(1)
    np.random.seed(1)  # noqa: NPY002 (emcee draws from this)
    options = {"sampling_seed": 1, "check_point_plot": False, **SETTINGS[sampler], **options}
    return bilby.run_sampler(likelihood, sampled, sampler=sampler, **options)


@dataclass
class Grid:
    """The posterior's moments and the Bayes factor, by the midpoint rule."""

    mean: np.ndarray
    width: np.ndarray
    log_bayes_factor: float

    @classmethod
    def of(cls, likelihood):
        axes = [low + (high - low) * (np.arange(24) + 0.5) / 24 for low, high in BOX.values()]
        points = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
        values = np.array(
            [
                likelihood.log_likelihood_ratio(binaries.SOURCE | dict(zip(BOX, x, strict=True)))
                for x in points
            ]
        )
        weights = np.exp(values - logsumexp(values))
        mean = weights @ points
        width = np.sqrt(weights @ (points - mean) ** 2)
        return cls(mean, width, logsumexp(values) - np.log(len(values)))

    def check(self, result):
        """Tolerances are four standard errors, for a hundred independent samples."""
        samples = result.posterior[list(BOX)].to_numpy()
        np.testing.assert_allclose((samples.mean(axis=0) - self.mean) / self.width, 0, atol=0.4)
        np.testing.assert_allclose(samples.std(axis=0), self.width, rtol=0.3)
        if result.sampler in ("dynesty", "nessai"):
            assert (
                abs(result.log_bayes_factor - self.log_bayes_factor) < 4 * result.log_evidence_err
            )


def count_calls(likelihood, kill_at=None):
    """A list that grows with each call of the likelihood. At one call the process can die."""
    calls, original = [], likelihood.log_likelihood_ratio

    def counted(parameters):
        calls.append(None)
        if len(calls) == kill_at:
            os.kill(os.getpid(), signal.SIGKILL)
        return original(parameters)

    likelihood.log_likelihood_ratio = counted
    return calls


def reconstruct(samples, likelihood, priors, npool):
    convert = bilby.gw.conversion.generate_posterior_samples_from_marginalized_likelihood
    return convert(samples, likelihood, npool=npool, block=200)


if __name__ == "__main__":
    likelihood, sampled = problem("model.h5")
    if sys.argv[1] == "die":
        count_calls(likelihood, kill_at=int(sys.argv[2]))
        run(likelihood, sampled, check_point_delta_t=0, n_check_point=100)
    else:
        multiprocessing.set_start_method(sys.argv[1])
        run(likelihood, sampled, npool=2, conversion_function=reconstruct)
