"""A finished run's file: what it records, and what bilby and PESummary make of it."""

import os
import shutil
import sys
from pathlib import Path

import bilby
import numpy as np
import pandas as pd
import pytest
from bilby.gw.conversion import generate_all_bbh_parameters
from bilby.gw.result import CBCResult

import bilby_gprmarg as gprmarg
from tests import binaries, offline, sampling

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def finished(error_model, tmp_path_factory):
    """The likelihood and the result of a run whose model was never saved by its user."""
    likelihood, priors = sampling.problem(error_model)
    result = sampling.run(
        likelihood,
        priors,
        outdir=str(tmp_path_factory.mktemp("run")),
        conversion_function=generate_all_bbh_parameters,
        injection_parameters=dict(binaries.SOURCE),
        result_class=CBCResult,
    )
    result.save_to_file(extension="hdf5")
    return likelihood, result


def read(result, extension):
    return bilby.read_in_result(f"{result.outdir}/label_result.{extension}", result_class=CBCResult)


def drawn_signal(result, detector):
    """The whitened signal in bilby's own waveform plot."""
    figure = result.plot_interferometer_waveform_posterior(detector, save=False)
    times, strain = figure.axes[1].lines[1].get_data()
    return strain, detector.whitened_time_domain_strain[np.rint(times * 2048).astype(int)]


@pytest.mark.parametrize("extension", ["json", "hdf5"])
def test_result_records_the_model_and_plots_it(error_model, finished, extension):
    likelihood, original = finished
    result = read(original, extension)
    assert result.meta_data["likelihood"]["error_model"] == error_model.meta_data
    assert result.waveform_approximant == binaries.FAST
    np.testing.assert_allclose(result.posterior["phase"], original.posterior["phase"])
    result.plot_corner(list(sampling.BOX), filename="./corner.png", dpi=40)
    assert os.path.getsize("corner.png")

    # The data are the accurate signal alone, at a fixed time that the fast model cannot fit.
    drawn, data = drawn_signal(result, likelihood.interferometers[0])
    assert np.linalg.norm(drawn - data) < 0.15 * np.linalg.norm(data)
    result.meta_data["likelihood"].update(
        waveform_generator_class=bilby.gw.WaveformGenerator, waveform_generator_meta_data={}
    )
    drawn, data = drawn_signal(result, likelihood.interferometers[0])
    assert np.linalg.norm(drawn - data) > 0.5 * np.linalg.norm(data)


def test_posterior_holds_the_corrected_snrs(finished):
    likelihood, result = finished
    injected = likelihood.interferometers[0].meta_data["optimal_SNR"]
    assert result.posterior["H1_matched_filter_snr"].map(np.real).median() > 0.97 * injected
    assert result.injection_parameters["H1_optimal_snr"] == pytest.approx(injected, rel=0.01)
    assert "H1_log_likelihood" in result.injection_parameters


def test_rerun_with_another_model_is_reported_and_keeps_both(training_set, finished):
    shutil.copytree(finished[1].outdir, "again")
    other = gprmarg.train(training_set, binaries.detectors(), jitter=1e-3)
    with pytest.warns(gprmarg.WaveformErrorWarning, match="not made with this error model"):
        sampling.run(*sampling.problem(other), outdir="again")
    assert len(list(Path("again").glob("error_model_*.h5"))) == 2


def test_plot_finds_a_moved_model_and_refuses_another(error_model, training_set):
    error_model.save("model.h5")
    likelihood, _ = sampling.problem("model.h5")
    result = CBCResult(outdir=".", meta_data={"likelihood": likelihood.meta_data})
    result.posterior = pd.DataFrame([binaries.SOURCE])
    detector = likelihood.interferometers[0]
    expected = drawn_signal(result, detector)[0]

    os.rename("model.h5", "elsewhere.h5")
    gprmarg.train(training_set, binaries.detectors(), jitter=1e-3).save("model.h5")
    with pytest.raises(FileNotFoundError, match="would be the uncorrected ones") as refusal:
        drawn_signal(result, detector)
    os.rename("elsewhere.h5", str(refusal.value).split()[-1].removesuffix("."))
    np.testing.assert_array_equal(drawn_signal(result, detector)[0], expected)


def test_json_result_is_read_without_this_package(finished):
    script = (
        "import sys; sys.modules['bilby_gprmarg'] = None; import bilby; "
        "print(len(bilby.read_in_result(sys.argv[1]).posterior))"
    )
    _, result = finished
    printed = offline.run(sys.executable, "-c", script, f"{result.outdir}/label_result.json")
    assert printed.split()[-1] == str(len(result.posterior))


def test_reweighting_gives_the_accurate_evidence(finished):
    likelihood, original = finished
    accurate = bilby.gw.GravitationalWaveTransient(
        likelihood.interferometers,
        binaries.generator(binaries.ACCURATE),
        phase_marginalization=True,
        priors=sampling.priors(),
    )
    result = read(original, "hdf5")
    reweighted = bilby.core.result.reweight(
        result, new_likelihood=accurate, old_likelihood=likelihood
    )
    ours, theirs = sampling.Grid.of(likelihood), sampling.Grid.of(accurate)
    assert reweighted.log_evidence - original.log_evidence == pytest.approx(
        theirs.log_bayes_factor - ours.log_bayes_factor, abs=0.2
    )
    assert len(reweighted.posterior) > 0.3 * len(original.posterior)


@pytest.mark.parametrize("extension", ["json", "hdf5"])
def test_pesummary_reads_the_result_and_its_warning(error_model, finished, extension):
    if not os.environ.get("CI"):
        pytest.importorskip("pesummary")
    _, result = finished
    script = (
        "import sys; from pesummary.io import read; file = read(sys.argv[1], package='gw'); "
        "print(file.extra_kwargs['meta_data']['waveform_warning']); "
        "print(float(file.samples_dict['chirp_mass'].mean()))"
    )
    printed = offline.run(sys.executable, "-c", script, f"{result.outdir}/label_result.{extension}")
    assert error_model.identity[:16] in printed and "NOT CORRECTED" in printed
    assert float(printed.split()[-1]) == pytest.approx(result.posterior["chirp_mass"].mean())
