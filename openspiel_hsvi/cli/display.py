"""Output for people. Results go to standard output, and progress to a terminal's standard error."""

import contextlib
import decimal
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from openspiel_hsvi.runtime.reporting import rounded

if TYPE_CHECKING:
    from openspiel_hsvi import Progress


@contextlib.contextmanager
def status(text: str) -> Iterator[Callable[[str], None]]:
    """Shows a status line on a terminal, and yields a function that replaces its text."""
    if not sys.stderr.isatty():
        yield lambda _: None
        return
    from openspiel_hsvi.runtime import one_time
    from openspiel_hsvi.runtime.progress import making_way

    console = Console(stderr=True)
    with console.status(Text(text)) as line, contextlib.ExitStack() as stack:

        def show(new: str) -> None:
            nonlocal text
            text = new
            line.update(Text(text))

        def show_compiling(is_compiling: bool) -> None:
            line.update(Text(one_time.COMPILING if is_compiling else text))

        @contextlib.contextmanager
        def hidden() -> Iterator[None]:
            line.stop()
            try:
                yield
            finally:
                line.start()

        stack.enter_context(making_way(hidden))
        if console.is_interactive:  # A dumb terminal shows no such line, and gets a plain one.
            stack.enter_context(one_time.showing_compilation(show_compiling))
        yield show


def progress(now: "Progress") -> str:
    return (
        f"[{lower(now.lower_bound)}, {upper(now.upper_bound)}]  "
        f"gap {now.gap:.2e}  iteration {now.iterations:,}  {now.seconds:.1f} s"
    )


def print_fields(fields: Mapping[str, str]) -> None:
    width = max(map(len, fields))
    for name, value in fields.items():
        print(f"{name:{width}}  {value}")


def remarked(remark: str) -> dict[str, str]:
    """The field `remark`, unless the remark is empty."""
    return {"remark": remark} if remark else {}


def print_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for column, name in enumerate(header):
        table.add_column(name, justify="right" if 0 < column < len(header) - 1 else "left")
    for row in rows:
        table.add_row(*map(Text, row))
    # A narrow terminal may wrap the lines, but must not cut the numbers short.
    Console(width=200).print(table)


def lower(bound: float, digits: int = 9) -> str:
    """A lower bound, rounded down so that it stays one."""
    return rounded(bound, digits, decimal.ROUND_FLOOR)


def upper(bound: float, digits: int = 9) -> str:
    return rounded(bound, digits, decimal.ROUND_CEILING)
