"""The documentation builds without a warning, and its code runs.

The Python and shell blocks of a page run from top to bottom in an empty folder that holds a copy
of ``examples``. Python blocks share one namespace. Three comments, which readers never see, help:

    <!-- not run: takes an hour -->     on the line before a block that cannot run here
    <!-- file: a/b.py -->               on the line before a block that is saved, and not run
    <!-- setup                          Python that makes what the next blocks take for granted
    interferometers = ...
    -->
"""

import ast
import os
import re
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest
from markdown_it import MarkdownIt

import bilby_gprmarg

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
LANGUAGES = {"python": "python", "py": "python", "bash": "bash", "sh": "bash", "shell": "bash"}


@dataclass(frozen=True)
class Block:
    language: str
    code: str
    line: int
    runs: bool = True


def code_blocks(text):
    blocks, marked, path = [], False, None
    for token in MarkdownIt().parse(text):
        comment = token.content.strip() if token.type == "html_block" else ""
        if setup := re.fullmatch(r"<!-- setup\n(.*)-->", comment, re.DOTALL):
            blocks.append(Block("python", setup[1], token.map[0] + 2))
        elif token.type == "fence" and path:
            code = f"open({path[1]!r}, 'w', encoding='utf-8').write({token.content!r})"
            blocks.append(Block("python", code, token.map[0] + 2))
        elif token.type == "fence" and (name := token.info.partition(" ")[0]) in LANGUAGES:
            blocks.append(Block(LANGUAGES[name], token.content, token.map[0] + 2, not marked))
        marked = re.fullmatch(r"<!-- not run: \S.*-->", comment, re.DOTALL) is not None
        path = re.fullmatch(r"<!-- file: (\S+) -->", comment)
    return blocks


def run_blocks(blocks, page, folder):
    """Run the blocks in one fresh interpreter, so that a page can lean on no other."""
    script = ["import subprocess as _subprocess"]
    for block in blocks:
        code = "\n" * (block.line - 1) + block.code  # Errors then give the page's own lines.
        if block.language == "python":
            script.append(f"exec(compile({code!r}, {str(page)!r}, 'exec'))")
        else:
            command = ["bash", "-e", "-o", "pipefail", "-c", code, page.name]
            script.append(f"if _subprocess.call({command!r}): exit('line {block.line} failed')")
    environment = {
        **os.environ,
        "PYTHONPATH": os.pathsep.join([str(folder), str(ROOT)]),
        "MPLBACKEND": "Agg",
    }
    return subprocess.run(
        [sys.executable, "-c", "\n".join(script)],
        cwd=folder,
        env=environment,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=900,
    )


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_every_block_is_well_formed_and_names_real_files(page):
    for block in code_blocks(page.read_text(encoding="utf-8")):
        if block.language == "python":
            ast.parse(block.code, f"{page.name}, line {block.line}")
        else:
            subprocess.run(["bash", "-n"], input=block.code, text=True, check=True)
        for name in re.findall(r"(?<![\w/])(?:benchmarks|examples)/[\w/]+\.\w+", block.code):
            assert (ROOT / name).exists(), f"{page.name}, line {block.line}: no file {name}"


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if any(x.runs for x in code_blocks(page.read_text(encoding="utf-8")))],
    ids=lambda page: page.stem,
)
def test_the_code_of_a_page_runs(page, tmp_path, request, monkeypatch):
    blocks = [block for block in code_blocks(page.read_text(encoding="utf-8")) if block.runs]
    if any("GPRMARG_DATA" in block.code for block in blocks):
        monkeypatch.setenv("GPRMARG_DATA", str(request.getfixturevalue("data_folder")))
    shutil.copytree(
        ROOT / "examples", tmp_path / "examples", ignore=shutil.ignore_patterns("outdir*")
    )
    done = run_blocks(blocks, page, tmp_path)
    assert done.returncode == 0, done.stderr[-4000:]


SAMPLE = """\
<!-- setup
x = 2
-->
```python
open("x.txt", "w").write(str(x + 1))
```
<!-- not run: it fails -->
```bash
false
```
```text
false
```
```sh
test "$(cat x.txt)" = 3
```
"""


@pytest.mark.parametrize(
    ("text", "error"),
    [
        (SAMPLE, None),
        (SAMPLE.replace("x + 1", "y"), 'page.md", line 5'),
        (SAMPLE.replace("x + 1", "x"), "line 15 failed"),
        (SAMPLE.replace(": it fails", ":"), "line 9 failed"),
    ],
    ids=["sound", "python fails", "shell fails", "no reason given"],
)
def test_the_runner_notices_a_broken_block(tmp_path, text, error):
    blocks = [block for block in code_blocks(text) if block.runs]
    done = run_blocks(blocks, tmp_path / "page.md", tmp_path)
    assert (done.returncode == 0) == (error is None)
    assert (error or "") in done.stderr


@pytest.mark.slow
def test_sphinx_builds_the_manual_without_a_warning(tmp_path):
    command = [sys.executable, "-m", "sphinx", "-q", "-W", "--keep-going", ROOT / "docs", tmp_path]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    reference = (tmp_path / "api.html").read_text(encoding="utf-8")
    assert [x for x in bilby_gprmarg.__all__ if f'id="bilby_gprmarg.{x}"' not in reference] == []
