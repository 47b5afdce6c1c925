"""Building a training set: placement, regions, failures and bad input."""

import bilby
import numpy as np
import pandas as pd
import pytest
from bilby.core.prior import Constraint, Gaussian, PriorDict, Uniform
from scipy.spatial.distance import cdist

import bilby_gprmarg as gprmarg
from tests import binaries, toys


def build(accurate=None, region=None, size=24, **options):
    if region is None and "points" not in options:
        region = toys.region()
    accurate = accurate or toys.generator(skew=0.05)
    return gprmarg.build_training_set(
        accurate, toys.generator(), region, size, progress=False, **options
    )


def test_holds_both_models_raw_outputs(training_set):
    assert training_set.inputs == ("chirp_mass", "mass_ratio", "chi_1", "chi_2")
    assert len(training_set) == 48 and training_set.accurate_calls == 48 + 1
    point = training_set.points.iloc[7].to_dict()
    for stored, name in (
        (training_set.accurate, binaries.ACCURATE),
        (training_set.approximate, binaries.FAST),
    ):
        expected = binaries.generator(name).frequency_domain_strain(point)
        assert np.array_equal(stored[7], [expected["plus"], expected["cross"]])


def test_placement_leaves_smaller_gaps_than_random_points():
    scale, rng = np.array([40, 10]), np.random.default_rng(1)
    points = (build(size=32).points[["centre", "width"]] - [90, 15]) / scale
    probes = rng.uniform(size=(4000, 2))
    gaps = [cdist(probes, rng.uniform(size=(32, 2))).min(axis=1).max() for _ in range(20)]
    assert cdist(probes, points).min(axis=1).max() < min(gaps)


def test_the_seed_fixes_the_points_whatever_the_pool():
    first, again, other = build(), build(npool=2), build(seed=2)
    assert first.points.equals(again.points) and np.array_equal(first.accurate, again.accurate)
    assert not first.points.equals(other.points)


def test_constraints_and_fixed_values_are_honoured():
    region = binaries.priors(mass_1=Constraint(0, 42), chi_2=0.25, mass_ratio=Uniform(0.4, 1))
    built = binaries.training_set(size=16, region=region)
    masses = bilby.gw.conversion.generate_component_masses(built.points)
    assert masses["mass_1"].max() < 42 and set(built.points["chi_2"]) == {0.25}
    assert "chi_2" not in built.inputs


def test_an_unbounded_prior_is_covered_into_its_tails():
    centres = build(region=toys.region(centre=Gaussian(110, 3))).points["centre"]
    assert 98 < centres.min() < 102 and 118 < centres.max() < 122


def test_samples_are_widened_but_stay_physical():
    rng = np.random.default_rng(1)
    samples = pd.DataFrame({**binaries.SOURCE, "chirp_mass": rng.uniform(29, 31, 300)})
    samples = samples.assign(mass_ratio=rng.uniform(0.8, 1, 300), chi_1=rng.uniform(0, 0.2, 300))
    # A real table also holds derived columns, text and NaN.
    samples = bilby.gw.conversion.generate_component_masses(samples).assign(label="a", snr=np.nan)
    built = binaries.training_set(size=12, region=samples, margin=0.5)
    assert built.inputs == ("chirp_mass", "mass_ratio", "chi_1")
    assert built.provenance.bounds["chirp_mass"] == pytest.approx((28.5, 31.5), abs=0.08)
    assert built.provenance.bounds["mass_ratio"] == pytest.approx((0.75, 1), abs=0.01)


def test_a_loud_events_arrival_time_is_not_taken_for_fixed():
    spread = np.linspace(0, 1, 50)
    samples = pd.DataFrame({**binaries.SOURCE, "chirp_mass": 30 + spread, "phase": 6 * spread})
    samples["geocent_time"] += 2e-4 * spread
    assert binaries.training_set(size=4, region=samples).provenance.free == (True, True)


def test_given_points_are_used_as_they_stand():
    points = pd.DataFrame(
        {"width": [20, 18, 22], "centre": [95.0, 100, 120], "luminosity_distance": [1, 2, 3]}
    )
    built = build(points=points)
    assert built.points.equals(points.astype(float)) and built.inputs == ("width", "centre")


