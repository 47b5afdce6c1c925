"""Sample the IMRPhenomXPHM posterior of one of precessing_cases.py, and keep it in posteriors/.

Time and polarization angle form a thin, winding ridge with the masses, on which a sampler is slow.
So bilby's multiband likelihood is summed over both. They are then drawn again, and the samples are
reweighted to bilby's ordinary likelihood, whose posterior they therefore are.
"""

import argparse
import copy

import bilby
import numpy as np
import pandas as pd
import setting
from precessing_cases import NAMES, Case, walked
from scipy.special import softmax

# Cells that fit this much worse than the best are left out of the sum, in nats.
DEPTH = 10


class Summed(bilby.gw.likelihood.MBGravitationalWaveTransient):
    """Summed over H1_time and psi, on grids that resolve a signal of the given SNR."""

    def set_grids(self, prior, snr):
        self.start, self.step = prior.minimum, 1 / (300 * snr)
        self.delays = np.arange(self.step / 2, prior.width, self.step)
        self.shifts = np.exp(-2j * np.pi * np.outer(self.delays, self.banded_frequency_points))
        self.angles = np.arange(4 * snr) * np.pi / (4 * snr)
        self.turns = np.array([np.cos(2 * self.angles), np.sin(2 * self.angles)])

    def cells(self, parameters):
        """The indices in time and angle of the cells that matter, and ln Λ in each."""
        source = {**parameters, "H1_time": self.start}
        sky = self.get_sky_frame_parameters(source)
        place = sky["ra"], sky["dec"], sky["geocent_time"]
        strain = self.waveform_generator.frequency_domain_strain(source)
        both = np.array([strain["plus"], strain["cross"]])[:, self.unique_to_original_frequencies]
        products, gram = 0, 0
        for detector in self.interferometers:
            plus, cross = (detector.antenna_response(*place, 0.0, x) for x in ("plus", "cross"))
            seen = np.array([[plus, cross], [cross, -plus]]) @ both
            delay = place[2] - detector.start_time + detector.time_delay_from_geocenter(*place)
            late = np.exp(-2j * np.pi * self.banded_frequency_points * delay)
            products = products + seen * (late * self.linear_coeffs[detector.name])
            gram = gram + (seen.conj() * self.quadratic_coeffs[detector.name] @ seen.T).real
        series = (self.shifts @ products.T).real
        bound = np.sum(series @ np.linalg.inv(gram) * series, axis=1) / 2
        times = np.flatnonzero(bound > bound.max() - DEPTH)
        match, power = series[times] @ self.turns, np.sum(gram @ self.turns * self.turns, axis=0)
        fit = match.clip(0) ** 2 / (2 * power)
        rows, angles = np.nonzero(fit > fit.max() - DEPTH)
        scale = parameters["luminosity_distance"] / self._ref_dist
        values = self._interp_dist_margd_loglikelihood(
            match[rows, angles] * scale, power[angles] * scale**2
        )
        return times[rows], angles, np.nan_to_num(np.atleast_1d(values), nan=-1e3, neginf=-1e3)

    def log_likelihood_ratio(self, parameters):
        total = np.logaddexp.reduce(self.cells(parameters)[2])
        return total - np.log(len(self.delays) * len(self.angles))

    def completed(self, parameters, rng):
        """The sample with a time and an angle, and the multiband ln Λ there."""
        times, angles, values = self.cells(parameters)
        cell = rng.choice(len(values), p=softmax(values))
        drawn = {"H1_time": self.start + self.delays[times[cell]], "psi": self.angles[angles[cell]]}
        return parameters | drawn, values[cell]


def ending_at(detectors, end):
    """The same periodic data, counted so that they end there. Multibanding then needs few bins."""
    moved = copy.deepcopy(detectors)
    for detector in moved:
        delay = end - detector.duration - detector.start_time
        turns = np.exp(2j * np.pi * detector.frequency_array * delay)
        detector.set_strain_data_from_frequency_domain_strain(
            detector.frequency_domain_strain * turns,
            detector.sampling_frequency,
            detector.duration,
            detector.start_time + delay,
        )
    return moved


