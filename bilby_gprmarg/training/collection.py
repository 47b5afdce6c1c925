"""Evaluate both models down a list of points, until enough have succeeded."""

from concurrent.futures import Executor
from dataclasses import dataclass, field
from numbers import Integral

import numpy as np
import pandas as pd
from tqdm.auto import tqdm

from ..arrays import Array, Parameters
from ..reporting import logger
from ..waveforms.calls import source_arguments
from .journal import Journal
from .pair import Evaluation
from .workers import Runner, runner

# A model that fails this many times before its first success is taken to be broken.
HOPELESS = 10


def check_count(value: object, name: str, least: int) -> None:
    """Refuse anything but a whole number of at least ``least``."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} is {value!r}. Give a whole number, {least} or more.")


@dataclass(frozen=True)
class Workers:
    """Where the accurate model runs, and where its results are kept."""

    npool: int
    executor: Executor | None
    timeout: float | None
    journal: Journal
    progress: bool
    memory_limit: float

    def __post_init__(self) -> None:
        check_count(self.npool, "npool", 1)
        if self.timeout is not None and not self.timeout > 0:
            raise ValueError(f"The timeout is {self.timeout!r}. Give seconds, or None.")
        if self.executor is not None and (self.npool != 1 or self.timeout is not None):
            raise ValueError(
                "npool and timeout apply to the built-in pool, not to an executor. Leave them "
                "out, and set the executor's own limits."
            )

    def check_memory(self, size: int, components: int, frequencies: int) -> None:
        needed = 2 * size * components * frequencies * 16 / 1e9
        if needed > self.memory_limit:
            raise ValueError(
                f"{size} points would need {needed:.3g} GB of memory, and the limit is "
                f"{self.memory_limit:g} GB. Use fewer points, narrow the band with "
                "minimum_frequency and maximum_frequency, set a coarser frequency_resolution, "
                "or raise memory_limit."
            )


def most_failed(failed: int, tried: int, error: BaseException) -> ValueError:
    """The error to stop with. It carries the model's own."""
    stop = ValueError(
        f"A model failed at {failed} of {tried} points, last with {type(error).__name__}: {error}\n"
        "Narrow the region to where both models are valid: an aligned-spin model takes no tilts. A "
        "time-domain model may need a higher sampling rate for its ringdown; the accurate "
        "generator can have its own."
    )
    stop.__cause__ = error
    return stop


@dataclass
class Collection:
    """The components of both models at up to ``size`` points, in the order of their list."""

    accurate: Evaluation
    approximate: Evaluation
    size: int
    workers: Workers
    # Accurate results that were paid for while probing.
    known: dict[str, Array] = field(default_factory=dict)

    def __post_init__(self) -> None:
        symmetry = self.accurate.symmetry
        shape = (self.size, len(symmetry.modes or symmetry.outputs), len(self.accurate.frequencies))
        self.workers.check_memory(*shape)
        self.stored = np.empty(shape, dtype=complex), np.empty(shape, dtype=complex)
        self.rows: dict[int, int] = {}
        self.errors: dict[int, BaseException] = {}
        self.calls = 0

    def fill(self, points: pd.DataFrame, replace_failures: bool) -> tuple[list[int], Array, Array]:
        """The positions in ``points`` that succeeded, and both models' components there."""
        records, workers = points.to_dict("records"), self.workers
        allowed = max(self.size, 4) if replace_failures else self.size // 2
        free, position = list(range(self.size)), 0
        with (
            runner(self.accurate, workers.npool, workers.executor, workers.timeout) as run,
            tqdm(total=self.size, desc="Training set", disable=not workers.progress) as bar,
        ):
            while free and position < len(records):
                batch = dict(zip(range(position, len(records)), free, strict=False))
                position += len(batch)
                self._evaluate({i: records[i] for i in batch}, batch, run, bar, allowed)
                free = sorted(set(range(self.size)) - set(self.rows.values()))
        if self.errors:
            logger.warning(
                f"A model failed at {len(self.errors)} points; see the training set's `failures`."
            )
        kept = sorted(self.rows, key=self.rows.__getitem__)
        for row, position in enumerate(kept):  # Close any gaps in place.
            for stored in self.stored if row != self.rows[position] else ():
                stored[row] = stored[self.rows[position]]
        return kept, self.stored[0][: len(kept)], self.stored[1][: len(kept)]

    def failures(self, points: pd.DataFrame) -> pd.DataFrame:
        failed = sorted(self.errors)
        messages = [f"{type(self.errors[i]).__name__}: {self.errors[i]}" for i in failed]
        return (
            points.iloc[failed].reset_index(drop=True).assign(error=pd.Series(messages, dtype=str))
        )

    def _evaluate(
        self,
        batch: dict[int, Parameters],
        slots: dict[int, int],
        run: Runner,
        bar: tqdm,
        allowed: int,
    ) -> None:
        """Run the accurate model where it is not yet known, and the approximate one beside it."""
        arguments = {i: source_arguments(self.accurate.generator, p) for i, p in batch.items()}

        def record(position: int, outcome: Array | BaseException) -> None:
            if not isinstance(outcome, BaseException):
                self.stored[0][slots[position]] = outcome
                try:
                    fast = source_arguments(self.approximate.generator, batch[position])
                    self.stored[1][slots[position]] = self.approximate(fast)
                except Exception as error:
                    outcome = error
                else:
                    self.rows[position] = slots[position]
                    bar.update()
                    return
            self.errors[position] = outcome
            if len(self.errors) > allowed or (len(self.errors) >= HOPELESS and not self.rows):
                raise most_failed(len(self.errors), len(self.errors) + len(self.rows), outcome)

        pending = {}
        for position, source in arguments.items():
            key = self.accurate.key(source)
            result = self.known.pop(repr(key), None)
            if result is None:
                self.calls += self.accurate.calls
                result = self.workers.journal.get(key)
            if result is None:
                pending[position] = source
            else:
                record(position, result)
        for position, outcome in run(pending):
            if not isinstance(outcome, BaseException):
                self.workers.journal.put(self.accurate.key(pending[position]), outcome)
            record(position, outcome)
