"""Running every method on every game."""

import contextlib
import os
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from openspiel_hsvi.adapters.loading.sources import is_python_file
from openspiel_hsvi.errors import InputError, shortened
from openspiel_hsvi.evaluation.experiments import cluster, dispatch
from openspiel_hsvi.evaluation.experiments.folder import Folder
from openspiel_hsvi.evaluation.experiments.plan import Experiment, Task, experiment_of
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
    A TOML file that names a game in Python or a scheduler gives a warning before either is used.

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
    folder = Folder(Path(experiment.output or ""), home)
    records = {task: folder.finished(task) for task in tasks}
    if pending := [task for task in tasks if records[task] is None]:
        _announce(experiment, pending, "scheduler" in given)
        if experiment.scheduler:
            runs = cluster.run_on_cluster(pending, home, experiment.scheduler)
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


def _announce(experiment: Experiment, tasks: Sequence[Task], is_scheduler_given: bool) -> None:
    """A TOML file looks like mere data, and its user may not have read it."""
    if experiment.file is None:
        return
    acts = []
    if games := dict.fromkeys(task.game for task in tasks if is_python_file(task.game)):
        acts.append(f"runs the Python code in {shortened(', '.join(map(repr, games)), 1000)}")
    if experiment.scheduler and not is_scheduler_given:
        acts.append(
            f"connects to the Dask scheduler at {shortened(repr(experiment.scheduler))}, which "
            "gets the games' files and can run code here"
        )
    if acts:
        warnings.warn(
            f"{experiment.file} {', and '.join(acts)}. Use only experiments that you trust.",
            stacklevel=3,
        )
