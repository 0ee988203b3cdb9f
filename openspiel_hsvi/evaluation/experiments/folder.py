"""An experiment's folder. The files in `runs/` are the results, and the rest is made from them."""

import contextlib
import dataclasses
import json
import os
import secrets
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from openspiel_hsvi.errors import InputError, shortened
from openspiel_hsvi.evaluation.experiments import run_file, tables
from openspiel_hsvi.evaluation.experiments.plan import Task
from openspiel_hsvi.evaluation.experiments.records import RunRecord, record_of
from openspiel_hsvi.formats.text import write_bytes

_PLOTS = "exploitability", "time_by_horizon"
_OUTPUTS = "results.csv", "traces.csv", "machines.json", "table.md", "table.tex"


class Folder:
    """An experiment's folder. It may be someone else's, so no symbolic link is written through."""

    def __init__(self, path: Path, home: str) -> None:
        """`home` is the folder from which the paths of games start."""
        self._path, self._runs, self._home = path, path / "runs", home
        self._require_own_runs()
        names = *_OUTPUTS, *(name + suffix for name in _PLOTS for suffix in (".png", ".pdf"))
        mark = self._runs / "FORMAT"  # Other tools have folders named runs too.
        for name in () if os.path.lexists(mark) else names:
            if os.path.exists(path / name):
                raise InputError(
                    f"{path / name} is from no experiment, and would be overwritten. "
                    "Name another folder."
                )
        try:
            os.makedirs(self._runs, exist_ok=True)
        except (OSError, RecursionError) as error:
            why = getattr(error, "strerror", "it is nested too deeply")
            raise InputError(
                f"cannot make {shortened(str(self._runs))}: {why}. Check the path."
            ) from None
        self._write(mark, f"{run_file.FORMAT}\n")

    def finished(self, task: Task) -> RunRecord | None:
        path = self._runs / f"{task.name}.json"
        return run_file.standing_record(path, task, self._home) if os.path.isfile(path) else None

    def add(self, task: Task, fields: dict[str, Any]) -> RunRecord:
        settings, fields = dataclasses.asdict(task), dict(fields)
        inputs = fields.pop("inputs", {})
        shown = {name: own for name, own in settings.items() if name in tables.COLUMNS}
        record = record_of(shown | {"exploitability": None, "run": task.name} | fields)
        text = run_file.text_of(task, record, inputs, self._home)
        self._write(self._runs / f"{task.name}.json", text)
        return record

    def write_results(self, records: Sequence[RunRecord]) -> None:
        self._write(self._path / "results.csv", tables.results_csv(records))

    def write_all(self, records: Sequence[RunRecord]) -> None:
        from openspiel_hsvi.evaluation.plots import curves, figures  # They load matplotlib.

        machines = {json.dumps(own.machine): own.machine for own in records if own.machine}
        texts = (
            tables.results_csv(records),
            tables.traces_csv(records),
            json.dumps(list(machines.values()), indent=2) + "\n",
            tables.markdown(records),
            tables.latex(records),
        )
        for name, text in zip(_OUTPUTS, texts, strict=True):
            self._write(self._path / name, text)
        for name, plot in zip(
            _PLOTS, (curves.plot_exploitability, curves.plot_time_by_horizon), strict=True
        ):
            paths = [self._path / (name + suffix) for suffix in (".png", ".pdf")]
            try:
                figure = plot(records)
            except curves.NothingToPlot:
                figure = None
            for path in paths:
                if figure is not None:
                    with self._replacing(path) as draft:
                        figures.finish(figure, draft)
                elif os.path.islink(path) or os.path.isfile(path):
                    path.unlink()  # It would be of other settings.

    def _write(self, path: Path, text: str) -> None:
        with self._replacing(path) as draft:
            write_bytes(draft, text.encode(errors="backslashreplace"))

    @contextlib.contextmanager
    def _replacing(self, path: Path) -> Iterator[Path]:
        """A name to write to, at which no link can wait. Renaming it replaces a link at `path`."""
        self._require_own_runs()
        draft = path.with_name(f".{secrets.token_hex(8)}.{path.name}")
        try:
            yield draft
            draft.replace(path)
        except InputError as error:
            raise InputError(str(error).replace(draft.name, path.name)) from None
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror}. Check the path.") from None
        finally:
            with contextlib.suppress(OSError):
                draft.unlink()

    def _require_own_runs(self) -> None:
        if os.path.islink(self._runs):
            raise InputError(
                f"{self._runs} is a symbolic link, and files outside the folder would be "
                "overwritten. Put a folder in its place, or name another folder."
            )
