"""Describe a training set or an error model.

Prints the two models, the region, the cost and, for an error model, the mismatch at
held-out points before and after the correction:

  gprmarg inspect error_model.h5
"""

from argparse import ArgumentParser, Namespace
from typing import Any

from .outputs import stored_kind


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a training set or an error model")


def run(arguments: Namespace) -> None:
    from ..model.error_model import ErrorModel
    from ..readers.text import existing_file
    from ..training.training_set import TrainingSet
    from .inputs import recorded

    path = existing_file(arguments.file)
    stored: Any = (TrainingSet if stored_kind(path) == "training set" else ErrorModel).load(path)
    print(stored)
    print(f"Accurate:    {recorded(stored.provenance.accurate)}")
    print(f"Approximate: {recorded(stored.provenance.approximate)}")
    if isinstance(stored, TrainingSet) and len(stored.failures):
        print(f"Failures:\n{stored.failures[[*stored.inputs, 'error']].to_string(index=False)}")
