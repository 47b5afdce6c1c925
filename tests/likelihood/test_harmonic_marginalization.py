"""Phase, time and distance marginalized with higher modes or precession, against plain sums."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from bilby.core.prior import PowerLaw, Uniform
from scipy.special import logsumexp, softmax
from scipy.stats import kstest

import bilby_gprmarg as gprmarg
from tests import binaries, precessing
from tests.binaries import TRIGGER
from tests.precessing import generator, mismatch, polarizations

pytestmark = pytest.mark.filterwarnings("ignore::bilby_gprmarg.WaveformErrorWarning")
ALIGNED = binaries.SOURCE | {"chirp_mass": 36.0, "mass_ratio": 0.45, "theta_jn": 1.0}
SHAPE = {"chirp_mass": Uniform(35, 37), "chi_1": Uniform(0.1, 0.5)}
SHAPE |= {"mass_ratio": 0.45, "chi_2": -0.2}


def accurate_aligned():
    return binaries.generator("IMRPhenomTHM", precessing.DURATION)


@cache
def aligned_set():
    generators = accurate_aligned(), generator("IMRPhenomXHM")
    return gprmarg.build_training_set(*generators, binaries.priors(**SHAPE), 24, progress=False)


@cache
def aligned_model():
    return gprmarg.train(aligned_set(), precessing.detectors(), "modes")


def maker(kind, distance):
    """A source in noise, and a function that makes its likelihood with given marginalizations."""
    changes = {"luminosity_distance": PowerLaw(2, distance / 3, distance * 3)}
    changes["geocent_time"] = Uniform(TRIGGER - 0.02, TRIGGER + 0.02)
    if kind == "aligned":
        source, fast, model = ALIGNED, generator("IMRPhenomXHM"), aligned_model()
        priors, accurate = binaries.priors(**SHAPE | changes), generator("IMRPhenomTHM")
    else:
        source, fast, model = precessing.SOURCE, generator(), precessing.model()
        priors, accurate = precessing.priors(**changes), None
    source = source | {"luminosity_distance": distance}
    network = precessing.detectors(accurate, 4, source)

    def make(*names, **options):
        kind = (
            gprmarg.RelativeBinningGPRLikelihood if options else gprmarg.GPRMarginalizedLikelihood
        )
        options |= {f"{name}_marginalization": True for name in names}
        return kind(network, fast, model, priors=priors.copy(), jitter_time=False, **options)

    return source, make


def over_phase(likelihood, point, count):
    phases = 2 * np.pi * np.arange(count) / count
    return phases, np.array([likelihood.log_likelihood_ratio(point | {"phase": x}) for x in phases])


# SNRs of about 4, 25 and 100.
@pytest.mark.parametrize("distance, count", [(6000.0, 32), (1000.0, 256), (250.0, 800)])
@pytest.mark.parametrize("kind", ["aligned", "precessing"])
def test_phase_is_the_average_over_a_grid(kind, distance, count):
    source, make = maker(kind, distance)
    expected = logsumexp(over_phase(make(), source, count)[1]) - np.log(count)
    found = make("phase").log_likelihood_ratio(source | {"phase": 0.0})
    assert found == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("others", [("distance",), ("time",), ("time", "distance")])
def test_phase_goes_with_time_and_distance(others):
    source, make = maker("precessing", 1500.0)
    likelihood = make("phase", *others)
    if "time" in others:
        source |= {"geocent_time": likelihood.interferometers.start_time}
    expected = logsumexp(over_phase(make(*others), source, 96)[1]) - np.log(96)
    assert likelihood.log_likelihood_ratio(source) == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("span, count", [(0.0, 1), (1e-4, 5), (0.02, 3), (0.02, 40), (0.2, 60)])
def test_inner_products_at_many_delays_are_the_plain_sums(span, count):
    signal = precessing.likelihood().signal(precessing.SOURCE)
    expansion, view = signal.expansion.harmonics()[0], signal.view
    delays = 0.003 + span * np.random.default_rng(1).uniform(-0.5, 0.5, count)
    seen = np.einsum("dp,rpf->rdf", view.factors, expansion.rows())
    turns = np.exp(2j * np.pi * np.outer(delays, view.frequencies))
    expected = turns @ np.sum(seen.conj() * view.data, axis=1).T
    scales = np.sqrt(np.diag(expansion.gram(view)).real * view.signal_power)
    assert np.max(np.abs(expansion.project(view, delays) - expected) / scales) < 1e-5


def test_time_and_distance_are_the_sums_over_grids():
    source, make = maker("precessing", 1500.0)
    plain, step = make(), 4e-5
    times = TRIGGER + np.arange(-1.2e-3, 1.2e-3, step)
    values = [plain.log_likelihood_ratio(source | {"geocent_time": x}) for x in times]
    found = make("time").log_likelihood_ratio(
        source | {"geocent_time": plain.interferometers.start_time}
    )
    assert found == pytest.approx(logsumexp(values) + np.log(step / 0.04), abs=0.02)
    distances, step = np.linspace(1000, 2500, 60, retstep=True)
    values = [plain.log_likelihood_ratio(source | {"luminosity_distance": x}) for x in distances]
    expected = logsumexp(values, b=step * plain.priors["luminosity_distance"].prob(distances))
    assert make("distance").log_likelihood_ratio(source) == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("kind", ["aligned", "precessing"])
def test_reconstructed_phases_follow_the_posterior(kind):
    source, make = maker(kind, 4000.0)
    phases, values = over_phase(make("distance"), source, 256)
    likelihood, point = make("phase", "distance"), source | {"phase": 0.0}
    draws = [
        likelihood.generate_posterior_sample_from_marginalized_likelihood(point)["phase"]
        for _ in range(200)
    ]
    shares = np.cumsum(softmax(values))
    assert kstest(draws, lambda x: np.interp(x, phases + phases[1] / 2, shares)).pvalue > 0.01


def test_aligned_modes_give_the_accurate_waveform_at_any_orientation():
    corrected = gprmarg.corrected_generator(generator("IMRPhenomXHM"), aligned_model())
    for point in pd.DataFrame(binaries.priors(**SHAPE).sample(5)).to_dict("records"):
        waveforms = (polarizations(g, point) for g in (corrected, generator("IMRPhenomTHM")))
        assert mismatch(*waveforms) < np.median(aligned_model().mismatch_before) / 30


def test_a_marginalized_phase_is_validated_with_the_accurate_models_modes():
    source, make = maker("aligned", 1000.0)
    samples = pd.DataFrame([source] * 16).assign(psi=source["psi"] + np.linspace(-0.1, 0.1, 16))
    report = gprmarg.validate(
        make("phase"), accurate_aligned(), samples, progress=False, forecast=True
    )
    assert report.efficiency > 0.95 and report.accurate_calls == 16 + 1


def test_the_other_representation_is_refused_with_the_remedy():
    model = gprmarg.train(aligned_set(), precessing.detectors(), "aligned")
    with pytest.raises(ValueError, match='higher modes.*representation="modes"'):
        gprmarg.GPRMarginalizedLikelihood(
            precessing.detectors(), generator("IMRPhenomXHM"), model, phase_marginalization=True,
            priors=binaries.priors(**SHAPE),
        )  # fmt: skip


@pytest.mark.parametrize("names", [(), ("phase",), ("time",), ("time", "phase", "distance")])
@pytest.mark.parametrize("kind", ["aligned", "precessing"])
def test_relative_binning_gives_the_full_grids_value(kind, names):
    source, make = maker(kind, 1000.0)
    full, binned = make(*names), make(*names, fiducial_parameters=source)
    if "time" in names:
        source |= {"geocent_time": full.interferometers.start_time}
    # At the fiducial source, at two others, and outside the training region.
    changes = {}, {"chirp_mass": 36.5, "theta_jn": 1.3}, {"phase": 1.5, "ra": 1.38}
    for point in (source | change for change in (*changes, {"chirp_mass": 38.0})):
        expected = full.log_likelihood_ratio(point)
        assert binned.log_likelihood_ratio(point) == pytest.approx(expected, abs=0.1)
    with pytest.raises(ValueError, match="outside the error model's training region"):
        make(fiducial_parameters=maker(kind, 1000.0)[0] | {"chirp_mass": 40.0})
