"""Every call of the accurate model goes through here: it is counted, kept, and made only once."""

from collections.abc import Iterator, Mapping
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from numbers import Integral

from ..arrays import Array, Parameters
from ..waveforms.identity import plain
from ..waveforms.model import Call, Evaluation, WaveformModel
from .journal import Journal, entry_name, failure_text
from .workers import Runner, WorkerCrash, runner

Outcome = Array | BaseException
# These tell of the machine and not of the model, so a later run tries the call again.
_PASSING = (OSError, MemoryError, ImportError, WorkerCrash)


def check_count(value: object, name: str, least: int) -> None:
    """Refuse anything but a whole number of at least ``least``.

    Parameters
    ----------
    value, name
        An argument, and its name for the message.
    """
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} is {value!r}. Give a whole number, {least} or more.")


@dataclass(frozen=True)
class Workers:
    """Where the accurate model runs, and where its results are kept."""

    journal: Journal
    npool: int = 1
    executor: Executor | None = None
    timeout: float | None = None

    def __post_init__(self) -> None:
        check_count(self.npool, "npool", 1)
        if self.timeout is not None and not self.timeout > 0:
            raise ValueError(f"The timeout is {self.timeout!r}. Give seconds, or None.")
        if self.executor is not None and (self.npool != 1 or self.timeout is not None):
            raise ValueError(
                "npool and timeout apply to the built-in pool, not to an executor. Leave them "
                "out, and set the executor's own limits."
            )

    @contextmanager
    def calling(self, model: WaveformModel, frequencies: Array) -> Iterator["Caller"]:
        """A :class:`Caller` of ``model`` at ``frequencies``, which must lie on its grid."""
        bins = model.bins(frequencies)
        assert bins is not None
        grid = [float(frequencies[0]), float(frequencies[-1]), len(frequencies)]
        scope = entry_name([model.identity, grid])
        make = partial(_make, model=model, bins=bins)
        with runner(make, self.npool, self.executor, self.timeout) as run:
            yield Caller(run, self.journal, scope)


class Caller:
    """Makes the calls of one model that its journal does not hold.

    ``calls`` counts the distinct ones that were asked for, so a resumed run counts as a whole one.

    Parameters
    ----------
    run, journal
        Makes the calls, and keeps them.
    scope
        Tells this model and grid from any other in the journal.
    """

    def __init__(self, run: Runner, journal: Journal, scope: str) -> None:
        self._run, self._journal, self._scope = run, journal, scope
        self._asked: set[str] = set()
        self._remembered: dict[str, Outcome] = {}
        self._failed: list[str] = []

    @property
    def calls(self) -> int:
        return len(self._asked)

    def each(
        self, evaluation: Evaluation, sources: Mapping[int, Parameters], remember: bool = False
    ) -> Iterator[tuple[int, Outcome]]:
        """Yield each source's key with its components, or with the exception that it ended in.

        Parameters
        ----------
        evaluation
            Says which calls a source needs.
        sources
            The model's arguments, under any keys.
        remember
            Whether to hold the results in memory too, for a source that will be asked for again.
        """
        needs: dict[int, list[str]] = {}
        calls: dict[str, Call] = {}
        waiting: dict[str, list[int]] = {}
        for key, arguments in sources.items():
            needs[key] = []
            for call in evaluation.calls(arguments):
                name = entry_name([self._scope, call.key, plain(call.arguments)])
                needs[key].append(name)
                calls[name] = call
                waiting.setdefault(name, []).append(key)
        self._asked.update(calls)

        found: dict[int, dict[str, Outcome]] = {key: {} for key in sources}
        for name, outcome in self._outcomes(calls):
            if isinstance(outcome, BaseException):
                self._failed.append(name)
            if remember:
                self._remembered[name] = outcome
            for key in dict.fromkeys(waiting[name]):
                found[key][name] = outcome
                if len(found[key]) == len(set(needs[key])):
                    outcomes = found.pop(key)
                    results = [outcomes[need] for need in needs[key]]
                    yield key, _assembled(evaluation, results, sources[key])

    def one(self, evaluation: Evaluation, arguments: Parameters) -> Outcome:
        """The outcome at one source, which is remembered."""
        return dict(self.each(evaluation, {0: arguments}, remember=True))[0]

    def give_up(self, failed: int, tried: int, error: BaseException) -> ValueError:
        """The error to stop with, when a model has ``failed`` at most of the points ``tried``.

        It carries the model's own ``error``. The cause may be one that the user can mend, such as
        a missing data file, so the journal forgets these failures.
        """
        for name in self._failed:
            self._journal.discard(name)
        stop = ValueError(
            f"A model failed at {failed} of {tried} points, last with {failure_text(error)}\n"
            "Narrow the region to where both models are valid: an aligned-spin model takes no "
            "tilts. A time-domain model may need a higher sampling rate for its ringdown; the "
            "accurate generator can have its own."
        )
        stop.__cause__ = error
        return stop

    def _outcomes(self, calls: Mapping[str, Call]) -> Iterator[tuple[str, Outcome]]:
        pending = []
        for name in calls:
            kept = self._remembered[name] if name in self._remembered else self._journal.get(name)
            if kept is None:
                pending.append(name)
            else:
                yield name, kept
        for index, outcome in self._run({i: calls[name] for i, name in enumerate(pending)}):
            if not isinstance(outcome, _PASSING):
                self._journal.put(pending[index], outcome)
            yield pending[index], outcome


def _make(call: Call, model: WaveformModel, bins: Array) -> Array:
    return call.make(model, bins)


def _assembled(evaluation: Evaluation, outcomes: list[Outcome], arguments: Parameters) -> Outcome:
    results = []
    for outcome in outcomes:
        if isinstance(outcome, BaseException):
            return outcome
        results.append(outcome)
    return evaluation.assemble(results, arguments)
