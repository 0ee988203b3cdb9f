"""An experiment's folder. The files in `runs/` are the results, and the rest is made from them."""

import dataclasses
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from openspiel_hsvi.errors import InputError
from openspiel_hsvi.evaluation.experiments import tables
from openspiel_hsvi.evaluation.experiments.plan import Task
from openspiel_hsvi.evaluation.experiments.records import RunRecord, record_of
from openspiel_hsvi.formats.text import read_text, write_text

FORMAT = "openspiel-hsvi run"
VERSION = 1

_PLOTS = "exploitability", "time_by_horizon"
_OUTPUTS = "results.csv", "traces.csv", "machines.json", "table.md", "table.tex"


class Folder:
    def __init__(self, path: Path) -> None:
        self._path, self._runs = path, path / "runs"
        names = *_OUTPUTS, *(name + suffix for name in _PLOTS for suffix in (".png", ".pdf"))
        mark = self._runs / "FORMAT"
        for name in () if mark.exists() else names:
            if (path / name).exists():
                raise InputError(
                    f"{path / name} is from no experiment, and would be overwritten. "
                    "Name another folder."
                )
        try:
            self._runs.mkdir(parents=True, exist_ok=True)
            mark.write_text(f"{FORMAT}\n")  # Other tools have folders named runs too.
        except OSError as error:
            raise InputError(
                f"cannot make {self._runs}: {error.strerror}. Check the path."
            ) from None

    def finished(self, task: Task) -> RunRecord | None:
        path = self._runs / f"{task.name}.json"
        if not path.exists():
            return None
        try:
            content = json.loads(read_text(path))
            if content["version"] <= VERSION:
                record = record_of(content["record"])
                return None if record.status == "crashed" else record  # The cause may have passed.
        except (ValueError, LookupError, TypeError):
            raise InputError(f"{path} is damaged. Delete it, and its run is repeated.") from None
        raise InputError(
            f"{path} has the format version {content['version']}, which is newer than the "
            f"{VERSION} that this openspiel-hsvi reads. Upgrade it."
        )

    def add(self, task: Task, fields: dict[str, Any]) -> RunRecord:
        settings = dataclasses.asdict(task)
        shown = {name: own for name, own in settings.items() if name in tables.COLUMNS}
        record = record_of(shown | {"exploitability": None, "run": task.name} | fields)
        content = {"format": FORMAT, "version": VERSION, "task": settings}
        text = json.dumps(content | {"record": dataclasses.asdict(record)})
        write_text(self._runs / f"{task.name}.json", text + "\n")
        return record

    def write_results(self, records: Sequence[RunRecord]) -> None:
        write_text(self._path / "results.csv", tables.results_csv(records))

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
            write_text(self._path / name, text)
        for name, plot in zip(
            _PLOTS, (curves.plot_exploitability, curves.plot_time_by_horizon), strict=True
        ):
            paths = [self._path / (name + suffix) for suffix in (".png", ".pdf")]
            try:
                figure = plot(records)
            except curves.NothingToPlot:
                figure = None
            for path in paths:
                if figure is None:
                    path.unlink(missing_ok=True)  # It would be of other settings.
                else:
                    figures.finish(figure, path)
