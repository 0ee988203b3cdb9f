"""A progress bar for work that may turn out to be long."""

import contextlib
import importlib.util
import time
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any, TypeAlias

from openspiel_hsvi.runtime import one_time

Show: TypeAlias = Callable[[float], None]  # takes the count so far

_PATIENCE, _PAUSE = 1.0, 0.05  # seconds before it appears, and between two moves
# Within a `stretch`: what takes the share of it that is done.
_outer: ContextVar[Show | None] = ContextVar("outer", default=None)
# Each clears a live line of its own from the terminal, for as long as a bar is shown.
_other_lines: list[Callable[[], contextlib.AbstractContextManager[None]]] = []


@contextlib.contextmanager
def making_way(hidden: Callable[[], contextlib.AbstractContextManager[None]]) -> Iterator[None]:
    """Meanwhile any bar is shown within `hidden()`, since two live lines garble each other."""
    _other_lines.append(hidden)
    try:
        yield
    finally:
        _other_lines.remove(hidden)


@contextlib.contextmanager
def stretch(show: Show, first: float, length: float) -> Iterator[None]:
    """Meanwhile a new bar is not shown, but moves the bar of `show` along this stretch."""
    before = _outer.set(lambda share: show(first + share * length))
    try:
        yield
    finally:
        _outer.reset(before)
    show(first + length)


@contextlib.contextmanager
def progress_bar(description: str, total: int) -> Iterator[Show]:
    """Shows the share that is done and the time left, but only in a terminal or a notebook."""
    if (outer := _outer.get()) is not None:
        yield lambda count: outer(count / max(total, 1))
        return
    due, shown = time.monotonic() + _PATIENCE, list[Any]()

    def show(count: float) -> None:
        nonlocal due
        if (now := time.monotonic()) <= due:
            return
        due = now + _PAUSE
        if not shown:
            for hidden in _other_lines:
                stack.enter_context(hidden())
            # In a notebook the bar is a widget.
            has_widgets = importlib.util.find_spec("ipywidgets") is not None
            console = one_time.load("rich.console").Console(stderr=True)
            is_hidden = not (has_widgets if console.is_jupyter else console.is_terminal)
            kind = one_time.load("rich.progress").Progress
            bar = kind(console=console, transient=True, disable=is_hidden)
            shown.extend([stack.enter_context(bar), bar.add_task(description, total=total)])
        shown[0].update(shown[1], completed=count)

    with contextlib.ExitStack() as stack:
        yield show
