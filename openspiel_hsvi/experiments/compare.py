"""Running every method, and measuring every policy, on every game."""

import contextlib
import dataclasses
import functools
import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, Never

from openspiel_hsvi.adapters.loading.load import GameLike
from openspiel_hsvi.adapters.loading.sources import is_python_file, named_files
from openspiel_hsvi.algorithms.method_spec import Code
from openspiel_hsvi.evaluation.records import RunRecord
from openspiel_hsvi.experiments import cluster, head_to_head, processes, runs
from openspiel_hsvi.experiments.folder import Folder
from openspiel_hsvi.experiments.settings import Experiment, experiment_of
from openspiel_hsvi.experiments.tasks import UNKNOWN, Finished, IdentityTask, PolicyTask, Task
from openspiel_hsvi.runtime.errors import InputError, shortened


def compare(
    games: Sequence[GameLike] | Mapping[str, GameLike] | GameLike,
    methods: Sequence[str | Code] | Mapping[str, str | Code] | None = None,
    *,
    policies: Sequence[Any] | Mapping[str, Any] | None = None,
    output: str | os.PathLike | None = None,
    horizons: Sequence[int] | None = None,
    epsilon: float | None = None,
    iterations: int | None = None,
    seeds: int | Sequence[int] | None = None,
    time_limit: float | None = None,
    memory_limit: float | None = None,
    discount: float | None = None,
    restore_recall: bool | None = None,
    literal: bool | None = None,
    exploitability: bool | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    callback: Callable[[RunRecord], object] | None = None,
    **unknown: Never,
) -> list[RunRecord]:
    """Runs each method on each game in a process of its own, and writes tables and plots.

    A run that fails is a record with its cause. Runs that the folder already has are not repeated,
    unless their game, their method or their policy may have changed. A file that cannot be written
    gives a warning, and costs no record.

    The average and the last iterate of every iterative method are measured at the same iterations,
    off the clock. If one of these methods cannot fold the game, none does.

    A setting that is None has the value in the TOML file, if there is one, or else its default.
    A TOML file that names Python code or a scheduler gives a warning before either is used.

    Policies are measured exactly, and stand beside the methods. Each policy and each method's last
    policy then also meets each other, which gives the records their `head_to_head` values. With
    other than two players or a general sum, a policy gets only its exploitability, and no method
    runs.

    Args:
        games: A list of games, or a mapping from names to them, or one game or TOML file. A game
            is whatever `solve` takes, also a loaded one. The TOML file's keys are the names of
            these arguments, other than `callback`.
        methods: A list of methods, or a mapping from names to them. Each is what `solve` takes: a
            text such as "cfr+", "dcfr(alpha=2)" or "FILE.py:NAME", a `Rule`, or a function of a
            `SequenceFormGame`. The last three run again at each call. By default, "hsvi" alone.
            With policies, the list may be empty.
        policies: A list of policies, or a mapping from names to them. Each is "uniform", the path
            of a saved policy, a checkpoint or a JSON table, or "FILE.py:NAME". Or it is an object,
            which is measured in this process: an OpenSpiel policy, a `TensorPolicy`, a `Mixture`,
            a table, a function of `(player, tensors, legal)`, or a tuple for the seats. Code and
            objects are measured at each call.
        output: The folder for the results. It must be given, here or in the TOML file.
        horizons: Numbers of steps. Models, and game strings that leave their parameter `horizon`
            out, run once with each. Other games run once.
        epsilon: The gap to reach, in each game's own payoffs. By default, 0.001, or 0 if
            `iterations` is given, so that all of those are run.
        iterations: The most iterations for each run. By default, there is no limit.
        seeds: A list of seeds, or a count of them from 0 up. A method that takes a seed runs once
            with each, and meets the others with the first. Other methods run once.
        time_limit: The seconds for each run. By default, 60.
        memory_limit: The gigabytes for each run. By default, 3.
        discount: A discount in place of that of each model.
        restore_recall: Whether to solve the games in which the players forget nothing. By default,
            False.
        literal: Whether to take a poker endgame as OpenSpiel plays it, although its big blind is
            not half of its `potSize`. By default, False.
        exploitability: Whether to measure that of HSVI's policies after each run. By default, True.
        jobs: The number of runs that go on at once on this machine. By default, 1.
        scheduler: The address of a Dask scheduler, whose workers then make the methods' runs. It
            excludes `jobs`. Policies are measured on this machine.
        callback: A function that is called with the `RunRecord` of each new run, which has no
            head-to-head values yet.
        **unknown: Nothing. Any other name is refused, with the one that may have been meant.

    Returns:
        A `RunRecord` for each game, horizon, method or policy, and seed, in that order, with those
        of earlier calls that were not repeated.

    Raises:
        InputError: A setting or the TOML file is refused, a policy's file is missing, or the
            folder cannot be used.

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
        "iterations": iterations,
        "seeds": seeds,
        "time_limit": time_limit,
        "memory_limit": memory_limit,
        "discount": discount,
        "restore_recall": restore_recall,
        "literal": literal,
        "exploitability": exploitability,
        "jobs": jobs,
        "scheduler": scheduler,
        **unknown,
    }
    records, failure = run_experiment(games, settings, callback)
    if failure:
        warnings.warn(failure, stacklevel=2)
    return records


def run_experiment(
    games: object, settings: Mapping[str, Any], callback: Callable[[RunRecord], object] | None
) -> tuple[list[RunRecord], str]:
    """The records of `compare`, and a message on the files that were not written, if any."""
    processes.require_fork()
    given = {name: value for name, value in settings.items() if value is not None}
    experiment = experiment_of(games, given)
    _announce_files(experiment, experiment.written_method_files())  # The next line runs them.
    tasks, home = experiment.tasks(), str(experiment.folder.resolve())
    folder = Folder(Path(experiment.output or ""), home, bool(experiment.policies))
    _announce_files(experiment, _code_of(experiment, tasks))
    with folder.scratch() as scratch, processes.local_pool(int(experiment.jobs)) as pool:
        runner = _Runner(experiment, home, pool)
        playing = None, experiment.seed_list[0]
        tasks = [dataclasses.replace(t, scratch=scratch) if t.seed in playing else t for t in tasks]
        found = {task: folder.finished(task, runner.identity_of) for task in tasks}
        pending = [task for task in tasks if found[task] is None]
        if "scheduler" not in given:
            _announce_scheduler(experiment, pending)
        with contextlib.closing(runner.run(pending)) as results:
            for task, fields in results:
                found[task] = record = folder.add(task, fields)
                folder.write_results(list(filter(None, found.values())))
                if callback is not None:
                    callback(record)
        records = {task: stored for task, stored in found.items() if stored}
        finished = list(records.values())
        if experiment.policies:
            matches = head_to_head.matches_of(records, folder)
            played: dict[Task, RunRecord] = {
                task: stored
                for task in matches.values()
                if (stored := folder.finished(task, runner.identity_of))
            }
            unplayed = [task for task in matches.values() if task not in played]
            played |= {task: folder.add(task, fields) for task, fields in runner.run(unplayed)}
            finished = list(head_to_head.with_values(records, matches, played, folder))
    folder.write_all(finished)
    return finished, _summary(folder.failures)


class _Runner:
    """Sends each task to where it runs: the cluster, a local process, or this process."""

    def __init__(self, experiment: Experiment, home: str, pool: processes.LocalPool) -> None:
        self._experiment, self._home, self._pool = experiment, home, pool
        self._answers: dict[tuple[str, int | None], dict[str, Any]] = {}

    def identity_of(self, task: Task) -> str | None:
        """The identity that the task's game has on this machine, or None if it is not code."""
        return self._identified(task).get("identity", UNKNOWN)

    def run(self, tasks: Sequence[Task]) -> Finished:
        """Runs the tasks. Objects come last, so that they slow no run, and a crash loses none."""
        remote = self._parcels([task for task in tasks if _may_be_remote(self._experiment, task)])
        objects = [task for task in tasks if isinstance(task, PolicyTask) and task.is_object]
        elsewhere = {*remote, *objects}
        if remote:
            yield from cluster.run_on_cluster(remote, self._home, self._experiment.scheduler or "")
        if local := [task for task in tasks if task not in elsewhere]:
            yield from processes.run_locally(local, self._home, self._pool)
        if objects:
            policies, games = self._experiment.named_policies, self._experiment.named_games
            yield from runs.measure_objects(objects, policies, games, self._home)

    def _parcels(self, tasks: Sequence[Task]) -> dict[Task, cluster.Parcel]:
        """The files that a worker needs for each task. A game of unknown identity gets none."""
        parcel_of, parcels = functools.cache(cluster.parcel_of_game), {}
        for task in tasks:
            is_data = bool(named_files(task.game)) and not task.names_code
            if is_data:
                parcels[task] = parcel_of(task.game, self._home, None, tuple(task.method_files))
            elif (identity := self.identity_of(task)) != UNKNOWN:
                modules = *self._identified(task)["modules"], *task.method_files
                parcels[task] = parcel_of(task.game, self._home, identity, modules)
        return parcels

    def _identified(self, task: Task) -> dict[str, Any]:
        if (case := (task.game, task.horizon)) not in self._answers:
            self._answers[case] = self._pool.servers.run(IdentityTask.of(task), self._home)
        return self._answers[case]


