"""Training, the corrected waveform, and what a model refuses to serve."""

import pickle

import bilby
import numpy as np
import pandas as pd
import pytest
from bilby.core.prior import Uniform
from scipy.optimize import minimize_scalar

import bilby_gprmarg as gprmarg
from bilby_gprmarg import GPRMarginalizedLikelihood
from tests import binaries
from tests.binaries import SOURCE


def mismatch(left, right, detector):
    """Minimized over time and phase, by a scan that shares no code with the package."""
    weights, frequencies = 1 / detector.power_spectral_density_array, detector.frequency_array
    product = left.conj() * right * weights * detector.frequency_mask
    norms = [np.sum(np.abs(h) ** 2 * weights * detector.frequency_mask) for h in (left, right)]

    def loss(ms):
        return 1 - abs(product @ np.exp(2e-3j * np.pi * frequencies * ms)) / np.sqrt(np.prod(norms))

    start = np.fft.fftfreq(16384, frequencies[1] / 1e3)[
        np.abs(np.fft.ifft(product, 16384)).argmax()
    ]
    return minimize_scalar(loss, bounds=(start - 0.3, start + 0.3), options={"xatol": 1e-6}).fun


def median_mismatches(model, accurate, count=15):
    """Of the approximate and of the corrected model, at fresh points."""
    detector, fast = binaries.detectors()[0], binaries.generator()
    generators = [binaries.generator(accurate), fast, gprmarg.corrected_generator(fast, model)]
    found = []
    for point in pd.DataFrame(binaries.priors().sample(count)).to_dict("records"):
        truth, *others = (g.frequency_domain_strain(point)["cross"] for g in generators)
        found.append([mismatch(truth, other, detector) for other in others])
    return np.median(found, axis=0)


@pytest.mark.slow
def test_128_calls_cut_the_mismatch_fiftyfold():
    built = binaries.training_set("SEOBNRv4_opt", size=128)
    before, after = median_mismatches(gprmarg.train(built, binaries.detectors()), "SEOBNRv4_opt")
    assert built.accurate_calls == 128 + 1 and before / after > 50


@pytest.mark.parametrize("kernel", ["squared_exponential", "matern32", "matern52"])
def test_every_kernel_corrects_and_knows_how_well(training_set, kernel):
    model = gprmarg.train(training_set, bilby.gw.detector.InterferometerList(["V1"]), kernel=kernel)
    before, after = median_mismatches(model, binaries.ACCURATE)
    assert after < before / 10 and 0.1 < after / np.median(model.mismatch_predicted) < 3


def test_a_given_metric_and_jitter_are_kept(training_set):
    metric = np.diag([0.01, 1, 0.5, 0.1])
    model = gprmarg.train(training_set, binaries.detectors(), metric=metric, jitter=1e-4)
    assert model.coordinates == training_set.inputs
    assert np.array_equal(model.metric, metric) and model.process.jitter == 1e-4


def own_coordinates(source):
    return [
        np.log(source["total_mass"]),
        source["symmetric_mass_ratio"],
        source["chi_1"],
        source["chi_2"],
    ]


def test_the_users_coordinates_serve_and_are_needed_again(training_set):
    model = gprmarg.train(training_set, binaries.detectors(), coordinates=own_coordinates)
    model.save("model.h5")
    loaded = pickle.loads(pickle.dumps(gprmarg.ErrorModel.load("model.h5", own_coordinates)))
    before, after = median_mismatches(loaded, binaries.ACCURATE)
    assert after < before / 10 and loaded.process.inputs[0, 1] <= 0.25
    for other in (None, lambda source: [source["chirp_mass"]] * 4):
        with pytest.raises(ValueError, match="coordinates=function"):
            gprmarg.ErrorModel.load("model.h5", other)


def test_an_extended_set_can_keep_its_previous_fit(training_set, error_model):
    generators = binaries.generator(binaries.ACCURATE), binaries.generator()
    larger = gprmarg.extend_training_set(
        training_set, *generators, binaries.priors(), 64, progress=False
    )
    model = gprmarg.train(larger, binaries.detectors(), previous=error_model)
    assert np.array_equal(model.metric, error_model.metric)
    assert np.median(model.mismatch_after) < np.median(error_model.mismatch_after) / 2
    with pytest.raises(ValueError, match="settings are kept"):
        gprmarg.train(larger, binaries.detectors(), jitter=1e-4, previous=error_model)


def test_duplicate_points_are_harmless(training_set, error_model):
    points = pd.concat([training_set.points, training_set.points[:20]]).assign(
        ra=np.arange(68) / 20
    )
    points = points.assign(phase=np.arange(68) / 20, theta_jn=0.5 + np.arange(68) / 50)
    built = gprmarg.build_training_set(
        binaries.generator(binaries.ACCURATE), binaries.generator(), points=points, progress=False
    )
    model = gprmarg.train(built, binaries.detectors())
    assert np.median(model.mismatch_after) == pytest.approx(
        np.median(error_model.mismatch_after), rel=0.1
    )


