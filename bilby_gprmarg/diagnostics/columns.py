"""Bring every column of a posterior table into line with the accurate model.

Time, phase and whatever was marginalized are drawn again, so a column that was derived from them,
or from the waveform, no longer holds. Each is computed again if we can show that we compute it as
it was computed. Otherwise it is dropped.
"""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from bilby.core.result import Result
from bilby.gw import conversion
from scipy.interpolate import CubicSpline

from ..arrays import Parameters
from ..likelihood.placeholders import as_sampled
from ..reporting import logger
from ..waveforms.expansion import DenseExpansion, DenseHarmonics, WaveformWithErrorBasis
from ..waveforms.parameters import DERIVED, PROJECTION
from .comparison import AccurateSignal, Comparer
from .run import BOOKKEEPING, Run, recorded_priors
from .turning import without_phase

_PREFIX = "accurate "
# These follow from distance, and so are constant while that is a placeholder.
_FOLLOWERS = ("redshift", "comoving_distance")


def accurate_sample(
    comparer: Comparer, point: Parameters, accurate: AccurateSignal, row: Parameters
) -> dict[str, Any]:
    """The columns that change at one sample, each named "new NAME".

    Parameters
    ----------
    comparer, point, accurate
        As for the comparison.
    row
        Its result, with the accurate model's draws.
    """
    run, likelihood = comparer.run, comparer.run.likelihood
    new = {key.removeprefix(_PREFIX): x for key, x in row.items() if key.startswith(_PREFIX)}
    turn = 0.0
    if run.phase:
        turn, low = new[run.phase] - point[run.phase], run.priors[run.phase].minimum
        period = 2 * np.pi if likelihood.phase_marginalization else run.priors[run.phase].width
        new[run.phase] = low + (new[run.phase] - low) % period
        point = without_phase(point, run.phase) | {run.phase: point[run.phase]}
    if likelihood.jitter_time:  # The jitter that puts a point of bilby's grid at this time.
        data = likelihood.interferometers
        step = 2 / data.sampling_frequency
        new["time_jitter"] = (new["geocent_time"] - data.start_time + step / 2) % step - step / 2

    sample = {**point, **new}
    sampled = likelihood.signal(as_sampled(likelihood, sample))
    waveform: WaveformWithErrorBasis = DenseExpansion.of(
        accurate.outputs(0.0 if likelihood.phase_marginalization else turn)
    )
    if likelihood.phase_marginalization and not run.phase_order:
        waveform = DenseHarmonics.summing(*comparer.harmonics(sampled, accurate))
    new["log_likelihood"] = sampled.marginal.log_ratio(waveform, sampled.view)

    view = likelihood.view(sample | likelihood.get_sky_frame_parameters(sample))
    seen = view.factors @ accurate.outputs(turn)
    if likelihood.distance_marginalization:
        seen *= point["luminosity_distance"] / new["luminosity_distance"]
    for detector, signal, weights, data in zip(
        likelihood.interferometers, seen, view.weights, view.data, strict=True
    ):
        snr = float(np.sqrt(np.sum(weights * np.abs(signal) ** 2)))
        new[f"{detector.name}_optimal_snr"] = snr
        new[f"{detector.name}_matched_filter_snr"] = np.vdot(signal, data) / (snr + 1e-300)
    return {f"new {name}": value for name, value in new.items()}


def accurate_posterior(run: Run, result: Result, rows: pd.DataFrame) -> pd.DataFrame:
    """The ``result``'s posterior at the ``rows`` of a comparison, with their new columns.

    Parameters
    ----------
    run, result
        The run, and its own result.
    rows
        Of the comparison, for the samples that are kept.
    """
    old = result.posterior.iloc[rows.index].reset_index(drop=True)
    new = rows.filter(regex="^new ").rename(columns=lambda name: name[4:]).reset_index(drop=True)
    new = new[[name for name in new if name in old or not BOOKKEEPING.fullmatch(name)]].assign(
        log_likelihood=new["log_likelihood"]
        + (0.0 if result.use_ratio else run.likelihood.noise_log_likelihood())
    )
    redrawn = [name for name in new if not BOOKKEEPING.fullmatch(name)]
    primary = [name for name in old if name not in new and _is_primary(name, run, result, redrawn)]
    posterior = pd.concat([old[primary], new], axis=1)

    before = _derive(run, old[[name for name in old if name in primary or name in redrawn]])
    after = _derive(run, posterior[primary + redrawn])
    for name in old.columns.difference(posterior.columns, sort=False):
        if name in before and np.allclose(
            before[name], old[name], 1e-12 if "_time" in name else 1e-4
        ):
            posterior[name] = after[name]
    priors = run.priors | recorded_priors(result)
    moved = [name for name in result.search_parameter_keys or () if name in redrawn]
    if "log_prior" in old and all(name in priors for name in moved):
        posterior["log_prior"] = old["log_prior"] + sum(
            priors[n].ln_prob(new[n].to_numpy()) - priors[n].ln_prob(old[n].to_numpy())
            for n in moved
        )
    if dropped := [name for name in old if name not in posterior]:
        logger.info(f"These columns do not hold for the accurate model: dropping {dropped}.")
    return posterior[[*(n for n in old if n in posterior), *(n for n in posterior if n not in old)]]


