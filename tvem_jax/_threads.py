"""Use all cores for many small tasks, by threads of our own in place of BLAS's."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")
U = TypeVar("U")

_MAX_WORKERS = 8  # more only queue for the interpreter lock
_THREAD_NAME = "tvem-jax-pool"
_lock = threading.Lock()
_holders = 0
_limiter: Any = None


@cache
def worker_count() -> int:
    """The cores that this process may use, or `OMP_NUM_THREADS` if that is less, as on a Dask worker."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    setting = os.environ.get("OMP_NUM_THREADS", "")
    return max(1, min(cores, _MAX_WORKERS, int(setting) if setting.isdigit() else cores))


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    # Once it has freed a block of this size, glibc reuses smaller ones instead of faulting them in anew each
    # time, which takes a fifth of a small solve. The block is never touched, so it costs nothing.
    np.empty(30 * 2**20, dtype=np.uint8)
    return ThreadPoolExecutor(worker_count(), thread_name_prefix=_THREAD_NAME)


def parallel_map(function: Callable[[T], U], items: Sequence[T]) -> list[U]:
    # A task that waited for others in its own pool could wait for ever.
    if len(items) < 2 or worker_count() < 2 or threading.current_thread().name.startswith(_THREAD_NAME):
        return [function(item) for item in items]
    return list(_pool(os.getpid()).map(function, items))


def column_shares(count: int) -> list[slice]:
    """Right-hand sides by thread. A thread pays off from about eight."""
    threads = max(1, min(worker_count(), count // 8))
    return [slice(count * index // threads, count * (index + 1) // threads) for index in range(threads)]


@cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401  (JAX calls SciPy's LAPACK, which must be loaded to be found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


@contextmanager
def serial_blas() -> Iterator[None]:
    """BLAS threads slow small matrices down. The limit is per process, so the last to leave lifts it."""
    global _holders, _limiter
    with _lock:
        if not _holders:
            _limiter = _blas().limit(limits=1)
        _holders += 1
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            if not _holders:
                _limiter.restore_original_limits()
