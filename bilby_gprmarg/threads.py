"""Keeps BLAS on one thread while a likelihood is evaluated.

Its matrices are too small to share out. In a sampler's pool, each process's threads would also spin
waiting for cores that the others hold, which makes a call several times slower.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController


@cache
def _blas() -> ThreadpoolController:
    """Found once, since the search takes longer than a likelihood call."""
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """A context or decorator, after which the caller's setting is put back."""
    if all(library.num_threads == 1 for library in _blas().lib_controllers):
        yield  # Asking is much cheaper than setting and restoring.
        return
    with _blas().limit(limits=1):
        yield
