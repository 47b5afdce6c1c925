"""The verdict on a posterior that rests on simulations, where no fresh waveform can be had.

The error at the posterior is what the model predicts there, raised by however much it understated
the errors of the nearest simulations when each was left out. No mean can be off by more standard
deviations than that error's SNR.
"""

import math
from typing import Any

import numpy as np
import pandas as pd

from ..likelihood.placeholders import as_sampled
from ..training.catalogues.catalogue import Catalogue
from ..waveforms.model import WaveformModel
from .figures import thinned
from .origin import check_origin
from .report import ValidationReport
from .run import Run

_NEAREST, _FEWEST = 4, 5
_MOST_SNR, _MOST_OUTSIDE, _UNDERSTATED = 1.0, 0.1, 3.0


def held_out_report(
    run: Run, catalogue: Catalogue, samples: Any, forecast: bool
) -> ValidationReport:
    """The report on a ``run``, whose error model was trained on this ``catalogue``.

    ``samples`` and ``forecast`` are as for ``validate``.
    """
    likelihood, model = run.likelihood, run.likelihood.error_model
    record = model.provenance.catalogue
    if record is None or record["checksum"] != catalogue.checksum:
        raise ValueError(
            "The error model was not trained on this catalogue, so none of it can be held out. "
            "Pass the accurate model or the catalogue that it was trained on."
        )
    doubt = None if forecast else check_origin(run, samples)
    fast, rows = WaveformModel(likelihood.waveform_generator), thinned(run.posterior, 200)
    sources = [fast.describe(row) for row in rows]
    outside = float(np.mean([model.excess(source) > 0.02 for source in sources]))
    distances = model.process.squared_distances(np.array([model.locate(x) for x in sources]))
    nearest = np.argsort(distances.mean(axis=0))[:_NEAREST]
    table = pd.DataFrame(
        {
            "mismatch_before": model.mismatch_before,
            "mismatch_after": model.mismatch_after,
            "predicted_error": np.sqrt(2 * model.mismatch_predicted),
            "actual_error": np.sqrt(2 * model.mismatch_after),
        },
        index=pd.Index(record["used"], name="simulation"),
    ).iloc[nearest]
    predicted, actual = (
        float(np.sqrt(np.mean(table[f"{k}_error"] ** 2))) for k in ("predicted", "actual")
    )
    points = [as_sampled(likelihood, row) for row in rows[:: math.ceil(len(rows) / 32)]]
    squares = [likelihood.signal(x).relative_error ** 2 + model.misfit_left_out for x in points]
    snr = math.sqrt(2 * np.median(list(map(likelihood.log_likelihood_ratio, points))).clip(0))
    error_snr = snr * math.sqrt(np.mean(squares)) * max(actual / predicted, 1)

    problems = [doubt] if doubt else []
    if outside > _MOST_OUTSIDE:
        problems.append(
            f"{outside:.0%} of the posterior lies beyond the simulations. Add runs there; "
            "next_simulation() says where."
        )
    if error_snr > _MOST_SNR:
        problems.append(
            f"The error that remains has an SNR of about {error_snr:.1f}. It is marginalized, but "
            "the posterior may be wider than the simulations' own, or moved. Add nearer, longer or "
            "finer runs, or use a fast model with all their modes."
        )
    if actual > _UNDERSTATED * predicted:
        problems.append(
            "The nearest simulations are far from what the others predict of them. Check them for "
            "eccentricity or wrong metadata."
        )
    if len(record["used"]) < _FEWEST:
        problems.append(
            f"{len(record['used'])} simulations are too few to tell. Use {_FEWEST} or more."
        )
    notes = [
        f"No fresh waveform was made. The figures are of the {len(table)} nearest simulations, "
        f"each held out whole, and give the error at the posterior an SNR of {error_snr:.2g}. The "
        "efficiency and the shifts cannot be known.",
        *run.notes,
    ]
    return ValidationReport(
        efficiency=math.nan,
        efficiency_interval=(math.nan, math.nan),
        mismatch_before=float(table["mismatch_before"].median()),
        mismatch_after=float(table["mismatch_after"].median()),
        predicted_error=predicted,
        actual_error=actual,
        outside=outside,
        more_calls=0,
        accurate_calls=0,
        problems=tuple(problems),
        samples=table,
        notes=tuple(notes),
    )
