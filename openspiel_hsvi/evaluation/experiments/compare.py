"""Running every method on every game."""

import contextlib
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from openspiel_hsvi.errors import InputError
from openspiel_hsvi.evaluation.experiments import dispatch
from openspiel_hsvi.evaluation.experiments.folder import Folder
from openspiel_hsvi.evaluation.experiments.plan import experiment_of
from openspiel_hsvi.evaluation.experiments.records import RunRecord


def compare(
    games: Sequence[str | os.PathLike] | str | os.PathLike,
    methods: Sequence[str] | None = None,
    *,
    callback: Callable[[RunRecord], object] | None = None,
    **settings: Any,
) -> list[RunRecord]:
    """Runs each method on each game in a process of its own, and writes tables and plots.

    A run that fails is a record with its cause. Runs that the folder already has are not repeated.

    Args:
        games: Game strings and paths, or one TOML file, whose keys the other arguments replace.
        methods: Those of `solve`. By default, "hsvi".
        callback: Called with each new record.
        **settings: `output`, the folder, and any of `horizons`, `epsilon`, `time_limit`,
            `memory_limit`, `discount`, `restore_recall`, `exploitability`, `jobs` and `scheduler`.
    """
    if not (callback is None or callable(callback)):
        raise InputError(f"the callback {callback!r} is not callable. Pass a function of a record.")
    given = {
        name: own for name, own in (settings | {"methods": methods}).items() if own is not None
    }
    experiment = experiment_of(games, given)
    tasks, home = experiment.tasks(), str(experiment.folder.resolve())
    folder = Folder(Path(experiment.output or ""))
    records = {task: folder.finished(task) for task in tasks}
    if pending := [task for task in tasks if records[task] is None]:
        if experiment.scheduler:
            runs = dispatch.run_on_cluster(pending, home, experiment.scheduler)
        else:
            runs = dispatch.run_locally(pending, home, int(experiment.jobs))
        with contextlib.closing(runs):
            for task, fields in runs:
                records[task] = record = folder.add(task, fields)
                folder.write_results(list(filter(None, records.values())))
                if callback is not None:
                    callback(record)
    finished = list(filter(None, records.values()))
    folder.write_all(finished)
    return finished
