"""A bilby Result from the bridge's points, with the columns that the old result had."""

import numpy as np
from bilby.core.result import Result
from numpy.random import Generator

from ...diagnostics.columns import derived_columns
from ...training.priors import is_free
from .fresh import Posterior
from .target import Evaluator

SAMPLER = "gprmarg_bridge"


def as_result(evaluator: Evaluator, found: Posterior, old: Result, rng: Generator) -> Result:
    """The posterior that was ``found``, as a sampler's run after the ``old`` one would give it.

    Parameters
    ----------
    evaluator
        Of the posterior's target.
    found, old
        The new points, and the result whose class, injection and derived columns they take on.
    rng
        Shuffles the points.
    """
    target = evaluator.target
    likelihood, priors = target.run.likelihood, target.priors
    rows, posterior = evaluator.completed(rng.permutation(found.points))
    searched = [name for name in priors if is_free(priors[name])]
    posterior = posterior[[*searched, *(name for name in posterior if name not in searched)]]
    columns = {name: posterior[name].to_numpy() for name in searched}
    posterior = posterior.assign(
        log_likelihood=evaluator.each("recorded", rows)[:, 0],
        log_prior=priors.ln_prob(columns, axis=0),
    )
    if any(name.endswith("_optimal_snr") for name in old.posterior):
        snrs = evaluator.each("snrs", rows).reshape(len(rows), -1, 3)
        for detector, parts in zip(likelihood.interferometers, snrs.swapaxes(0, 1), strict=True):
            posterior[f"{detector.name}_optimal_snr"] = parts[:, 0]
            posterior[f"{detector.name}_matched_filter_snr"] = parts[:, 1] + 1j * parts[:, 2]
    posterior = derived_columns(target.run, old.posterior, posterior)

    stated, noise = priors.copy(), likelihood.noise_log_likelihood()
    stated.update({n: target.run.priors[n] for n in target.drawn if n in target.run.priors})
    return type(old)(
        sampler=SAMPLER,
        search_parameter_keys=searched,
        fixed_parameter_keys=priors.fixed_keys,
        constraint_parameter_keys=priors.constraint_keys,
        priors=stated,
        injection_parameters=old.injection_parameters,
        meta_data={"likelihood": likelihood.meta_data, "loaded_modules": {}},
        posterior=posterior,
        samples=posterior[searched].to_numpy(),
        log_likelihood_evaluations=np.array(posterior["log_likelihood"]),
        log_bayes_factor=found.log_evidence,
        log_noise_evidence=noise,
        log_evidence=found.log_evidence + noise,
        log_evidence_err=found.error,
        use_ratio=True,
    )
