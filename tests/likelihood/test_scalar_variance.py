"""The paper's likelihood and hyperlikelihood, against its equations written out."""

import pickle
import warnings

import bilby
import numpy as np
import pandas as pd
import pytest
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF

import bilby_gprmarg as gprmarg
from bilby_gprmarg.diagnostics.hyperlikelihood import Hyperlikelihood
from bilby_gprmarg.likelihood.scalar_variance import ScalarVarianceLikelihood
from tests.paper_sources import (
    BAND,
    BINARY,
    CHIRP,
    DURATION,
    FREQUENCIES,
    RATE,
    binary_generator,
    binary_network,
    chirp_channels,
    chirp_generator,
    fast_chirp,
    inner,
    slow_chirp,
    subtract,
)

PAPER = {"representation": "additive", "kernel": "squared_exponential", "jitter": 1e-4}
POINTS = pd.DataFrame(
    np.random.default_rng(3).uniform(-1, 1, (14, 2)) * [15, 0.03] + [1e6, 0.5],
    columns=["mass", "spin"],
).assign(amplitude=CHIRP["amplitude"])
METRIC = np.array([[1 / 8**2, 4.0], [4.0, 1 / 0.015**2]])
SIGNAL = slow_chirp(FREQUENCIES, **CHIRP)
TRIALS = [CHIRP, {**CHIRP, "mass": 1e6 + 3, "spin": 0.49}, {**CHIRP, "mass": 1e6 + 90}]
quiet = pytest.mark.filterwarnings("ignore::bilby_gprmarg.WaveformErrorWarning")


@pytest.fixture(scope="module")
def chirps():
    models = chirp_generator(slow_chirp), chirp_generator(fast_chirp)
    return gprmarg.build_training_set(*models, points=POINTS, progress=False)


class Paper:
    """The equations of section II, on vectors whose dot product is ⟨·|·⟩."""

    def __init__(self, points, differences, metric, channels):
        self.points, self.v, self.metric, self.n = points, differences, metric, channels
        self.K = np.array([self.k(point) for point in points]) + 1e-4 * np.eye(len(points))
        self.G = (differences.conj() @ differences.T).real
        self.trace = np.trace(np.linalg.solve(self.K, self.G))
        self.sigma_f = self.trace / (channels * len(points))

    def k(self, point):
        return np.array([np.exp(-(point - p) @ self.metric @ (point - p) / 2) for p in self.points])

    def ln_z(self):
        return -self.n / 2 * (len(self.K) * np.log(self.trace) + np.linalg.slogdet(self.K)[1])

    def ln_l(self, point, data, approximate, length=None, noise=0.0):
        k = self.k(point)
        mu = k @ np.linalg.solve(self.K, self.v)
        variance = self.sigma_f * (1 - k @ np.linalg.solve(self.K, k))
        if length:
            variance *= np.trace(self.G) / (length * len(self.K))
        residual = np.linalg.norm(data - (approximate - mu)) ** 2
        return (
            -self.n / 2 * np.log(1 + variance) - ((residual - noise) / (1 + variance) + noise) / 2
        )


def whitened(detectors, outputs, parameters=None):
    """The data if there are no ``outputs``, or else bilby's response to them."""
    return np.concatenate(
        [
            (
                d.get_detector_response(outputs, parameters)
                if outputs
                else d.frequency_domain_strain
            )[d.frequency_mask]
            * np.sqrt(4 / d.duration / d.power_spectral_density_array[d.frequency_mask])
            for d in detectors
        ]
    )


def chirp_paper(channels, metric=METRIC):
    differences = [
        whitened(channels, subtract(fast_chirp(FREQUENCIES, **p), slow_chirp(FREQUENCIES, **p)))
        for p in POINTS.to_dict("records")
    ]
    return Paper(POINTS[["mass", "spin"]].to_numpy(), np.array(differences), metric, len(channels))


def chirp_likelihood(chirps, channels, metric=METRIC, **options):
    model = gprmarg.train(chirps, channels, metric=metric, **PAPER)
    return ScalarVarianceLikelihood(channels, chirp_generator(fast_chirp), model, **options)


