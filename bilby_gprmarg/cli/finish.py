"""Hand a prepared analysis to the workflow, and say what came of it."""

import logging
import sys
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import bilby
import numpy as np
from bilby.core.prior import PriorDict
from bilby.core.result import Result
from bilby.gw.likelihood import GravitationalWaveTransient

from ..diagnostics.reweighting import reweight
from ..reporting import stages
from ..workflow.analysis import reanalyze, run_analysis
from ..workflow.outputs import Analysis, save_result
from ..workflow.several import compare_models
from . import options
from .validate import NOT_TRUSTWORTHY


@dataclass(frozen=True)
class Prepared:
    """What the files and the options say, as bilby's objects.

    ``accurate`` holds each model by name, ``sampling`` the options of ``bilby.run_sampler``, and
    ``spent`` the accurate calls that have been made already.
    """

    stock: GravitationalWaveTransient
    accurate: dict[str, Any]
    priors: PriorDict
    pilot: Result | None
    sampling: dict[str, Any]
    spent: int


def finish(arguments: Namespace, stem: Path, given: Prepared, is_reanalysis: bool) -> int:
    """Run the analysis that is ``given``, into the files ``stem_*``. Returns the exit status.

    Parameters
    ----------
    arguments
        The command's options.
    stem
        The folder and the label.
    given
        The likelihood, models and priors.
    is_reanalysis
        Whether the command is 'reanalyze' and not 'run'.
    """
    bilby.core.utils.random.seed(arguments.seed)
    np.random.seed(arguments.seed % 2**32)  # noqa: NPY002 (emcee starts from this state.)
    calls = {"npool": arguments.npool, "seed": arguments.seed}
    calls["progress"] = not arguments.no_progress
    settings = {"outdir": stem.parent, "label": stem.name, **calls, **given.sampling}
    settings |= options.given(arguments, "efficiency", "budget", "size", "resample")
    settings["modes"] = not arguments.no_modes
    accurate = next(iter(given.accurate.values()))
    with _headings():
        if not is_reanalysis:
            done = run_analysis(given.stock, accurate, given.priors, given.pilot, **settings)
        else:
            assert given.pilot is not None
            settings |= {"priors": given.priors, "fallback": not arguments.no_fallback}
            if len(given.accurate) > 1:
                weights = arguments.mixture or "equal"
                found = compare_models(
                    given.stock, given.accurate, given.pilot, weights, **settings
                )
                print(f"\n{found}", flush=True)
                return 0 if found.trustworthy else NOT_TRUSTWORTHY
            done = reanalyze(given.stock, accurate, given.pilot, **settings)
        done = replace(done, accurate_calls=done.accurate_calls + given.spent)
        if arguments.reweight:
            done = _reweighted(done, accurate, stem, calls)
    print(f"\n{done}", flush=True)
    return 0 if done.report.trustworthy else NOT_TRUSTWORTHY


def _reweighted(done: Analysis, accurate: Any, stem: Path, calls: dict[str, Any]) -> Analysis:
    stages.info(f"Reweighting {done.path} to the accurate model itself")
    exact = reweight(done.likelihood, accurate, done.result, checkpoint=f"{stem}_calls", **calls)
    save_result(exact, path := stem.parent / f"{exact.label}_result.hdf5")
    spent = done.accurate_calls + exact.meta_data["reweighting"]["accurate_calls"]
    return replace(done, result=exact, path=path, accurate_calls=spent)


@contextmanager
def _headings() -> Iterator[None]:
    handler = logging.StreamHandler(sys.stdout)
    handler.setFormatter(logging.Formatter("\n== %(message)s"))
    stages.addHandler(handler)
    stages.setLevel(logging.INFO)
    stages.propagate = False
    try:
        yield
    finally:
        stages.removeHandler(handler)
        stages.setLevel(logging.NOTSET)
        stages.propagate = True
