"""Fixtures of the tests of the gprmarg command."""

import shlex
import sys
from pathlib import Path

import bilby
import pytest

from bilby_gprmarg.cli import main
from tests import cli_event as event

TOY_MODELS = """\
from pathlib import Path
import numpy as np

def fast(frequency_array, rate):
    return {"A": 1e-20 * np.exp(1j * rate * frequency_array - (frequency_array - 8) ** 2 / 8)}

def slow(frequency_array, rate, *, error=0.0):
    calls = Path("calls.txt")
    if Path("stop").exists() and calls.exists() and len(calls.read_text().split()) == 6:
        raise KeyboardInterrupt
    if Path("holes").exists() and 1.4 < rate < 1.6:
        raise RuntimeError("no waveform <here>")
    with calls.open("a") as log:
        print(rate, file=log)
    return {"A": fast(frequency_array, rate)["A"] * (1 + error * rate)}

def broken(frequency_array, rate):
    return None + rate
"""
TOY = (
    "build --prior toy.prior --approximate toy_models.fast --accurate toy_models.slow --size 10 "
    "--accurate-arguments error=0.1 --conversion identity_map_conversion --sampling-frequency 32"
)


@pytest.fixture
def run(capsys, caplog, monkeypatch):
    """Runs a command in this process, checks its status, and returns all that it said."""
    monkeypatch.setattr(bilby.core.utils.logger, "propagate", True)

    def command(line, status=0):
        capsys.readouterr()
        caplog.clear()
        try:
            found = main(shlex.split(line))
        except SystemExit as stop:
            found = stop.code
        text = "".join(capsys.readouterr()) + caplog.text
        assert found == status, text
        assert "Traceback" not in text
        return text

    return command


@pytest.fixture
def finished(tmp_path):
    """A stock run in run/, with its data saved beside it, and its prior file."""
    path = event.finished_result(tmp_path / "run")
    event.network().save_data("run", "event")
    Path("event.prior").write_text(event.PRIOR_FILE)
    return bilby.read_in_result(str(path))


@pytest.fixture
def toy(monkeypatch):
    Path("toy_models.py").write_text(TOY_MODELS)
    Path("toy.prior").write_text("rate = Uniform(1, 2)\n")
    Path("noise.csv").write_text("f,psd\n1,1e-42\n16,1e-42\n")
    monkeypatch.delitem(sys.modules, "toy_models", raising=False)
