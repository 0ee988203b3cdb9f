"""Work that only a first run does: compiling, loading compiled code, and late imports.

No limit is charged for it, so that the first run gives the same answer as the second.
"""

import contextlib
import importlib
import os
import sys
import threading
from collections.abc import Callable, Iterator
from types import ModuleType
from typing import Any, Protocol

import psutil

COMPILING = "Compiling the solver. This happens once, and is not charged to the time limit."
# Other threads may grow meanwhile. No one piece of this work takes more.
_MOST_BYTES = 400_000_000

import_lock = threading.RLock()


class Pausable(Protocol):
    def paused(self) -> contextlib.AbstractContextManager[None]: ...

    def take_interrupt(self) -> bool: ...


class _Thread(threading.local):
    clocks: tuple[Pausable, ...] = ()
    show_compiling: Callable[[bool], None] | None = None


class _Memory:
    """The process's size, less what one-time work has added. Threads may overlap in such work."""

    def __init__(self) -> None:
        self.lock = threading.RLock()
        self.workers: list[int] = []
        self._excused = self._before = 0

    def charged(self) -> int:
        with self.lock:
            now = psutil.Process().memory_info().rss
            return now - self._excused - (self._growth(now) if self.workers else 0)

    @contextlib.contextmanager
    def excusing(self) -> Iterator[None]:
        with self.lock:
            self._settle()
            self.workers.append(threading.get_ident())
        try:
            yield
        finally:
            with self.lock:
                self._settle()
                self.workers.remove(threading.get_ident())

    def _settle(self) -> None:
        now = psutil.Process().memory_info().rss
        self._excused += self._growth(now) if self.workers else 0
        self._before = now

    def _growth(self, now: int) -> int:
        return min(max(now - self._before, 0), _MOST_BYTES)


_thread, _memory = _Thread(), _Memory()
_has_said_compiling = False


def charged_bytes() -> int:
    """The resident size of the process without this work. Only its differences have a meaning."""
    return _memory.charged()


@contextlib.contextmanager
def sparing(clock: Pausable) -> Iterator[None]:
    """Stops the clock whenever this thread does one-time work, or waits for it."""
    outer = _thread.clocks
    _thread.clocks = (*outer, clock)
    try:
        yield
    finally:
        _thread.clocks = outer


@contextlib.contextmanager
def uncharged() -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        for clock in _thread.clocks:
            stack.enter_context(clock.paused())
        stack.enter_context(_memory.excusing())
        yield


def load(module: str) -> ModuleType:
    """Imports a module that is needed in the middle of a run."""
    if module in sys.modules:
        return importlib.import_module(module)
    with uncharged(), import_lock:
        return importlib.import_module(module)


def check_interrupt() -> None:
    """Raises the `KeyboardInterrupt` that a run of this thread is holding back, if any."""
    if any(clock.take_interrupt() for clock in _thread.clocks):
        raise KeyboardInterrupt


@contextlib.contextmanager
def showing_compilation(show: Callable[[bool], None]) -> Iterator[None]:
    """Tells `show` when this thread starts and ends compiling, in place of printing that."""
    outer, _thread.show_compiling = _thread.show_compiling, show
    try:
        yield
    finally:
        _thread.show_compiling = outer


def announce(is_compiling: bool) -> None:
    """Says that compilation starts or ends. By default a terminal gets one line, the first time."""
    global _has_said_compiling
    if _thread.show_compiling is not None:
        _thread.show_compiling(is_compiling)
    elif is_compiling and not _has_said_compiling:
        _has_said_compiling = True
        with contextlib.suppress(AttributeError, OSError, ValueError):  # It is missing or closed.
            if sys.stderr.isatty():
                print(f"openspiel-hsvi: {COMPILING}", file=sys.stderr, flush=True)


def _forget_other_threads() -> None:
    _memory.lock = threading.RLock()
    _memory.workers = [worker for worker in _memory.workers if worker == threading.get_ident()]


def hold_across_forks(*locks: Any) -> None:
    """Makes a fork wait for the locks, in this order. A child could never get one that is held."""
    if hasattr(os, "register_at_fork"):
        for lock in reversed(locks):
            os.register_at_fork(
                before=lock.acquire, after_in_parent=lock.release, after_in_child=lock.release
            )


hold_across_forks(import_lock)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_other_threads)
