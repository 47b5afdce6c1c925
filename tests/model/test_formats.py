"""Files of every format version open, and give what they gave when they were written.

Running this module writes the files of the current version, and never replaces one.
"""

import json
from pathlib import Path

import bilby
import numpy as np
import pytest
from bilby.core.prior import Uniform

import bilby_gprmarg as gprmarg
from bilby_gprmarg.storage import FORMAT_VERSION
from tests import binaries

FOLDER = Path(__file__).parents[1] / "formats"
PRECESSING = {"a_1": 0.5, "a_2": 0.4, "tilt_1": 1.2, "tilt_2": 1.8, "phi_12": 1.7, "phi_jl": 0.8}
# Accurate model, approximate model, representation.
KINDS = {
    "aligned": ("IMRPhenomT", "IMRPhenomD", "aligned"),
    "additive": ("IMRPhenomXAS", "IMRPhenomD", "additive"),
    "sparse": ("IMRPhenomXAS", "IMRPhenomD", "additive"),
    "harmonics": ("IMRPhenomTHM", "IMRPhenomXHM", "aligned"),
    "precessing": ("IMRPhenomXO4a", "IMRPhenomXPHM", "aligned"),
}
pytestmark = pytest.mark.filterwarnings("ignore::bilby_gprmarg.WaveformErrorWarning")


def generator(approximant):
    return binaries.generator(
        approximant, duration=1, sampling_frequency=1024, maximum_frequency=512
    )


def source(kind):
    if kind != "precessing":
        return binaries.SOURCE
    return {k: v for k, v in binaries.SOURCE.items() if not k.startswith("chi_")} | PRECESSING


def detectors():
    network = bilby.gw.detector.InterferometerList(["H1"])
    network.set_strain_data_from_zero_noise(1024, 1, binaries.TRIGGER - 0.8)
    network[0].maximum_frequency = 160
    return network


def observed(kind, model):
    """The correction and the size of its error, relative to the fast model, with time fixed."""
    point, fast = source(kind), generator(KINDS[kind][1])
    likelihood = gprmarg.GPRMarginalizedLikelihood(detectors(), fast, model, priors=dict(point))
    rows = likelihood.signal(point).expansion.rows()[:, 0, ::20]
    rows = rows / likelihood.uncorrected(point)[0, ::20]
    return [*rows[0].real, *rows[0].imag, *np.linalg.norm(rows[1:], axis=0)]


def write():
    folder = FOLDER / str(FORMAT_VERSION)
    folder.mkdir()
    expected = {}
    for kind, (accurate, approximate, representation) in KINDS.items():
        varied = {"chirp_mass", "mass_ratio", "chi_1", "theta_jn", "phase", *PRECESSING}
        region = {
            k: Uniform(x - 0.02, x + 0.03) if k in varied else x for k, x in source(kind).items()
        }
        if kind == "sparse":
            region["chirp_mass"] = Uniform(27, 34)
        built = gprmarg.build_training_set(
            generator(accurate), generator(approximate), region, 4, maximum_frequency=160
        )
        model = gprmarg.train(built, detectors(), representation)
        model.save(folder / f"{kind}.h5")
        expected[kind] = {"identity": model.identity, "values": observed(kind, model)}
        if kind == "aligned":
            built.save(folder / "training_set.h5")
    (folder / "expected.json").write_text(json.dumps(expected, indent=1) + "\n")


@pytest.mark.parametrize(
    "version, kind",
    [
        (version, kind)
        for version in range(1, FORMAT_VERSION + 1)
        for kind in KINDS
        if (version, kind) != (1, "sparse")
    ],
)
def test_a_stored_model_gives_what_it_gave(version, kind):
    folder = FOLDER / str(version)
    expected = json.loads((folder / "expected.json").read_text())[kind]
    model = gprmarg.ErrorModel.load(folder / f"{kind}.h5")
    assert model.identity == expected["identity"]
    assert observed(kind, model) == pytest.approx(expected["values"], abs=1e-6)


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_stored_set_is_whole_and_trains(version):
    built = gprmarg.TrainingSet.load(FOLDER / str(version) / "training_set.h5")
    # One second cuts IMRPhenomT's inspiral, so the probes of version 2 find its phase inexact.
    assert (len(built), built.accurate_calls) == (4, 4 if version == 1 else 7)
    assert built.inputs[:3] == ("chirp_mass", "mass_ratio", "chi_1")
    fresh = generator("IMRPhenomT").frequency_domain_strain(built.points.iloc[2].to_dict())["plus"]
    assert np.allclose(built.accurate[2, 0], fresh[:161], rtol=1e-6, atol=0)
    model = gprmarg.train(built, detectors())
    assert np.median(model.mismatch_after) < np.median(model.mismatch_before) / 10


if __name__ == "__main__":
    write()
