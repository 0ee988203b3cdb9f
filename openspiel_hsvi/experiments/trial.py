"""One run, within its own process. It reports as it goes, since it may be killed."""

import contextlib
import math
import sys
import time
from collections.abc import Callable
from typing import Any

from openspiel_hsvi.algorithms.anytime import Run
from openspiel_hsvi.algorithms.job import Job
from openspiel_hsvi.algorithms.methods import METHODS
from openspiel_hsvi.algorithms.result import Result
from openspiel_hsvi.evaluation.responses import exploitability
from openspiel_hsvi.experiments.identities import identity_of
from openspiel_hsvi.experiments.tasks import Send, Task
from openspiel_hsvi.problems.model import ModelProblem
from openspiel_hsvi.problems.opening import problem_of
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.runtime.errors import InputError, SolverError, refusing_exhaustion

# A point joins the trace when the time has grown by the first factor, and has its policy kept for
# measuring when it has grown by the second.
_TRACED, _MEASURED = 1.02, 1.5
_MAX_HISTORIES = 500_000
# Measuring the earlier policies stops after so many times the run's own time, or so many seconds.
_EFFORT, _LEAST_SECONDS = 3.0, 0.3


class _Tracer:
    def __init__(self, task: Task, budget: Budget, send: Send) -> None:
        self._budget, self._send = budget, send
        self._is_exact, self._is_wanted = METHODS[task.method].is_measured, task.exploitability
        self._traced = self._measured = -math.inf
        self._count = 0
        self.policies: dict[int, Any] = {}  # by their places in the trace

    def watch(self, run: Run) -> None:
        if run.history[-1].seconds >= _TRACED * self._traced:
            with self._budget.measuring():
                is_due = run.history[-1].seconds >= _MEASURED * self._measured
                self.add(run.history[-1], run.method.policy if is_due else None)

    def add(self, now: Any, policy: Callable[[], Any] | None) -> None:
        value = now.gap / 2 if self._is_exact and now.iterations else None
        self._send("point", [now.seconds, now.iterations, now.lower_bound, now.upper_bound, value])
        if policy is not None and self._is_wanted and not self._is_exact:
            self.policies[self._count], self._measured = policy(), now.seconds
        self._traced, self._count = now.seconds, self._count + 1


def run_trial(task: Task, send: Send) -> None:
    """Sends each `point`, the `result`, what it has `kept`, an `identity` and `exploitability`."""
    budget = Budget(task.memory_limit, lambda is_paused: send("pause", is_paused))
    tracer = _Tracer(task, budget, send)
    job = Job(spec=task.spec, method=task.method, epsilon=task.epsilon, time_limit=task.time_limit)
    try:
        result = job.run(budget, tracer.watch)
    except (InputError, SolverError) as error:
        status = "refused" if isinstance(error, InputError) else "crashed"
        send("result", {"status": status, "cause": str(error)})
        return
    tracer.add(result, lambda: result.policy)
    fields: dict[str, Any] = {
        "status": "converged" if result.converged else result.stop_reason,
        "objective": result.objective,
        "factoring": result.factoring,
        "peak_megabytes": peak_megabytes(),
        "ran": result.method,
        "remark": result.remark,
    }
    if task.scratch:
        fields["kept"] = {"cause": "its process ended while it saved its policy. Raise the limits."}
    send("result", fields)
    if task.scratch:
        send("kept", _saved(result, task.draft))
    if problem := problem_of(result.policy):
        send("identity", identity_of(problem, task))

    # A walked tree's policy is a table, which a factoring would have to ask state by state.
    end, is_model = None, isinstance(problem, ModelProblem)
    with contextlib.suppress(InputError):  # The game is too large, or has no end.
        for place in _coarse_to_fine(list(tracer.policies)):
            if end is not None and time.perf_counter() > end:
                break
            value = exploitability(
                str(job.spec.game),
                tracer.policies[place],
                max_histories=_MAX_HISTORIES,
                factoring="auto" if result.factoring or is_model else None,
                memory_limit=task.memory_limit,
            )
            send("exploitability", [place, max(value, 0.0)])
            end = end or time.perf_counter() + max(_EFFORT * result.seconds, _LEAST_SECONDS)


def peak_megabytes() -> int:
    import resource  # Windows lacks it, and `compare` has to get as far as saying so.

    unit = 1e6 if sys.platform == "darwin" else 1e6 / 1024
    return round(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / unit)


def _saved(result: Result, path: str) -> dict[str, str]:
    """Saves the policy for the match, or gives the cause why not."""
    try:
        with refusing_exhaustion():
            if (problem := problem_of(result.policy)) and not problem.walker.has_end:
                return {"cause": f"{problem.name} has no end. Give it a horizon."}
            result.save(path)
    except InputError as error:
        return {"cause": str(error)}
    return {}


def _coarse_to_fine(places: list[int]) -> list[int]:
    """The last first, and then in an order of which any beginning spans the run."""
    return list(dict.fromkeys(own for stride in (8, 4, 2, 1) for own in places[::-stride]))
