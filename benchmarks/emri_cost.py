"""What the correction adds to a likelihood call, for the three-parameter EMRI with 216 points.

It takes the options of examples/paper/emri_three_parameters.py, and shares that example's folder:
after the example has run, no training waveform is generated again.
"""

import sys
import time
from pathlib import Path

import bilby
import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "examples" / "paper"))
import emri_three_parameters as example
from emri_study import parse_arguments, peak_memory

CALLS = 60


def seconds(function, parameters):
    start = time.process_time()
    function(parameters)
    return time.process_time() - start


def main():
    arguments = parse_arguments(__doc__, "emri_three_parameters")
    study, fisher, points, priors = example.prepare(arguments)
    training_set = study.training_set("fisher", points)
    likelihoods = {
        "approximate": study.stock_likelihood(study.approximate),
        "default": example.default_likelihood(study, training_set),
        "paper": study.paper_likelihood(training_set, fisher.metric, "noise_ratio"),
    }
    calls = {name: likelihood.log_likelihood_ratio for name, likelihood in likelihoods.items()}
    calls["fast waveform"] = study.approximate.frequency_domain_strain
    bilby.core.utils.random.seed(arguments.seed)
    # Interleaved, and each at a new point, since a generator remembers its last waveform.
    times = np.array(
        [[seconds(call, priors.sample()) for call in calls.values()] for _ in range(CALLS)]
    )
    print(f"N = {len(training_set)}; medians of {CALLS} calls, in CPU time")
    for name, column in zip(calls, times.T, strict=True):
        added = np.median(column / times[:, 0]) - 1
        print(f"{name:14} {1e3 * np.median(column):7.1f} ms  {added:+.1%}")
    accurate = [seconds(study.accurate.frequency_domain_strain, priors.sample()) for _ in range(3)]
    print(f"{'full waveform':14} {1e3 * np.median(accurate):7.1f} ms")
    print(f"Peak memory, with the training set and both error models: {peak_memory():.2f} GB")


if __name__ == "__main__":
    main()
