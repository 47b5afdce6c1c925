"""Data dumps, PESummary files and other codes' samples give the analysis that they came from."""

import io
import json
import pickle
import sys
from pathlib import Path

import bilby
import h5py
import numpy as np
import pandas as pd
import pytest
from astropy.cosmology import FlatLambdaCDM, cosmology_equal
from bilby.core import prior as core
from bilby.gw import prior as gw

import bilby_gprmarg as gprmarg
from bilby_gprmarg.readers import read_priors, read_result, read_samples
from bilby_gprmarg.readers.dump_priors import rebuild_priors
from bilby_gprmarg.readers.dumps import read_interferometers
from bilby_gprmarg.readers.records import load
from tests import cli_event as event
from tests import pipe_runs

OWN_COSMOLOGY = FlatLambdaCDM(H0=73.25, Om0=0.25, Tcmb0=2.7, m_nu=[0, 0, 0.06])
MODELS = "--approximate IMRPhenomXP --accurate IMRPhenomTP --size 8 --no-progress --overwrite"


def narrower(reference_params, chirp_mass):
    return {"minimum": reference_params["minimum"], "maximum": 30 / chirp_mass}


def distance_prior():
    return gw.UniformSourceFrame(100, 5000, OWN_COSMOLOGY, "luminosity_distance", unit="Mpc")


@pytest.mark.parametrize("protocol", [2, 4, 5])
def test_a_dumps_priors_are_rebuilt(protocol):
    np.savetxt("table.txt", [[0, 1], [1, 3], [2, 2]])
    joint = core.MultivariateGaussianDist(["x", "y"], mus=[[1, 2]], covs=[[[1, 0.5], [0.5, 2]]])
    priors = {
        "chirp_mass": gw.UniformInComponentsChirpMass(31, 35),
        "mass_ratio": core.ConditionalUniform(narrower, minimum=0.2, maximum=1),
        "luminosity_distance": distance_prior(),
        "chi_1": gw.AlignedSpin(core.Uniform(0, 0.8), num_interp=1000),
        "theta_jn": core.Sine(),
        "psi": core.FromFile("table.txt", 0, 2),
        "phase": core.TruncatedGaussian(1, 2, 0, 6, boundary="periodic"),
        "index": core.Categorical(7),
        "x": core.MultivariateGaussian(joint, "x"),
        "y": core.MultivariateGaussian(joint, "y"),
    }
    expected = core.ConditionalPriorDict(priors)
    stored = load(io.BytesIO(pickle.dumps((dict(expected), type(expected)), protocol)))
    Path("table.txt").unlink()
    found = rebuild_priors(*stored)
    assert cosmology_equal(found["luminosity_distance"].cosmology, OWN_COSMOLOGY)
    assert found["phase"].boundary == "periodic"
    for _ in range(5):
        sample = expected.sample()
        assert found.ln_prob(sample) == pytest.approx(expected.ln_prob(sample), abs=1e-6)


def test_a_dumps_prior_runs_no_code():
    stored = load(io.BytesIO(pickle.dumps(({"x": io.StringIO()}, core.PriorDict))))
    with pytest.raises(ValueError, match="StringIO is not a Prior"):
        rebuild_priors(*stored)


def test_an_old_dump_without_notches_and_a_mask_of_the_users_own():
    network = event.network()
    del network[0].strain_data.__dict__["_notch_list"]
    network[1].strain_data.frequency_mask = network[1].frequency_mask & (
        abs(network[1].frequency_array - 200) > 5
    )
    Path("old.pickle").write_bytes(pickle.dumps(network))
    for found, expected in zip(read_interferometers("old.pickle"), network, strict=True):
        np.testing.assert_array_equal(found.frequency_mask, expected.frequency_mask)
        np.testing.assert_array_equal(
            found.frequency_domain_strain, expected.frequency_domain_strain
        )


def test_a_cosmology_survives_printing_and_each_result_format():
    expected = distance_prior()
    old = (
        "FlatLambdaCDM(H0=73.25 km / (Mpc s), Om0=0.25, Tcmb0=2.7 K, m_nu=[0. 0. 0.06] eV, "
        "Ob0=None)"
    )
    found = []
    for text in (repr(expected), f"UniformSourceFrame(100, 5000, {old}, 'luminosity_distance')"):
        found.append(read_priors(event.saved(f"luminosity_distance = {text}")))
    for extension in ("json", "hdf5"):
        result = bilby.read_in_result(str(event.finished_result(Path("run"))))
        result.priors["luminosity_distance"] = expected
        result.meta_data["global_meta_data"] = {"cosmology": OWN_COSMOLOGY}
        result.save_to_file(f"own.{extension}", extension=extension, outdir=".")
        result = read_result(f"own.{extension}")
        assert cosmology_equal(result.meta_data["global_meta_data"]["cosmology"], OWN_COSMOLOGY)
        found.append(result.priors)
    for priors in found:
        assert priors["luminosity_distance"].prob(3000) == pytest.approx(expected.prob(3000), 1e-9)


