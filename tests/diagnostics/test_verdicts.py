"""The verdict and the reweighted posterior, against posteriors that are known exactly."""

import bilby
import numpy as np
import pandas as pd
import pytest
from bilby.core.prior import PowerLaw, PriorDict, Uniform

import bilby_gprmarg as gprmarg
from tests import binaries, set_ups
from tests.exact_grid import DISTANCE, PHASE, TIME, ExactGrid

pytestmark = pytest.mark.filterwarnings("ignore::bilby_gprmarg.WaveformErrorWarning")
MASS = binaries.SOURCE["chirp_mass"]
WIDE = {
    TIME: Uniform(binaries.TRIGGER - 0.02, binaries.TRIGGER + 0.02),
    PHASE: Uniform(0, 2 * np.pi, boundary="periodic"),
}


@pytest.mark.parametrize("seed", range(1, 7))
def test_random_set_ups_get_the_verdict_that_they_deserve(seed):
    found = set_ups.trial(seed)
    if found["offset"] > 1 or found["offset"] < 0.2:
        assert found["trustworthy"] == (found["offset"] < 0.2), found
    else:
        assert found["efficiency"] < 0.98, found


def hidden(frequency_array, mass_1, mass_2, luminosity_distance, a_1, tilt_1, phi_12, a_2, tilt_2,
           phi_jl, theta_jn, phase, louder=0, turn=0, later=0, **options):  # fmt: skip
    """The LAL model: louder, turned on the sky and delayed, near the source's chirp mass alone."""
    arguments = (mass_1, mass_2, luminosity_distance, a_1, tilt_1, phi_12, a_2, tilt_2, phi_jl)
    h = bilby.gw.source.lal_binary_black_hole(
        frequency_array, *arguments, theta_jn, phase, **options
    )
    near = abs(bilby.gw.conversion.component_masses_to_chirp_mass(mass_1, mass_2) - MASS) < 1
    factor = (1 + louder * near) * np.exp(-2j * np.pi * frequency_array * later * near)
    c, s = np.cos(2 * turn * near), np.sin(2 * turn * near)
    return {
        "plus": factor * (c * h["plus"] - s * h["cross"]),
        "cross": factor * (s * h["plus"] + c * h["cross"]),
    }


class Case:
    """IMRPhenomD, with an error that the training points miss."""

    def __init__(self, error, name, free, snr=60, told=True, **options):
        self.name, fast = name, binaries.generator(binaries.FAST, 2, 1024)
        self.accurate = binaries.generator(binaries.FAST, 2, 1024, **error)
        self.accurate.frequency_domain_source_model = hidden
        self.network, source = set_ups.injection(self.accurate, binaries.SOURCE, snr, 1)
        priors = source | free(source)
        points = pd.DataFrame(
            [source | {"chirp_mass": m, PHASE: m / 9, TIME: binaries.TRIGGER + m / 1e4}
             for m in (26, 27.5, 29, 32, 33.5, 35)]
        )  # fmt: skip
        built = gprmarg.build_training_set(self.accurate, fast, points=points, progress=False)
        self.priors = PriorDict(dict(priors))
        self.likelihood = gprmarg.GPRMarginalizedLikelihood(
            self.network, fast, gprmarg.train(built, self.network),
            priors=self.priors if told else None, jitter_time=False, **options,
        )  # fmt: skip
        self.priors.convert_floats_to_delta_functions()
        self.truth = ExactGrid(
            set_ups.rows_of(self.accurate, self.network), self.network, source, priors, name
        )
        self.ours = ExactGrid(
            set_ups.rows_of(self.likelihood, self.network), self.network, source, priors, name
        )
        rng = np.random.default_rng(1)
        self.samples = pd.DataFrame([self.ours.draw(rng) for _ in range(120)])

    def offset(self, name):
        mean, width = self.truth.moments[name]
        return (self.ours.moments[name][0] - mean) / width

    def result(self):
        samples = set_ups.with_likelihoods(self.samples, self.likelihood, self.priors)
        return bilby.core.result.Result(
            posterior=samples, priors=self.priors, search_parameter_keys=[self.name],
            use_ratio=True, log_evidence=0.0, log_evidence_err=0.0, log_bayes_factor=0.0,
        )  # fmt: skip

    def validate(self, samples=None):
        samples = self.result() if samples is None else samples
        return gprmarg.validate(self.likelihood, self.accurate, samples, progress=False)


