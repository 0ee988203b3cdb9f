"""An experiment's folder. The files in `runs/` are the results, and the rest is made from them."""

import contextlib
import dataclasses
import os
import platform
import re
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import psutil

from openspiel_hsvi.adapters.loading.sources import file_digest
from openspiel_hsvi.evaluation.records import RunRecord, has_failed, record_of
from openspiel_hsvi.experiments import migrations, run_file, tables
from openspiel_hsvi.experiments.entries import stand_for
from openspiel_hsvi.experiments.outputs import Outputs
from openspiel_hsvi.experiments.run_file import Basis, Kept, StoredRun
from openspiel_hsvi.experiments.tasks import UNKNOWN, Task
from openspiel_hsvi.formats.writing import cannot_write, is_failure_to_write, write_pieces
from openspiel_hsvi.runtime.errors import InputError, shortened


class Folder:
    """An experiment's folder. It may be someone else's, so no symbolic link is written through.

    Once it is open, a write that fails raises nothing, and joins its `failures`.
    """

    def __init__(self, path: Path, home: str, has_policies: bool = False) -> None:
        """`home` is the folder from which the paths of games start."""
        self._runs, self._home, self._has_policies = path / "runs", home, has_policies
        self._outputs = Outputs(path, has_policies, self._write)
        self._kept: dict[Task, Kept] = {}
        self._unmoved: set[Task] = (
            set()
        )  # whose files for the match are still in the scratch folder
        self._with_result: set[Task] = set()  # whose files hold a result, even a stale one
        self._without_policy: dict[Task, RunRecord] = {}  # that are repeated for the match alone
        self.failures: list[str] = []
        self._refuse_linked_runs()
        mark = self._runs / "FORMAT"  # Other tools have folders named runs too.
        self._outputs.require_free(is_new=not os.path.lexists(mark))
        try:
            os.makedirs(self._runs, exist_ok=True)
        except (OSError, RecursionError) as error:
            why = getattr(error, "strerror", "it is nested too deeply")
            raise InputError(
                f"cannot make {shortened(str(self._runs))}: {why}. Check the path."
            ) from None
        is_marked = os.path.isfile(mark) and not os.path.islink(mark)
        if not (is_marked or self._write(mark, [f"{run_file.FORMAT}\n".encode()])):
            raise InputError(self.failures[0])
        if not self._outputs.has_list() and migrations.keep_measured_objects(path, self._write):
            self._outputs.start_list(migrations.unlisted_outputs(path))

    @contextlib.contextmanager
    def scratch(self) -> Iterator[str | None]:
        """A temporary folder for the matches' files, or None if there are no policies.

        It is new, so it holds no symbolic link. Those that dead processes have left are removed.
        """
        self._refuse_linked_runs()
        prefix = f".scratch-{platform.node()}-"  # Another machine may share the folder.
        for path in self._runs.iterdir():
            owner = re.fullmatch(re.escape(prefix) + r"(\d{1,9})-\w+", path.name)
            if owner and not psutil.pid_exists(int(owner[1])):
                shutil.rmtree(path, ignore_errors=True)
        if not self._has_policies:
            yield None
            return
        try:
            scratch = tempfile.TemporaryDirectory(
                "", f"{prefix}{os.getpid()}-", self._runs.absolute(), ignore_cleanup_errors=True
            )
        except OSError as error:
            raise InputError(cannot_write(self._runs, error)) from None
        with scratch as made:
            yield made

    def finished(
        self, task: Task, identity_of: Callable[[Task], str | None] = lambda _: UNKNOWN
    ) -> RunRecord | None:
        """The task's stored record, or None if its run has to be made.

        `identity_of` gives the present identity of a game that is code.
        """
        path = self._runs / f"{task.name}.json"
        if not os.path.isfile(path):
            return None
        stored = run_file.read(path, task, self._home)
        if not has_failed(stored.record):
            self._with_result.add(task)
        if not run_file.is_current(stored, task, identity_of):
            return None
        if task.scratch and self._lacks_policy(task, stored):
            self._without_policy[task] = stored.record
            return None
        self._kept[task] = stored.kept
        return _named(stored.record, task)

    def add(self, task: Task, fields: dict[str, Any]) -> RunRecord:
        """Stores a run, and returns its record. One that failed replaces no result."""
        fields = dict(fields)
        basis = Basis.of(task, fields.pop("identity", UNKNOWN if task.names_code else None))
        kept = self._kept[task] = self._keep(task, fields.pop("kept", None))
        shown = {name: value for name, value in task.settings.items() if name in tables.COLUMNS}
        record = record_of(shown | {"exploitability": None, "run": task.name} | fields)
        self.failures += filter(is_failure_to_write, [record.cause, kept.get("cause", "")])
        if not (has_failed(record) and task in self._with_result):
            text = run_file.text_of(task, StoredRun(record, kept, basis))
            self._write(self._runs / f"{task.name}.json", [text.encode()])
        elif task in self._without_policy:
            self._kept[task] = {"cause": record.cause}
            record = self._without_policy[task]
        return _named(record, task)

    def kept(self, task: Task) -> Kept:
        """The `Kept` of a task that `finished` has found, or that `add` has stored."""
        return self._kept[task]

    def kept_file(self, task: Task) -> str:
        """The path of the saved policy, or of the plans, that the task has left for the match."""
        if task in self._unmoved:
            return task.draft
        return str(self._runs.absolute() / (task.name + task.SUFFIX))

    def write_results(self, records: Sequence[RunRecord]) -> None:
        self._outputs.write_results(records)

    def write_all(self, records: Sequence[RunRecord]) -> None:
        self.failures += list(self._outputs.write_all(records))

    def _lacks_policy(self, task: Task, stored: StoredRun) -> bool:
        """Whether a run that can enter a match has to be repeated for its policy."""
        if "sha256" in stored.kept:
            return file_digest(self.kept_file(task)) != stored.kept["sha256"]
        if "cause" in stored.kept:
            return is_failure_to_write(stored.kept["cause"])
        return stored.record.objective is not None

    def _keep(self, task: Task, kept: Kept | None) -> Kept:
        """Moves a task's file into `runs/`. An empty `kept` says that it has written one."""
        if kept != {}:
            return kept or {}
        digest = file_digest(task.draft) or ""
        if self._write(Path(self.kept_file(task)), _pieces(task.draft)):
            os.remove(task.draft)
        else:
            self._unmoved.add(task)
        return {"sha256": digest}

    def _write(self, path: Path, pieces: Iterable[bytes]) -> bool:
        self._refuse_linked_runs()
        try:
            if os.path.islink(path):
                path.unlink()
            write_pieces(path, pieces)
            return True
        except OSError as error:
            self.failures.append(cannot_write(path, error))
        except InputError as error:
            self.failures.append(str(error))
        return False

    def _refuse_linked_runs(self) -> None:
        if os.path.islink(self._runs):
            raise InputError(
                f"{self._runs} is a symbolic link, and files outside the folder would be "
                "overwritten. Put a folder in its place, or name another folder."
            )


def _named(record: RunRecord, task: Task) -> RunRecord:
    """A stored record, with what this experiment calls its game and its method."""
    has_text = type(task) is Task and task.packed_method is None
    return dataclasses.replace(
        record,
        game=task.game_name or task.game,
        method=task.method_name or task.method,
        game_text=None if task.game == stand_for(task.game_name) else task.game,
        method_text=task.method if has_text else None,
    )


def _pieces(path: str) -> Iterator[bytes]:
    with open(path, "rb") as file:
        while piece := file.read(2**20):
            yield piece
