"""How kernels are compiled and threaded, and the array types that they take."""

import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]

F = TypeVar("F", bound=Callable[..., Any])
Job = TypeVar("Job")
T = TypeVar("T")

_OPTIONS: dict[str, Any] = {
    # No reordered sums and no fused multiply-adds: with them, freshly compiled code and the same
    # code from the cache round differently.
    "fastmath": {"nnan", "ninf", "nsz"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}


def kernel(function: F) -> F:
    try:
        return cast(F, numba.njit(cache=True, nogil=True, **_OPTIONS)(function))
    except RuntimeError:  # neither the package's folder nor the user's cache is writable
        return cast(F, numba.njit(nogil=True, **_OPTIONS)(function))


def helper(function: F) -> F:
    """Mark a function that only kernels call. It compiles sooner, with no entry from Python."""
    return cast(F, numba.extending.register_jitable(**_OPTIONS)(function))


def inner(function: F) -> F:
    """Mark a helper of an inner loop. It may not allocate, and so counts no references."""
    return cast(F, numba.extending.register_jitable(_nrt=False, **_OPTIONS)(function))


def in_threads(work: Callable[[Job], T], jobs: Sequence[Job], worth_it: bool = True) -> list[T]:
    """Do `work` for each job on the cores that this process may use, keeping the jobs' order."""
    threads = min(int(numba.config.NUMBA_NUM_THREADS), len(jobs))
    if threads < 2 or not worth_it:
        return [work(job) for job in jobs]
    results: dict[int, T] = {}
    queue = iter(range(len(jobs)))

    def take_jobs() -> None:
        try:
            for number in queue:
                results[number] = work(jobs[number])
        finally:  # After an error or Ctrl-C, the other threads find nothing left.
            list(queue)

    with ThreadPoolExecutor(threads - 1) as pool:
        others = [pool.submit(take_jobs) for _ in range(threads - 1)]
        take_jobs()
        for other in others:
            other.result()
    return [results[number] for number in range(len(jobs))]


class _Pauses(event.TimingListener, threading.local):
    """Adds up the time that each thread spends on compiling or loading kernels."""


_pauses = _Pauses()
event.register("numba:compiler_lock", _pauses)


def clock() -> float:
    """Read a clock in seconds, which stops while this thread compiles or loads a kernel."""
    return time.perf_counter() - (_pauses.duration if _pauses.done else 0.0)
