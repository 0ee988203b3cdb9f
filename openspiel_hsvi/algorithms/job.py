"""The driver of all methods: `Job` opens a game and starts a method, for `solve` or a `Solver`."""

import abc
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import cast

from openspiel_hsvi.adapters.loading.load import GameLike, text_of
from openspiel_hsvi.algorithms import anytime, checkpoints
from openspiel_hsvi.algorithms.anytime import Unstarted
from openspiel_hsvi.algorithms.checkpoints import Checkpoint
from openspiel_hsvi.algorithms.method_spec import MethodSpec, method_spec
from openspiel_hsvi.algorithms.methods import METHODS, start_of
from openspiel_hsvi.algorithms.options import OPTIONAL, Options
from openspiel_hsvi.algorithms.result import Result
from openspiel_hsvi.policies.certified import CertifiedPolicy
from openspiel_hsvi.problems.choice import Purpose, as_phantom
from openspiel_hsvi.problems.kinds import TreeProblem, remark_on_roles
from openspiel_hsvi.problems.opening import open_problem
from openspiel_hsvi.problems.problem import Problem
from openspiel_hsvi.problems.spec import MadeFor
from openspiel_hsvi.runtime import defaults, one_time
from openspiel_hsvi.runtime.budget import Budget, OutOfBudget, OutOfMemory
from openspiel_hsvi.runtime.errors import (
    InputError,
    refusing_exhaustion,
    require_choice,
    require_count,
)

# What is called after each iteration.
Watch = Callable[[anytime.Run], object]


@dataclass(frozen=True, kw_only=True)
class Job(Options):
    """Checked options, and the steps from them to a result."""

    def __post_init__(self) -> None:
        name = self.chosen.name
        if self.iterations is not None:
            require_count("iterations", self.iterations, "Leave it out for no limit.")
        anytime.require_epsilon(self.epsilon, (self.iterations, self.time_limit) != (None, None))
        moves = range(1, defaults.MAX_MOVES_PER_STAGE + 1)
        require_choice("moves_per_stage", self.moves_per_stage, moves)
        require_choice("lp_solver", self.lp_solver, defaults.LP_SOLVERS)
        if self.lp_solver != "auto" and not self.takes("lp_solver"):
            raise InputError(f"{name} has LPs of its own. Leave lp_solver out, or use hsvi.")
        given = vars(self) | {
            "factoring": None if self.spec.factoring in ("auto", "none") else self.spec.factoring
        }
        for option, require in OPTIONAL.items():
            if given[option] is not None:
                self._require_taken(option)
                require(given[option])
        anytime.require_time_limit(self.time_limit)

    @cached_property
    def chosen(self) -> MethodSpec:
        return method_spec(self.method)

    def takes(self, option: str) -> bool:
        return option in self.chosen.entry.options

    def _require_taken(self, option: str) -> None:
        if not self.takes(option):
            users = " or ".join(name for name, row in METHODS.items() if option in row.options)
            way_out = "Use the method" if option == "tremble" else "Leave it out, or use"
            raise InputError(f"{self.chosen.name} takes no {option}. {way_out} {users}.")

    def open(self, budget: Budget | None = None, file: Checkpoint | None = None) -> Problem:
        """The problem, with the factoring that the method and the checkpoint allow."""
        factoring = self.spec.factoring if self.takes("factoring") else None
        if factoring == "auto" and file and file.is_saved and not file.is_factored:
            factoring = None  # The game may have had none when the file was written.
        made_for = MadeFor(file.identity if file else None)
        spec = replace(self.spec, factoring=factoring, made_for=made_for)
        purpose = Purpose.ITERATE if self.chosen.entry.unfolds else Purpose.SEARCH
        return open_problem(spec, purpose, budget)

    def start(self, problem: Problem, budget: Budget) -> anytime.Method:
        name, entry = self.chosen.name, self.chosen.entry
        kinds = entry.kinds
        if "phantom" not in kinds and isinstance(problem, TreeProblem):
            factoring = "built-in" if problem.kind == "phantom" else "auto"
            if phantom := as_phantom(problem, factoring, Purpose.SEARCH):
                raise phantom.refusal(name, kinds, self.spec.factoring == "built-in", budget)
        return start_of(entry, name, problem.kind, problem.name)(problem, self, budget)

    def run(self, budget: Budget, watch: Watch) -> Result:
        with refusing_exhaustion(), budget.running(self.time_limit):
            with checkpoints.opened(self.checkpoint) as file:
                result = self._settled(budget, file)._run(budget, watch, file)
            if budget.take_interrupt():  # It came during the last write.
                result = replace(result, stop_reason="interrupted")
            return replace(result, tremble=float(self.tremble or 0))

    def _settled(self, budget: Budget, file: Checkpoint | None) -> "Job":
        """The job with one method in place of `auto`, for a checkpoint, a tremble or a count."""
        if self.chosen.key != "auto":
            return self
        if self.tremble is not None:
            return replace(self, method="lp")
        if file is None and self.iterations is None:
            return self
        if file is not None and file.method is not None:
            return replace(self, method=file.method)
        try:
            with one_time.uncharged(), one_time.import_lock:
                from openspiel_hsvi.algorithms.auto.choice import choose
            entrants = choose(self.open(budget), self, budget).entrants
        except OutOfBudget:
            return replace(self, method="hsvi")  # The run ends before it writes its file.
        names = [entrant.name for entrant in entrants]
        resumable = (name for name in names if file and "checkpoint" in METHODS[name].options)
        return replace(self, method=next(resumable, names[0]))

    def _run(self, budget: Budget, watch: Watch, file: Checkpoint | None) -> Result:
        """Opens, starts and iterates. A run that stops before its start has trivial bounds."""
        try:
            problem = self.open(None if file and file.is_saved else budget, file)
        except OutOfBudget as stop:
            return self._unopened(stop, budget)
        run_of = partial(anytime.Run.of, problem, epsilon=self.epsilon, budget=budget)
        try:
            method = self.start(problem, budget)
            run = run_of(file.resume(problem.playable(), method, budget) if file else method)
        except (OutOfBudget, KeyboardInterrupt) as stop:
            saved = file.result_alone(problem.playable()) if file else None
            run = run_of(saved or Unstarted.of(self.chosen.name, problem, stop))
            return run.result(stop.reason if isinstance(stop, OutOfBudget) else "interrupted")

        def after_iteration(_: object) -> None:
            try:
                if file:
                    file.write_if_due(run, budget)
            finally:
                watch(run)

        if file is None:
            return run.finish(after_iteration, self.iterations)
        with file.reserving(run, budget):
            result = run.finish(after_iteration, self.iterations)
        file.write(run)
        return result

    def _unopened(self, stop: OutOfBudget, budget: Budget) -> Result:
        """The trivial result for a model that a limit has kept from being built."""
        if stop.unbuilt is None:
            limit = stop.reason.replace("_", " ")
            size = f": {stop.size()[0]}" if isinstance(stop, OutOfMemory) and stop.size else ""
            raise InputError(
                f"the {limit} came before the game was loaded{size}. "
                "Raise it, or choose a smaller game."
            ) from None
        # No other method takes so large a model.
        name = "hsvi" if self.chosen.key == "auto" else self.chosen.name
        method = Unstarted.of_unbuilt(name, stop.unbuilt, lambda: self.open().playable())
        remark = remark_on_roles(
            text_of(cast(GameLike, self.spec.game)), is_cost := stop.unbuilt.is_cost
        )
        return anytime.Run(method, self.epsilon, budget, is_cost, None, remark).result(stop.reason)