def with_mass(**more):
    return lambda source: {"chirp_mass": Uniform(MASS - 0.9, MASS + 0.9), **more}


def with_distance(source):
    distance = PowerLaw(2, source[DISTANCE] / 2, source[DISTANCE] * 2)
    return with_mass(**WIDE)(source) | {DISTANCE: distance}


def test_a_turn_of_the_polarization_is_no_convention():
    case = Case({"turn": 0.012}, "psi", lambda source: {"psi": Uniform(0.6, 1.2)})
    report = case.validate()
    assert abs(case.offset("psi")) > 1 and not report.trustworthy
    shift, uncertainty = report.shifts.loc["psi"]
    assert shift == pytest.approx(case.offset("psi"), abs=3 * uncertainty) and uncertainty < 0.6
    assert f"psi {shift:+.2f} ± {uncertainty:.2f}" in str(report)


def test_a_marginalized_distance_is_judged_and_drawn_again():
    options = {"distance_marginalization": True, "phase_marginalization": True}
    case = Case({"louder": 0.08}, "chirp_mass", with_distance, **options)
    report = case.validate()
    assert report.efficiency > 0.95 and not report.trustworthy
    assert report.shifts["shift"][DISTANCE] == pytest.approx(case.offset(DISTANCE), rel=0.25)

    result = case.result()
    masses = bilby.gw.conversion.generate_component_masses(result.posterior.head(100))
    result.posterior = bilby.gw.conversion.generate_source_frame_parameters(masses)
    finished = gprmarg.reweight(case.likelihood, case.accurate, result, progress=False)
    posterior, (mean, width) = finished.posterior, case.truth.moments[DISTANCE]
    assert posterior[DISTANCE].mean() == pytest.approx(mean, abs=0.3 * width)
    assert posterior[DISTANCE].std() == pytest.approx(width, rel=0.2)
    redshift = bilby.gw.conversion.luminosity_distance_to_redshift(posterior[DISTANCE].to_numpy())
    np.testing.assert_allclose(
        posterior["mass_1_source"], posterior["mass_1"] / (1 + redshift), 1e-4
    )


@pytest.mark.parametrize("before, is_cut", [(0.02, False), (2e-4, True)])
def test_an_offset_in_time_matters_only_where_the_prior_cuts_it(before, is_cut):
    prior = Uniform(binaries.TRIGGER - before, binaries.TRIGGER + 0.02 * (not is_cut) + 2e-4)
    case = Case({"later": 2e-3}, "chirp_mass", with_mass(**WIDE | {TIME: prior}))
    assert (abs(case.offset("chirp_mass")) > 1) == is_cut
    assert case.validate().trustworthy != is_cut


def test_without_priors_a_constant_column_is_fixed():
    case = Case({"later": 3e-4}, "chirp_mass", with_mass(), told=False)
    report = case.validate(case.samples)
    assert abs(case.offset("chirp_mass")) > 1 and not report.trustworthy
    assert list(report.shifts.index) == ["chirp_mass"]


def test_samples_of_another_likelihood_or_other_data_are_refused():
    case = Case({}, "chirp_mass", with_mass(**WIDE))
    assert case.validate().trustworthy
    stock = bilby.gw.GravitationalWaveTransient(case.network, case.accurate)
    foreign, elsewhere, stale = case.result(), case.result(), case.result()
    foreign.meta_data = {"likelihood": stock.meta_data}
    elsewhere.log_noise_evidence = stock.noise_log_likelihood() + 5
    stale.posterior["log_likelihood"] += 2
    for result, words in (
        (foreign, "no error model"),
        (elsewhere, "other data"),
        (stale, "by about 2"),
    ):
        for check in (gprmarg.validate, gprmarg.reweight):
            with pytest.raises(ValueError, match=words):
                check(case.likelihood, case.accurate, result, progress=False)
    moved = case.samples["chirp_mass"] + 1.5 * case.samples["chirp_mass"].std()
    assert "do not follow" in str(case.validate(case.samples.assign(chirp_mass=moved)))
