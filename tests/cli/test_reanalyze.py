"""gprmarg reanalyze from a run's files, and gprmarg run killed in each of its stages."""

import json
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import bilby
import numpy as np
import pandas as pd
import pytest
from bilby.core.prior import Uniform

from tests import cli_event as event
from tests import old_runs, precessing, stand_ins

FILES = "--result run/event_result.json --no-progress"
# Each model logs its calls, and the process is killed at a stated count of one of them.
MORTAL = """\
import os, signal
from pathlib import Path
import numpy as np

def accurate_calls():
    return len(Path("calls.txt").read_text().splitlines())

def die_at(model, count):
    who, accurate, own = os.environ["DIE_AT"].split()
    if who == model and accurate_calls() >= int(accurate) and count >= int(own):
        os.kill(os.getpid(), signal.SIGKILL)

def chirp(frequencies, rate, phase, luminosity_distance):
    x = np.maximum(frequencies, 20) / 40
    plus = 2e-20 / luminosity_distance * np.exp(6j * rate * x ** (-5 / 3) + 2j * phase) / x
    return {"plus": plus, "cross": 0 * plus}

since = {}

def fast(frequency_array, rate, phase, luminosity_distance, **_):
    made = accurate_calls()
    since[made] = since.get(made, 0) + 1
    die_at("fast", since[made])
    return chirp(frequency_array, rate, phase, luminosity_distance)

def slow(frequency_array, rate, phase, luminosity_distance, **_):
    die_at("slow", 0)
    with open("calls.txt", "a") as log:
        print(rate, phase, luminosity_distance, file=log)
    return chirp(frequency_array, rate + 0.002 * rate**2, phase, luminosity_distance)
"""


def test_a_finished_run_ends_with_its_verdict_and_one_file(run, finished):
    text = run(f"reanalyze {FILES} --accurate IMRPhenomXAS --size 150 --no-fallback")
    headings = [line for line in text.splitlines() if line.startswith("== ")]
    assert headings[0].startswith("== Training") and headings[-1].startswith("== Validating")
    ending = Path("outdir_gprmarg/gprmarg_report.txt").read_text()
    assert ending in text and ending.split()[-1] == "outdir_gprmarg/gprmarg_result.hdf5"
    result = bilby.read_in_result(ending.split()[-1])
    report = json.loads(Path("outdir_gprmarg/gprmarg_report.json").read_text())
    assert len(result.posterior) == 150 and report["log_bayes_factor"] == result.log_bayes_factor
    checked = f"validate outdir_gprmarg/gprmarg_error_model.h5 --result {ending.split()[-1]}"
    event.network().to_pickle("run", "event")
    assert "verdict                 trustworthy" in run(
        f"{checked} --size 16 --data run/event_H1L1.pkl"
    )
    read = pytest.importorskip("pesummary.io").read(ending.split()[-1], package="gw")
    np.testing.assert_allclose(read.samples_dict["chirp_mass"], result.posterior["chirp_mass"])


@pytest.mark.parametrize(
    "line, words",
    [
        ("--accurate IMRPhenomXAS", "use 'gprmarg run'"),
        (f"{FILES} --accurate IMRPhenomT IMRPhenomT", "twice"),
        (f"{FILES} --accurate IMRPhenomT --mixture equal", "no effect"),
        (f"{FILES} --accurate IMRPhenomT --no-fallback --sampler emcee", "no effect"),
        (f"{FILES} --accurate ./nowhere", "no catalogue at"),
    ],
)
def test_what_cannot_be_done_is_refused(run, finished, line, words):
    assert words in run(f"reanalyze {line}", status=2)


def test_a_folder_of_simulations_stands_for_a_model_among_others(run, finished):
    Path("runs").mkdir()
    for ratio in (0.5, 0.65, 0.8, 0.9, 1.0):
        run_ = stand_ins.aligned(ratio, (0.3, 0.0))
        stand_ins.write_lvc(run_, f"runs/q{ratio}.h5")
    text = run(f"build {FILES} --accurate runs --error-model model.h5")
    assert "Training set of 5 points" in text and "q0.65" in run("inspect model.h5")
    assert "Give their folder" in run(f"validate model.h5 {FILES} --before-rerun", status=2)
    assert "held-out simulations" in run(
        f"validate model.h5 {FILES} --before-rerun --accurate runs"
    )
    text = run(f"reanalyze {FILES} --accurate runs IMRPhenomXAS --size 100 --mixture evidence")
    assert "runs - IMRPhenomXAS" in text and "outdir_gprmarg/gprmarg_mixture_result.hdf5" in text