def _may_be_remote(experiment: Experiment, task: Task) -> bool:
    """Whether a Dask worker may do the task, which holds only for a method's run.

    A policy's files and packages are on this machine, and its plans are too large to send.
    """
    return bool(experiment.scheduler) and type(task) is Task


def _summary(failures: Sequence[str]) -> str:
    if not failures:
        return ""
    first, *others = dict.fromkeys(failures)
    more = f" Other files that were not written: {len(others)}." * bool(others)
    return f"the folder is not up to date: {first}{more} The same command then completes it."


def _code_of(experiment: Experiment, tasks: Sequence[Task]) -> list[str]:
    """The Python files of the games, and those of the policies that the TOML file names."""
    code = [task.game for task in tasks if is_python_file(task.game)]
    if experiment.has_written_policies:
        policies = (task for task in tasks if isinstance(task, PolicyTask))
        code += [task.file for task in policies if task.file and task.is_code]
    return code


def _announce_files(experiment: Experiment, code: Sequence[str]) -> None:
    if files := ", ".join(map(repr, dict.fromkeys(code))):
        _announce(experiment, f"runs the Python code in {shortened(files, 1000)}")


def _announce_scheduler(experiment: Experiment, tasks: Sequence[Task]) -> None:
    if any(_may_be_remote(experiment, task) for task in tasks):
        _announce(
            experiment,
            f"connects to the Dask scheduler at {shortened(repr(experiment.scheduler))}, which "
            "gets the games' files and can run code here",
        )


def _announce(experiment: Experiment, act: str) -> None:
    """Warns of what a TOML file does. It looks like mere data, so its user may not have read it."""
    if experiment.file is not None:
        warnings.warn(
            f"{experiment.file} {act}. Use only experiments that you trust.", stacklevel=5
        )
