"""When long work has to stop: at a time limit, at a memory limit, or at Ctrl-C."""

import contextlib
import math
import signal
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from functools import cached_property
from typing import Literal, NamedTuple

from openspiel_hsvi.runtime import machine, one_time
from openspiel_hsvi.runtime.errors import TooLarge, require_memory_limit

_SECONDS_PER_POLL, _SECONDS_PER_MEMORY_CHECK = 0.001, 0.02
# Sorting and gathering are no faster than this on a fast machine.
_BYTES_PER_SECOND, _SECONDS_PER_SORTED_ENTRY = 1e9, 8e-8
_SECONDS_OF_GRACE = 0.3  # by which one step that cannot be interrupted may pass the time limit
# A run may pass its memory limit by this share, or by so many bytes. A container needs that spare,
_OVERRUN, _OVERRUN_BYTES = 0.2, 1e8
# but a small one spares only this share of what it has left.
_MOST_SPARE = 0.25
_SLACK_BYTES = 5e7  # by which a process may grow for no reason of the game's
_NAMED_SHARE = 1.1  # of a need, in the limit that a refusal names
VAST = 1e280  # An estimate beyond this is infinite, since it would soon overflow.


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
    # The size of the whole task in words, and its bytes if they are known. Only a refusal asks.
    size: Callable[[], tuple[str, float | None]] | None = None


_ALARM: ContextVar[tuple[float, Callable[[], None]] | None] = ContextVar("alarm", default=None)


@contextlib.contextmanager
def alarm(seconds: float, ring: Callable[[], None]) -> Iterator[None]:
    """Calls `ring` once when a run passes so many seconds, at a safe point and uncharged."""
    outer = _ALARM.set((seconds, ring))
    try:
        yield
    finally:
        _ALARM.reset(outer)


class Budget:
    """The limits on time and memory, which long work consults wherever it is safe to stop."""

    def __init__(
        self, memory_limit: float | None = None, on_pause: Callable[[bool], None] | None = None
    ) -> None:
        """`memory_limit` is the gigabytes by which the process may grow from now.

        In a container that has less left, the limit is lower. Neither the time nor the memory of
        `one_time` work counts. With `on_pause` the clock also stops for `measuring`, and says
        whenever it stops and goes on.
        """
        require_memory_limit(memory_limit)
        self._on_pause = on_pause
        self.memory_limit: float | None = memory_limit
        self._asked_bytes = math.inf if memory_limit is None else 1e9 * memory_limit
        self._slack_bytes = 0.0
        self._first_bytes = one_time.charged_bytes()
        self._next_poll = self._next_memory_check = 0.0
        self._spent = 0.0
        self._start: float | None = None
        self._limit = math.inf
        self._is_interrupted = False

    @cached_property
    def _container(self) -> tuple[float, float] | None:
        """The bytes that a container allows, and those that it must keep. Asking it is slow."""
        if self.memory_limit is None or math.isinf(left := machine.bytes_left()):
            return None
        left += max(self.grown_bytes, 0)
        spare = min(max(_OVERRUN * self._asked_bytes, _OVERRUN_BYTES), _MOST_SPARE * left)
        return left - spare, spare

    @property
    def max_bytes(self) -> float:
        return min(self._asked_bytes, self._container[0] if self._container else math.inf)

    @property
    def grown_bytes(self) -> float:
        return one_time.charged_bytes() - self._first_bytes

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

    def poll(self) -> bool:
        """Calls `check` at most once a millisecond, for quick loops. Returns whether it did."""
        if (now := time.perf_counter()) <= self._next_poll:
            return False
        self.check()
        self._next_poll = now + _SECONDS_PER_POLL
        return True

    def afford(self, num_bytes: float, size: str = "", later_bytes: float | None = None) -> None:
        """Like `reserve`, before an array operation, which also needs time to fill the bytes."""
        self.reserve(num_bytes, size, later_bytes)
        self.afford_seconds(num_bytes / _BYTES_PER_SECOND)

    def afford_sorting(self, num_entries: int) -> None:
        """Raises `OutOfTime` unless a sort of so many entries can finish."""
        self.check()
        self.afford_seconds(_SECONDS_PER_SORTED_ENTRY * num_entries)

    def afford_seconds(self, seconds: float) -> None:
        """Raises `OutOfTime` if work of this length would end after the limit, and so be lost."""
        if seconds > _SECONDS_OF_GRACE and seconds - _SECONDS_OF_GRACE > self.remaining:
            raise OutOfTime

    def reserve(self, num_bytes: float, size: str = "", later_bytes: float | None = None) -> None:
        """Checks, and raises `OutOfMemory` if so many more bytes would pass the limit.

        For a refusal, `size` says how large the game is, as in "it has 10 cells", and `later_bytes`
        what the task needs after these, if that is known.
        """
        self.check()
        if num_bytes > self.max_bytes / 1000:
            try:
                self._require_room(num_bytes)
            except OutOfMemory as stop:
                total = None if later_bytes is None else self.grown_bytes + num_bytes + later_bytes
                stop.size = (lambda: (size, total)) if size else None
                raise

    def _require_room(self, num_bytes: float) -> None:
        needed = self.grown_bytes + num_bytes
        if needed > self._asked_bytes + self._slack_bytes:
            raise OutOfMemory(
                f"the search needs more than {self._asked_bytes / 1e9:g} GB. Raise memory_limit."
            )
        # The compiler and other processes take from the container too, so it is asked again.
        if self._container and (
            needed > self._container[0] or machine.bytes_left() - num_bytes < self._container[1]
        ):
            raise OutOfMemory(
                "the search needs more memory than its container has left. Give the container more."
            )

    @contextlib.contextmanager
    def refusing(self, name: str) -> Iterator[None]:
        """Turns `OutOfMemory` into `TooLarge`, and adds slack so that a small game always fits."""
        slack, self._slack_bytes = self._slack_bytes, _SLACK_BYTES
        try:
            yield
        except OutOfMemory as stop:
            traceback.clear_frames(stop.__traceback__)  # They hold what has filled the memory.
            machine.trim_heap()
            size, num_bytes = stop.size() if stop.size else ("", None)
            raise beyond_memory(name, size, num_bytes, self.max_bytes) from None
        finally:
            self._slack_bytes = slack

    @contextlib.contextmanager
    def overdrawn(self) -> Iterator[None]:
        """Lets the process pass the memory limit by a little."""
        slack, self._slack_bytes = self._slack_bytes, self._slack_bytes + _SLACK_BYTES
        try:
            yield
        finally:
            self._slack_bytes = slack

    def lift(self) -> None:
        """Ends the memory limit. What was built under it may consult the budget much later."""
        self.memory_limit, self._asked_bytes, self._container = None, math.inf, None

    @property
    def is_idle(self) -> bool:
        """Whether it has no memory limit and does not run, and so holds nothing back."""
        return self.memory_limit is None and self._start is None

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
        """Tightens the time limit to at most so many seconds from now."""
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


