"""What validation found, and how it prints."""

import math
import textwrap
from dataclasses import dataclass, field

import pandas as pd

from ..reporting import table


@dataclass(frozen=True, repr=False)
class ValidationReport:
    """What :func:`validate` found. Print it.

    Attributes
    ----------
    efficiency
        Of reweighting the posterior to the accurate model, from 0 to 1. It is NaN for a catalogue,
        which has no waveform at the samples.
    efficiency_interval
        Its 90% bootstrap interval.
    mismatch_before, mismatch_after
        Median mismatch of the approximate and the corrected model.
    predicted_error, actual_error
        Root-mean-square relative error of the corrected waveform.
    outside
        The share of the posterior beyond the training region.
    more_calls
        Roughly how many more training calls would bring the efficiency to 0.9.
    accurate_calls
        What this validation cost.
    problems
        Each reason not to trust the posterior, with its remedy.
    samples
        The comparison at each sample.
    shifts
        One row for each free parameter. ``shift`` is its posterior mean less the accurate model's,
        in the latter's standard deviations, and ``uncertainty`` its standard error.
    notes
        What the verdict assumes, or does not cover.
    """

    efficiency: float
    efficiency_interval: tuple[float, float]
    mismatch_before: float
    mismatch_after: float
    predicted_error: float
    actual_error: float
    outside: float
    more_calls: int
    accurate_calls: int
    problems: tuple[str, ...]
    samples: pd.DataFrame = field(compare=False)
    shifts: pd.DataFrame = field(
        compare=False, default_factory=lambda: pd.DataFrame(columns=["shift", "uncertainty"])
    )
    notes: tuple[str, ...] = ()

    @property
    def trustworthy(self) -> bool:
        """Whether the posterior can stand for the accurate model's."""
        return not self.problems

    def __repr__(self) -> str:
        low, high = self.efficiency_interval
        mismatch = f"{self.mismatch_before:.2g} before, {self.mismatch_after:.2g} after"
        error = f"{self.predicted_error:.2g} predicted, {self.actual_error:.2g} actual"
        more = f"about {self.more_calls}" if self.more_calls else "none needed"
        rows = [
            ("median mismatch", mismatch),
            ("relative error", error),
            ("reweighting efficiency", f"{self.efficiency:.4f} (90%: {low:.4f} to {high:.4f})"),
            *(("" if i else "shift in sigma", line) for i, line in enumerate(self._shift_lines())),
            ("outside the region", f"{self.outside:.1%} of the posterior"),
            ("more training calls", more),
            ("verdict", "trustworthy" if self.trustworthy else "NOT TRUSTWORTHY"),
        ]
        title = f"Validation with {self.accurate_calls} accurate calls"
        if math.isnan(self.efficiency) and not self.accurate_calls:
            title = "Validation from held-out simulations"
            rows = [
                row
                for row in rows
                if row[0] not in ("reweighting efficiency", "more training calls")
            ]
        return "\n".join([table(title, rows), *self.problems, *self.notes])

    def _shift_lines(self) -> list[str]:
        """The shifts, largest first. Of the many calibration parameters, the largest alone."""
        ordered = self.shifts.sort_values("shift", key=abs, ascending=False)
        hidden = [name for name in ordered.index if name.startswith("recalib_")][1:]
        entries = [
            f"{name}\0{shift:+.2f}\0±\0{error:.2f}"
            for name, shift, error in ordered.drop(hidden).itertuples()
        ]
        lines = textwrap.wrap(
            ", ".join(entries), 72, break_long_words=False, break_on_hyphens=False
        )
        return [line.replace("\0", " ") for line in lines]
