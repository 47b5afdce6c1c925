"""The one place where a user's text file is decoded."""

import codecs
import gzip
import json
import os
import re
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

FilePath = str | os.PathLike[str]

# UTF-32 comes first, because its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_POINTER = b"version https://git-lfs"
# What word processors and web pages put in place of ASCII, or add unseen.
_TYPOGRAPHY = str.maketrans(
    {"\u00a0": " ", "\u202f": " ", "\u2212": "-", "\u2018": "'", "\u2019": "'"}
    | {"\u201c": '"', "\u201d": '"', "\ufeff": "", "\u200b": "", "\x1a": ""}
)


def existing_file(path: FilePath) -> Path:
    """``path`` with ``~`` expanded, once it is known to name a file."""
    found = Path(path).expanduser()
    if found.is_dir():
        raise ValueError(f"{path} is a folder. Give the path of a file in it.")
    if not found.exists():
        raise FileNotFoundError(f"There is no file {path} (the current folder is {Path.cwd()}).")
    if found.is_file() and found.stat().st_size < 200 and found.read_bytes().startswith(_POINTER):
        raise ValueError(
            f"{path} is only Git LFS's pointer to a file. Get that with 'git lfs pull'."
        )
    return found


def read_text(path: FilePath) -> str:
    """The file's text with ``\\n`` line ends, whatever its encoding, and unzipped if need be."""
    content = existing_file(path).read_bytes()
    try:
        text = _decode(gzip.decompress(content) if content[:2] == b"\x1f\x8b" else content)
    except (EOFError, UnicodeDecodeError, gzip.BadGzipFile, zlib.error) as error:
        raise ValueError(f"{path} is damaged or cut short ({error}). Copy it again.") from error
    if "\0" in text:
        raise ValueError(f"{path} is not a text file. Export it as plain text or CSV.")
    text = re.sub("\r+\n|\r", "\n", text)
    text = text.replace("\x1a", "") if text.isascii() else text.translate(_TYPOGRAPHY)
    if not text.strip():
        raise ValueError(f"{path} is empty. Check the step that wrote it.")
    return text


def read_json(path: FilePath, hook: Callable[[dict[str, Any]], Any] | None = None) -> Any:
    """What a JSON file holds, with each object passed through ``hook``."""
    try:
        return json.loads(read_text(path), object_hook=hook)
    except json.JSONDecodeError as error:
        raise ValueError(f"{path} is not JSON ({error}). Correct it there.") from error


def _decode(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return content.decode(encoding)
    # UTF-16 without a mark: in mostly ASCII text, every other byte is zero.
    head = content[:200]
    for zeros, other, encoding in (
        (head[1::2], head[::2], "utf-16-le"),
        (head[::2], head[1::2], "utf-16-be"),
    ):
        if zeros.count(0) > 0.8 * len(zeros) and 0 not in other:
            return content.decode(encoding)
    try:
        return content.decode("utf-8")
    except UnicodeDecodeError:
        # Numbers and parameter names are ASCII, so a wrong code page can only garble a comment.
        return content.decode("cp1252", errors="replace")