def summed(case):
    """The likelihood to sample, and its priors."""
    generator, time = case.generator("IMRPhenomXPHM"), case.priors["H1_time"]
    generator.frequency_domain_source_model = bilby.gw.source.binary_black_hole_frequency_sequence
    del generator.waveform_arguments["minimum_frequency"]
    likelihood, priors = case.stock(
        Summed,
        interferometers=ending_at(case.detectors, time.maximum + 0.06),
        waveform_generator=generator,
        reference_chirp_mass=case.priors["chirp_mass"].rescale(0.5),
        highest_mode=3,
        accuracy_factor=1,
        time_offset=0.12,
        delta_f_end=20,
    )
    likelihood.set_grids(time, 100 if case.truth else 25)
    del priors["H1_time"], priors["psi"]
    return likelihood, priors


def weighted_samples(case, likelihood, priors, args):
    """The sampler's result, and a table of its samples with their weights."""
    label = f"{case.name}_fast"
    if case.truth:  # So loud a signal would take dynesty hours, and the truth is a place to start.
        names = [name for name in priors if name in case.truth and name != "luminosity_distance"]
        rng = np.random.default_rng(1)
        start = pd.DataFrame({name: rng.normal(case.truth[name], 0.01, 100) for name in names})
        result = walked(likelihood, priors, label, start, args.steps)
        return result, result.posterior.head(600).assign(weights=1.0)
    result = bilby.run_sampler(
        likelihood, priors, outdir=str(setting.cache("runs")), label=label, sampler="dynesty",
        sample="acceptance-walk", nlive=args.nlive, naccept=8, dlogz=0.5, seed=1, save=False,
        check_point_plot=False, print_method="interval-60", check_point_delta_t=120,
    )  # fmt: skip
    nested = result.nested_samples
    return result, nested[nested["weights"] > 1e-3 * nested["weights"].max()]


def sample(case, args):
    likelihood, priors = summed(case)
    result, nested = weighted_samples(case, likelihood, priors, args)
    stock, rng = case.stock()[0], np.random.default_rng(1)
    distance = {"luminosity_distance": priors["luminosity_distance"].peak}
    found = nested[result.search_parameter_keys].assign(**distance).to_dict("records")
    points, banded = zip(*(likelihood.completed(point, rng) for point in found), strict=True)
    rows = pd.DataFrame(points).assign(log_likelihood=list(map(stock.log_likelihood_ratio, points)))
    change = rows["log_likelihood"].to_numpy() - banded
    weights = nested["weights"].to_numpy() * np.exp(change - np.median(change))
    size = int(weights.sum() ** 2 / np.sum(weights**2))
    # Systematic resampling, down to the effective number of samples.
    places = (np.arange(size) + 0.5) / size * weights.sum()
    chosen = rows.iloc[np.searchsorted(weights.cumsum(), places)].sample(frac=1, random_state=1)
    posterior = pd.DataFrame(
        map(stock.generate_posterior_sample_from_marginalized_likelihood, chosen.to_dict("records"))
    )[list(rows)]
    case.posterior_file.parent.mkdir(exist_ok=True)
    posterior.round(6).to_csv(case.posterior_file, index=False)
    print(
        f"{case.name}: {size} effective samples, "
        f"multibanding off by {change.std():.2f} nat, ln B {result.log_bayes_factor:.1f} "
        f"± {result.log_evidence_err:.1f}, and {change.mean():+.1f} on the full grid"
    )
    print(posterior.describe(percentiles=[0.05, 0.5, 0.95]).T.round(3).to_string())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("name", choices=NAMES)
    parser.add_argument("--nlive", type=int, default=150, help="for the events")
    parser.add_argument("--steps", type=int, default=1600, help="for the injection")
    args = parser.parse_args()
    sample(Case.called(args.name), args)
