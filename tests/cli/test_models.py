"""A model's name is enough to reach it, and every part of the source reaches the model."""

import re
from pathlib import Path

import bilby
import numpy as np
import pandas as pd
import pytest
from bilby.gw.waveform_generator import GWSignalWaveformGenerator

import bilby_gprmarg as gprmarg
from tests import cli_event as event
from tests.pipe_runs import rebuild

BUILD = "build --prior own.prior --approximate IMRPhenomD --size 3 --no-progress --overwrite"
ORBIT = {"eccentricity": "Uniform(0.05, 0.2)", "mean_per_ano": 1.0}
pytestmark = pytest.mark.filterwarnings("ignore:This code is currently UNREVIEWED")


def write_prior(**changes):
    entries = event.SOURCE | {"chirp_mass": "Uniform(29, 31)", "chi_1": 0.0} | changes
    Path("own.prior").write_text("".join(f"{name} = {x}\n" for name, x in entries.items()))


def assert_stored_waveform_is_of(generator):
    """The first accurate waveform of the set that was built, against bilby's own call."""
    found = gprmarg.TrainingSet.load("training_set.h5")
    expected = generator.frequency_domain_strain(found.points.iloc[0].to_dict())
    np.testing.assert_allclose(found.accurate[0, 0], expected["plus"], rtol=1e-9, atol=1e-35)
    return found


@pytest.mark.slow
@pytest.mark.parametrize("name", ["SEOBNRv5HM", "SEOBNRv5PHM", "SEOBNRv5EHM"])
def test_seobnrv5_is_reached_by_its_name(run, name):
    pytest.importorskip("pyseobnr")
    eccentric = name == "SEOBNRv5EHM"
    write_prior(**ORBIT if eccentric else {})
    run(f"{BUILD} --accurate {name}")
    arguments = {"waveform_approximant": name, "reference_frequency": 20 if eccentric else 50}
    own = GWSignalWaveformGenerator(
        eccentric=eccentric, duration=4, sampling_frequency=2048, waveform_arguments=arguments
    )
    assert ("eccentricity" in assert_stored_waveform_is_of(own).inputs) == eccentric
    if eccentric:
        refusal = run(f"{BUILD} --accurate {name} --reference-frequency 30", status=2)
        assert "--reference-frequency 20" in refusal
        run(f"{BUILD} --accurate {name} --extend --size 1")


def test_a_free_eccentricity_reaches_the_model_or_is_refused(run):
    write_prior(**ORBIT | {"mean_per_ano": "Uniform(0, 6)"})
    assert "does not depend on mean_per_ano" in run(f"{BUILD} --accurate EccentricFD")
    own = bilby.gw.WaveformGenerator(
        4,
        2048,
        frequency_domain_source_model=bilby.gw.source.lal_eccentric_binary_black_hole_no_spins,
        waveform_arguments={"minimum_frequency": 20, "reference_frequency": 50},
    )
    assert assert_stored_waveform_is_of(own).inputs == ("chirp_mass", "eccentricity")
    assert "would not reach IMRPhenomXAS" in run(f"{BUILD} --accurate IMRPhenomXAS", status=2)
    source = "--accurate gwsignal_binary_black_hole"
    assert "would not reach" in run(f"{BUILD} {source}", status=2)
    write_prior(**ORBIT, chi_1=0.3)
    assert "only without spins" in run(f"{BUILD} --accurate EccentricFD", status=2)


def test_a_generator_class_can_be_named(run):
    write_prior()
    named = f"{BUILD} --accurate GWSignalWaveformGenerator"
    assert "needs waveform_approximant=NAME" in run(named, status=2)
    run(f"{named} --accurate-arguments waveform_approximant=IMRPhenomXAS")
    own = event.generator("IMRPhenomXAS")
    own.sampling_frequency, own.waveform_arguments["reference_frequency"] = 2048, 50
    assert_stored_waveform_is_of(own)


