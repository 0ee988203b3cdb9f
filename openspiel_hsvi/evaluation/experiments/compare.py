"""Running every method, and measuring every policy, on every game."""

import contextlib
import dataclasses
import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, Never

from openspiel_hsvi.adapters.loading.sources import is_python_file
from openspiel_hsvi.errors import InputError, shortened
from openspiel_hsvi.evaluation.experiments import cluster, dispatch, head_to_head, measuring
from openspiel_hsvi.evaluation.experiments.folder import Folder
from openspiel_hsvi.evaluation.experiments.plan import Experiment, experiment_of
from openspiel_hsvi.evaluation.experiments.records import RunRecord
from openspiel_hsvi.evaluation.experiments.tasks import PolicyTask, Task


def compare(
    games: Sequence[str | os.PathLike] | str | os.PathLike,
    methods: Sequence[str] | None = None,
    *,
    policies: Sequence[Any] | Mapping[str, Any] | None = None,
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
    A TOML file that names Python code or a scheduler gives a warning before either is used.

    Policies are measured exactly, and stand beside the methods. Each policy and each method's last
    policy then also meets each other, which gives the records their `head_to_head` values.

    Args:
        games: Game strings and paths of game files, or one TOML file. Its keys are the names of
            these arguments, other than `callback`.
        methods: Names of methods that `solve` knows, such as "hsvi", "lp" and "cfr+". By default,
            "hsvi" alone. With policies, the list may be empty.
        policies: A list of policies, or a mapping from names to them. Each is "uniform", the path
            of a saved policy, a checkpoint or a JSON table, or "FILE.py:NAME". Or it is an object,
            which is measured in this process at each call: an OpenSpiel policy, a `TensorPolicy`,
            a `Mixture`, a table, a function of `(player, tensors, legal)`, or a pair for the seats.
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
        scheduler: The address of a Dask scheduler, whose workers then make the methods' runs. It
            excludes `jobs`. Policies are measured on this machine.
        callback: A function that is called with the `RunRecord` of each new run, which has no
            head-to-head values yet.
        **unknown: Nothing. Any other name is refused, with the one that may have been meant.

    Returns:
        A `RunRecord` for each game, horizon, and method or policy, in that order, with those of
        earlier calls that were not repeated.

    Raises:
        InputError: A setting or the TOML file is refused, a policy's file is missing, or the
            folder cannot be written.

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
        "policies": policies,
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
    folder = Folder(Path(experiment.output or ""), home, bool(experiment.policies))
    with folder.scratch() as scratch:
        tasks = [dataclasses.replace(task, scratch=scratch) for task in tasks]
        found = {task: folder.finished(task) for task in tasks}
        pending = [task for task in tasks if found[task] is None]
        _announce(experiment, pending, "scheduler" in given)
        with contextlib.closing(_run(experiment, pending, home)) as runs:
            for task, fields in runs:
                found[task] = record = folder.add(task, fields)
                folder.write_results(list(filter(None, found.values())))
                if callback is not None:
                    callback(record)
        records = {task: own for task, own in found.items() if own}
        finished = list(records.values())
        if experiment.policies:
            matches = head_to_head.matches_of(records, folder)
            played: dict[Task, RunRecord] = {
                task: own for task in matches.values() if (own := folder.finished(task))
            }
            unplayed = [task for task in matches.values() if task not in played]
            announced = {task.game for task in pending}
            _announce(experiment, [task for task in unplayed if task.game not in announced], True)
            with contextlib.closing(_run(experiment, unplayed, home)) as runs:
                played |= {task: folder.add(task, fields) for task, fields in runs}
            finished = list(head_to_head.with_values(records, matches, played, folder))
    folder.write_all(finished)
    return finished


def _run(experiment: Experiment, tasks: Sequence[Task], home: str) -> dispatch.Finished:
    """Objects come last, so that they take no time from a run, and a crash loses none."""
    remote = [task for task in tasks if _is_remote(experiment, task)]
    objects = [task for task in tasks if isinstance(task, PolicyTask) and task.is_object]
    elsewhere = {*remote, *objects}
    if remote:
        yield from cluster.run_on_cluster(remote, home, experiment.scheduler or "")
    if local := [task for task in tasks if task not in elsewhere]:
        yield from dispatch.run_locally(local, home, int(experiment.jobs))
    if objects:
        yield from measuring.measure_objects(objects, experiment.named_policies, home)


def _is_remote(experiment: Experiment, task: Task) -> bool:
    """A policy's files and packages are on this machine, and its plans are too large to send."""
    return bool(experiment.scheduler) and type(task) is Task


def _announce(experiment: Experiment, tasks: Sequence[Task], is_scheduler_given: bool) -> None:
    """A TOML file looks like mere data, and its user may not have read it."""
    if experiment.file is None:
        return
    acts, code = [], [task.game for task in tasks if is_python_file(task.game)]
    if experiment.has_written_policies:
        policies = (task for task in tasks if isinstance(task, PolicyTask))
        code += [task.file for task in policies if task.file and task.attribute is not None]
    if files := dict.fromkeys(code):
        acts.append(f"runs the Python code in {shortened(', '.join(map(repr, files)), 1000)}")
    if not is_scheduler_given and any(_is_remote(experiment, task) for task in tasks):
        acts.append(
            f"connects to the Dask scheduler at {shortened(repr(experiment.scheduler))}, which "
            "gets the games' files and can run code here"
        )
    if acts:
        warnings.warn(
            f"{experiment.file} {', and '.join(acts)}. Use only experiments that you trust.",
            stacklevel=3,
        )
