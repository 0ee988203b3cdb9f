"""Writing the tables and plots of an experiment, without overwriting any file of the user's."""

import contextlib
import functools
import hashlib
import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from openspiel_hsvi.adapters.loading.sources import file_digest
from openspiel_hsvi.evaluation.records import RunRecord
from openspiel_hsvi.experiments import tables
from openspiel_hsvi.runtime.errors import InputError

# Writes a file, and returns whether it could.
Write = Callable[[Path, Iterable[bytes]], bool]

_LATEX = rb"% It needs \\usepackage\{booktabs\}"
# By its name, what writes each text and how that text begins.
_TEXTS = {
    "results.csv": (tables.results_csv, rb"game,horizon,method,status,lower_bound,"),
    "traces.csv": (tables.traces_csv, rb"game,horizon,method,seconds,iterations,"),
    "machines.json": (tables.machines_json, rb'\[\s*(\]|\{\s*"versions")'),
    "table.md": (tables.markdown, rb"\| game \|.*\n\| --- \| ---:"),
    "table.tex": (tables.latex, _LATEX),
    "head_to_head.csv": (tables.matches_csv, rb"game,horizon,seat_0,seat_1,"),
    "head_to_head.md": (tables.matches_markdown, rb".*: player 0's expected return"),
    "head_to_head.tex": (tables.matches_latex, _LATEX),
}
_MATCH = "head_to_head"
# The figures of exploitability, with their `x` and `iterate`.
_VIEWS: dict[str, dict[str, Any]] = {
    "exploitability": {},
    "exploitability_by_iterations": {"x": "iterations"},
    "last_iterate": {"x": "iterations", "iterate": "last"},
}
_PLOTS = *_VIEWS, "time_by_horizon", _MATCH
_PLOT_KINDS = "png", "pdf"
NAMES = *_TEXTS, *(f"{plot}.{kind}" for plot in _PLOTS for kind in _PLOT_KINDS)
_HEAD_BYTES = 2**21


class Outputs:
    """The files beside `runs/`.

    `runs/OUTPUTS` has the digests of those that were written here, and only they are deleted. A
    text is replaced if it begins as ours do. A plot does not show its origin, so it needs a digest.
    """

    def __init__(self, path: Path, has_policies: bool, write: Write) -> None:
        self._path, self._write = path, write
        self._list = path / "runs" / "OUTPUTS"
        self._names = [name for name in NAMES if has_policies or not name.startswith(_MATCH)]

    def require_free(self, is_new: bool) -> None:
        """Refuses a user's file that has a table's name, or in a new folder any output's name."""
        for name in self._names:
            is_taken = is_new or (name in _TEXTS and not self._may_replace(name, set()))
            if is_taken and os.path.exists(self._path / name):
                raise InputError(
                    f"{self._path / name} is from no experiment, and would be overwritten. "
                    "Move it away, or name another folder."
                )

    def has_list(self) -> bool:
        return os.path.lexists(self._list)

    def start_list(self, names: Iterable[str]) -> None:
        """Writes `runs/OUTPUTS`, with the files of these names as ours."""
        self._write_list(set(map(self._entry, names)))

    def write_results(self, records: Sequence[RunRecord]) -> None:
        if self._may_replace("results.csv", set()):
            self._write(self._path / "results.csv", [_encoded(tables.results_csv(records))])

    def write_all(self, records: Sequence[RunRecord]) -> Iterator[str]:
        """Writes the tables and the plots, and deletes stale ones. Yields what was not done."""
        texts = (name for name in self._names if name in _TEXTS)
        contents = {name: _encoded(_TEXTS[name][0](records)) for name in texts}
        try:
            contents.update(_plots(records))
        except (InputError, OSError) as error:
            yield f"the plots were not drawn: {error}"
        ours = self._listed() & {self._entry(name) for name in NAMES}
        new = {f"{hashlib.sha256(data).hexdigest()}  {name}" for name, data in contents.items()}
        # The list comes first, so that a kill leaves no plot of ours that it lacks.
        is_listed = self._write_list(ours | new)
        for name in NAMES:
            path = self._path / name
            if name not in contents:
                if self._entry(name) in ours and not os.path.islink(path):
                    try:
                        path.unlink()
                    except OSError as error:
                        yield f"cannot delete {path}, which is stale: {error.strerror}."
            elif not self._may_replace(name, ours):
                yield f"{path} was left as it is, since compare did not write it. Move it away."
            elif is_listed or name in _TEXTS:
                self._write(path, [contents[name]])

    def _may_replace(self, name: str, ours: set[str]) -> bool:
        path = self._path / name
        if os.path.islink(path) or not os.path.exists(path) or begins(path, rb"\Z"):
            return True
        return is_our_text(path) if name in _TEXTS else self._entry(name) in ours

    def _entry(self, name: str) -> str:
        """The line of `runs/OUTPUTS` for the file as it is now."""
        return f"{file_digest(self._path / name)}  {name}"

    def _listed(self) -> set[str]:
        return set((_head(self._list) or b"").decode(errors="replace").splitlines())

    def _write_list(self, entries: set[str]) -> bool:
        return self._write(self._list, [f"{entry}\n".encode() for entry in sorted(entries)])


def is_our_text(path: Path) -> bool:
    """Whether the file begins as the table of that name does when `compare` writes it."""
    return path.name in _TEXTS and begins(path, _TEXTS[path.name][1])


def begins(path: Path, pattern: bytes) -> bool:
    head = _head(path)
    return head is not None and re.match(pattern, head) is not None


def _plots(records: Sequence[RunRecord]) -> Iterator[tuple[str, bytes]]:
    """The name and the content of each plot that has something to show."""
    # They load matplotlib.
    from openspiel_hsvi.plots import curves, exploitability, figures, horizons, results

    has_iterates = any(map(curves.has_last_iterate, records))
    plots: dict[str, Callable] = {
        name: functools.partial(exploitability.plot_exploitability, **view)
        for name, view in _VIEWS.items()
        if has_iterates or not view
    }
    plots["time_by_horizon"] = horizons.plot_time_by_horizon
    plots[_MATCH] = results.plot_head_to_head
    for name, plot in plots.items():
        with contextlib.suppress(figures.NothingToPlot):
            figure = plot(records)
            yield from ((f"{name}.{kind}", figures.rendered(figure, kind)) for kind in _PLOT_KINDS)


def _head(path: Path) -> bytes | None:
    """The beginning of a plain file, or None if there is none to read."""
    if not (os.path.isfile(path) and os.access(path, os.R_OK)):
        return None
    with path.open("rb") as file:
        return file.read(_HEAD_BYTES)


def _encoded(text: str) -> bytes:
    return text.encode(errors="backslashreplace")
