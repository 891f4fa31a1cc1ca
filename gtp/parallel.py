"""Fan work out over joblib's threads. Kernels release the GIL, so threads share all arrays."""

import functools
import os
import threading
from collections.abc import Callable, Iterable
from itertools import pairwise
from typing import Any, TypeVar

import joblib
import numpy as np
from joblib.parallel import ThreadingBackend
from numpy.typing import NDArray

from gtp.errors import InputError

Item = TypeVar("Item")
Result = TypeVar("Result")

_thread = threading.local()


@functools.cache
def usable_cores() -> int:
    """The cores that CPU affinity and container limits leave to this process."""
    return int(joblib.cpu_count())


def thread_count(jobs: int | None) -> int:
    """The threads that a fan-out started here would use: one inside another fan-out."""
    if jobs is not None and jobs < 1:
        raise InputError(f"the number of jobs must be at least 1, not {jobs}")
    return 1 if getattr(_thread, "busy", False) else jobs or usable_cores()


@functools.cache
def _pool(threads: int, process: int) -> Any:
    """A standing pool for each process, since threads do not survive a fork.

    `joblib.Parallel` looks for results every 10 ms, which is longer than most of our tasks
    take, so we submit to its backend directly.
    """
    backend = ThreadingBackend(nesting_level=0)
    backend.configure(n_jobs=threads)
    return backend


def _work(function: Callable[[Item], Result], item: Item) -> Result:
    _thread.busy = True
    return function(item)


def fan_out(
    function: Callable[[Item], Result], items: Iterable[Item], jobs: int | None
) -> list[Result]:
    """`[function(item) for item in items]`, on up to `jobs` threads."""
    items = list(items)
    threads = thread_count(jobs)
    if threads == 1 or len(items) <= 1:
        return [function(item) for item in items]
    pool = _pool(threads, os.getpid())
    tasks = [pool.submit(functools.partial(_work, function, item)) for item in items]
    outcomes = [task.get() for task in tasks]  # let all end before one's error is raised
    return list(map(pool.retrieve_result_callback, outcomes))


def shares(offsets: NDArray[Any], jobs: int | None, least: int = 50_000) -> list[tuple[int, int]]:
    """Cut items, whose work runs between consecutive offsets, into one range per thread.

    A range gets about `least` work or more, since a smaller one is not worth a thread.
    """
    items = len(offsets) - 1
    parts = min(thread_count(jobs), int(offsets[-1] - offsets[0]) // least)
    if parts <= 1:
        return [(0, items)]
    cuts = np.searchsorted(offsets, np.linspace(offsets[0], offsets[-1], parts + 1)[1:-1])
    return list(pairwise(sorted({0, *cuts.tolist(), items})))
