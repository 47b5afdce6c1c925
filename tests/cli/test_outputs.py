"""No command replaces a file that it was not asked to, and a run's own files are never refused."""

import errno
import os
import subprocess
import sys
from pathlib import Path

import bilby
import numpy as np
import pytest

import bilby_gprmarg as gprmarg
from bilby_gprmarg.cli.claim import claimed
from bilby_gprmarg.cli.outputs import Output, kept_until_done
from tests.cli_fixtures import TOY

NOISE = "--channels A --psd noise.csv"


def meanwhile(monkeypatch, function, action):
    """Have something else happen just before the first call of a function of the package."""
    module, name = function.rsplit(".", 1)
    original = getattr(__import__(f"bilby_gprmarg.{module}", fromlist=[name]), name)

    def first_call(*arguments, **options):
        monkeypatch.setattr(sys.modules[f"bilby_gprmarg.{module}"], name, original)
        action()
        return original(*arguments, **options)

    monkeypatch.setattr(sys.modules[f"bilby_gprmarg.{module}"], name, first_call)


def test_two_builds_to_one_output_keep_both_sets_and_both_models(run, toy, monkeypatch):
    build = f"{TOY} --error-model model.h5 {NOISE}"
    meanwhile(monkeypatch, "training.build.build_training_set", lambda: run(f"{build} --size 7"))
    text = run(build, status=2)
    assert "command's is training_set_2.h5" in text and "command's is model_2.h5" in text
    sets = [gprmarg.TrainingSet.load(f"training_set{x}.h5") for x in ("", "_2")]
    models = [gprmarg.ErrorModel.load(f"model{x}.h5") for x in ("", "_2")]
    assert [len(x) for x in sets] == [len(x.mismatch_after) for x in models] == [7, 10]
    assert not list(Path().glob("*.checkpoint")) + list(Path().glob(".*part*"))


def test_a_set_that_changed_during_an_extension_is_kept(run, toy, monkeypatch):
    run(TOY)
    other = f"{TOY} --extend --size 2 --seed 5"
    meanwhile(monkeypatch, "training.extend.extend_training_set", lambda: run(other))
    run(f"{TOY} --extend --size 3 --overwrite", status=2)
    assert [len(gprmarg.TrainingSet.load(f"training_set{x}.h5")) for x in ("", "_2")] == [12, 13]


def test_overwrite_spares_a_file_of_another_kind_that_appears(run, toy, monkeypatch):
    run(TOY)
    meanwhile(monkeypatch, "model.train.train", lambda: Path("error_model.h5").write_text("notes"))
    assert "error_model_2.h5" in run(f"train training_set.h5 {NOISE} --overwrite", status=2)
    assert Path("error_model.h5").read_text() == "notes"
    assert len(gprmarg.ErrorModel.load("error_model_2.h5").mismatch_after) == 10


def test_a_plot_that_appears_is_kept(run, toy, monkeypatch):
    run(f"{TOY} --error-model model.h5 {NOISE}")
    meanwhile(monkeypatch, "diagnostics.plots.plot_mismatch", Path("mismatch.png").touch)
    run("inspect model.h5 --plots .", status=2)
    assert Path("mismatch.png").read_bytes() == b""
    assert Path("mismatch_2.png").read_bytes().startswith(b"\x89PNG")


def test_a_file_system_without_hard_links(monkeypatch):
    def refuse(*_):
        raise OSError(errno.EPERM, "no links")

    monkeypatch.setattr(os, "link", refuse)
    first, second = Output("a.txt", False), Output("a.txt", False)
    first.write(lambda path: path.write_text("first"))
    second.write(lambda path: path.write_text("second"))
    assert {x.name: x.read_text() for x in Path().iterdir()} == {
        "a.txt": "first",
        "a_2.txt": "second",
    }


def test_a_finished_build_leaves_the_calls_of_one_that_is_running():
    with kept_until_done(Path("calls")):
        Path("calls/one").touch()
        with kept_until_done(Path("calls")):
            pass
        assert Path("calls/one").exists()
    assert not Path("calls").exists()


def settings(nlive=100):
    """Made anew at each call, so at other addresses."""
    prior = bilby.core.prior.ConditionalUniform(
        lambda reference, x: reference, minimum=0, maximum=1
    )
    return {"priors": {"y": prior}, "sampler": {"pool": object(), "nlive": nlive}}


def test_a_label_is_refused_only_once_another_analysis_has_saved_something():
    stem, made = Path("out/a"), [settings(), settings()]
    with claimed(stem, settings(50), -10.0):
        Path("out/a_calls").mkdir()
    with claimed(stem, made[0], -10.0):
        Path("out/a_calls/one").touch()
    with claimed(stem, made[1], np.nextafter(-10.0, 0)):
        pass
    for given, cause in (((settings(50), -10.0), "its sampler"), ((settings(), -11.0), "its data")):
        with pytest.raises(ValueError, match=cause), claimed(stem, *given):
            pass


def test_a_record_cut_short_and_a_longer_label_do_not_block():
    with claimed(Path("a_b"), settings(), -1.0):
        Path("a_b_result.hdf5").touch()
    Path("a_analysis.sha256").write_text('{"priors": "1')
    for nlive in (1, 2):
        with claimed(Path("a"), settings(nlive), -1.0):
            pass
    assert '"data": -1.0' in Path("a_analysis.sha256").read_text()


def test_a_label_is_held_while_a_run_lives_and_freed_when_it_is_killed():
    hold = "import fcntl; f = open('a_analysis.sha256', 'a'); fcntl.lockf(f, 2); print(); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-uc", hold], **pipes) as other:
        other.stdout.readline()
        with pytest.raises(ValueError, match="Another run"), claimed(Path("a"), {}, 0.0):
            pass
        other.kill()
    with claimed(Path("a"), {}, 0.0):
        assert Path("a_analysis.sha256").read_text() == '{"data": 0.0}'
