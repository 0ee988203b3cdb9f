"""When long work has to stop: at a time limit, at a memory limit, or at Ctrl-C."""

import contextlib
import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from typing import Literal

import psutil

_SECONDS_PER_MEMORY_CHECK = 0.02


class OutOfBudget(Exception):
    """A limit has been reached."""

    reason: Literal["time_limit", "memory_limit"]


class OutOfTime(OutOfBudget):
    reason = "time_limit"


class OutOfMemory(OutOfBudget, MemoryError):
    reason = "memory_limit"


class Budget:
    """A stopwatch that long loops consult at the points where it is safe to stop."""

    def __init__(
        self, memory_limit: float | None = None, on_pause: Callable[[bool], None] | None = None
    ) -> None:
        """`memory_limit` is the gigabytes by which the process may grow from now.

        With `on_pause` the clock stops for `measuring`, and says when it does and when it goes on.
        """
        self._on_pause = on_pause
        self.max_bytes = math.inf if memory_limit is None else 1e9 * memory_limit
        self._first_bytes = _resident_bytes()
        self._next_memory_check = 0.0
        self._spent = 0.0
        self._start: float | None = None
        self._limit = math.inf
        self._is_interrupted = False

    @property
    def elapsed(self) -> float:
        """The seconds spent within `running`, over all the calls."""
        return self._spent + (0.0 if self._start is None else time.perf_counter() - self._start)

    @property
    def remaining(self) -> float:
        return self._limit - self.elapsed

    def check(self) -> None:
        """Raises `KeyboardInterrupt` or `OutOfBudget` if the work has to stop."""
        if self.take_interrupt():
            raise KeyboardInterrupt
        elapsed = self.elapsed
        if elapsed > self._limit:
            raise OutOfTime
        if elapsed > self._next_memory_check:
            self._require_room(0)
            self._next_memory_check = elapsed + _SECONDS_PER_MEMORY_CHECK

    def reserve(self, num_bytes: float) -> None:
        """Checks, and raises `OutOfMemory` if so many more bytes would pass the limit."""
        self.check()
        if num_bytes > self.max_bytes / 1000:
            self._require_room(num_bytes)

    def _require_room(self, num_bytes: float) -> None:
        if _resident_bytes() - self._first_bytes + num_bytes > self.max_bytes:
            raise OutOfMemory(
                f"the search needs more than {self.max_bytes / 1e9:g} GB. Raise memory_limit."
            )

    @contextlib.contextmanager
    def running(self, seconds: float | None = None) -> Iterator[None]:
        """Runs the clock, with a limit of so many more seconds.

        Meanwhile the first Ctrl-C is held back until the next `check`, because native code turns a
        `KeyboardInterrupt` that is raised inside it into other errors. A second one acts at once.
        """
        self._limit = math.inf if seconds is None else self._spent + seconds
        self._start = time.perf_counter()
        defers = (
            threading.current_thread() is threading.main_thread()
            and signal.getsignal(signal.SIGINT) is signal.default_int_handler
        )
        if defers:
            signal.signal(signal.SIGINT, self._defer)
        try:
            yield
        finally:
            if defers:
                signal.signal(signal.SIGINT, signal.default_int_handler)
            self._spent, self._start, self._limit = self.elapsed, None, math.inf
        if self.take_interrupt():  # It came after the last check, and must not be lost.
            raise KeyboardInterrupt

    @property
    def is_measuring_free(self) -> bool:
        return self._on_pause is not None

    @contextlib.contextmanager
    def measuring(self) -> Iterator[None]:
        """Marks work that only finds out how good a policy is. An experiment does not charge it."""
        if self._on_pause is None or self._start is None:
            yield
            return
        self._spent, self._start = self.elapsed, None
        self._on_pause(True)
        try:
            yield
        finally:
            self._on_pause(False)
            self._start = time.perf_counter()

    def charge(self, seconds: float) -> None:
        self._spent += seconds

    def take_interrupt(self) -> bool:
        """Whether a Ctrl-C is being held back. The caller then answers for it."""
        was_interrupted, self._is_interrupted = self._is_interrupted, False
        return was_interrupted

    def _defer(self, *_: object) -> None:
        self._is_interrupted = True
        signal.signal(signal.SIGINT, signal.default_int_handler)


def _resident_bytes() -> int:
    return psutil.Process().memory_info().rss
