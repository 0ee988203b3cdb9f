"""Running a method on a game, and measuring a policy on it.

Each goes on in a process of its own, which reports as it goes, since it may be killed. Only a
policy that is a Python object is measured in the caller's process.
"""

import contextlib
import importlib.metadata
import math
import os
import platform
import re
import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import groupby
from pathlib import Path
from typing import Any, cast

import pyspiel

import openspiel_hsvi
from openspiel_hsvi.adapters.factoring.builtin import is_stock
from openspiel_hsvi.adapters.hooks import require_as_meant
from openspiel_hsvi.adapters.loading.load import GameLike
from openspiel_hsvi.algorithms.anytime import Method, Run, exploitabilities
from openspiel_hsvi.algorithms.job import Job
from openspiel_hsvi.algorithms.method_spec import method_spec
from openspiel_hsvi.algorithms.result import Result
from openspiel_hsvi.evaluation.conversions import need_of, problems_of, require_whole
from openspiel_hsvi.evaluation.records import MEASURED
from openspiel_hsvi.evaluation.responses import achieved_bounds, exploitability, measure
from openspiel_hsvi.evaluation.saved import saved_policy
from openspiel_hsvi.experiments.game_identity import identity_of
from openspiel_hsvi.experiments.head_to_head import PlanWriter, sequences_of, why_no_match
from openspiel_hsvi.experiments.tasks import Finished, PolicyTask, Send, Task, refusal
from openspiel_hsvi.policies.forms.matrices import GeneralSequences
from openspiel_hsvi.policies.forms.sequences import Sequences
from openspiel_hsvi.policies.users.python_file import policy_in, refusing_errors
from openspiel_hsvi.policies.users.tensor import TensorPolicy
from openspiel_hsvi.problems.kinds import ModelProblem
from openspiel_hsvi.problems.opening import problem_of
from openspiel_hsvi.problems.problem import GameProblem
from openspiel_hsvi.runtime import machine
from openspiel_hsvi.runtime.arrays import Floats
from openspiel_hsvi.runtime.budget import Budget, OutOfBudget
from openspiel_hsvi.runtime.errors import InputError, SolverError, refusing_exhaustion
from openspiel_hsvi.runtime.reporting import flipped

# Without iterates, a point joins the trace when the time has grown by the first factor, and has its
# policy kept for measuring when it has grown by the second.
_TRACE_GROWTH, _POLICY_GROWTH = 1.02, 1.5
_MAX_HISTORIES = 500_000
# Measuring the earlier policies stops after so many times the run's own time, or so many seconds.
_EFFORT, _LEAST_SECONDS = 3.0, 0.3
_PACKAGES = "open_spiel", "numpy", "scipy", "numba", "highspy", "ortools", "cvxpy", "ecos"


class _Tracer:
    """Sends a run's bounds over time, and keeps some of its policies to be measured afterwards."""

    def __init__(self, task: Task, is_exact: bool, budget: Budget, send: Send) -> None:
        self._budget, self._send = budget, send
        self._is_exact, self._is_wanted = is_exact, task.exploitability
        self._traced = self._measured = -math.inf
        self._count = 0
        self._method: Method | None = None
        self._rated: tuple | None = None  # the last point, if it has the iterates' figures
        self.policies: dict[int, Any] = {}  # by their places in the trace

    def watch(self, run: Run) -> None:
        now = run.history[-1]
        with self._budget.measuring():
            if self._method is None:
                self._method = run.method
                self._send("conversion", run.history[0].seconds)
            if iterates := exploitabilities(run.method):
                self._add(now, None, iterates)
            elif now.seconds >= _TRACE_GROWTH * self._traced:
                is_due = now.seconds >= _POLICY_GROWTH * self._measured
                self._add(now, run.method.policy if is_due else None)

    def end(self, result: Result) -> None:
        self._send("pause", True)
        self._send("conversion", result.history[0].seconds if result.history else result.seconds)
        if self._rated != (result.iterations, result.lower_bound, result.upper_bound):
            iterates = None
            with contextlib.suppress(OutOfBudget):
                iterates = exploitabilities(self._method) if self._method else None
            self._add(result, lambda: result.policy, iterates)

    def _add(
        self,
        now: Any,
        policy: Callable[[], Any] | None,
        iterates: tuple[float, float | None] | None = None,
    ) -> None:
        point = now.iterations, now.lower_bound, now.upper_bound
        # The policy has the best strategies so far, which may not be the present average.
        value = now.gap / 2 if iterates or (self._is_exact and now.iterations) else None
        figures = [figure and max(figure, 0.0) for figure in iterates or (value, None)]
        self._send("point", [[now.seconds, *point, *figures], value])
        if policy is not None and self._is_wanted and not self._is_exact:
            self.policies[self._count], self._measured = policy(), now.seconds
        self._traced, self._count = now.seconds, self._count + 1
        self._rated = point if iterates else None


