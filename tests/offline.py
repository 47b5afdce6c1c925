"""Run other packages' commands so that they cannot reach for the network."""

import os
import subprocess
from pathlib import Path

_GUARD = """\
import sys


def refuse(event, arguments):
    remote = event == "socket.connect" and isinstance(arguments[1], tuple)
    if remote or event in ("socket.getaddrinfo", "socket.gethostbyname"):
        raise RuntimeError(f"A test tried to use the network: {arguments}")


sys.addaudithook(refuse)
"""
_ASTROPY = "[utils.iers.iers]\nauto_download = False\n[utils.data]\nallow_internet = False\n"


def environment(folder):
    """Variables for a subprocess. What they point to is written under ``folder``."""
    settings = Path(folder, "offline").resolve()
    (settings / "astropy").mkdir(parents=True, exist_ok=True)
    (settings / "sitecustomize.py").write_text(_GUARD)
    (settings / "astropy" / "astropy.cfg").write_text(_ASTROPY)
    return {
        **os.environ,
        "PYTHONPATH": os.pathsep.join([str(settings), str(Path(__file__).parents[1])]),
        "XDG_CONFIG_HOME": str(settings),
        "PIP_DISABLE_PIP_VERSION_CHECK": "1",
    }


def run(*command, folder="."):
    """What a command prints. It must succeed."""
    done = subprocess.run(
        [str(word) for word in command],
        cwd=folder,
        env=environment(folder),
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=1800,
    )
    assert done.returncode == 0, done.stdout[-4000:]
    return done.stdout
