"""Running the parts of one kernel on several cores. No result may depend on how many there are."""

import functools
import os
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import TypeVar

import numba

from openspiel_hsvi.runtime import machine

# Waking a thread takes as long as about a tenth of so many operations.
LEAST_WORK = 400_000
# The kernels are bound by memory, so more cores gain little.
_MOST_THREADS = 8

_Result = TypeVar("_Result")


def num_parts(work: float) -> int:
    """Into how many parts so many operations are best split."""
    return 1 if work < LEAST_WORK else _num_threads()


def run(function: Callable[[int], object], count: int) -> None:
    """Calls `function` with 0 to `count - 1`, at the same time."""
    if count <= 1:
        for part in range(count):
            function(part)
        return
    pending = [_pool(os.getpid()).submit(function, part) for part in range(1, count)]
    try:
        function(0)
    finally:
        wait(pending)
    for future in pending:
        future.result()


def ahead(function: Callable[[], _Result]) -> Future[_Result] | None:
    """Starts `function` on another core, if there is one."""
    return _pool(os.getpid()).submit(function) if _num_threads() > 1 else None


@functools.cache
def _num_threads() -> int:
    return min(machine.cores(), numba.config.NUMBA_NUM_THREADS, _MOST_THREADS)


@functools.cache
def _pool(process: int) -> ThreadPoolExecutor:
    """The thread pool of this process id, since a fork has none of its parent's threads."""
    return ThreadPoolExecutor(_MOST_THREADS - 1, "openspiel-hsvi")