@quiet
@pytest.mark.parametrize("count", [1, 2, 3])
@pytest.mark.parametrize(
    ("scale", "subtracted", "metric"),
    [
        ("hyperlikelihood", False, METRIC),
        ("hyperlikelihood", False, None),
        ("noise_ratio", False, METRIC),
        ("hyperlikelihood", True, METRIC),
    ],
)
def test_likelihood_is_the_papers(chirps, count, scale, subtracted, metric):
    channels = chirp_channels(count, SIGNAL, np.random.default_rng(count))
    likelihood = chirp_likelihood(chirps, channels, metric, scale=scale, subtract_noise=subtracted)
    paper = chirp_paper(channels, likelihood.error_model.metric if metric is None else metric)
    for trial in TRIALS:
        expected = paper.ln_l(
            np.array([trial["mass"], trial["spin"]]),
            whitened(channels, None),
            whitened(channels, fast_chirp(FREQUENCIES, **trial)),
            length=DURATION * RATE if scale == "noise_ratio" else None,
            noise=2 * count * BAND.sum() * subtracted,
        )
        assert likelihood.log_likelihood(parameters=trial) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("count", [1, 2, 3])
def test_hyperlikelihood_is_the_papers(chirps, count):
    channels = chirp_channels(count)
    hyperlikelihood = Hyperlikelihood(chirps, channels)
    for metric in (METRIC, METRIC / 9):
        paper = chirp_paper(channels, metric)
        assert hyperlikelihood(metric) == pytest.approx(paper.ln_z(), abs=1e-6)
        assert hyperlikelihood.signal_variance(metric) == pytest.approx(paper.sigma_f, rel=1e-9)


@quiet
def test_regression_is_scikit_learns(chirps):
    channels = chirp_channels(2, SIGNAL)
    lengths, paper = np.array([8.0, 0.015]), chirp_paper(channels)
    likelihood = chirp_likelihood(chirps, channels, np.diag(lengths**-2.0))
    reference = GaussianProcessRegressor(RBF(lengths), alpha=1e-4, optimizer=None)
    reference.fit(paper.points - [1e6, 0], paper.v.view(float))
    corrected = gprmarg.corrected_generator(chirp_generator(fast_chirp), likelihood.error_model)
    for trial in TRIALS:
        mean, deviation = reference.predict([[trial["mass"] - 1e6, trial["spin"]]], return_std=True)
        mu = subtract(fast_chirp(FREQUENCIES, **trial), corrected.frequency_domain_strain(trial))
        np.testing.assert_allclose(whitened(channels, mu).view(float), mean[0], atol=1e-8)
        assert likelihood.relative_variance(trial) == pytest.approx(deviation[0, 0] ** 2, abs=1e-9)


@quiet
@pytest.mark.parametrize(
    "names", [("IMRPhenomXAS", "IMRPhenomD"), ("IMRPhenomHM", "IMRPhenomXHM")], ids=["22", "modes"]
)
def test_variance_follows_the_extrinsic_parameters(names):
    """As if the training set had been built again at the distance, angles and sky of each call."""
    accurate, approximate = map(binary_generator, names)
    network = binary_network(accurate)
    masses, metric = np.linspace(29.5, 30.5, 6), np.array([[0.25**-2]])
    points = pd.DataFrame({**BINARY, "chirp_mass": masses})
    moved = {**BINARY, "chirp_mass": 30.03, "luminosity_distance": 400.0, "ra": 2.0, "psi": 1.0}
    moved |= {"theta_jn": 2.1, "phase": 0.2}
    points = points.assign(theta_jn=np.linspace(0.5, 1, 6), phase=np.linspace(0, 3, 6))
    training_set = gprmarg.build_training_set(accurate, approximate, points=points, progress=False)
    model = gprmarg.train(training_set, network, metric=metric, **PAPER)
    likelihood = ScalarVarianceLikelihood(network, approximate, model)

    def paper_of(detectors):
        def signal(generator, mass):
            point = {**moved, "chirp_mass": mass}
            return whitened(detectors, generator.frequency_domain_strain(point), point)

        differences = np.array([signal(approximate, m) - signal(accurate, m) for m in masses])
        paper = Paper(masses[:, None], differences, metric, len(detectors))
        data = whitened(detectors, None)
        ln_l = paper.ln_l(np.array([30.03]), data, signal(approximate, 30.03))
        return paper, ln_l + np.linalg.norm(data) ** 2 / 2

    # IMRPhenomXHM's modes sum to its own polarizations only to 6e-7.
    rel = 3e-6 if "IMRPhenomXHM" in names else 0
    paper, expected = paper_of(network)
    assert likelihood.log_likelihood_ratio(parameters=moved) == pytest.approx(
        expected, abs=1e-6, rel=rel
    )
    variance = paper.sigma_f * likelihood.relative_variance(moved)
    assert likelihood.variance(moved) == pytest.approx(variance, rel=max(rel, 1e-8))
    hyperlikelihood = Hyperlikelihood(training_set, network, moved)
    assert hyperlikelihood(metric) == pytest.approx(paper.ln_z(), abs=1e-6, rel=rel)
    alone = likelihood.compute_per_detector_log_likelihood(moved)["L1_log_likelihood"]
    assert alone == pytest.approx(paper_of(network[1:])[1], abs=1e-6, rel=rel)


