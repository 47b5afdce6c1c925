"""One description of the analysis, from all the files of a command."""

from argparse import Namespace
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from bilby.core.prior import PriorDict
from bilby.gw.cosmology import set_cosmology

from ..readers import read_priors, read_samples
from ..readers.analysis import read_dump
from ..readers.description import Analysis, is_time
from ..readers.pipe import read_pipe_file
from ..readers.pipe_data import PipeData
from ..readers.published import read_analysis_file, with_samples
from ..readers.text import existing_file
from ..training.priors import fixed_values
from .options import given, refuse_unused

# What releases leave out, since the data hardly constrain it.
_PRECESSION_ANGLES = ("phi_12", "phi_jl", "phase")


def read_analysis(arguments: Namespace) -> Analysis:
    """The dump, overlaid by the result, the bilby_pipe file, the prior and the samples in turn.

    Its cosmology becomes bilby's global one, on which priors and conversions fall back.
    """
    files = given(arguments, "result", "bilby_pipe", "prior", "samples", "data")
    label = given(arguments, "analysis").get("analysis")
    if not {"result", "samples"} & files.keys():
        refuse_unused(arguments, ("analysis",), "without --result or --samples")
    dump = read_dump(files["data"]) if "data" in files else Analysis()
    analysis = dump
    if "result" in files:
        own_label = None if "samples" in files else label
        analysis = dump.overlaid(read_analysis_file(files["result"], own_label))
        analysis = analysis.overlaid(Analysis(data=dump.data))
        if dump.priors is not None:
            analysis = replace(analysis, original_priors=dump.original_priors)
    if "bilby_pipe" in files:
        analysis = _with_pipe_file(analysis, files["bilby_pipe"], arguments.trigger_time)
    else:
        refuse_unused(arguments, ("trigger_time",), "without --bilby-pipe")
    if stated := given(arguments, "strain"):
        analysis = _with_strain(analysis, stated["strain"])
    set_cosmology(analysis.cosmology)
    if "prior" in files:
        analysis = _with_prior_file(analysis, files["prior"])
    if "samples" in files:
        analysis = with_samples(analysis, read_samples(files["samples"], label))
    return _with_whole_result(analysis)


def completed(table: pd.DataFrame, analysis: Analysis) -> pd.DataFrame:
    """The table with a column for each parameter that it lacks and the prior fixes."""
    fixed = fixed_values(analysis.priors or {})
    return table.assign(**{name: value for name, value in fixed.items() if name not in table})


def _with_pipe_file(earlier: Analysis, path: str, trigger_time: float | None) -> Analysis:
    known = earlier.trigger_time if trigger_time is None else trigger_time
    described = read_pipe_file(path, known, earlier.index)
    if trigger_time not in (None, described.trigger_time):
        raise ValueError(f"--trigger-time would have no effect, since {path} sets it. Edit that.")
    if earlier.data is not None and not isinstance(earlier.data, PipeData):
        described = replace(described, data=None)  # What the run saved is what it used.
    released = {name: x for name, x in earlier.noise.items() if isinstance(x, np.ndarray)}
    described = replace(described, noise={**described.noise, **released})
    fault = described.faults.get("priors")
    if isinstance(fault, FileNotFoundError) and earlier.priors is not None:
        described = described.mended("priors")
        described = described.noting(f"The prior-file of {path} is missing, so the run's is used.")
    elif fault is not None:
        earlier = replace(earlier, priors=None)
    elif described.priors is not None:
        _inherit(described.priors, earlier.priors or {}, is_time)
        # The run's priors on calibration stand in only for envelopes that are missing.
        kept = earlier.original_priors or (earlier.priors and earlier.priors.copy) or None
        earlier = replace(earlier, original_priors=described.calibration and kept)
    earlier = replace(earlier.mended("likelihood", "time"), calibration=None, noise={})
    return earlier.overlaid(described)


def _with_strain(analysis: Analysis, stated: list[tuple[str | None, str]]) -> Analysis:
    if analysis.data is None:
        raise ValueError(
            "--strain needs bilby_pipe's settings, which say how to window and resample it. Give "
            "them with --bilby-pipe."
        )
    if analysis.simulated or not isinstance(analysis.data, PipeData):
        origin = "are simulated" if analysis.simulated else "were saved"
        raise ValueError(f"--strain would have no effect, since the run's data {origin}. Drop it.")
    files = {x: str(existing_file(path)) for x, path in stated if x and x in analysis.bands}
    if len(files) < len(stated):
        raise ValueError(
            f"Give --strain as NAME=FILE, at most once for each of {', '.join(analysis.bands)}."
        )
    return replace(analysis, data=replace(analysis.data, strain=files))


def _with_prior_file(analysis: Analysis, path: str) -> Analysis:
    old = analysis.priors
    own_class = old is not None and not type(old).__module__.startswith("bilby.")
    priors = read_priors(path, type(old) if own_class else None)
    # Scripts and bilby_pipe add these to a file's.
    _inherit(priors, old or analysis.time_prior, is_time)
    _inherit(priors, old or {}, lambda name: name.startswith("recalib_"))
    return replace(analysis.mended("priors"), priors=priors)


def _inherit(priors: PriorDict, old: Mapping[str, Any], belongs: Any) -> None:
    """Give the priors the ``old`` ones of a kind, if they have none of it."""
    if not any(map(belongs, priors)):
        priors.update({name: prior for name, prior in old.items() if belongs(name)})


def _with_whole_result(analysis: Analysis) -> Analysis:
    """Give the samples the priors, the likelihood's options and the columns that they lack."""
    result = analysis.result
    if result is None:
        return analysis
    if analysis.priors is not None:
        result.priors = analysis.priors
    result.meta_data = {"likelihood": dict(analysis.options), **(result.meta_data or {})}
    table = completed(result.posterior, analysis)
    for body in "12":  # PESummary renames an aligned spin.
        name, alias = f"chi_{body}", f"spin_{body}z"
        if name in (analysis.priors or {}) and name not in table and alias in table:
            table[name] = table[alias]
    tilted = any(name in table and table[name].nunique() > 1 for name in ("tilt_1", "tilt_2"))
    if tilted and (missing := [name for name in _PRECESSION_ANGLES if name not in table]):
        rng = np.random.default_rng(list(b"angles"))  # Not a stream that drew the samples.
        table = table.assign(**{name: rng.uniform(0, 2 * np.pi, len(table)) for name in missing})
        if "theta_jn" not in table and "iota" in table:
            table, missing = table.assign(theta_jn=table["iota"]), [*missing, "theta_jn"]
        lacking = f"The samples have no {', '.join(missing)}"
        fault = ValueError(
            f"{lacking}, so no likelihood can be computed at them. They serve 'gprmarg build'. "
            "Without --result, 'gprmarg run' samples a pilot of its own."
        )
        analysis = replace(analysis, faults={**analysis.faults, "samples": fault})
        taken = " theta_jn is taken from iota, and the rest" if "theta_jn" in missing else " These"
        analysis = analysis.noting(f"{lacking}.{taken} are spread over their whole range.")
    result.posterior = table
    return analysis
