"""An experiment's folder. The files in `runs/` are the results, and the rest is made from them."""

import contextlib
import json
import os
import secrets
import tempfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from openspiel_hsvi.errors import InputError, shortened
from openspiel_hsvi.evaluation.experiments import inputs, run_file, tables
from openspiel_hsvi.evaluation.experiments.records import RunRecord, record_of
from openspiel_hsvi.evaluation.experiments.tasks import MatchTask, PolicyTask, Task
from openspiel_hsvi.formats.text import write_bytes

_PLOTS = "exploitability", "time_by_horizon"
_OUTPUTS = "results.csv", "traces.csv", "machines.json", "table.md", "table.tex"
_FIGURES = ".png", ".pdf"
_MATCH, _MATCH_TEXTS = "head_to_head", (".csv", ".md", ".tex")


class Folder:
    """An experiment's folder. It may be someone else's, so no symbolic link is written through."""

    def __init__(self, path: Path, home: str, has_policies: bool = False) -> None:
        """`home` is the folder from which the paths of games start."""
        self._path, self._runs, self._home = path, path / "runs", home
        self._has_policies = has_policies
        self._kept: dict[Task, dict[str, Any]] = {}
        self._require_own_runs()
        names = *_OUTPUTS, *(name + suffix for name in _PLOTS for suffix in _FIGURES)
        mark = self._runs / "FORMAT"  # Other tools have folders named runs too.
        self._require_unused(mark, [path / name for name in names])
        # Until an experiment with policies has marked the folder, these names are the user's.
        self._match_mark = self._runs / "HEAD_TO_HEAD"
        self._match_files = [path / (_MATCH + own) for own in _MATCH_TEXTS + _FIGURES]
        self._require_unused(self._match_mark, self._match_files if has_policies else [])
        try:
            os.makedirs(self._runs, exist_ok=True)
        except (OSError, RecursionError) as error:
            why = getattr(error, "strerror", "it is nested too deeply")
            raise InputError(
                f"cannot make {shortened(str(self._runs))}: {why}. Check the path."
            ) from None
        self._write(mark, f"{run_file.FORMAT}\n")

    @contextlib.contextmanager
    def scratch(self) -> Iterator[str | None]:
        """A new folder for the files of a match, in which no link can wait, if there is a match."""
        if not self._has_policies:
            yield None
            return
        self._require_own_runs()
        with tempfile.TemporaryDirectory(
            prefix=".", dir=self._runs.absolute(), ignore_cleanup_errors=True
        ) as made:
            yield made

    def finished(self, task: Task) -> RunRecord | None:
        """None also if a match needs the run's policy, and the folder lacks that."""
        path = self._runs / f"{task.name}.json"
        if _is_object(task) or not os.path.isfile(path):
            return None
        if (stored := run_file.standing(path, task, self._home)) is None:
            return None
        record, kept = stored
        has_policy = record.objective is not None and "cause" not in kept
        if task.scratch and (has_policy or "sha256" in kept):
            found = inputs.digest(self.kept_file(task))
            if found is None or found != kept.get("sha256"):
                return None
        self._kept[task] = kept
        return record

    def add(self, task: Task, fields: dict[str, Any]) -> RunRecord:
        fields = dict(fields)
        read, kept = fields.pop("inputs", {}), self._keep(task, fields.pop("kept", None))
        shown = {name: own for name, own in task.settings.items() if name in tables.POLICY_COLUMNS}
        run = "" if _is_object(task) else task.name
        record = record_of(shown | {"exploitability": None, "run": run} | fields)
        if run:
            text = run_file.text_of(task, run_file.Stored(record, kept), read, self._home)
            self._write(self._runs / f"{run}.json", text)
        self._kept[task] = kept
        return record

    def kept(self, task: Task) -> dict[str, Any]:
        """What a task that is finished or added has left for a match, as in `run_file.Stored`."""
        return self._kept[task]

    def kept_file(self, task: Task) -> str:
        if _is_object(task):
            return task.draft
        return str(self._runs.absolute() / (task.name + task.SUFFIX))

    def write_results(self, records: Sequence[RunRecord]) -> None:
        self._write(self._path / "results.csv", tables.results_csv(records))

    def write_all(self, records: Sequence[RunRecord]) -> None:
        from openspiel_hsvi.evaluation.plots import curves, head_to_head  # They load matplotlib.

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
            self._draw(name, plot, records)
        if self._has_policies:
            self._write(self._match_mark, f"{run_file.FORMAT}\n")
            writers = tables.matches_csv, tables.matches_markdown, tables.matches_latex
            for suffix, writer in zip(_MATCH_TEXTS, writers, strict=True):
                self._write(self._path / (_MATCH + suffix), writer(records))
            self._draw(_MATCH, head_to_head.plot_head_to_head, records)
        elif os.path.lexists(self._match_mark):
            for path in (*self._match_files, self._match_mark):
                self._remove(path)

    def _keep(self, task: Task, kept: dict[str, Any] | None) -> dict[str, Any]:
        """Moves a task's file into `runs/`. An empty `kept` says that it has written one."""
        if isinstance(task, MatchTask):
            return kept or {}
        path = Path(self.kept_file(task))
        if kept != {}:
            self._remove(path)
            return kept or {}
        digest = inputs.digest(task.draft)
        if not _is_object(task):
            with self._replacing(path) as draft:
                os.replace(task.draft, draft)
        return {"sha256": digest}

    def _draw(self, name: str, plot: Callable[..., Any], records: Sequence[RunRecord]) -> None:
        from openspiel_hsvi.evaluation.plots import curves, figures

        try:
            figure = plot(records)
        except curves.NothingToPlot:
            figure = None
        for path in (self._path / (name + suffix) for suffix in _FIGURES):
            if figure is None:
                self._remove(path)
            else:
                with self._replacing(path) as draft:
                    figures.finish(figure, draft)

    def _remove(self, path: Path) -> None:
        """For a file that would be of other settings, or of an earlier run."""
        self._require_own_runs()
        if os.path.islink(path) or os.path.isfile(path):
            path.unlink()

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

    @staticmethod
    def _require_unused(mark: Path, paths: Sequence[Path]) -> None:
        for path in () if os.path.lexists(mark) else paths:
            if os.path.exists(path):
                raise InputError(
                    f"{path} is from no experiment, and would be overwritten. Name another folder."
                )

    def _require_own_runs(self) -> None:
        if os.path.islink(self._runs):
            raise InputError(
                f"{self._runs} is a symbolic link, and files outside the folder would be "
                "overwritten. Put a folder in its place, or name another folder."
            )


def _is_object(task: Task) -> bool:
    """An object may change unseen, so nothing of it is stored."""
    return isinstance(task, PolicyTask) and task.is_object