def run_method(task: Task, send: Send) -> None:
    """Runs the task's method on its game, and then measures the policies that it went through.

    It sends the seconds of the `conversion`, each `point` of the trace, the `result`, what it has
    `kept` for the match, the game's `identity`, and each `exploitability`.
    """
    try:
        send("pause", True)  # A user's objects and files may import anything.
        job = Job(
            spec=task.spec,
            method=(method := method_spec(task.method_like)),
            epsilon=task.epsilon,
            time_limit=task.time_limit,
            iterations=task.max_iterations,
            seed=task.seed,
            fold=task.fold,
        )
        send("pause", False)
        budget = Budget(task.memory_limit, lambda is_paused: send("pause", is_paused))
        tracer = _Tracer(task, method.entry.is_measured, budget, send)
        result = job.run(budget, tracer.watch)
        tracer.end(result)
    except (InputError, SolverError) as error:
        status = "refused" if isinstance(error, InputError) else "crashed"
        send("result", {"status": status, "cause": str(error)})
        return
    fields: dict[str, Any] = {
        "status": "converged" if result.converged else result.stop_reason,
        "objective": result.objective,
        "factoring": result.factoring,
        "peak_megabytes": _peak_megabytes(),
        "ran": task.method if task.method_files else result.method,  # The path may be a copy's.
        "remark": result.remark,
    }
    if task.scratch:
        fields["kept"] = {"cause": "its process ended while it saved its policy. Raise the limits."}
    send("result", fields)
    if task.scratch:
        send("kept", _save_policy(result, task))
    if problem := problem_of(result.policy):
        send("identity", identity_of(problem, task))

    # A walked tree's policy is a table, which a factoring would have to ask state by state.
    end, is_model = None, isinstance(problem, ModelProblem)
    with contextlib.suppress(InputError):  # The game is too large, or has no end.
        for place in _coarse_to_fine(list(tracer.policies)):
            if end is not None and time.perf_counter() > end:
                break
            value = exploitability(
                cast(GameLike, job.spec.game),
                tracer.policies[place],
                max_histories=_MAX_HISTORIES,
                factoring="auto" if result.factoring or is_model else None,
                memory_limit=task.memory_limit,
            )
            send("exploitability", [place, max(value, 0.0)])
            end = end or time.perf_counter() + max(_EFFORT * result.seconds, _LEAST_SECONDS)


def _peak_megabytes() -> int:
    import resource  # Windows lacks it, and `compare` has to get as far as saying so.

    unit = 1e6 if sys.platform == "darwin" else 1e6 / 1024
    return round(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / unit)


def _save_policy(result: Result, task: Task) -> dict[str, str]:
    """Saves the policy for the match, and returns the cause if it cannot."""
    try:
        with refusing_exhaustion():
            if (problem := problem_of(result.policy)) and not problem.walker.has_end:
                return {"cause": f"{problem.name} has no end. Give it a horizon."}
            # Weights for merged states may fill a file of gigabytes that no match could use. A
            # built-in factoring is soon sized, and HSVI's policies do not grow with the form.
            is_built_in = problem and problem.factored and is_stock(problem.factored.factoring)
            may_be_vast = is_built_in and result.method != "hsvi"
            if may_be_vast and (cause := why_no_match(task, sequences_of(task))):
                return {"cause": cause}
            result.save(task.draft)
    except InputError as error:
        return {"cause": str(error)}
    return {}


def _coarse_to_fine(places: list[int]) -> list[int]:
    """Orders the places so that the last comes first, and any prefix spans the whole run."""
    return list(dict.fromkeys(place for stride in (8, 4, 2, 1) for place in places[::-stride]))


def measure_policy(task: PolicyTask, send: Send) -> None:
    """Measures a policy that a text names. Each `pause` that it sends restarts the time limit."""
    send("pause", True)
    try:
        game = sequences_of(task)
        with refusing_exhaustion(), _opened(task, game) as policy:
            fields = _measures(task, game, policy, lambda: send("pause", True))
    except InputError as error:
        send("result", refusal(error))
    else:
        send("result", fields | {"peak_megabytes": _peak_megabytes()})
        send("identity", identity_of(cast(GameProblem, game.problem), task))