class Solver(abc.ABC):
    """The base of the solver classes: a job that starts at once, and that its user iterates."""

    def _start(self, job: Job, memory_limit: float | None, name: str | None = None) -> None:
        """Opens the game and starts the method. A refusal for memory calls the game `name`."""
        self._budget = budget = Budget(memory_limit)
        with budget.running(), budget.refusing("the game"):
            self._problem = problem = job.open(budget).playable()
            with budget.refusing(name or problem.name):
                self._run = anytime.Run.of(problem, job.start(problem, budget), job.epsilon, budget)

    def _next_run(self) -> anytime.Run:
        """The run that a call of `solve` finishes."""
        return self._run

    def solve(
        self, time_limit: float | None = None, callback: anytime.Callback | None = None
    ) -> Result[CertifiedPolicy]:
        """Iterates until the gap is at most epsilon, or until a limit or Ctrl-C.

        Another call goes on from where this one stopped.

        Args:
            time_limit: The seconds that this call may take. None sets no limit.
            callback: A function that is called with a `Progress` at each update of the bounds.
                CFR updates them by best responses, at growing intervals.

        Returns:
            A `Result`, with the bounds so far and the policy that achieves them. In CFR that has
            each player's best average strategy of this call, which may not be the last.
        """
        anytime.require_time_limit(time_limit)
        anytime.require_callback(callback)
        with self._budget.running(time_limit):
            return self._next_run().finish(callback)

    @abc.abstractmethod
    def _bound(self, side: int) -> float:
        """The lower bound for side 0, and the upper one for side 1."""

    @property
    def lower_bound(self) -> float:
        """The average policy's lower bound on player 0's value. In CFR it costs a best response."""
        return self._bound(0)

    @property
    def upper_bound(self) -> float:
        """The average policy's upper bound on player 0's value. In CFR it costs a best response."""
        return self._bound(1)

    @property
    def gap(self) -> float:
        """The upper bound less the lower one. The average policy's NashConv is at most this."""
        return self.upper_bound - self.lower_bound

    @property
    def iterations(self) -> int:
        """The number of iterations so far."""
        return self._run.method.iterations
