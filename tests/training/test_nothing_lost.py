"""Files, resumed builds and extended sets."""

import os
import pickle
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import FrozenInstanceError
from pathlib import Path

import h5py
import numpy as np
import pytest
from bilby.core.prior import Uniform

import bilby_gprmarg as gprmarg
from tests import binaries, toys

ROOT = Path(__file__).parents[2]


def python(code):
    environment = {**os.environ, "PYTHONPATH": str(ROOT)}
    return subprocess.Popen([sys.executable, "-c", code], env=environment, stderr=subprocess.PIPE)


def build(size=20, region=None, **options):
    accurate = toys.generator(skew=0.05, log="calls", trouble=options.pop("trouble", None))
    region = toys.region() if region is None else region
    return gprmarg.build_training_set(
        accurate, toys.generator(), region, size, progress=False, **options
    )


def test_a_training_set_survives_its_file():
    saved = build(trouble="raise", size=24)
    saved.save("set.h5")
    loaded = gprmarg.TrainingSet.load(Path("set.h5"))
    assert loaded.points.equals(saved.points) and loaded.failures.equals(saved.failures)
    assert np.array_equal(loaded.accurate, saved.accurate) and repr(loaded) == repr(saved)
    network = binaries.detectors()
    assert gprmarg.train(loaded, network).identity == gprmarg.train(saved, network).identity


@pytest.mark.filterwarnings("ignore::bilby_gprmarg.WaveformErrorWarning")
@pytest.mark.parametrize("representation", ["aligned", "additive"])
def test_a_model_survives_its_file_and_pickling(training_set, representation):
    network = binaries.detectors(noise_seed=1)
    model = gprmarg.train(training_set, network, representation)
    model.save("model.h5")
    copies = [model, gprmarg.ErrorModel.load("model.h5"), pickle.loads(pickle.dumps(model))]
    assert len({copy.identity for copy in copies}) == 1
    values = {
        gprmarg.GPRMarginalizedLikelihood(
            network, binaries.generator(), copy, priors=binaries.priors(phase=1.3)
        ).log_likelihood_ratio(binaries.SOURCE)
        for copy in [*copies, "model.h5"]
    }
    assert max(values) - min(values) < 1e-9
    for copy in copies:
        with pytest.raises(FrozenInstanceError):
            copy.accurate_calls = 0
        with pytest.raises(ValueError, match="read-only"):
            copy.metric[0, 0] = 0


def truncate(path):
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])


def flip_a_byte(path):
    with h5py.File(path) as file:
        offset = file["targets"].id.get_offset()
    content = bytearray(path.read_bytes())
    content[offset + 9] ^= 0xFF
    path.write_bytes(content)


def make_newer(path):
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] += 1


def make_foreign(path):
    with h5py.File(path, "w") as file:
        file["strain"] = [1.0]


class LeavesAMark:
    def __reduce__(self):
        return os.mkdir, ("mark",)


@pytest.mark.parametrize(
    "spoil, message",
    [
        (truncate, "truncated"),
        (flip_a_byte, "damaged"),
        (make_newer, "newer format.*Upgrade"),
        (make_foreign, "not written by bilby_gprmarg"),
        (lambda path: build(4).save(path), "holds a bilby_gprmarg training set"),
        (lambda path: path.write_bytes(b""), "not an HDF5 file"),
        (lambda path: path.write_bytes(pickle.dumps(LeavesAMark())), "not an HDF5 file"),
    ],
)
def test_a_spoiled_file_is_refused(error_model, spoil, message):
    error_model.save("model.h5")
    spoil(Path("model.h5"))
    with pytest.raises(ValueError, match=message):
        gprmarg.ErrorModel.load("model.h5")
    assert not Path("mark").exists()


def test_a_missing_file_is_named():
    with pytest.raises(FileNotFoundError, match="nowhere.h5"):
        gprmarg.ErrorModel.load("nowhere.h5")


@pytest.mark.slow
def test_a_full_disk_leaves_the_old_file_whole(training_set):
    """The kernel's limit on file size fails a write part-way, as a full disk does."""
    training_set.save("large.h5")
    build(4).save("set.h5")
    before, files = Path("set.h5").read_bytes(), set(os.listdir())
    writer = python(
        "import resource, bilby_gprmarg as gprmarg\n"
        "large = gprmarg.TrainingSet.load('large.h5')\n"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (10**6, 10**6))\n"
        "large.save('set.h5')"
    )
    assert b"OSError" in writer.communicate()[1] and writer.returncode == 1
    assert Path("set.h5").read_bytes() == before and set(os.listdir()) == files


@pytest.mark.slow
def test_a_killed_build_repeats_no_finished_call():
    builder = python(
        "from tests.training.test_nothing_lost import build; "
        "build(trouble='slow', checkpoint='journal')"
    )
    while len(toys.logged_calls("calls")) < 8 and builder.poll() is None:
        time.sleep(0.02)
    builder.send_signal(signal.SIGKILL)
    builder.communicate()
    started = toys.logged_calls("calls")
    assert 8 <= len(started) < 20
    resumed = build(trouble="slow", checkpoint="journal")
    # Only the call that was under way may be made again.
    assert not set(toys.logged_calls("calls")[len(started) :]) & set(started[:-1])
    assert np.array_equal(resumed.accurate, build().accurate) and resumed.accurate_calls == 20 + 1


def test_a_checkpoint_of_another_model_is_not_mistaken():
    build(checkpoint="journal")
    other = gprmarg.build_training_set(
        toys.generator(), toys.generator(), toys.region(), 20, checkpoint="journal", progress=False
    )
    assert np.array_equal(other.accurate, other.approximate)


def test_any_executor_serves():
    with ThreadPoolExecutor(2) as executor:
        assert np.array_equal(build(executor=executor).accurate, build().accurate)


@pytest.mark.slow
def test_a_dask_worker_can_be_killed():
    distributed = pytest.importorskip("distributed")
    cluster = distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, distributed.Client(cluster) as client, ThreadPoolExecutor(1) as background:
        client.run(lambda folder: (sys.path.insert(0, str(ROOT)), os.chdir(folder)), os.getcwd())
        victim = next(iter(client.run(os.getpid).values()))
        building = background.submit(build, 30, trouble="slow", executor=client.get_executor())
        while len(toys.logged_calls("calls")) < 6 and not building.done():
            time.sleep(0.02)
        assert not building.done()
        os.kill(victim, signal.SIGKILL)
        built = building.result()
    assert built.failures.empty and np.array_equal(built.accurate, build(30).accurate)


def test_a_set_is_extended_into_its_gaps_and_beyond():
    first = build(12)
    accurate = toys.generator(skew=0.05, log="calls", trouble=None)
    wider = toys.region(centre=Uniform(90, 150))
    extended = gprmarg.extend_training_set(
        first, accurate, toys.generator(), wider, 18, progress=False
    )
    assert extended.points[:12].equals(first.points) and len(first) == 12
    assert len(extended) == 30
    assert extended.accurate_calls == len(set(toys.logged_calls("calls"))) == 30 + 1
    assert extended.provenance.bounds["centre"] == (90, 150)
    point = extended.points.iloc[-1].to_dict()
    assert np.array_equal(extended.accurate[-1, 0], accurate.frequency_domain_strain(point)["plus"])
    with pytest.raises(ValueError, match="skew"):
        gprmarg.extend_training_set(first, toys.generator(skew=0.1), toys.generator(), wider)
