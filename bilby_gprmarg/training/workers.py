"""Run one function over many inputs: here, in a pool of processes, or on any executor.

In a pool, a worker that crashes or hangs is replaced, and costs only the input it was on.
"""

import time
from collections.abc import Callable, Iterator, Mapping
from concurrent import futures
from contextlib import contextmanager
from typing import Any, Protocol

import pebble
from threadpoolctl import threadpool_limits

Outcome = tuple[int, Any]
# Without a timeout, a call is taken to hang once it has run this many times longer than the
# slowest that finished, and for a minute at least.
PATIENCE = 50
_LEAST_WAIT = 60.0
_function: Callable[[Any], Any]


class WorkerCrash(RuntimeError):
    """A process of the pool died during a call."""


class Runner(Protocol):
    def __call__(self, inputs: Mapping[int, Any]) -> Iterator[Outcome]:
        """Yield each input's key with its result, or with the exception that it ended in."""


def _install(function: Callable[[Any], Any]) -> None:
    global _function
    _function = function
    threadpool_limits(1)


def _call(argument: Any) -> Any:
    return _function(argument)


@contextmanager
def runner(
    function: Callable[[Any], Any],
    npool: int,
    executor: futures.Executor | None,
    timeout: float | None,
) -> Iterator[Runner]:
    """A :class:`Runner` for ``function``. Work still pending at the end is cancelled.

    Parameters
    ----------
    npool, executor, timeout
        As for ``build_training_set``.
    """
    if executor is not None:
        yield lambda inputs: _gather({executor.submit(function, x): k for k, x in inputs.items()})
    elif npool == 1 and timeout is None:
        yield lambda inputs: _in_process(function, inputs)
    else:
        pool = pebble.ProcessPool(npool, initializer=_install, initargs=(function,))
        try:
            yield _Pooled(pool, npool, timeout)
        finally:
            pool.stop()
            pool.join()


def _in_process(function: Callable[[Any], Any], inputs: Mapping[int, Any]) -> Iterator[Outcome]:
    for key, argument in inputs.items():
        try:
            outcome = function(argument)
        except Exception as error:
            outcome = error
        yield key, outcome


def _gather(pending: dict[futures.Future[Any], int]) -> Iterator[Outcome]:
    try:
        for future in futures.as_completed(list(pending)):
            if isinstance(future.exception(), futures.BrokenExecutor):
                future.result()
            yield pending.pop(future), future.exception() or future.result()
    finally:
        for future in pending:
            future.cancel()


class _Pooled:
    """Hands out one input to each worker at a time, so that it knows how long each has run."""

    def __init__(self, pool: pebble.ProcessPool, workers: int, timeout: float | None) -> None:
        self.pool, self.workers, self.timeout = pool, workers, timeout
        self.slowest: float | None = None

    def __call__(self, inputs: Mapping[int, Any]) -> Iterator[Outcome]:
        waiting = list(inputs)[::-1]
        running: dict[futures.Future[Any], tuple[int, float]] = {}
        while waiting or running:
            # One spare task a worker keeps it busy while a result is on its way.
            while waiting and len(running) < 2 * self.workers:
                key = waiting.pop()
                task = self.pool.schedule(_call, [inputs[key]], timeout=self.timeout)
                running[task] = key, time.monotonic()
            futures.wait(running, timeout=1, return_when=futures.FIRST_COMPLETED)
            for future, (key, start) in list(running.items()):
                elapsed = time.monotonic() - start
                if future.done():
                    del running[future]
                    yield key, self._outcome(future, elapsed)
                elif not future.running():
                    running[future] = key, time.monotonic()
                elif self._hangs(elapsed) and future.cancel():
                    del running[future]
                    yield (
                        key,
                        TimeoutError(f"The call hung, and was stopped after {elapsed:.0f} s."),
                    )

    def _hangs(self, elapsed: float) -> bool:
        if self.timeout is not None or self.slowest is None:
            return False
        return elapsed > max(_LEAST_WAIT, PATIENCE * self.slowest)

    def _outcome(self, future: futures.Future[Any], elapsed: float) -> Any:
        error = future.exception()
        if error is None:
            self.slowest = max(self.slowest or 0.0, elapsed)
            return future.result()
        if isinstance(error, futures.BrokenExecutor):
            raise error
        if isinstance(error, TimeoutError):
            return TimeoutError(f"The call was stopped at the timeout of {self.timeout} s.")
        if isinstance(error, pebble.ProcessExpired):
            return WorkerCrash(f"The worker crashed with exit code {error.exitcode}.")
        return error