def counted(count: float, is_exact: bool = False) -> str:
    """A count or an estimate, for a refusal."""
    if not count <= VAST:
        return f"over {VAST:.0e}"
    if is_exact:
        return f"{count:,.0f}" if count < 1e12 else f"{count:.1e}"
    return f"about {float(f'{count:.2g}'):,.0f}" if count < 1e12 else f"about {count:.1e}"


def beyond_memory(
    name: str, size: str, num_bytes: float | None, max_bytes: float, other_way: str = ""
) -> TooLarge:
    """The refusal of a game of some `size`, as in "it has 10 cells", that needs so many bytes.

    Either may be unknown. No figure is given then, since one from a count that stopped misleads.
    """
    limit, free = f"{max_bytes / 1e9:.3g} GB", machine.bytes_free()
    way_out = "Raise --memory-limit (memory_limit=), or choose"
    if num_bytes is None:
        room = f"the memory limit of {limit}"
        if math.isinf(max_bytes):
            room, way_out = f"the {free / 1e9:.3g} GB that are free", "Choose"
        cause = f"{size}{', and ' if size else ''}it needs more than {room}"
    elif not num_bytes <= VAST:
        cause, way_out = size, "Choose"
    else:
        gigabytes = (
            counted(num_bytes / 1e9) if num_bytes > 999e9 else f"about {num_bytes / 1e9:.3g}"
        )
        cause = f"{size}, which need {gigabytes} GB, and "
        if num_bytes > free:
            cause, way_out = f"{cause}{free / 1e9:.3g} GB are free", "Choose"
        else:
            enough = (_NAMED_SHARE * num_bytes + _SLACK_BYTES) / 1e9
            step = 10.0 ** (math.floor(math.log10(enough)) - 1)
            cause += f"the memory limit is {limit}"
            way_out = way_out.replace(",", f" to {math.ceil(enough / step) * step:g},")
    return TooLarge(f"{name} is too large: {cause}. {way_out} smaller parameters{other_way}.")


@contextlib.contextmanager
def limited(name: str, memory_limit: float | None, given: Budget | None = None) -> Iterator[Budget]:
    """A running budget that refuses what passes its limit, unless the `given` one is in force."""
    if given is not None and not given.is_idle:
        yield given
        return
    budget = Budget(memory_limit)
    try:
        with budget.running(), budget.refusing(name):
            yield budget
    finally:
        budget.lift()
