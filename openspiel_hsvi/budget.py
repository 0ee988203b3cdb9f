"""When long work has to stop: at a time limit, or at Ctrl-C."""

import contextlib
import math
import signal
import threading
import time
from collections.abc import Iterator


class OutOfTime(Exception):
    """The time limit has passed."""


class Budget:
    """A stopwatch that long loops consult at the points where it is safe to stop."""

    def __init__(self) -> None:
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
        """Raises `KeyboardInterrupt` or `OutOfTime` if the work has to stop."""
        if self.take_interrupt():
            raise KeyboardInterrupt
        if self.elapsed > self._limit:
            raise OutOfTime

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

    def take_interrupt(self) -> bool:
        """Whether a Ctrl-C is being held back. The caller then answers for it."""
        was_interrupted, self._is_interrupted = self._is_interrupted, False
        return was_interrupted

    def _defer(self, *_: object) -> None:
        self._is_interrupted = True
        signal.signal(signal.SIGINT, signal.default_int_handler)