@pytest.fixture
def binaries():
    """Precessing samples with bilby's names."""
    priors = gw.BBHPriorDict()
    priors["chirp_mass"], priors["mass_ratio"] = core.Uniform(29, 31), core.Uniform(0.5, 0.9)
    table = bilby.gw.conversion.generate_component_masses(pd.DataFrame(priors.sample(40)))
    return table.drop(columns="total_mass").assign(geocent_time=event.START + 2)


def test_lalinferences_names_are_those_that_pesummary_gives_them(binaries):
    names = pytest.importorskip("pesummary.gw.file.standard_names").lalinference_map
    theirs = {ours: name for name, ours in names.items() if ours in binaries}
    assert len(theirs) >= 10
    binaries.drop(columns=["mass_1", "mass_2"]).rename(columns=theirs).to_csv("a.dat", sep="\t")
    found = read_samples("a.dat")
    pd.testing.assert_frame_equal(found[list(binaries)], binaries, rtol=1e-12)


def test_aligned_spins_and_the_reference_frequency_of_lalinference(run):
    Path("a.dat").write_text(
        "mc q a1 a2 costheta_jn dist f_ref\n30 0.5 -0.4 0.1 0.5 400 25\n31 0.7 0.2 0.1 0 500 25\n"
    )
    Path("a.csv").write_text("Mc,Q,Costheta Jn\n30,0.5,0.5\n")
    assert read_samples("a.csv")["theta_jn"][0] == pytest.approx(np.pi / 3)
    found = read_samples("a.dat")
    assert found["chi_1"].tolist() == [-0.4, 0.2] and "a_1" not in found
    np.testing.assert_allclose(found["theta_jn"], [np.pi / 3, np.pi / 2])
    run("build --points a.dat --approximate IMRPhenomD --accurate IMRPhenomXAS")
    provenance = gprmarg.TrainingSet.load("training_set.h5").provenance
    assert provenance.accurate["waveform_arguments"]["reference_frequency"] == 25


def test_a_release_in_the_layout_of_gwtc_1(run, binaries):
    columns = {
        "m1_detector_frame_Msun": binaries["mass_1"],
        "m2_detector_frame_Msun": binaries["mass_2"],
        "costheta_jn": np.cos(binaries["theta_jn"]),
        **{f"spin{i}": binaries[f"a_{i}"] for i in "12"},
        **{f"costilt{i}": np.cos(binaries[f"tilt_{i}"]) for i in "12"},
    }
    records = pd.DataFrame(columns).to_records(index=False)
    with h5py.File("release.h5", "w") as file:
        file["A_posterior"], file["B_posterior"], file["prior"] = records, records[:9], records
    build = f"build --result release.h5 {MODELS}"
    assert "--analysis: A_posterior, B_posterior." in run(build, status=2)
    text = run(f"{build} --analysis A_posterior --margin 0")
    assert "no phi_12, phi_jl, phase" in text and "bilby's 50 Hz" in text
    points = gprmarg.TrainingSet.load("training_set.h5").points
    for name in ("chirp_mass", "a_1", "tilt_2"):
        assert (
            np.abs(np.subtract.outer(points[name].values, binaries[name].values)).min(axis=0).min()
            < 1e-9
        )
        assert (
            binaries[name].min() - 1e-9
            <= points[name].min()
            < points[name].max()
            <= binaries[name].max() + 1e-9
        )
    command = "run --result release.h5 --analysis B_posterior --accurate IMRPhenomTP"
    assert "no likelihood can be computed" in run(command, status=2)


def test_a_release_with_a_dataset_a_parameter_and_the_lighter_body_first():
    with h5py.File("release.hdf", "w") as file:
        for group in ("samples", "prior_samples"):
            for name, values in (("mass1", [10, 30]), ("mass2", [20, 15]), ("spin1z", [0.1, 0.2])):
                file[f"{group}/{name}"] = values
            file[f"{group}/spin2z"] = [0.3, 0.4]
        file["psds/H1"] = np.ones(9)
    found = read_samples("release.hdf")[["mass_1", "mass_ratio", "chi_1", "chi_2"]]
    assert found.to_numpy().tolist() == [[20, 0.5, 0.3, 0.1], [30, 0.5, 0.2, 0.4]]


