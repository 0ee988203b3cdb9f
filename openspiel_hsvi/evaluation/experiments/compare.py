"""Running every method on every game."""

import contextlib
import os
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Never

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
    output: str | os.PathLike | None = None,
    horizons: Sequence[int] | None = None,
    epsilon: float | None = None,
    time_limit: float | None = None,
    memory_limit: float | None = None,
    discount: float | None = None,
    restore_recall: bool | None = None,
    exploitability: bool | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    callback: Callable[[RunRecord], object] | None = None,
    **unknown: Never,
) -> list[RunRecord]:
    """Runs each method on each game in a process of its own, and writes tables and plots.

    A run that fails is a record with its cause. Runs that the folder already has are not repeated.
    A setting that is None has the value in the TOML file, if there is one, or else its default.
    A TOML file that names a game in Python or a scheduler gives a warning before either is used.

    Args:
        games: Game strings and paths of game files, or one TOML file. Its keys are the names of
            these arguments, other than `callback`.
        methods: Names of methods that `solve` knows, such as "hsvi", "lp" and "cfr+". By default,
            "hsvi" alone.
        output: The folder for the results. It must be given, here or in the TOML file.
        horizons: Numbers of steps. Model files, and games that leave their parameter `horizon`
            out, run once with each. Other games run once.
        epsilon: The gap to reach, in each game's own payoffs. By default, 0.001.
        time_limit: The seconds for each run. By default, 60.
        memory_limit: The gigabytes for each run. By default, 3.
        discount: A discount in place of that of each model file.
        restore_recall: Whether to solve the games in which the players forget nothing. By default,
            False.
        exploitability: Whether to measure that of HSVI's policies after each run. By default, True.
        jobs: The number of runs that go on at once on this machine. By default, 1.
        scheduler: The address of a Dask scheduler, whose workers then make the runs. It excludes
            `jobs`.
        callback: A function that is called with the `RunRecord` of each new run.
        **unknown: Nothing. Any other name is refused, with the one that may have been meant.

    Returns:
        A `RunRecord` for each game, horizon and method, in that order, with those of earlier calls
        that were not repeated.

    Raises:
        InputError: A setting or the TOML file is refused, or the folder cannot be written.

    Example:
        >>> import openspiel_hsvi as hsvi
        >>> runs = hsvi.compare(["kuhn_poker"], ["hsvi", "lp"], output="results")  # doctest: +SKIP
        >>> [(run.method, run.status) for run in runs]  # doctest: +SKIP
        [('hsvi', 'converged'), ('lp', 'converged')]
    """
    if not (callback is None or callable(callback)):
        raise InputError(f"the callback {callback!r} is not callable. Pass a function of a record.")
    settings = {
        "methods": methods,
        "output": output,
        "horizons": horizons,
        "epsilon": epsilon,
        "time_limit": time_limit,
        "memory_limit": memory_limit,
        "discount": discount,
        "restore_recall": restore_recall,
        "exploitability": exploitability,
        "jobs": jobs,
        "scheduler": scheduler,
        **unknown,
    }
    given = {name: own for name, own in settings.items() if own is not None}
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