def test_time_domain_models_with_their_own_rates_and_names():
    def ring(time_array, frequency, **options):
        envelope = np.exp(-(((time_array - 0.5) / 0.05) ** 2))
        return {
            "H1": 1e-21
            * envelope
            * np.sin(2 * np.pi * (frequency + options["offset"]) * time_array)
        }

    def generator(rate, offset):
        return bilby.gw.WaveformGenerator(
            1, rate, time_domain_source_model=ring, waveform_arguments={"offset": offset}
        )

    accurate, approximate = generator(2048, 0.2), generator(512, 0)
    region = PriorDict({"frequency": Uniform(95, 105)})
    built = gprmarg.build_training_set(accurate, approximate, region, 16, progress=False)
    model = gprmarg.train(built, bilby.gw.detector.InterferometerList(["H1"]))
    found = gprmarg.corrected_generator(approximate, model).frequency_domain_strain(
        {"frequency": 101.3}
    )
    expected = accurate.frequency_domain_strain({"frequency": 101.3})["H1"][:257]
    assert np.linalg.norm(found["H1"] - expected) < 1e-3 * np.linalg.norm(expected)


@pytest.mark.parametrize(
    "trouble, options, message",
    [
        ("raise", {}, "own words"),
        ("nan", {}, "NaN"),
        ("crash", {"npool": 2}, "exit code 11"),
        ("hang", {"npool": 2, "timeout": 1.5}, "timeout"),
    ],
)
def test_a_failed_point_is_recorded_and_replaced(trouble, options, message):
    built = build(toys.generator(trouble=trouble, log="calls"), **options)
    assert len(built) == 24 and not built.points["centre"].between(110, 118).any()
    assert len(built.failures) and built.failures["centre"].between(110, 118).all()
    assert built.failures["error"].str.contains(message).all()
    assert built.accurate_calls == len(toys.logged_calls("calls")) == 25 + len(built.failures)


def test_a_hang_is_noticed_without_a_timeout(monkeypatch):
    monkeypatch.setattr("bilby_gprmarg.training.workers._LEAST_WAIT", 1.0)
    monkeypatch.setattr("bilby_gprmarg.training.workers.PATIENCE", 2)
    built = build(toys.generator(trouble="hang"), npool=2)
    assert (
        len(built) == 24
        and built.failures["error"].str.contains("hung").all()
        and len(built.failures)
    )


@pytest.mark.parametrize(
    "trouble, region", [("always", {}), ("raise", {"centre": Uniform(109.5, 118.5)})]
)
def test_most_failing_stops_with_the_models_error(trouble, region):
    with pytest.raises(ValueError, match="the model's own words") as caught:
        build(toys.generator(trouble=trouble), toys.region(**region))
    assert isinstance(caught.value.__cause__, RuntimeError)


def test_an_accurate_model_with_higher_modes_is_not_taken_for_dominant_mode():
    built = binaries.training_set("IMRPhenomXHM", size=4)
    assert {"theta_jn", "phase"} <= set(built.inputs) and built.accurate_calls == 4 + 3


GOOD = {"centre": [100.0, 105], "width": 20, "luminosity_distance": 1}


@pytest.mark.parametrize(
    "options, message",
    [
        ({"region": toys.region(), "points": pd.DataFrame(GOOD)}, "not both"),
        ({"points": pd.DataFrame({**GOOD, "width": [20, np.nan]})}, "NaN or infinity in width"),
        ({"points": pd.DataFrame({**GOOD, "width": ["a", "b"]})}, "width is not a real number"),
        ({"points": pd.DataFrame(GOOD).head(0)}, "empty"),
        ({"points": pd.DataFrame(GOOD).drop(columns="width")}, "needs width"),
        ({"points": 3}, "DataFrame"),
        ({"region": pd.DataFrame({**GOOD, "centre": [100, np.nan]})}, "NaN"),
        ({"region": pd.DataFrame({**GOOD, "width": [20, 21]})}, "degenerate"),
        ({"region": toys.region(centre=100, width=20)}, "degenerate"),
        ({"region": toys.region(area=Constraint(0, 1))}, "constrains area"),
        ({"size": 0}, "size is 0"),
        ({"size": 2.5}, "whole number"),
        ({"size": 10**7}, "GB of memory"),
        ({"memory_limit": 1e-6}, "GB of memory"),
        ({"npool": 0}, "npool"),
        ({"margin": -1}, "margin"),
        ({"minimum_frequency": 300}, "holds no frequencies"),
        ({"frequency_resolution": 1.5}, "no multiple"),
        ({"accurate": toys.generator(duration=0.5)}, "duration"),
        ({"accurate": toys.source}, "WaveformGenerator"),
        ({"accurate": toys.generator(lambda f, centre: {"other": f})}, "same output names"),
    ],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        build(**options)


def test_an_empty_region_is_refused():
    with pytest.raises(ValueError, match="empty"):
        binaries.training_set(region=binaries.priors(mass_1=Constraint(1, 2)))