def derived_columns(run: Run, old: pd.DataFrame, new: pd.DataFrame) -> pd.DataFrame:
    """The ``new`` samples of a ``run``, with the further columns of an ``old`` posterior.

    A constant is carried over. Another column is added if bilby's functions give its old values.
    """
    primary = [name for name in new if name in old and not BOOKKEEPING.fullmatch(name)]
    wanted = [name for name in old if name not in new and not BOOKKEEPING.fullmatch(name)]
    found = {name: old[name].iloc[0] for name in wanted if old[name].nunique() == 1}
    if len(found) < len(wanted):
        options = {
            n: x for n, x in found.items() if n in ("reference_frequency", "minimum_frequency")
        }
        before, after = (_derive(run, x[primary].assign(**options)) for x in (old.head(5), new))
        for name in wanted:
            tolerance = 1e-12 if "_time" in name else 1e-4
            if name in before and np.allclose(before[name], old[name].head(5), tolerance):
                found[name] = after[name]
    if dropped := [name for name in old if name not in new and name not in found]:
        logger.info(f"These columns of the old posterior are not carried over: {dropped}.")
    return new.assign(**found)


def _is_primary(name: str, run: Run, result: Result, redrawn: list[str]) -> bool:
    """Whether a column is known to hold as it stands, whatever was drawn again."""
    if BOOKKEEPING.fullmatch(name):
        return False
    if not redrawn or name in run.priors or name in (result.search_parameter_keys or ()):
        return True
    if name == "phase" and run.phase:  # It follows from delta_phase.
        return False
    if name == "geocent_time" and run.time:  # It follows from a detector's time.
        return False
    if result.posterior[name].nunique() == 1:
        return name not in _FOLLOWERS and not name.endswith("_source")
    provenance = run.likelihood.error_model.provenance
    known = {*provenance.arguments, *DERIVED, *PROJECTION, "zenith", "azimuth"}
    return name in known or name.startswith("recalib_")


def _derive(run: Run, table: pd.DataFrame) -> pd.DataFrame:
    """All that bilby's own post-processing derives from these columns."""
    likelihood, table = run.likelihood, table.copy()
    with suppress(KeyError):
        sky = map(likelihood.get_sky_frame_parameters, table.to_dict("records"))
        table = table.assign(**pd.DataFrame(sky, index=table.index))
    steps = (
        lambda values: conversion.convert_to_lal_binary_black_hole_parameters(values)[0],
        conversion.generate_mass_parameters,
        conversion.generate_spin_parameters,
        _with_source_frame,
    )
    for step in steps:
        with suppress(KeyError), np.errstate(invalid="ignore", divide="ignore"):
            table = step(table)
    return table


def _with_source_frame(table: pd.DataFrame) -> pd.DataFrame:
    """bilby's source-frame columns. It solves for each redshift, so ask it for a few alone."""
    distances = table["luminosity_distance"]
    nodes = np.geomspace(0.99 * distances.min(), 1.01 * distances.max(), 12)
    redshifts = conversion.luminosity_distance_to_redshift(nodes)
    redshift = np.exp(CubicSpline(np.log(nodes), np.log(redshifts))(np.log(distances)))
    masses = [name for name in ("mass_1", "mass_2", "chirp_mass", "total_mass") if name in table]
    return table.assign(
        redshift=redshift,
        comoving_distance=conversion.redshift_to_comoving_distance(redshift),
        **{f"{name}_source": table[name] / (1 + redshift) for name in masses},
    )
