"""Frames, networks and parametrizations: against bilby, and with a real error by brute force."""

import inspect
import pickle

import bilby
import numpy as np
import pytest
from bilby.core.prior import Constraint, Sine, Uniform
from bilby.gw.likelihood import GravitationalWaveTransient
from bilby.gw.prior import AlignedSpin, BBHPriorDict, UniformSourceFrame
from bilby_cython.time import greenwich_mean_sidereal_time

import bilby_gprmarg as gprmarg
from bilby_gprmarg import GPRMarginalizedLikelihood
from tests import binaries, dense
from tests.binaries import SOURCE, TRIGGER

# Loud enough for the error that remains to be worth several nats.
NEAR = {"luminosity_distance": 150.0}
# Quiet enough for time to be summed on bilby's own grid.
FAR = {"luminosity_distance": 2000.0}


@pytest.fixture(scope="module")
def null_model():
    return dense.null_model()


@pytest.fixture(scope="module")
def additive_model(training_set):
    with pytest.warns(gprmarg.WaveformErrorWarning, match="too sparse"):
        return gprmarg.train(training_set, binaries.detectors(), representation="additive")


def uneven_network(names, near=NEAR):
    """Detectors that share neither end of their bands, with notches in the loud part."""
    network = binaries.detectors(names, noise_seed=3, **near)
    bands = {"H1": (20, 896), "L1": (31.3, 300), "V1": (24, 1024)}
    notches = {"H1": [(59, 61), (119.5, 120.5)], "L1": [], "V1": [(49, 51)]}
    for detector in network:
        detector.strain_data.notch_list = notches[detector.name]
        detector.minimum_frequency, detector.maximum_frequency = bands[detector.name]
    return network


def frame_priors(reference_frame="sky", time_reference="geocenter", **_):
    priors = binaries.priors()
    if reference_frame != "sky":
        del priors["ra"], priors["dec"]
        priors.update(zenith=Sine(), azimuth=Uniform(0, 2 * np.pi))
    if time_reference != "geocenter":
        priors[f"{time_reference}_time"] = priors.pop("geocent_time")
    return priors


def processed(point, likelihood):
    """The numbers that bilby's post-processing adds to a sample."""
    sample = bilby.gw.conversion.generate_all_bbh_parameters(point, likelihood)
    return {name: complex(value) for name, value in sample.items() if not isinstance(value, str)}


CASES = {
    "one detector": (["L1"], {}),
    "two detectors": (["L1", "H1"], {}),
    "three detectors": (["H1", "L1", "V1"], {}),
    "detector frame": (["H1", "L1"], {"reference_frame": "H1L1"}),
    "detector time": (["H1", "L1"], {"time_reference": "L1"}),
    "both": (["H1", "L1", "V1"], {"reference_frame": ["V1", "H1"], "time_reference": "H1"}),
}


def test_takes_every_argument_of_the_stock_likelihood():
    ours, stock = (
        {name: item.default for name, item in inspect.signature(cls).parameters.items()}
        for cls in (GPRMarginalizedLikelihood, GravitationalWaveTransient)
    )
    assert ours == {**stock, "error_model": None}


@pytest.mark.parametrize("marginalized", [False, True])
@pytest.mark.parametrize("case", CASES)
def test_equals_stock_without_an_error(null_model, case, marginalized):
    names, options = CASES[case]
    if marginalized:
        time = "time_reference" not in options
        options = {**options, "phase_marginalization": True, "time_marginalization": time}
    near = FAR if options.get("time_marginalization") else NEAR
    network, priors = uneven_network(names, near), frame_priors(**options)
    ours = GPRMarginalizedLikelihood(
        network, binaries.generator(), null_model, priors=priors, **options
    )
    adapted = frame_priors(**options)
    stock = GravitationalWaveTransient(network, binaries.generator(), priors=adapted, **options)
    assert dict(priors) == dict(adapted)
    for point in dense.draws(priors, **near):
        assert ours.log_likelihood(point) == pytest.approx(stock.log_likelihood(point), abs=1e-5)
        assert processed(point, ours) == pytest.approx(processed(point, stock), abs=1e-5)