@pytest.mark.parametrize("extension", ["json", "hdf5"])
def test_the_result_of_a_gwsignal_run_keeps_its_generator(extension):
    arguments = {"waveform_approximant": "IMRPhenomXHM", "reference_frequency": 30}
    generator = GWSignalWaveformGenerator(spinning=False, waveform_arguments=arguments)
    stock = bilby.gw.GravitationalWaveTransient(event.network(), generator)
    path = event.finished_result(Path("run"), extension, stock)
    event.network().save_data("run", "event")
    ours = rebuild(f"--result {path}")
    samples = ours.analysis.result.posterior.head(3)
    expected = [stock.log_likelihood_ratio(row) for row in samples.to_dict("records")]
    np.testing.assert_allclose(ours.values(samples), expected, rtol=0, atol=1e-6)
    assert ours.slow.arguments == arguments | {"waveform_approximant": "IMRPhenomXAS"}


def test_a_missing_package_or_data_file_is_named(run, monkeypatch):
    write_prior()
    monkeypatch.setattr("bilby_gprmarg.readers.approximants.find_spec", lambda _: None)
    assert "bilby_gprmarg[eob]" in run(f"{BUILD} --accurate SEOBNRv5PHM", status=2)
    assert "nearest are SEOBNRv5" in run(f"{BUILD} --accurate SEOBNRv5XHM", status=2)
    monkeypatch.setenv("LAL_DATA_PATH", ".")
    refusal = run(f"{BUILD} --accurate NRSur7dq2", status=2)
    assert "NRSur7dq2.h5" in refusal and "LAL_DATA_PATH" in refusal


def test_a_precessing_set_can_do_without_the_harmonics(run):
    spins = {"a_1": 0.5, "a_2": 0.3, "tilt_1": 1.0, "tilt_2": 2.0, "phi_12": 1.0, "phi_jl": 2.0}
    write_prior(**spins)
    Path("own.prior").write_text(re.sub("chi_.*\n", "", Path("own.prior").read_text()))
    build = f"{BUILD} --approximate IMRPhenomXP --accurate IMRPhenomTPHM"
    for flag in ("", "--no-modes"):
        run(f"{build} {flag}")
        harmonics = gprmarg.TrainingSet.load("training_set.h5").provenance.harmonics
        assert (harmonics is None) == bool(flag)
    assert "no effect with --extend" in run(f"{build} --no-modes --extend", status=2)
    assert "only aligned" in run(f"{build} --accurate imrphenomxas", status=2)


def test_gwsignal_generators_serve_in_a_script():
    """They reach LAL's models too, so the plain generators give the right values."""

    def gwsignal(name, **options):
        arguments = event.generator(name).waveform_arguments
        grid = {"duration": 4, "sampling_frequency": 1024, "start_time": event.START}
        return GWSignalWaveformGenerator(**grid, waveform_arguments=arguments, **options)

    priors = event.priors()
    samples, found = pd.DataFrame(priors.sample(20)), []
    for make, npool in ((event.generator, 1), (gwsignal, 2)):
        accurate, fast = make("IMRPhenomXAS"), make("IMRPhenomD")
        built = gprmarg.build_training_set(accurate, fast, priors, 10, npool=npool, progress=False)
        gprmarg.train(built, event.network()).save(f"{npool}.h5")
        likelihood = gprmarg.GPRMarginalizedLikelihood(event.network(), fast, f"{npool}.h5")
        report = gprmarg.validate(likelihood, accurate, samples, 16, progress=False, forecast=True)
        found.append(report.samples[["log_likelihood", "accurate_log_likelihood"]])
    pd.testing.assert_frame_equal(*found, rtol=0, atol=1e-2)
    for other in (gwsignal("IMRPhenomXAS"), gwsignal("IMRPhenomD", spinning=False)):
        with pytest.raises(ValueError, match="IMRPhenomXAS|spinning"):
            gprmarg.GPRMarginalizedLikelihood(event.network(), other, "2.h5")
