"""Time and memory of training, and the cost of a call, as the set and the duration grow.

The accurate model is IMRPhenomXAS, so that the waveforms are cheap; they are not timed. Each case
runs in a process of its own, with its address space capped at 6 GB.
"""

import resource
import time
from concurrent.futures import ProcessPoolExecutor

import bilby
import numpy as np
import setting
from accuracy import first
from bilby.core.prior import Uniform
from call_cost import call_times

import bilby_gprmarg as gprmarg


def deformed(frequency_array, mass_1, mass_2, luminosity_distance, a_1, tilt_1, phi_12, a_2, tilt_2,
             phi_jl, theta_jn, phase, b_1, b_2, b_3, b_4, strength, **options):  # fmt: skip
    """A LAL model with four more phase terms, which make eight inputs."""
    arguments = (mass_1, mass_2, luminosity_distance, a_1, tilt_1, phi_12, a_2, tilt_2, phi_jl)
    waveform = bilby.gw.source.lal_binary_black_hole(
        frequency_array, *arguments, theta_jn, phase, **options
    )
    x = np.maximum(frequency_array, 1) / 100
    turn = np.exp(
        1j * strength * (b_1 / x + b_2 * b_1 * x**-0.5 + np.sin(b_3) * x**0.5 + b_4**2 / x**2 / 9)
    )
    return {name: values * turn for name, values in waveform.items()}


def case(size, duration=4, inputs=4):
    resource.setrlimit(resource.RLIMIT_AS, (6 * 10**9,) * 2)
    generators = [setting.generator(name, duration) for name in ("IMRPhenomXAS", "IMRPhenomD")]
    priors, source = setting.priors(), setting.source()
    if inputs == 8:
        priors.update({f"b_{i}": Uniform(-1, 1) for i in range(1, 5)})
        source.update({f"b_{i}": 0.1 for i in range(1, 5)})
        for generator, strength in zip(generators, (0.05, 0.0), strict=True):
            generator.frequency_domain_source_model = deformed
            generator.source_parameter_keys |= {"b_1", "b_2", "b_3", "b_4"}
            generator.waveform_arguments["strength"] = strength
    network, _ = setting.network(generators[0], source, 25, 1, duration)
    built = gprmarg.build_training_set(*generators, priors, size, progress=False)
    small = gprmarg.train(first(built, min(size, 128)), network)
    start = time.process_time()
    model = gprmarg.train(built, network)
    seconds, peak = time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    start = time.process_time()
    gprmarg.train(built, network, previous=model)
    update = time.process_time() - start

    likelihoods = [
        gprmarg.GPRMarginalizedLikelihood(network, generators[1], m) for m in (small, model)
    ]
    before, after = call_times(likelihoods, [priors.sample() for _ in range(100)])
    print(
        f"{size} points, {inputs} inputs, {duration} s: training {seconds:.0f} s "
        f"({update:.0f} s with previous=), peak memory {peak / 1e6:.2f} GB "
        f"with the {2 * built.accurate.nbytes / 1e9:.2f} GB of waveforms, "
        f"held-out mismatch {np.median(model.mismatch_after):.1e}, "
        f"a call {after / before:.2f} times that at 128 points",
        flush=True,
    )


if __name__ == "__main__":
    for arguments in ((128,), (128, 40), (1280,), (2000, 4, 8), (4000, 4, 8)):
        with ProcessPoolExecutor(1) as pool:
            pool.submit(case, *arguments).result()