@pytest.mark.parametrize("model", ["error_model", "additive_model"])
@pytest.mark.parametrize("case", CASES)
def test_equals_brute_force_with_an_error(request, model, case):
    names, options = CASES[case]
    network, priors = uneven_network(names), frame_priors(**options)
    model = request.getfixturevalue(model)
    ours = GPRMarginalizedLikelihood(network, binaries.generator(), model, priors=priors, **options)
    corrected = gprmarg.corrected_generator(binaries.generator(), model)
    mean_only = GravitationalWaveTransient(network, corrected, **options)
    point = dense.draws(priors, 1, **NEAR)[0]
    located = {**point, **mean_only.get_sky_frame_parameters(point)}
    expected = dense.log_ratio(ours, located)
    assert ours.log_likelihood_ratio(point) == pytest.approx(expected, abs=1e-5)
    assert abs(expected - mean_only.log_likelihood_ratio(point)) > 0.1

    found, stock = processed(point, ours), processed(point, mean_only)
    alone, name = dense.log_ratio(ours, located, network[-1:]), network[-1].name
    assert found[f"{name}_log_likelihood"] == pytest.approx(alone, abs=1e-5)
    assert found[f"{name}_matched_filter_snr"] == pytest.approx(stock[f"{name}_matched_filter_snr"])


def test_time_grid_follows_the_jitter(error_model):
    network = uneven_network(["H1", "L1", "V1"], FAR)
    priors = binaries.priors(geocent_time=Uniform(TRIGGER - 0.0101, TRIGGER + 0.0101))
    unmarginalized = GPRMarginalizedLikelihood(
        network, binaries.generator(), error_model, priors=priors
    )
    ours = GPRMarginalizedLikelihood(
        network, binaries.generator(), error_model, True, priors=priors
    )
    assert "time_jitter" in priors and not ours.resolves_time
    point = dense.draws(priors, 1, **FAR)[0]
    times = TRIGGER + np.arange(-12, 13) / 1024 + point["time_jitter"]
    terms = []
    for time in times[abs(times - TRIGGER) < 0.0101]:
        # bilby holds the Earth where it is at the start of the data.
        start = point["geocent_time"] + point["time_jitter"]
        turned = point["ra"] + greenwich_mean_sidereal_time(time)
        moved = {"geocent_time": time, "ra": turned - greenwich_mean_sidereal_time(start)}
        terms.append(unmarginalized.log_likelihood_ratio({**point, **moved}))
    expected = np.logaddexp.reduce(terms) - np.log(1024 * 0.0202)
    assert ours.log_likelihood_ratio(point) == pytest.approx(expected, abs=1e-3)


def test_time_marginalization_that_bilby_drops_is_reported(error_model):
    with pytest.warns(gprmarg.WaveformErrorWarning, match="cannot marginalize over H1 time"):
        likelihood = GPRMarginalizedLikelihood(
            binaries.detectors(),
            binaries.generator(),
            error_model,
            time_marginalization=True,
            priors=frame_priors(time_reference="H1"),
            time_reference="H1",
        )
    assert likelihood.marginalized_parameters == []


MASSES, SPINS = ("chirp_mass", "mass_ratio"), ("chi_1", "chi_2")
ANGLES = {"phi_12": 0.0, "phi_jl": 0.0}
PARAMETRIZATIONS = {
    "component masses": (MASSES, {"mass_1": Uniform(39, 42), "mass_2": Uniform(27, 33)}),
    "total mass": (MASSES, {"total_mass": Uniform(68, 74), "mass_ratio": Uniform(0.6, 1)}),
    "symmetric mass ratio": (["mass_ratio"], {"symmetric_mass_ratio": Uniform(0.21, 0.25)}),
    "source frame": (
        ["chirp_mass", "luminosity_distance"],
        {"chirp_mass_source": Uniform(26, 28), "redshift": Uniform(0.1, 0.15)},
    ),
    "constrained": (
        MASSES,
        {
            "mass_1": Uniform(30, 60),
            "mass_2": Uniform(18, 40),
            "chirp_mass": Constraint(27, 34),
            "mass_ratio": Constraint(0.4, 1),
        },
    ),
    "aligned spin": (SPINS, {n: AlignedSpin(Uniform(0, 0.7), name=n) for n in SPINS}),
    "tilts": (
        SPINS,
        {"a_1": Uniform(0, 0.7), "a_2": Uniform(0, 0.7), "tilt_1": 0.0, "tilt_2": np.pi, **ANGLES},
    ),
    "cosines": (
        [*SPINS, "theta_jn"],
        {
            "a_1": Uniform(0, 0.7),
            "a_2": 0.2,
            "cos_tilt_1": -1.0,
            "cos_tilt_2": 1.0,
            "cos_theta_jn": Uniform(-1, 1),
            **ANGLES,
        },
    ),
    "delta phase": (["phase"], {"delta_phase": Uniform(0, 2 * np.pi)}),
}