@pytest.mark.slow
def test_one_command_reanalyses_a_precessing_run(run):
    source = precessing.SOURCE | {"luminosity_distance": 800.0}
    network, everything = precessing.detectors(source=source), precessing.priors()
    free = {name: everything[name] for name in ("geocent_time", "phase")}
    free |= {"chirp_mass": Uniform(33, 39), "tilt_1": Uniform(0.6, 1.8)}
    priors = bilby.core.prior.PriorDict(source | free)
    stock = bilby.gw.GravitationalWaveTransient(
        network, precessing.generator(), priors=priors, time_marginalization=True
    )
    # A cloud a few σ off stands for the old posterior.
    rng, offsets = np.random.default_rng(1), {"chirp_mass": 0.4, "tilt_1": 0.1}
    moved = {name: rng.normal(source[name] + x, x, 200) for name, x in offsets.items()}
    cloud = pd.DataFrame(source | moved | {"time_jitter": 0.0, "phase": rng.uniform(1, 2, 200)})
    old_runs.as_result(stock, priors, cloud).save_to_file("old_result.json")
    network.to_pickle(".", "data")
    run(
        "reanalyze --result old_result.json --data data_H1L1.pkl --no-progress "
        f"--accurate {precessing.ACCURATE} --size 100 --budget 300 --no-fallback"
    )
    assert "representation     precessing" in run("inspect outdir_gprmarg/gprmarg_error_model.h5")
    report = json.loads(Path("outdir_gprmarg/gprmarg_report.json").read_text())
    assert report["trustworthy"] and report["efficiency"] > 0.9
    posterior = bilby.read_in_result("outdir_gprmarg/gprmarg_result.hdf5").posterior
    for name in ("chirp_mass", "tilt_1"):  # There is no noise.
        assert 0.15 < np.mean(posterior[name] < source[name]) < 0.85


@pytest.mark.slow
def test_a_run_that_is_killed_in_each_stage_repeats_no_call():
    Path("mortal.py").write_text(MORTAL)
    Path("calls.txt").touch()
    sky = {name: event.SOURCE[name] for name in ("ra", "dec", "psi", "geocent_time")}
    fixed = sky | {"luminosity_distance": 1000.0}
    Path("run.prior").write_text(
        "rate = Uniform(0.9, 1.1)\nphase = Uniform(0.5, 1.5)\n"
        + "".join(f"{name} = {value}\n" for name, value in fixed.items())
    )
    network = bilby.gw.detector.InterferometerList(["H1"])
    network.set_strain_data_from_zero_noise(256, 1, sky["geocent_time"] - 0.5)
    space = {}
    exec(MORTAL, space)
    signal_ = space["chirp"](network.frequency_array, 1.0, 1.0, 1000.0)
    network[0].inject_signal_from_waveform_polarizations(fixed, signal_)
    network.to_pickle(".", "run")
    command = [sys.executable, "-m", "bilby_gprmarg.cli"] + shlex.split(
        "run --data run_H1.pkl --prior run.prior --approximate mortal.fast --accurate mortal.slow "
        "--conversion identity_map_conversion --reweight --no-progress --sampler-options nlive=50 "
        "sample=unif bootstrap=0 enlarge=1.5 check_point_plot=False print_progress=False"
    )

    def attempt(die_at):
        done = subprocess.run(
            ["env", f"DIE_AT={die_at}", *command], capture_output=True, text=True, check=False
        )
        headings = [line for line in done.stdout.splitlines() if line.startswith("== ")]
        return done, (headings or ["== Before"])[-1].split()[1]

    for die_at, stage in (
        ("slow 1 0", "Before"),
        ("fast 2 300", "Sampling"),
        ("slow 15 0", "Training"),
        ("fast 27 2000", "Moving"),
        ("slow 40 0", "Validating"),
        ("slow 200 0", "Reweighting"),
    ):
        done, reached = attempt(die_at)
        assert (done.returncode, reached) == (-signal.SIGKILL, stage), done.stderr
    done, _ = attempt("none 0 0")
    calls = Path("calls.txt").read_text().splitlines()
    assert done.returncode == 0 and len(set(calls)) == len(calls) > 1000
    # A finished analysis gives the same again, and would be killed at its first call.
    again, _ = attempt("slow 0 0")
    assert again.returncode == 0 and again.stdout.split("\n\n")[-1] == done.stdout.split("\n\n")[-1]