def noise_warnings(action):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        action()
    return [str(w.message) for w in caught if "GPRMarginalizedLikelihood" in str(w.message)]


def test_noise_is_reported_when_built_but_a_loud_signal_is_not(chirps):
    loud = {name: 100 * values for name, values in SIGNAL.items()}
    assert inner(loud, loud) > 100 * 4 * BAND.sum()
    noisy = chirp_channels(2, SIGNAL, np.random.default_rng(4))
    assert len(noise_warnings(lambda: chirp_likelihood(chirps, noisy))) == 1
    assert not noise_warnings(
        lambda: chirp_likelihood(chirps, chirp_channels(2, loud)).log_likelihood(TRIALS[2])
    )
    (message,) = noise_warnings(
        lambda: chirp_likelihood(chirps, chirp_channels(2, SIGNAL), subtract_noise=True)
    )
    assert "do not hold" in message


def test_noise_is_reported_once_when_the_sampler_reaches_a_large_variance(chirps):
    noisy = chirp_channels(2, None, np.random.default_rng(4))
    built = []
    assert not noise_warnings(
        lambda: built.append(chirp_likelihood(chirps, noisy, None, scale="noise_ratio"))
    )
    assert len(noise_warnings(lambda: [built[0].log_likelihood(TRIALS[2]) for _ in range(3)])) == 1


@quiet
def test_replaced_data_and_pickling(chirps):
    channels = chirp_channels(2, SIGNAL)
    likelihood = chirp_likelihood(chirps, channels)
    noisy = chirp_channels(2, SIGNAL, np.random.default_rng(5))
    for channel, source in zip(channels, noisy, strict=True):
        channel.strain_data.frequency_domain_strain = source.frequency_domain_strain
    expected = chirp_likelihood(chirps, noisy).log_likelihood_ratio(TRIALS[1])
    assert likelihood.log_likelihood_ratio(TRIALS[1]) == pytest.approx(expected, abs=1e-9)
    copy = pickle.loads(pickle.dumps(likelihood))
    assert copy.log_likelihood_ratio(TRIALS[1]) == pytest.approx(expected, abs=1e-9)


@quiet
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scale": "unit"}, "hyperlikelihood or noise_ratio"),
        ({"subtract_noise": "False"}, "True or False"),
        ({"phase_marginalization": True}, "no phase_marginalization"),
    ],
)
def test_bad_options_are_refused(chirps, options, message):
    with pytest.raises(ValueError, match=message):
        chirp_likelihood(chirps, chirp_channels(2, SIGNAL), **options)


@quiet
def test_aligned_model_is_refused(chirps):
    channels = chirp_channels(2, SIGNAL)
    model = gprmarg.train(chirps, channels, representation="aligned")
    with pytest.raises(ValueError, match='representation="additive"'):
        ScalarVarianceLikelihood(channels, chirp_generator(fast_chirp), model)


@quiet
@pytest.mark.slow
def test_sampling_removes_the_bias_and_validates(chirps):
    channels = chirp_channels(2, SIGNAL)
    priors = bilby.core.prior.PriorDict({**CHIRP, "mass": bilby.prior.Uniform(1e6 - 5, 1e6 + 5)})
    likelihood = chirp_likelihood(chirps, channels, None, priors=priors)
    result = bilby.run_sampler(likelihood, priors, "dynesty", nlive=100, sample="unif", seed=1)
    accurate, approximate = chirp_generator(slow_chirp), chirp_generator(fast_chirp)
    table = gprmarg.cutler_vallisneri_bias(accurate, approximate, channels, CHIRP, ["mass"]).table
    sigma = table.loc["mass", "sigma"]
    assert table.loc["mass", "bias_in_sigma"] > 3
    assert result.posterior["mass"].mean() == pytest.approx(1e6, abs=0.3 * sigma)
    assert result.posterior["mass"].std() == pytest.approx(sigma, rel=0.25)
    assert result.meta_data["likelihood"]["scale"] == "hyperlikelihood"
    assert gprmarg.validate(likelihood, accurate, result, size=32).efficiency > 0.9
