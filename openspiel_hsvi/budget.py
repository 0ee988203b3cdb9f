"""When long work has to stop: at a time limit, at a memory limit, or at Ctrl-C."""

import contextlib
import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Literal, NamedTuple

from openspiel_hsvi import machine, one_time

_SECONDS_PER_MEMORY_CHECK = 0.02
# A run may pass its memory limit by this share, or by so many bytes. A container needs that spare,
_OVERRUN, _OVERRUN_BYTES = 0.2, 1e8
# but a small one spares only this share of what it has left.
_MOST_SPARE = 0.25


class Unbuilt(NamedTuple):
    """What any play earns player 0 in a game that a limit has kept from being built."""

    least: float
    most: float
    is_cost: bool  # whether the user's model has it as a cost


class OutOfBudget(Exception):
    """A limit has been reached."""

    reason: Literal["time_limit", "memory_limit"]
    unbuilt: Unbuilt | None = None


class OutOfTime(OutOfBudget):
    reason = "time_limit"


class OutOfMemory(OutOfBudget, MemoryError):
    reason = "memory_limit"


_ALARM: ContextVar[tuple[float, Callable[[], None]] | None] = ContextVar("alarm", default=None)


@contextlib.contextmanager
def alarm(seconds: float, ring: Callable[[], None]) -> Iterator[None]:
    """Meanwhile a run that passes so many seconds calls `ring` once, at a safe point and free."""
    outer = _ALARM.set((seconds, ring))
    try:
        yield
    finally:
        _ALARM.reset(outer)


class Budget:
    """A stopwatch that long loops consult at the points where it is safe to stop."""

    def __init__(
        self, memory_limit: float | None = None, on_pause: Callable[[bool], None] | None = None
    ) -> None:
        """`memory_limit` is the gigabytes by which the process may grow from now.

        In a container that has less left, the limit is lower. Neither the time nor the memory of
        `one_time` work counts. With `on_pause` the clock also stops for `measuring`, and says
        whenever it stops and goes on.
        """
        self._on_pause = on_pause
        self.max_bytes = math.inf if memory_limit is None else 1e9 * memory_limit
        self._asked_bytes = self.max_bytes
        self._spare_bytes: float | None = None  # that the container must keep
        if math.isfinite(self.max_bytes) and math.isfinite(left := machine.bytes_left()):
            overrun = max(_OVERRUN * self.max_bytes, _OVERRUN_BYTES)
            self._spare_bytes = min(overrun, _MOST_SPARE * left)
            self.max_bytes = min(self.max_bytes, left - self._spare_bytes)
        self._first_bytes = one_time.charged_bytes()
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
            if (due := _ALARM.get()) is not None and elapsed >= due[0]:
                _ALARM.set(None)
                with one_time.uncharged():
                    due[1]()

    def reserve(self, num_bytes: float) -> None:
        """Checks, and raises `OutOfMemory` if so many more bytes would pass the limit."""
        self.check()
        if num_bytes > self.max_bytes / 1000:
            self._require_room(num_bytes)

    def _require_room(self, num_bytes: float) -> None:
        needed, spare = one_time.charged_bytes() - self._first_bytes + num_bytes, self._spare_bytes
        if needed > self._asked_bytes:
            raise OutOfMemory(
                f"the search needs more than {self._asked_bytes / 1e9:g} GB. Raise memory_limit."
            )
        # The compiler and other processes take from the container too, so it is asked again.
        if needed > self.max_bytes or (
            spare is not None and machine.bytes_left() - num_bytes < spare
        ):
            raise OutOfMemory(
                "the search needs more memory than its container has left. Give the container more."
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
            with one_time.sparing(self):
                yield
        finally:
            if defers:
                signal.signal(signal.SIGINT, signal.default_int_handler)
            self._spent, self._start, self._limit = self.elapsed, None, math.inf
        if self.take_interrupt():  # It came after the last check, and must not be lost.
            raise KeyboardInterrupt

    @contextlib.contextmanager
    def extended(self, seconds: float) -> Iterator[None]:
        """Puts off the time limit meanwhile, for work without which there is no result at all."""
        limit, self._limit = self._limit, self._limit + seconds
        try:
            yield
        finally:
            self._limit = limit

    @contextlib.contextmanager
    def within(self, seconds: float) -> Iterator[None]:
        """Meanwhile the time is up after so many seconds, or at the limit if that comes first."""
        limit, self._limit = self._limit, min(self._limit, self.elapsed + seconds)
        try:
            yield
        finally:
            self._limit = limit

    @property
    def is_measuring_free(self) -> bool:
        return self._on_pause is not None

    def measuring(self) -> contextlib.AbstractContextManager[None]:
        """Marks work that only finds out how good a policy is. An experiment does not charge it."""
        return self.paused() if self.is_measuring_free else contextlib.nullcontext()

    @contextlib.contextmanager
    def paused(self) -> Iterator[None]:
        """Stops the clock, if it runs."""
        if self._start is None:
            yield
            return
        self._spent, self._start = self.elapsed, None
        if self._on_pause is not None:
            self._on_pause(True)
        try:
            yield
        finally:
            if self._on_pause is not None:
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
