"""How far the likelihood's shortcuts move ln L, over the posterior of examples/gw150914.py.

The reference takes bilby's detector response on the full grid, every arrival time, and 800
distances. Two more models show the effect of the coarse knots and of the truncated basis.
"""

import argparse
import os
from pathlib import Path
from unittest import mock

import bilby
import numpy as np
import pandas as pd
from gw150914_efficiency import example
from scipy.special import ive, logsumexp

import bilby_gprmarg as gprmarg
from bilby_gprmarg.likelihood.placeholders import as_sampled


def brute_force(likelihood, sample):
    signal = likelihood.signal(sample)
    point = signal.parameters
    waveforms = [likelihood.on_full_grid(row) for row in signal.expansion.rows()]
    gram, products = 0, 0
    for detector in likelihood.interferometers:
        seen = np.array([detector.get_detector_response(w, point) for w in waveforms])
        weighted = seen.conj() * 4 / detector.duration / detector.power_spectral_density_array
        gram = gram + weighted @ seen.T
        spectra = (weighted * detector.frequency_domain_strain)[:, :-1]
        products = products + np.fft.ifft(spectra, norm="forward")
    priors = example.make_priors()
    times = likelihood.interferometers[0].time_array[::2]
    weights = priors["geocent_time"].prob(times + sample["time_jitter"]) * (times[1] - times[0])
    products, weights = products[:, weights > 0], weights[weights > 0]
    distances, step = np.linspace(50, 2000, 800, retstep=True)
    values = []
    for scale in point["luminosity_distance"] / distances:
        matrix = np.eye(len(gram) - 1) + scale**2 * gram[1:, 1:]
        inverse, y, a = np.linalg.inv(matrix), scale * products[1:], scale**2 * gram[1:, 0]
        match = np.abs(scale * products[0] - a.conj() @ inverse @ y)
        rest = np.sum(y.conj() * (inverse @ y), axis=0) + a.conj() @ inverse @ a
        rest = (rest - scale**2 * gram[0, 0]).real / 2 - np.linalg.slogdet(matrix)[1]
        values.append(logsumexp(np.log(ive(0, match)) + match + rest, b=weights))
    return logsumexp(values, b=step * priors["luminosity_distance"].prob(distances))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("outdir", nargs="?", default="outdir_gw150914", help="the example's")
    result = bilby.read_in_result(outdir=parser.parse_args().outdir, label="gprmarg")
    detectors = example.load_interferometers(Path(os.environ["GPRMARG_DATA"], "strain"))
    approximate = example.make_generator("IMRPhenomD")
    accurate = example.make_generator("SEOBNRv4_opt", sampling_frequency=4096)
    built = gprmarg.build_training_set(accurate, approximate, result, 63, progress=False)

    def trained():
        model, priors = gprmarg.train(built, detectors), example.make_priors()
        return gprmarg.GPRMarginalizedLikelihood(
            detectors, approximate, model, priors=priors, **example.likelihood_options
        )

    ours = trained()
    with mock.patch("bilby_gprmarg.model.representations.demodulated.KNOT_COUNTS", (512,)):
        fine = trained()
    with (
        mock.patch("bilby_gprmarg.model.representations.demodulated.ERROR_RANK", 64),
        mock.patch("bilby_gprmarg.model.error_covariance._NEGLECTED", 1e-9),
    ):
        whole = trained()
    references = {
        "brute force": lambda sample: brute_force(ours, sample),
        "512 knots": fine.log_likelihood_ratio,
        "the whole basis": whole.log_likelihood_ratio,
    }
    samples = result.posterior[result.search_parameter_keys].sample(50, random_state=1)
    rows = []
    for row in samples.to_dict("records"):
        sample = as_sampled(ours, row)
        value = ours.log_likelihood_ratio(sample)
        rows.append({name: value - function(sample) for name, function in references.items()})
    table = pd.DataFrame(rows)
    print(ours.error_model.representation.description)
    print(pd.DataFrame({"largest": table.abs().max(), "standard deviation": table.std()}))


if __name__ == "__main__":
    main()
