"""Two generators that differ anywhere are two models, to checkpoints, extension and validation."""

import functools

import lal
import lalsimulation
import numpy as np
import pandas as pd
import pytest
from bilby.core.prior import Uniform

import bilby_gprmarg as gprmarg
from tests import binaries, toys

pytestmark = pytest.mark.filterwarnings("ignore::bilby_gprmarg.WaveformErrorWarning")
REGION = binaries.SOURCE | {"chirp_mass": Uniform(30, 31)}


def with_dictionary(*modes):
    array, options = lalsimulation.SimInspiralCreateModeArray(), lal.CreateDict()
    for ell, m in modes:
        lalsimulation.SimInspiralModeArrayActivateMode(array, ell, m)
        lalsimulation.SimInspiralModeArrayActivateMode(array, ell, -m)
    lalsimulation.SimInspiralWaveformParamsInsertModeArray(options, array)
    return binaries.generator("IMRPhenomXHM", lal_waveform_dictionary=options)


def with_closure(skew):
    def model(frequency_array, centre, width, luminosity_distance):
        return toys.burst(frequency_array, centre, width, luminosity_distance, skew)

    return toys.generator(model)


def with_conversion(stretch):
    def convert(parameters, stretch):
        return {**parameters, "width": parameters["width"] * stretch}, []

    generator = toys.generator(skew=0.1)
    generator.parameter_conversion = functools.partial(convert, stretch=stretch)
    return generator


# Two accurate models that differ in one place, the fast one, and a region.
TWINS = {
    "LAL dictionary": lambda: (
        with_dictionary((2, 2)), with_dictionary((2, 2), (3, 3)), binaries.generator(), REGION
    ),
    "closure": lambda: (with_closure(0.1), with_closure(0.2), toys.generator(), toys.region()),
    "conversion": lambda: (*map(with_conversion, (1, 1.1)), toys.generator(), toys.region()),
}  # fmt: skip


def build(accurate, fast, region, **options):
    return gprmarg.build_training_set(accurate, fast, region, 4, progress=False, **options)


@pytest.mark.parametrize("kind", TWINS)
def test_a_checkpoint_serves_only_its_own_model(kind):
    first, second, fast, region = TWINS[kind]()
    build(first, fast, region, checkpoint="calls")
    built = build(second, fast, region, checkpoint="calls")
    expected = second.frequency_domain_strain(built.points.iloc[2].to_dict())["plus"]
    np.testing.assert_allclose(built.accurate[2, 0], expected, rtol=1e-12)


@pytest.mark.parametrize("kind", TWINS)
def test_a_set_is_extended_only_by_its_own_model(kind):
    first, second, fast, region = TWINS[kind]()
    built = build(first, fast, region)
    with pytest.raises(ValueError, match="Use the generator that it was trained with"):
        gprmarg.extend_training_set(built, second, fast, region, 2, progress=False)
    again = TWINS[kind]()[0]
    assert len(gprmarg.extend_training_set(built, again, fast, region, 2, progress=False)) == 6


def test_validation_keeps_the_options_of_the_generator_that_it_is_given():
    source = binaries.SOURCE | {"mass_ratio": 0.3, "theta_jn": 1.2}
    whole = binaries.generator("IMRPhenomXHM")
    dominant = binaries.generator("IMRPhenomXHM", mode_array=[[2, 2], [2, -2]])
    fast, network = binaries.generator("IMRPhenomHM"), binaries.detectors()
    priors = binaries.priors(**source | REGION | {"mass_ratio": 0.3, "theta_jn": Uniform(1, 2)})
    priors.update({name: binaries.priors()[name] for name in ("phase", "geocent_time")})
    model = gprmarg.train(build(whole, fast, priors), network)
    likelihood = gprmarg.GPRMarginalizedLikelihood(network, fast, model, priors=priors)
    samples = pd.DataFrame([source | {"chirp_mass": m} for m in (30.3, 30.4, 30.5, 30.6)])
    same, other = (
        gprmarg.validate(likelihood, generator, samples, progress=False, forecast=True)
        for generator in (whole, dominant)
    )
    expected = 1 - gprmarg.overlap(whole, dominant, network, source)
    assert other.mismatch_after == pytest.approx(expected, rel=0.1)
    assert same.mismatch_after < expected / 100
