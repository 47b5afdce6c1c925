"""bilby_pipe's settings, from a file or from a record of one, read by bilby_pipe's own parser."""

import glob
import logging
import os
import re
import tempfile
from argparse import Namespace
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
from bilby.core.utils import logger

from .cosmology import using
from .text import FilePath

_OF_JOBS = ("Job submission arguments", "Output arguments", "Post processing arguments")
# The first versions took a list of samplers.
_OLD_SAMPLER = re.compile(r"""^\s*sampler\s*=\s*\[['"]*(\w+).*$""", re.MULTILINE)
# For every other setting, None is the default or is not understood.
_NONE_MATTERS = ("calibration-prior-boundary", "sampler-kwargs")


@contextmanager
def with_bilby_pipe(path: FilePath, cosmology: Any = None) -> Iterator[None]:
    """Import bilby_pipe, hush it, and turn what it raises into an error that names the file.

    ``cosmology`` is bilby's global one meanwhile. bilby_pipe's own changes to that are undone.
    """
    try:
        import bilby_pipe.utils
    except ImportError as error:
        raise ValueError(
            f"Reading the settings of {path} needs bilby_pipe: pip install 'bilby_gprmarg[pipe]'."
        ) from error
    level = bilby_pipe.utils.logger.level
    bilby_pipe.utils.logger.setLevel(level if logger.isEnabledFor(logging.INFO) else logging.ERROR)
    try:
        with using(cosmology):
            yield
    except (FileNotFoundError, MemoryError):
        raise
    except Exception as error:
        plain = re.sub(r"\x1b\[\d+m|<\S+ object at \w+> ", "", str(error))
        raise ValueError(f"In the bilby_pipe settings of {path}: {plain}") from error
    finally:
        bilby_pipe.utils.logger.setLevel(level)


def parse(text: str) -> tuple[Namespace, dict[str, str]]:
    """The settings in the text of a file, and those that this bilby_pipe does not know."""
    from bilby_pipe.parser import create_parser

    def refuse(message: str) -> NoReturn:
        raise ValueError(message)

    parser = create_parser(top_level=False)
    parser.error = refuse
    _ignore_cluster_settings(parser)
    text = _OLD_SAMPLER.sub(r"sampler = \1", text)
    lines = [line.strip() for line in text.split("\n")]
    with tempfile.TemporaryDirectory() as folder:
        clean = Path(folder) / "settings.ini"
        # bilby_pipe opens the file in the locale's encoding.
        clean.write_text("".join(f"{line}\n" for line in lines if line), errors="replace")
        args, rest = parser.parse_known_args([str(clean)], env_vars={})
    if args.detectors is None:
        raise ValueError("they name no detectors. Add a line such as 'detectors = [H1, L1]'.")
    known = {option for action in create_parser()._actions for option in action.option_strings}
    pairs = (word.partition("=") for word in rest if word.startswith("--"))
    return args, {name[2:]: value for name, _, value in pairs if name not in known}


def _ignore_cluster_settings(parser: Any) -> None:
    """Leave the settings of jobs and plots at their defaults: they may suit only their cluster."""
    for group in parser._action_groups:
        for action in group._group_actions if group.title in _OF_JOBS else ():
            if not action.dest.endswith(("_input_class", "analysis_executable")):
                parser._actions.remove(action)
                for option in action.option_strings:
                    del parser._option_string_actions[option]
                parser.set_defaults(**{action.dest: action.default})


def as_text(settings: Mapping[str, Any]) -> str:
    """The file that would give the ``settings`` that a dump, a result or a release has kept."""
    lines = {}
    for key, value in settings.items():
        name = key.replace("_", "-")
        if isinstance(value, np.ndarray | np.generic):
            value = value.tolist()
        if isinstance(value, list | tuple):
            value = ", ".join(map(str, value)) if len(value) else None
            value = value if value in (None, "None") else f"[{value}]"
        unset = str(value) in ("None", "") and name not in _NONE_MATTERS
        if not unset and name not in ("ini", "verbose", "version"):
            lines[name] = " ".join(str(value).split())
    if "prior-dict" in lines:  # As bilby_pipe prefers it, and its parser refuses both.
        lines.pop("prior-file", None)
    if "injection-dict" in lines:
        lines.pop("injection-file", None)
    return "".join(f"{name}={value}\n" for name, value in lines.items())


def locate(name: str, path: FilePath) -> str:
    """A file that the settings in ``path`` name, or ``name`` itself if it is not to be found.

    It is sought from the current folder, then from that of ``path``. bilby_pipe writes the complete
    settings, the dump and the result into its output folder, so those above that are tried too.
    """
    folder = Path(path).expanduser().parent
    above = {"data": 2, "result": 2, "final_result": 2}.get(folder.resolve().name, 0)
    if str(path).endswith(".ini"):
        above = int(str(path).endswith("_config_complete.ini"))
    bases = [Path(), folder, *folder.resolve().parents[:above]]
    tried = [os.path.join(base, name) if base != Path() else name for base in bases]
    # bilby_pipe's last resort, for files that were copied to a job's folder.
    tried += [os.path.basename(name)]
    return next((x for x in tried if os.path.isfile(x) or "*" in x and glob.glob(x)), name)


def files_of(text: str | None, key: str, path: FilePath) -> dict[str, Any]:
    """Each detector's file or files in the ``text`` of the setting ``key``, found from ``path``."""
    from bilby_pipe.utils import convert_string_to_dict

    files = (convert_string_to_dict(text, key) if text else None) or {}
    return {
        name: locate(file, path) if isinstance(file, str) else [locate(x, path) for x in file]
        for name, file in files.items()
        if file not in (None, "None")
    }


def check_exist(files: Mapping[str, Any], key: str, path: FilePath, remedy: str = "") -> None:
    """Refuse the first of the ``files`` that the setting ``key`` of ``path`` names in vain.

    ``remedy`` ends the message.
    """
    for detector, named in files.items():
        for name in [named] if isinstance(named, str) else named:
            if not (os.path.isfile(name) or glob.glob(name)):
                raise FileNotFoundError(
                    f"There is no file {name}, which {key} in {path} names for {detector}. Correct "
                    f"the path, or put a file of that name in the current folder.{remedy}"
                )
