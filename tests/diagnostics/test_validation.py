"""The verdict, exact reweighting and adaptive training, on a posterior that a grid resolves."""

import bilby
import numpy as np
import pandas as pd
import pytest
from bilby.core.prior import PriorDict, Uniform
from bilby.gw.likelihood import GravitationalWaveTransient
from scipy.special import logsumexp

import bilby_gprmarg as gprmarg
from bilby_gprmarg.diagnostics.weights import reweighting_efficiency
from tests import binaries
from tests.binaries import SOURCE, TRIGGER

ACCURATE, DISTANCE = "IMRPhenomXAS", 100.0
MASSES = np.linspace(30.2, 30.6, 81)
pytestmark = pytest.mark.filterwarnings("ignore::bilby_gprmarg.WaveformErrorWarning")


def priors(**changes):
    free = {
        "chirp_mass": Uniform(27, 34),
        "phase": Uniform(0, 2 * np.pi),
        "geocent_time": Uniform(TRIGGER - 0.1, TRIGGER + 0.1),
    }
    return PriorDict({**SOURCE, "luminosity_distance": DISTANCE, **free, **changes})


@pytest.fixture(scope="module")
def network():
    return binaries.detectors(approximant=ACCURATE, noise_seed=6, luminosity_distance=DISTANCE)


def on_grid(likelihood):
    """A Result of chirp mass and time, from a grid about the best time at each mass."""
    base, rows = {**SOURCE, "luminosity_distance": DISTANCE, "phase": 0.0}, []

    def value(mass, delay):
        return likelihood.log_likelihood_ratio(
            {**base, "chirp_mass": mass, "geocent_time": TRIGGER + delay}
        )

    ridge = []
    for mass in MASSES[[0, -1]]:
        best = 0.0
        for step in (1e-3, 1e-4, 1e-5):
            best = max(
                best + step * np.arange(-12, 13), key=lambda delay, mass=mass: value(mass, delay)
            )
        ridge.append(best)
    for mass, best in zip(MASSES, np.linspace(*ridge, 81), strict=True):
        rows += [(mass, TRIGGER + d, value(mass, d)) for d in best + 1.5e-5 * np.arange(-3, 4)]
    table = pd.DataFrame(rows, columns=["chirp_mass", "geocent_time", "log_likelihood"])
    weights = np.exp(table["log_likelihood"] - table["log_likelihood"].max())
    samples = pd.DataFrame(
        {**base, **table.sample(300, replace=True, weights=weights, random_state=1)}
    )
    evidence = logsumexp(table["log_likelihood"])
    return bilby.core.result.Result(
        posterior=samples.reset_index(drop=True),
        search_parameter_keys=[],
        priors={},
        use_ratio=True,
        log_evidence=evidence,
        log_bayes_factor=evidence,
        log_evidence_err=0.0,
    )


def corrected(network, training_set):
    model = gprmarg.train(training_set, network)
    return gprmarg.GPRMarginalizedLikelihood(
        network, binaries.generator(), model, priors=priors(), phase_marginalization=True
    )


@pytest.fixture(scope="module")
def truth(network):
    options = {"priors": priors(), "phase_marginalization": True}
    return on_grid(GravitationalWaveTransient(network, binaries.generator(ACCURATE), **options))


@pytest.fixture(scope="module")
def sound(network):
    likelihood = corrected(network, binaries.training_set(ACCURATE, size=16, region=priors()))
    return likelihood, on_grid(likelihood)


@pytest.fixture(scope="module")
def misplaced(network):
    """Trained far from the source."""
    built = binaries.training_set(ACCURATE, size=8, region=priors(chirp_mass=Uniform(27, 27.5)))
    likelihood = corrected(network, built)
    return built, likelihood, on_grid(likelihood)


def offset(result, truth):
    masses = truth.posterior["chirp_mass"]
    return abs(result.posterior["chirp_mass"].mean() - masses.mean()) / masses.std()


def validate(likelihood, result, **options):
    return gprmarg.validate(
        likelihood, binaries.generator(ACCURATE), result, progress=False, **options
    )


def test_a_sound_posterior_is_the_accurate_one_and_is_trusted(sound, truth):
    report = validate(*sound, size=32)
    assert offset(sound[1], truth) < 0.25
    assert sound[1].log_evidence == pytest.approx(truth.log_evidence, abs=0.3)
    assert report.trustworthy is True and report.efficiency > 0.99 and report.more_calls == 0
    assert report.accurate_calls <= 32 and report.outside == 0
    assert "trustworthy" in str(report) and len(str(report).splitlines()) < 10


def test_a_posterior_outside_the_region_is_judged_by_where_it_lies(misplaced, truth):
    """Here the fast model happens to be right beside IMRPhenomXAS but not SEOBNRv4."""
    report = validate(*misplaced[1:])
    assert offset(misplaced[2], truth) < 0.2 and report.trustworthy and report.outside == 1
    other = binaries.generator("SEOBNRv4_opt")
    report = gprmarg.validate(misplaced[1], other, misplaced[2], progress=False)
    assert report.trustworthy is False and report.more_calls > 0
    assert "outside the training region" in str(report) and "may not help" not in str(report)


class Rough(bilby.gw.WaveformGenerator):
    """A model with numerical noise: its phase is bent by an amount that jumps with the mass."""

    def frequency_domain_strain(self, parameters=None):
        masses = self.parameter_conversion(dict(parameters))[0]
        bend = 0.05 * np.sin(1e5 * masses["mass_1"]) * np.sin(self.frequency_array / 15)
        outputs = super().frequency_domain_strain(parameters)
        return {name: values * np.exp(1j * bend) for name, values in outputs.items()}


