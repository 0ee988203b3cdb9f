"""A progress bar for work that may turn out to be long."""

import contextlib
import importlib.util
import time
from collections.abc import Callable, Iterator
from typing import Any

from openspiel_hsvi.runtime import one_time

_PATIENCE = 1.0  # seconds before it appears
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
def progress_bar(description: str, total: int) -> Iterator[Callable[[int], None]]:
    """Gives a function that takes the count so far. Only a terminal or a notebook shows the bar."""
    due, shown = time.monotonic() + _PATIENCE, list[Any]()

    def show(count: int) -> None:
        if not shown and time.monotonic() > due:
            for hidden in _other_lines:
                stack.enter_context(hidden())
            # In a notebook the bar is a widget.
            has_widgets = importlib.util.find_spec("ipywidgets") is not None
            console = one_time.load("rich.console").Console(stderr=True)
            is_hidden = not (has_widgets if console.is_jupyter else console.is_terminal)
            kind = one_time.load("rich.progress").Progress
            bar = kind(console=console, transient=True, disable=is_hidden)
            shown.extend([stack.enter_context(bar), bar.add_task(description, total=total)])
        if shown:
            shown[0].update(shown[1], completed=count)

    with contextlib.ExitStack() as stack:
        yield show