@pytest.mark.parametrize("fixed", [["phase"], ["geocent_time"], ["phase", "geocent_time"]])
def test_a_fixed_time_or_phase_has_the_accurate_models_meaning(fixed):
    """The model is trained with both free, so the likelihood has to put the shifts back."""
    shape = {"chirp_mass": Uniform(30, 31), "chi_1": Uniform(0.2, 0.4)}
    shape |= {"mass_ratio": 0.7, "chi_2": -0.2}
    network = binaries.detectors(luminosity_distance=600)
    model = gprmarg.train(binaries.training_set(size=24, region=binaries.priors(**shape)), network)
    options = {
        "phase_marginalization": "phase" not in fixed,
        "time_marginalization": "geocent_time" not in fixed,
    }
    values = []
    for kind, name, extra in (
        (bilby.gw.GravitationalWaveTransient, binaries.ACCURATE, {}),
        (GPRMarginalizedLikelihood, binaries.FAST, {"error_model": model}),
    ):
        priors = binaries.priors(**shape, **{name: SOURCE[name] for name in fixed})
        likelihood = kind(network, binaries.generator(name), priors=priors, **options, **extra)
        point = SOURCE | {k: v for k, v in priors.items() if isinstance(v, float)}
        point["luminosity_distance"] = 600
        jitters = (np.arange(16) - 7.5) / 16 / 1024
        each = [likelihood.log_likelihood_ratio(point | {"time_jitter": x}) for x in jitters]
        values.append(np.logaddexp.reduce(each))
    assert values[1] == pytest.approx(values[0], abs=0.5)


@pytest.mark.filterwarnings("ignore:.*too sparse")
def test_a_phase_offset_that_cannot_be_learnt_is_reported():
    network = binaries.detectors()
    sparse = gprmarg.train(binaries.training_set(size=12), network)
    with pytest.warns(gprmarg.WaveformErrorWarning, match="phase is not free"):
        GPRMarginalizedLikelihood(
            network, binaries.generator(), sparse, priors=binaries.priors(phase=1)
        )


def test_beyond_the_region_it_fades_to_the_fast_model_with_the_full_error(error_model):
    network, fast = binaries.detectors(), binaries.generator()
    wide = binaries.priors(chirp_mass=Uniform(27, 60))
    with pytest.warns(gprmarg.WaveformErrorWarning, match="chirp_mass from 27 to 34.*reaches 60"):
        likelihood = GPRMarginalizedLikelihood(network, fast, error_model, priors=wide)
    sizes = []
    for chirp_mass in np.arange(33, 50, 0.05):
        point = {**SOURCE, "chirp_mass": chirp_mass}
        expansion, view = likelihood._expand(point), likelihood._view(point)
        gram = expansion.gram(view).real
        sizes.append(np.sqrt(np.trace(gram[1:, 1:]) / gram[0, 0]))
    full = np.sqrt(2 * error_model.mismatch_before.mean())
    assert sizes[0] < 0.3 * full and sizes[-1] == pytest.approx(full, rel=0.4)
    assert np.abs(np.diff(sizes)).max() < 0.03 * full
    found = gprmarg.corrected_generator(fast, error_model).frequency_domain_strain(point)
    assert np.allclose(
        found["plus"], fast.frequency_domain_strain(point)["plus"], rtol=1e-9, atol=0
    )


@pytest.mark.filterwarnings("error::bilby_gprmarg.WaveformErrorWarning")
def test_another_duration_band_and_parametrization_are_served(error_model):
    masses = bilby.gw.conversion.generate_component_masses(SOURCE)
    other = {k: v for k, v in masses.items() if k not in ("chirp_mass", "mass_ratio", "total_mass")}
    priors = binaries.priors(mass_1=Uniform(41, 43), mass_2=Uniform(28, 30))
    del priors["chirp_mass"], priors["mass_ratio"]
    values = []
    for duration, point, prior in ((4, SOURCE, binaries.priors()), (8, other, priors)):
        network = binaries.detectors(duration=duration)
        for detector in network:
            detector.minimum_frequency = 24.9
        likelihood = GPRMarginalizedLikelihood(
            network, binaries.generator(), error_model, priors=prior, phase_marginalization=True
        )
        values.append(likelihood.log_likelihood_ratio(point))
    assert values[1] == pytest.approx(values[0], rel=2e-3)


def test_the_corrected_generator_serves_injections_and_stock_likelihoods(error_model):
    fast = binaries.generator()
    before = fast.frequency_domain_strain(SOURCE)["plus"].copy()
    corrected = gprmarg.corrected_generator(fast, error_model)
    network = binaries.detectors(duration=8, luminosity_distance=1e6)
    stock = bilby.gw.GravitationalWaveTransient(network, corrected)
    network.inject_signal(waveform_generator=corrected, parameters=SOURCE)
    power = sum(detector.meta_data["optimal_SNR"] ** 2 for detector in network)
    assert stock.log_likelihood_ratio(SOURCE) == pytest.approx(power / 2, rel=5e-3)
    assert corrected.time_domain_strain(SOURCE)["plus"].shape == (8 * 2048,)
    assert np.array_equal(fast.frequency_domain_strain(SOURCE)["plus"], before)
    with pytest.raises(ValueError, match="corrected twice"):
        GPRMarginalizedLikelihood(network, corrected, error_model)


