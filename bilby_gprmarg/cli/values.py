"""Types of option values, so that a bad one fails before bilby is imported."""

import ast
import math
import re
from argparse import ArgumentTypeError
from typing import Any


def count(text: str) -> int:
    """An integer of at least 1."""
    if not text.isdecimal() or int(text) < 1:
        raise ArgumentTypeError(f"expected a whole number of at least 1, not {text!r}")
    return int(text)


def seed(text: str) -> int:
    """An integer of at least 0."""
    if not text.isdecimal():
        raise ArgumentTypeError(f"expected a whole number of at least 0, not {text!r}")
    return int(text)


def non_negative(text: str) -> float:
    """A finite number of at least 0."""
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not 0 <= value < math.inf:
        raise ArgumentTypeError(f"expected a finite number that is not negative, not {text!r}")
    return value


def positive(text: str) -> float:
    """A finite number above 0."""
    value = non_negative(text)
    if value == 0:
        raise ArgumentTypeError(f"expected a number above 0, not {text!r}")
    return value


def fraction(text: str) -> float:
    """A number between 0 and 1."""
    if not 0 < (value := non_negative(text)) < 1:
        raise ArgumentTypeError(f"expected a number between 0 and 1, not {text!r}")
    return value


def assignment(text: str) -> tuple[str, Any]:
    """``name=value``, where the value is a Python literal or else a string."""
    name, equals, value = (part.strip() for part in text.partition("="))
    if not (equals and value and name.isidentifier()):
        raise ArgumentTypeError(f"expected NAME=VALUE, not {text!r}")
    try:
        return name, ast.literal_eval(value)
    except (ValueError, SyntaxError):
        return name, value


def parameter(text: str) -> tuple[str, float]:
    """``name=number``."""
    name, value = assignment(text)
    if not isinstance(value, int | float) or not math.isfinite(value):
        raise ArgumentTypeError(f"expected NAME=NUMBER, not {text!r}")
    return name, float(value)


def detector_file(text: str) -> tuple[str | None, str]:
    """``H1=file``, ``H1:file`` as bilby_pipe writes it, or a file for every detector."""
    named = re.fullmatch(r"([A-Za-z]\w*)(?:=|:(?!\\))(.+)", text)
    return (named[1], named[2]) if named else (None, text)
