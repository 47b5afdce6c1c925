"""What a stranger meets: types in an editor, a quick start, documented calls, and the test data."""

import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest

import bilby_gprmarg as gprmarg
from bilby_gprmarg import lisa, readers
from tests import fetch_data

PUBLIC = {
    name: getattr(module, name) for module in (gprmarg, lisa, readers) for name in module.__all__
}


@pytest.mark.slow
def test_mypy_sees_a_wrong_argument_in_a_users_script(monkeypatch):
    pytest.importorskip("mypy")
    monkeypatch.setenv("MYPYPATH", str(Path(gprmarg.__file__).parents[1]))
    Path("script.py").write_text(
        "import bilby_gprmarg as gprmarg\n"
        "built = gprmarg.TrainingSet.load('set.h5')\n"
        "model: gprmarg.ErrorModel = gprmarg.train(built, [], kernel=5)\n"
        "gprmarg.trian(built, [])\n"
    )
    command = [sys.executable, "-m", "mypy", "--ignore-missing-imports", "script.py"]
    said = subprocess.run(command, capture_output=True, text=True).stdout
    assert 'script.py:3: error: Argument "kernel" to "train"' in said
    assert 'script.py:4: error: Module has no attribute "trian"' in said


def test_the_package_and_the_commands_help_import_no_bilby():
    code = "import sys, bilby_gprmarg.cli as c; c.create_parser(); sys.exit('bilby' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize("name", [n for n, x in PUBLIC.items() if inspect.isfunction(x)])
def test_a_public_function_documents_its_parameters_and_result(name):
    text = inspect.getdoc(PUBLIC[name])
    section = re.search(r"^Parameters\n-+\n(.*?)^Returns\n-+\n", text, re.S | re.M)
    assert section, "no Parameters before Returns"
    # Sphinx takes what follows a colon for a type, so a description has a line of its own.
    listed = {x for line in re.findall(r"^\w.*", section[1], re.M) for x in line.split(", ")}
    assert listed == set(inspect.signature(PUBLIC[name]).parameters)


def test_the_public_data_are_fetched_and_checked(data_folder):
    for name, source, _ in fetch_data.FILES:
        Path("server", source).parent.mkdir(parents=True, exist_ok=True)
        Path("server", source).write_bytes((data_folder / name).read_bytes())
    fetch_data.fetch("data", Path("server").resolve().as_uri())
    assert len(list(Path("data").rglob("*.*"))) == len(fetch_data.FILES)
    name, source, _ = fetch_data.FILES[0]
    for path in (Path("data", name), Path("server", source)):
        path.write_bytes(b"cut short")
    with pytest.raises(SystemExit, match="not the file that the tests expect"):
        fetch_data.fetch("data", Path("server").resolve().as_uri())