def test_a_file_that_is_no_result_or_release_is_refused(run):
    with h5py.File("release.h5", "w") as file:
        file["posterior/chirp_mass"] = np.linspace(3.5, 3.7, 50)
        file.create_group("priors/chirp_mass").attrs["minimum"] = 3.0
    with pytest.raises(ValueError, match="not a bilby result"):
        read_result("release.h5")
    assert "needs a_1" in run(f"build --result release.h5 {MODELS}", status=2)
    h5py.File("empty.h5", "w").close()
    assert "no table of posterior samples" in run(f"build --result empty.h5 {MODELS}", status=2)
    Path("big.h5").write_text("version https://git-lfs.github.com/spec/v1\noid sha256:0\nsize 9\n")
    assert "git lfs pull" in run(f"build --result big.h5 {MODELS}", status=2)


def test_weighted_samples_are_drawn_by_their_weights(run, binaries):
    heavy = binaries["chirp_mass"] > 30
    binaries.assign(weights=heavy * 1.0).to_csv("weighted.csv")
    assert f"{heavy.sum()} were drawn" in run(f"build --samples weighted.csv {MODELS} --margin 0")
    assert gprmarg.TrainingSet.load("training_set.h5").points["chirp_mass"].min() > 30


@pytest.mark.parametrize("extension", ["h5", "json"])
def test_a_pesummary_file_gives_its_samples_psds_priors_and_settings(run, extension, monkeypatch):
    pytest.importorskip("bilby_pipe")
    pytest.importorskip("pesummary")
    distance = (
        "bilby.gw.prior.UniformSourceFrame(name='luminosity_distance', minimum=500, maximum=4000)"
    )
    pipe_runs.write_ini(
        {"luminosity_distance": distance, "chi_1": "Uniform(minimum=-0.5, maximum=0.5)"},
        psd_dict="{H1: aLIGO_mid_psd.txt}",
        cosmology="WMAP9",
        minimum_frequency="{H1: 24, waveform: 15}",
        waveform_approximant="IMRPhenomXHM",
        mode_array="[[2, 2], [2, -2]]",
    )
    own = pipe_runs.prepare()
    pipe_runs.write_metafile(own, extension == "h5")
    Path("event.prior").unlink()
    network = own.likelihood.interferometers
    network[0].power_spectral_density = bilby.gw.detector.PowerSpectralDensity.from_aligo()
    network.to_pickle(".")
    files = f"--result release.{extension} --data ifo_list_H1.pkl"
    assert "--analysis: C01:Fast, C01:Other" in run(f"run {files} --accurate IMRPhenomT", status=2)
    ours = pipe_runs.rebuild(f"{files} --analysis C01:Fast")
    np.testing.assert_allclose(ours.values(own.samples), own.values, rtol=0, atol=1e-6)
    np.testing.assert_array_equal(
        ours.analysis.result.posterior["chirp_mass"], own.samples["chirp_mass"]
    )
    np.testing.assert_array_equal(ours.analysis.result.posterior["chi_1"], own.samples["chi_1"])
    sample = own.samples.iloc[0].to_dict()
    assert ours.priors.ln_prob(sample) == pytest.approx(own.priors.ln_prob(sample), abs=1e-6)
    other = read_samples(f"release.{extension}", "C01:Other")
    np.testing.assert_array_equal(other["chirp_mass"], own.samples["chirp_mass"] + 1)
    monkeypatch.setitem(sys.modules, "pesummary.gw.file.formats", None)
    assert "bilby_gprmarg[pesummary]" in run(f"run {files} --accurate IMRPhenomT", status=2)


def test_a_pesummary_file_of_lalinference_builds_but_has_no_likelihood(run):
    pytest.importorskip("bilby_pipe")
    pytest.importorskip("pesummary")
    pipe_runs.write_ini()
    pipe_runs.write_metafile(
        pipe_runs.prepare(), config={"engine": {"seglen": "8", "srate": "512"}}
    )
    files = "--result release.h5 --analysis C01:Fast --accurate IMRPhenomXAS"
    text = run(f"build {files} --size 6 --error-model model.h5")
    assert "IMRPhenomD, 8 s at 512 Hz, reference_frequency=35.0, minimum_frequency=18.0" in text
    assert "H1 (18 to 256 Hz)" in text and "design curve" not in text
    assert "--bilby-pipe" in run(f"run {files}", status=2)


def test_a_result_that_does_not_list_its_parameters(finished):
    content = json.loads(Path("run/event_result.json").read_text())
    Path("bare.json").write_text(json.dumps({key: content[key] for key in ("priors", "posterior")}))
    assert set(read_result("bare.json").search_parameter_keys) == set(
        finished.search_parameter_keys
    )
    content["priors"]["chirp_mass"]["kwargs"] |= {"minimum": "28", "maximum": "32"}
    Path("text.json").write_text(json.dumps(content))
    with pytest.raises(ValueError, match="'28' is not a number"):
        read_result("text.json")