@pytest.mark.filterwarnings("error::bilby_gprmarg.WaveformErrorWarning")
@pytest.mark.parametrize("model", ["error_model", "additive_model"])
@pytest.mark.parametrize("case", PARAMETRIZATIONS)
def test_parametrization_does_not_change_the_likelihood(request, model, case):
    dropped, added = PARAMETRIZATIONS[case]
    kept = {name: prior for name, prior in binaries.priors().items() if name not in dropped}
    priors, network = BBHPriorDict({**kept, **added}), binaries.detectors(noise_seed=1)
    other, trained = (
        GPRMarginalizedLikelihood(
            network, binaries.generator(), request.getfixturevalue(model), priors=item
        )
        for item in (priors, binaries.priors())
    )
    for _ in range(3):
        point = priors.sample()
        full = bilby.gw.conversion.convert_to_lal_binary_black_hole_parameters(point)[0]
        full = bilby.gw.conversion.generate_mass_parameters(full)
        for body in "12":
            full[f"chi_{body}"] = full[f"a_{body}"] * np.cos(full[f"tilt_{body}"])
        expected = trained.log_likelihood_ratio({name: full[name] for name in SOURCE})
        assert other.log_likelihood_ratio(point) == pytest.approx(expected, abs=1e-6)


def test_distance_is_marginalized_under_a_redshift_prior(error_model):
    network, values = binaries.detectors(noise_seed=1), []
    for name, ends in (("redshift", (0.02, 0.6)), ("luminosity_distance", None)):
        ends = ends or bilby.gw.conversion.redshift_to_luminosity_distance([0.02, 0.6])
        priors = binaries.priors()
        del priors["luminosity_distance"]
        priors[name] = UniformSourceFrame(*ends, name=name)
        likelihood = GPRMarginalizedLikelihood(
            network, binaries.generator(), error_model, True, True, True, priors=priors
        )
        assert "redshift" not in priors
        values.append(likelihood.log_likelihood(dense.draws(priors, 1)[0] | {"time_jitter": 0.0}))
    assert values[0] == pytest.approx(values[1], abs=1e-3)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"reference_frame": "L1H1", "time_reference": "H1", "phase_marginalization": True},
        {"time_marginalization": True, "phase_marginalization": True},
        {"time_marginalization": True, "jitter_time": False, "distance_marginalization": True},
    ],
)
def test_from_likelihood_carries_every_option(error_model, options):
    network, priors = uneven_network(["H1", "L1"]), frame_priors(**options)
    table = {"lookup_table": np.zeros((8, 8))}  # The stock likelihood is never called.
    stock = GravitationalWaveTransient(
        network,
        binaries.generator(),
        priors=priors,
        distance_marginalization_lookup_table=table,
        **options,
    )
    before = dict(priors), dict(stock.priors)
    converted = GPRMarginalizedLikelihood.from_likelihood(stock, error_model)
    assert (dict(priors), dict(stock.priors)) == before
    direct = GPRMarginalizedLikelihood(
        network, binaries.generator(), error_model, priors=frame_priors(**options), **options
    )
    assert converted.marginalized_parameters == stock.marginalized_parameters
    assert converted.jitter_time == stock.jitter_time
    copied = pickle.loads(pickle.dumps(converted))
    for point in dense.draws(priors):
        assert converted.log_likelihood(point) == direct.log_likelihood(point)
        assert copied.log_likelihood(point) == pytest.approx(direct.log_likelihood(point), abs=1e-8)


def test_from_likelihood_refuses_a_subclass(error_model):
    class Tempered(GravitationalWaveTransient):
        pass

    stock = Tempered(binaries.detectors(), binaries.generator())
    with pytest.raises(ValueError, match="cannot carry over a Tempered"):
        GPRMarginalizedLikelihood.from_likelihood(stock, error_model)
