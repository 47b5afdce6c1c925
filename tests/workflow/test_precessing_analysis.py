"""Precessing analyses from end to end, and a stored model that must keep its meaning."""

import json
import os
import pickle
import re
from pathlib import Path

import bilby
import numpy as np
import pytest
from bilby.core.prior import Uniform

import bilby_gprmarg as gprmarg
from tests import binaries, offline, precessing
from tests.precessing import ACCURATE, SOURCE, generator

pytestmark = pytest.mark.filterwarnings("ignore::bilby_gprmarg.WaveformErrorWarning")
EXAMPLES = Path(__file__).parents[2] / "examples"
STORED = Path(__file__).parents[1] / "formats" / "carrier"


@pytest.mark.slow
def test_the_sampled_posterior_is_the_accurate_models_where_the_fast_models_is_not():
    source = SOURCE | {"luminosity_distance": 400.0}
    network, everything = precessing.detectors(source=source), precessing.priors()
    free = ("chirp_mass", "tilt_1", "geocent_time", "phase", "luminosity_distance")
    priors = bilby.core.prior.PriorDict(source | {name: everything[name] for name in free})
    options = {f"{name}_marginalization": True for name in ("time", "phase", "distance")}
    likelihood = precessing.likelihood(network, region=priors, jitter_time=False, **options)
    result = bilby.run_sampler(
        likelihood, priors, nlive=50, sample="unif", bound="single", dlogz=0.5, seed=1,
        check_point_plot=False, print_progress=False,
    )  # fmt: skip
    names = ["chirp_mass", "tilt_1"]
    posterior = result.posterior[names]
    assert (posterior < [source[name] for name in names]).mean().between(0.15, 0.85).all()
    report = gprmarg.validate(likelihood, generator(ACCURATE), result, 24, progress=False)
    assert report.trustworthy and report.efficiency > 0.8
    uncorrected = gprmarg.validate(likelihood, generator(), result, 24, progress=False)
    assert not uncorrected.trustworthy


def test_calibration_is_marginalized_together_with_phase():
    network, priors = precessing.detectors(noise_seed=1), precessing.priors()
    for detector in network:
        name = detector.name
        detector.calibration_model = bilby.gw.calibration.CubicSpline(
            f"recalib_{name}_", 20, 400, 5
        )
        nodes = [f"recalib_{name}_{kind}_{i}" for kind in ("amplitude", "phase") for i in range(5)]
        priors.update({node: bilby.core.prior.Gaussian(0, 0.1) for node in nodes})
    likelihood = precessing.likelihood(
        network, region=priors, phase_marginalization=True, calibration_marginalization=True,
        number_of_response_curves=4,
    )  # fmt: skip
    each = [likelihood.log_likelihood_ratio(SOURCE | {"recalib_index": i}) for i in range(4)]
    expected = np.logaddexp.reduce(each) - np.log(4)
    assert np.ptp(each) > 0.1
    assert likelihood.log_likelihood_ratio(SOURCE) == pytest.approx(expected, abs=1e-3)


@pytest.mark.slow
def test_the_two_gw190412_examples_analyse_the_same_data(data_folder, unpublished, monkeypatch):
    """bilby_pipe's job builds our likelihood from the file, with phase marginalized."""
    if not os.environ.get("CI"):
        pytest.importorskip("bilby_pipe")
    unpublished("strain/GW190412_H1_8s.hdf5")
    monkeypatch.syspath_prepend(EXAMPLES)
    import gw190412

    for folder in ("strain", "psd", "calibration"):
        Path(folder).symlink_to(data_folder / folder)
    text = (EXAMPLES / "gw190412.ini").read_text()
    files = re.findall(r"(?:strain|psd|calibration)/[\w.-]+", text)
    assert len(files) == 6 and all(map(os.path.isfile, files))
    Path("gw190412.ini").write_text(text)
    network, priors = gw190412.load_interferometers("."), gw190412.make_priors()
    accurate, fast = (
        binaries.generator(name, 8, 1024, maximum_frequency=448.0)
        for name in ("IMRPhenomXO4a", "IMRPhenomXPHM")
    )
    built = gprmarg.build_training_set(accurate, fast, priors, 8, progress=False)
    gprmarg.train(built, network, "precessing").save("error_model.h5")

    offline.run("bilby_pipe_generation", "gw190412.ini", "--idx", 0)
    (dump,) = Path("outdir_gw190412").glob("data/*_data_dump.pickle")
    dump = pickle.loads(dump.read_bytes())
    assert "recalib_L1_phase_9" in dump.priors_dict
    for theirs, ours in zip(dump.interferometers, network, strict=True):
        assert theirs.start_time == pytest.approx(ours.start_time, abs=1e-5)
        difference = theirs.frequency_domain_strain - ours.frequency_domain_strain
        power = [
            ours.optimal_snr_squared(x).real for x in (difference, ours.frequency_domain_strain)
        ]
        assert power[0] < 0.01 * power[1]


def observed(model):
    """The corrected waveform and the size of its error, at a few frequencies."""
    rows = precessing.likelihood(error_model=model, region=SOURCE).signal(SOURCE).expansion.rows()
    rows = rows[:, 0, ::60] * 1e24
    return [*rows[0].real, *rows[0].imag, *np.linalg.norm(rows[1:], axis=0)]


def write():
    """Store a model. Its carrier is computed and not stored, so that code is part of the format."""
    near = {name: Uniform(SOURCE[name] - 0.02, SOURCE[name] + 0.03) for name in ("a_1", "phi_12")}
    accurate = generator(ACCURATE, mode_array=[[2, 2], [2, -2], [3, 3], [3, -3]])
    built = precessing.build(accurate, 8, SOURCE | near, maximum_frequency=400)
    model = gprmarg.train(built, precessing.detectors(), "precessing")
    model.save(STORED.with_suffix(".h5"))
    STORED.with_suffix(".json").write_text(json.dumps(observed(model)) + "\n")


def test_a_stored_model_gives_what_it_gave():
    expected = json.loads(STORED.with_suffix(".json").read_text())
    assert observed(STORED.with_suffix(".h5")) == pytest.approx(expected, rel=1e-5, abs=1e-6)


if __name__ == "__main__":
    write()
