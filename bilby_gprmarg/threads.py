"""Keeps BLAS on one thread while a likelihood is evaluated.

Its matrices are too small to share out. In a sampler's pool, each process's threads would also spin
waiting for cores that the others hold, which makes a call several times slower.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController


@cache
def _libraries() -> list[Any]:
    """Found once, since the search takes longer than a likelihood call."""
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """A context or decorator, after which the caller's setting is put back."""
    threaded = [(blas, count) for blas in _libraries() if (count := blas.num_threads) != 1]
    for blas, _ in threaded:
        blas.set_num_threads(1)
    try:
        yield
    finally:
        for blas, count in threaded:
            blas.set_num_threads(count)