def test_a_rough_accurate_model_is_not_blamed_on_the_training_set(network, sound):
    rough = binaries.generator(ACCURATE)
    rough.__class__ = Rough
    built = gprmarg.build_training_set(rough, binaries.generator(), priors(), 40, progress=False)
    likelihood = corrected(network, built)
    report = gprmarg.validate(likelihood, rough, sound[1], 32, progress=False, forecast=True)
    assert not report.trustworthy and "noise from point to point" in str(report)


def test_efficiency_equals_that_of_stock_likelihoods(network):
    """With time and phase fixed, nothing is aligned and the weights are plain ratios."""
    fixed = priors(phase=1.3, geocent_time=TRIGGER, chirp_mass=Uniform(30.3, 30.5))
    model = gprmarg.train(
        binaries.training_set(ACCURATE, size=3, region=fixed), network, "additive"
    )
    ours = gprmarg.GPRMarginalizedLikelihood(network, binaries.generator(), model, priors=fixed)
    stock = GravitationalWaveTransient(network, binaries.generator(ACCURATE))
    samples = pd.DataFrame(
        {**SOURCE, "luminosity_distance": DISTANCE, "chirp_mass": 30.4 + np.arange(20) / 3e3}
    )
    ratios = np.array(
        [stock.log_likelihood(p) - ours.log_likelihood(p) for p in samples.to_dict("records")]
    )
    weights = np.exp(ratios - ratios.max())
    expected, report = weights.sum() ** 2 / 20 / (weights @ weights), validate(ours, samples)
    found = report.samples["accurate_log_likelihood"] - report.samples["log_likelihood"]
    assert found.sort_index().to_numpy() == pytest.approx(ratios, abs=1e-6)
    assert report.efficiency == pytest.approx(expected, abs=0.03) and expected < 0.95


@pytest.mark.parametrize(
    "log_weight, expected",
    [
        (lambda x: x, np.exp(-1)),  # One standard deviation off.
        (lambda x: -1.5 * x**2, 7**0.5 / 4),  # Twice too wide.
        (lambda x: -50.0 * (x > 1.2816), 0.9),  # A tenth lost.
    ],
)
def test_efficiency_is_that_of_known_weights(log_weight, expected):
    draws = np.random.default_rng(1).normal(size=(400, 64))
    assert np.median(reweighting_efficiency(log_weight(draws))) == pytest.approx(expected, abs=0.05)


def test_too_few_samples_give_no_verdict(sound):
    assert "too few" in str(validate(*sound, size=4)) and not validate(*sound, size=4).trustworthy


def test_validate_refuses_bad_input(sound, network):
    with pytest.raises(ValueError, match="no error model"):
        validate(GravitationalWaveTransient(network, binaries.generator()), sound[1])
    with pytest.raises(ValueError, match="two distinct samples"):
        validate(sound[0], sound[1].posterior.iloc[[0, 0]])
    with pytest.raises(ValueError, match="duration"):
        gprmarg.validate(sound[0], binaries.generator(ACCURATE, duration=2), sound[1])


def test_reweighting_removes_what_error_is_left(sound, truth):
    likelihood, result = sound
    finished = gprmarg.reweight(likelihood, binaries.generator(ACCURATE), result, progress=False)
    assert finished.log_evidence == pytest.approx(truth.log_evidence, abs=0.03)
    assert 250 < len(finished.posterior) <= len(result.posterior) == 300


def test_hopeless_reweighting_is_refused(sound):
    with pytest.raises(ValueError, match="too little to trust"):
        gprmarg.reweight(sound[0], binaries.generator("TaylorF2"), sound[1], progress=False)


def test_refinement_follows_the_posterior(network, misplaced, truth):
    built, likelihood, result = misplaced
    generators = binaries.generator(ACCURATE), binaries.generator()
    refined = gprmarg.refine_training_set(
        built, likelihood.error_model, *generators, result, 6, progress=False
    )
    assert len(refined) == 14 and refined.points["chirp_mass"][8:].between(30.1, 30.7).all()
    likelihood = corrected(network, refined)
    result = on_grid(likelihood)
    assert offset(result, truth) < 0.25 and validate(likelihood, result).trustworthy


@pytest.mark.slow
def test_one_call_takes_a_stock_analysis_to_a_validated_posterior(network, truth):
    prior = priors(chirp_mass=Uniform(30, 31), geocent_time=Uniform(TRIGGER - 0.01, TRIGGER + 0.01))
    stock = GravitationalWaveTransient(
        network, binaries.generator(), priors=prior, phase_marginalization=True
    )
    sampler = {"nlive": 60, "sample": "unif", "bound": "single", "bootstrap": 0, "enlarge": 1.5}
    sampler |= {"first_update": {"min_eff": 60}, "check_point": False, "print_progress": False}
    analysis = gprmarg.run_analysis(
        stock, binaries.generator(ACCURATE), prior, budget=100, progress=False, **sampler
    )
    assert analysis.report.trustworthy and analysis.report.efficiency > 0.9
    assert analysis.accurate_calls <= 100 and offset(analysis.result, truth) < 0.5
    assert (
        gprmarg.ErrorModel.load("outdir/gprmarg_error_model.h5").identity
        == analysis.error_model.identity
    )