def test_new_data_are_noticed(error_model):
    network = binaries.detectors()
    likelihood = GPRMarginalizedLikelihood(network, binaries.generator(), error_model)
    likelihood.log_likelihood(SOURCE)
    network.inject_signal(waveform_generator=binaries.generator(), parameters=SOURCE)
    fresh = GPRMarginalizedLikelihood(network, binaries.generator(), error_model)
    assert likelihood.log_likelihood(SOURCE) == fresh.log_likelihood(SOURCE)


def neutron_stars():
    generator = binaries.generator()
    generator.frequency_domain_source_model = bilby.gw.source.lal_binary_neutron_star
    return generator


def spoiled(attribute):
    network = binaries.detectors()
    if attribute == "data":
        network[1].strain_data._frequency_domain_strain[400] = np.nan
    elif attribute == "psd":
        values = network[1].power_spectral_density_array.copy()
        values[400] = np.nan
        network[1].power_spectral_density = bilby.gw.detector.PowerSpectralDensity(
            frequency_array=network.frequency_array, psd_array=values
        )
    else:
        network[1].minimum_frequency = 12
    return network


def precessing_priors():
    priors = binaries.priors(a_1=Uniform(0, 0.5), tilt_1=Uniform(0, 3))
    del priors["chi_1"]
    return priors


@pytest.mark.parametrize(
    "changes, message",
    [
        (
            lambda: {"waveform_generator": binaries.generator("IMRPhenomXAS")},
            "IMRPhenomD.*IMRPhenomXAS",
        ),
        (
            lambda: {"waveform_generator": binaries.generator(reference_frequency=50)},
            "reference_frequency",
        ),
        (lambda: {"waveform_generator": neutron_stars()}, "source model"),
        (lambda: {"waveform_generator": binaries.generator(NonGRDChi0=0.1)}, "does not give"),
        (lambda: {"interferometers": spoiled("data")}, "data of L1 hold NaN"),
        (lambda: {"interferometers": spoiled("psd")}, "PSD of L1 holds NaN"),
        (
            lambda: {
                "interferometers": spoiled("band"),
                "waveform_generator": binaries.generator(minimum_frequency=12),
            },
            "covers the band from 20",
        ),
        (lambda: {"priors": precessing_priors()}, "chi_1_in_plane shapes the waveform and is free"),
        (lambda: {"error_model": None}, "error_model is missing"),
        (lambda: {"interferometers": []}, "interferometers"),
    ],
)
def test_a_model_refuses_what_it_cannot_serve(error_model, changes, message):
    arguments = {
        "interferometers": binaries.detectors(),
        "waveform_generator": binaries.generator(),
        "error_model": error_model,
        "priors": binaries.priors(),
        "phase_marginalization": True,
    } | changes()
    with pytest.raises(ValueError, match=message):
        GPRMarginalizedLikelihood(**arguments)
    assert not arguments["priors"]["phase"].is_fixed


@pytest.mark.filterwarnings("ignore:.*too sparse")
def test_a_fixed_parameter_must_keep_its_value():
    network, fast = binaries.detectors(), binaries.generator()
    built = binaries.training_set(size=6, region=binaries.priors(mass_ratio=0.7))
    model = gprmarg.train(built, network)
    with pytest.raises(ValueError, match="mass_ratio fixed at 0.7.*0.8"):
        GPRMarginalizedLikelihood(network, fast, model, priors=binaries.priors(mass_ratio=0.8))
    with pytest.raises(ValueError, match="mass_ratio shapes the waveform and is free"):
        GPRMarginalizedLikelihood(network, fast, model, priors=binaries.priors())
    with pytest.raises(ValueError, match="mass_ratio fixed at 0.7"):
        GPRMarginalizedLikelihood(network, fast, model).log_likelihood(
            {**SOURCE, "mass_ratio": 0.8}
        )
    with pytest.raises(ValueError, match="duration of 8 s"):
        additive = gprmarg.train(built, network, "additive")
        GPRMarginalizedLikelihood(binaries.detectors(duration=8), fast, additive)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"representation": "ratio"}, "no representation"),
        ({"kernel": "rbf"}, "no kernel"),
        ({"jitter": -1}, "jitter"),
        ({"metric": np.eye(3)}, "chirp_mass, mass_ratio, chi_1, chi_2"),
        ({"metric": -np.eye(4)}, "positive-definite"),
        ({"metric": np.eye(4) * 1e-9, "jitter": 0, "kernel": "squared_exponential"}, "singular"),
    ],
)
def test_train_refuses_bad_options(training_set, options, message):
    with pytest.raises(ValueError, match=message):
        gprmarg.train(training_set, binaries.detectors(), **options)
