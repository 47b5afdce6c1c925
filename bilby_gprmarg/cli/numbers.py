"""Argument types for numbers with a range, so that a bad one fails before bilby is imported."""

import math
from argparse import ArgumentTypeError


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
