"""Evaluate both models down a list of points, until enough have succeeded."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from tqdm.auto import tqdm

from ..arrays import Array, Parameters
from ..reporting import logger
from ..waveforms.model import Evaluation
from .caller import Caller
from .journal import failure_text

# A model that fails this many times before its first success is taken to be broken.
HOPELESS = 10


def check_memory(
    limit: float, size: int, components: int, frequencies: int, extra: int = 0
) -> None:
    """Refuse a set of this shape, with ``extra`` values a point, if it exceeds ``limit`` GB.

    Parameters
    ----------
    size, components, frequencies
        The shape of each model's array.
    """
    needed = size * (2 * components * frequencies + extra) * 16 / 1e9
    if needed > limit:
        raise ValueError(
            f"{size} points would need {needed:.3g} GB of memory, and the limit is {limit:g} GB. "
            "Use fewer points, narrow the band with minimum_frequency and maximum_frequency, set "
            "a coarser frequency_resolution, or raise memory_limit."
        )


@dataclass
class Collection:
    """The components of both models at up to ``size`` points, in the order of their list."""

    accurate: Evaluation
    approximate: Evaluation
    size: int
    caller: Caller
    memory_limit: float
    progress: bool

    def __post_init__(self) -> None:
        symmetry = self.accurate.symmetry
        shape = (self.size, len(symmetry.modes or symmetry.outputs), len(self.accurate.frequencies))
        extra = self.accurate.extra_shape or (0, 0)
        check_memory(self.memory_limit, *shape, extra[0] * extra[1])
        self.stored = [np.empty(x, dtype=complex) for x in (shape, shape, (self.size, *extra))]
        self.rows: dict[int, int] = {}
        self.errors: dict[int, BaseException] = {}

    def fill(
        self, points: pd.DataFrame, replace_failures: bool
    ) -> tuple[list[int], Array, Array, Array | None]:
        """The positions in ``points`` that succeeded, both models' components, any harmonics."""
        records = points.to_dict("records")
        allowed = max(self.size, 4) if replace_failures else self.size // 2
        free, position = list(range(self.size)), 0
        with tqdm(total=self.size, desc="Training set", disable=not self.progress) as bar:
            while free and position < len(records):
                batch = dict(zip(range(position, len(records)), free, strict=False))
                position += len(batch)
                self._evaluate({i: records[i] for i in batch}, batch, bar, allowed)
                free = sorted(set(range(self.size)) - set(self.rows.values()))
        if self.errors:
            logger.warning(
                f"A model failed at {len(self.errors)} points; see the training set's `failures`."
            )
        kept = sorted(self.rows, key=self.rows.__getitem__)
        for row, position in enumerate(kept):  # Close any gaps in place.
            for stored in self.stored if row != self.rows[position] else ():
                stored[row] = stored[self.rows[position]]
        accurate, approximate, extra = (stored[: len(kept)] for stored in self.stored)
        return kept, accurate, approximate, extra if self.accurate.extra_shape else None

    def failures(self, points: pd.DataFrame) -> pd.DataFrame:
        failed = sorted(self.errors)
        messages = pd.Series([failure_text(self.errors[i]) for i in failed], dtype=str)
        return points.iloc[failed].reset_index(drop=True).assign(error=messages)

    def _evaluate(
        self, batch: dict[int, Parameters], slots: dict[int, int], bar: tqdm, allowed: int
    ) -> None:
        """Run the accurate model at each point of a batch, and the approximate one beside it."""
        sources = {i: self.accurate.model.arguments(point) for i, point in batch.items()}
        for position, outcome in self.caller.each(self.accurate, sources):
            if not isinstance(outcome, BaseException):
                self.stored[0][slots[position]], extra = self.accurate.split(outcome)
                if extra is not None:
                    self.stored[2][slots[position]] = extra
                try:
                    fast = self.approximate.model.arguments(batch[position])
                    self.stored[1][slots[position]] = self.approximate(fast)
                except Exception as error:
                    outcome = error
                else:
                    self.rows[position] = slots[position]
                    bar.update()
                    continue
            self.errors[position] = outcome
            failed = len(self.errors)
            if failed > allowed or (failed >= HOPELESS and not self.rows):
                raise self.caller.give_up(failed, failed + len(self.rows), outcome)
