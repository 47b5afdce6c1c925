"""Settings and fixtures that all tests share."""

import os
import sysconfig
from pathlib import Path

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(variable, "1")
os.environ["BILBY_ALLOW_PARAMETERS_AS_STATE"] = "FALSE"
os.environ["MPLBACKEND"] = "Agg"
# The commands of this environment, whether or not it is activated.
os.environ["PATH"] = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])

import bilby  # noqa: E402
import pytest  # noqa: E402

import bilby_gprmarg as gprmarg  # noqa: E402
from tests import binaries  # noqa: E402
from tests.cli_fixtures import finished, run, toy  # noqa: E402, F401


@pytest.fixture(autouse=True)
def isolated(tmp_path, monkeypatch):
    """Each test runs in an empty folder, with bilby's random numbers seeded."""
    monkeypatch.chdir(tmp_path)
    bilby.core.utils.random.seed(1)


@pytest.fixture(scope="session")
def data_folder():
    """The folder of real data. Without it a test is skipped, except in CI."""
    folder = os.environ.get("GPRMARG_DATA")
    if folder and Path(folder).is_dir():
        return Path(folder).resolve()
    reason = "needs real data: run 'make data', or set GPRMARG_DATA to their folder"
    return pytest.fail(reason) if os.environ.get("CI") else pytest.skip(reason)


@pytest.fixture(scope="session")
def unpublished(data_folder):
    """Gives the path of a file that 'make data' cannot fetch, or skips the test."""

    def path(name):
        if not (data_folder / name).exists():
            reason = f"needs {name}, which has no public source"
            pytest.fail(reason) if os.environ.get("CI") else pytest.skip(reason)
        return data_folder / name

    return path


@pytest.fixture(scope="session")
def training_set():
    """IMRPhenomD toward IMRPhenomT, at 48 points of the box."""
    return binaries.training_set()


@pytest.fixture(scope="session")
def error_model(training_set):
    return gprmarg.train(training_set, binaries.detectors())