def measure_objects(
    tasks: Sequence[PolicyTask], objects: Mapping[str, Any], games: Mapping[str, Any], home: str
) -> Finished:
    """Measures the policies that are objects. A game is converted once for all of them.

    Both mappings go by name.
    """
    here = {"machine": this_machine()}
    for _, group in groupby(tasks, lambda task: task.case):
        first = (same_game := list(group))[0]
        try:
            with contextlib.chdir(home):
                game = sequences_of(first, games[first.game_name] if first.packed_game else None)
        except InputError as error:
            yield from [(task, refusal(error) | here) for task in same_game]
            continue
        for task in same_game:
            try:
                with refusing_exhaustion(), refusing_errors(Path(task.method)):
                    policy = _with_tensors(objects[task.method], game.problem.game)
                    fields = _measures(task, game, policy, lambda: None)
            except InputError as error:
                fields = refusal(error)
            yield task, fields | here


@contextlib.contextmanager
def _opened(task: PolicyTask, game: Sequences) -> Iterator[Any]:
    if task.file is None:
        yield pyspiel.UniformPolicy()
    elif task.attribute is None:
        yield saved_policy(Path(task.start, task.file), cast(GameLike, task.spec.game))
    else:
        with contextlib.chdir(task.start or os.curdir), refusing_errors(Path(task.file)):
            yield policy_in(Path(task.file), task.attribute, game.problem.game)


def _with_tensors(policy: Any, game: pyspiel.Game) -> Any:
    """Wraps a plain function, or those of a tuple, in a `TensorPolicy` of this game."""
    if isinstance(policy, tuple | list):
        return [_with_tensors(seat, game) for seat in policy]
    is_function = callable(policy) and not hasattr(policy, "action_probabilities")
    return TensorPolicy(game, policy) if is_function else policy


def _measures(
    task: PolicyTask, game: Sequences, policy: Any, on_step: Callable[[], None]
) -> dict[str, Any]:
    """Measures a policy, writes its plans for the match, and returns the fields of its record."""
    problem = cast(GameProblem, game.problem)
    _require_same_model(policy, problem)
    if problem.identity not in (solved.identity for solved in problems_of(policy)):
        require_as_meant(problem.game, problem.name, task.literal)
    if need_of(policy).is_whole:
        require_whole(game, task.memory_limit)
    writer, cause = PlanWriter(task.draft, game), why_no_match(task, game)

    def watch(player: int, plan: Floats) -> None:
        if not cause:
            writer.write_plan(player, plan)
        on_step()

    on_step()
    report = measure(game, policy, watch, is_whole=not cause)
    on_step()
    if not cause:
        writer.write_stamp()
    cause = cause or writer.failure
    bounds: dict[str, Any] = {}
    if not isinstance(game, GeneralSequences):  # Rounding may have crossed them.
        lower, upper = sorted(flipped(*achieved_bounds(game, report), problem.is_cost))
        bounds = {"lower_bound": lower, "upper_bound": upper, "gap": upper - lower}
    return bounds | {
        "status": MEASURED,
        "exploitability": max(report.exploitability, 0.0),
        "objective": "cost" if problem.is_cost else "reward",
        "factoring": problem.factoring,
        "remark": report.remark,
        "kept": {"cause": cause} if cause else {},
    }


def _require_same_model(policy: Any, problem: GameProblem) -> None:
    """Refuses a policy of another horizon or discount, since a table is of one game."""
    for solved in problems_of(policy):
        is_other = (solved.horizon, solved.discount) != (problem.horizon, problem.discount)
        if is_other and solved.name == problem.name and solved.identity != problem.identity:
            raise InputError(
                f"the policy is for {_steps(solved)}, and the experiment has {_steps(problem)}. "
                "Give the experiment the same horizons and discount."
            )


def _steps(problem: GameProblem) -> str:
    return " and ".join(
        f"the {name} {value}" if value else f"the game's own {name}"
        for name, value in (("horizon", problem.horizon), ("discount", problem.discount))
    )


def this_machine() -> dict[str, Any]:
    """The versions and the hardware, as a record has them."""
    versions = {"openspiel-hsvi": openspiel_hsvi.__version__, "python": platform.python_version()}
    return {
        "versions": versions | {name: importlib.metadata.version(name) for name in _PACKAGES},
        "system": platform.platform(),
        "processor": _processor(),
        "cores": machine.cores(),
        "memory_gigabytes": round(machine.memory_bytes() / 1e9, 1),
    }


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return found[1] if found else platform.processor() or platform.machine()
