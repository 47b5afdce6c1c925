"""Relative binning against the full grid."""

import itertools

import bilby
import numpy as np
import pytest
from bilby.core.prior import Uniform

import bilby_gprmarg as gprmarg
from tests import binaries
from tests.binaries import TRIGGER

DURATION = 16
SOURCE = {**binaries.SOURCE, "chirp_mass": 6.0, "luminosity_distance": 250.0}
REGION = {
    "chirp_mass": Uniform(5.98, 6.02),
    "mass_ratio": Uniform(0.6, 0.8),
    "chi_1": Uniform(0.25, 0.35),
    "chi_2": -0.2,
}
ACCURATE = "IMRPhenomXAS"


def generator(name=binaries.FAST):
    return binaries.generator(name, DURATION)


@pytest.fixture(scope="module")
def network():
    changes = {name: SOURCE[name] for name in ("chirp_mass", "luminosity_distance")}
    return binaries.detectors(approximant=binaries.FAST, noise_seed=7, duration=DURATION, **changes)


@pytest.fixture(scope="module")
def model(network):
    built = gprmarg.build_training_set(
        generator(ACCURATE), generator(), binaries.priors(**REGION), 10, frequency_resolution=0.5,
        progress=False,
    )  # fmt: skip
    assert built.accurate.shape == (10, 2, 2049)
    return gprmarg.train(built, network)


def nearby(priors, count=4):
    rng = np.random.default_rng(1)
    steps = {"chirp_mass": 2e-3, "mass_ratio": 0.02, "chi_1": 0.005, "ra": 0.02, "psi": 0.1}
    fixed = {name: value for name, value in priors.items() if isinstance(value, float)}
    for _ in range(count):
        moved = {name: SOURCE[name] + step * rng.normal() for name, step in steps.items()}
        yield {**SOURCE, **moved, **fixed, "time_jitter": rng.uniform(-4e-4, 4e-4)}


def both(network, model, approximate=None, epsilon=0.25, **options):
    priors = binaries.priors(**REGION)
    exact = gprmarg.GPRMarginalizedLikelihood(network, generator(), model, priors=priors, **options)
    binned = gprmarg.RelativeBinningGPRLikelihood(
        network,
        approximate or generator(),
        model,
        SOURCE,
        epsilon,
        priors=binaries.priors(**REGION),
        **options,
    )
    return exact, binned, priors


@pytest.mark.parametrize("time, rest", list(itertools.product([False, True], repeat=2)))
def test_equals_the_full_grid(network, model, time, rest):
    exact, binned, priors = both(
        network,
        model,
        time_marginalization=time,
        phase_marginalization=rest,
        distance_marginalization=rest,
    )
    for point in nearby(priors):
        assert binned.log_likelihood_ratio(point) == pytest.approx(
            exact.log_likelihood_ratio(point), abs=0.1
        )


def test_takes_bilbys_relative_binning_generator_and_sampled_calibration(model):
    network = binaries.detectors(duration=DURATION, chirp_mass=6.0, luminosity_distance=250.0)
    spline = {}
    for detector in network:
        prefix = f"recalib_{detector.name}_"
        detector.calibration_model = bilby.gw.calibration.CubicSpline(prefix, 20, 1024, 4)
        spline |= {
            f"{prefix}{kind}_{i}": 0.03 * (i - 1)
            for kind in ("amplitude", "phase")
            for i in range(4)
        }
    approximate = generator()
    approximate.frequency_domain_source_model = (
        bilby.gw.source.lal_binary_black_hole_relative_binning
    )
    exact, binned, _ = both(network, model, approximate, phase_marginalization=True)
    point = {**SOURCE, **spline}
    assert binned.log_likelihood_ratio(point) == pytest.approx(
        exact.log_likelihood_ratio(point), abs=0.1
    )


def test_searches_for_the_fiducial_point_and_leaves_the_priors_alone(network, model):
    known = {name: SOURCE[name] for name in ("ra", "dec", "psi", "theta_jn", "luminosity_distance")}
    arrival = Uniform(TRIGGER - 0.01, TRIGGER + 0.01)
    priors = binaries.priors(**REGION, **known, geocent_time=arrival)
    binned = gprmarg.RelativeBinningGPRLikelihood(
        network, generator(), model, update_fiducial_parameters=True, priors=priors
    )
    assert priors == binaries.priors(**REGION, **known, geocent_time=arrival)
    assert binned.fiducial_parameters["chirp_mass"] == pytest.approx(6.0, abs=0.01)
    exact = gprmarg.GPRMarginalizedLikelihood(network, generator(), model)
    assert binned.log_likelihood_ratio(SOURCE) == pytest.approx(
        exact.log_likelihood_ratio(SOURCE), abs=0.1
    )


def test_a_coarse_binning_is_noticed(network, model, monkeypatch):
    monkeypatch.setattr("bilby_gprmarg.likelihood.relative.CHECK_EVERY", 1)
    fiducial = {**SOURCE, "chirp_mass": 6.3, "geocent_time": TRIGGER + 0.05}
    binned = gprmarg.RelativeBinningGPRLikelihood(network, generator(), model, fiducial, epsilon=5)
    with pytest.warns(gprmarg.WaveformErrorWarning, match="Relative binning is off"):
        binned.log_likelihood_ratio(SOURCE)


@pytest.mark.parametrize(
    "options, message",
    [
        ({}, "needs fiducial_parameters"),
        ({"update_fiducial_parameters": True}, "needs priors"),
        ({"fiducial_parameters": {**SOURCE, "geocent_time": 0}}, "not within the data"),
        ({"fiducial_parameters": {k: v for k, v in SOURCE.items() if k != "ra"}}, "lack 'ra'"),
        ({"fiducial_parameters": SOURCE, "epsilon": 0}, "epsilon"),
        ({"fiducial_parameters": SOURCE, "calibration_marginalization": True}, "calibration_marg"),
    ],
)
def test_bad_options_are_refused(network, model, options, message):
    with pytest.raises(ValueError, match=message):
        gprmarg.RelativeBinningGPRLikelihood(network, generator(), model, **options)
