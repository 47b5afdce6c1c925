"""Which simulation would most reduce the error over a posterior."""

from typing import Any

import lal
import numpy as np
import pandas as pd
from bilby.gw import WaveformGenerator

from ..diagnostics.figures import sample_table, thinned
from ..model.error_model import as_error_model
from ..model.placement import most_informative
from ..training.caller import check_count
from ..waveforms.model import WaveformModel
from ..waveforms.precessing.blocks import Binary
from ..waveforms.precessing.options import reference_frequency

# A run must start this much below the band, to leave room for its junk and the taper.
_LEAD = 1.35


def next_simulation(
    model: Any, approximate: WaveformGenerator, samples: Any, count: int = 1
) -> pd.DataFrame:
    """The simulations to run next, in a numerical relativist's frame and units.

    Parameters
    ----------
    model
        An :class:`ErrorModel`, or its path.
    approximate
        Its fast generator, which says what the samples' parameters mean.
    samples
        The posterior, as a ``Result`` or a ``DataFrame``. Each suggestion is one of its samples.
    count
        How many to suggest. Each allows for those before it.

    Returns
    -------
    DataFrame
        A row for each run. ``q`` is the heavier mass over the lighter. ``chi1x`` to ``chi2z`` are
        the dimensionless spins when the orbital frequency is ``reference_M_omega``, with z along
        the orbital angular momentum and x from the lighter body to the heavier.
        ``start_M_omega`` is the orbital frequency at which to start, so as to cover the band at
        the posterior's lowest masses, and ``orbits`` roughly how many that gives. ``variance_left``
        is the share of the regression's variance over the posterior that would remain.

    Raises
    ------
    ValueError
        If the samples are not of a black-hole binary.
    """
    check_count(count, "count", 1)
    model, fast = as_error_model(model), WaveformModel.of(approximate, "approximate")
    sources = [fast.describe(row) for row in thinned(sample_table(samples).drop_duplicates(), 500)]
    if "chi_eff" not in sources[0]:
        raise ValueError("The samples have no masses and spins. Pass the posterior of a binary.")
    points, process = np.array([model.locate(source) for source in sources]), model.process
    chosen = most_informative(process, points, points, count)
    covariance = process.posterior_covariance(points, points)
    total, reference = np.trace(covariance), reference_frequency(approximate.waveform_arguments)
    lightest = np.quantile([source["total_mass"] for source in sources], 0.02)
    start = np.pi * model.representation.band[0] * lightest * lal.MTSUN_SI / _LEAD

    rows = []
    for index in chosen:
        column = covariance[:, index]
        covariance = covariance - np.outer(column, column) / (column[index] + process.jitter)
        source = {"theta_jn": 0.0, "phase": 0.0, "luminosity_distance": 1.0} | sources[index]
        spins = Binary.of(source, reference).spins
        names = [f"chi{body}{axis}" for body in "12" for axis in "xyz"]
        rows.append(
            {
                "q": 1 / source["mass_ratio"],
                **dict(zip(names, spins.ravel(), strict=True)),
                "reference_M_omega": np.pi * reference * source["total_mass"] * lal.MTSUN_SI,
                "start_M_omega": start,
                # The leading post-Newtonian order.
                "orbits": start ** (-5 / 3) / (64 * np.pi * source["symmetric_mass_ratio"]),
                "variance_left": np.trace(covariance) / total,
            }
        )
    return pd.DataFrame(rows)
