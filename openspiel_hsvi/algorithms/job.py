"""A game with a method and its options, from opening the one to the result."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import cast

from openspiel_hsvi import one_time
from openspiel_hsvi.adapters.loading.load import GameLike, text_of
from openspiel_hsvi.algorithms import anytime
from openspiel_hsvi.algorithms.methods import METHODS, start_of
from openspiel_hsvi.algorithms.options import Options
from openspiel_hsvi.algorithms.phantom import refuse_if_phantom
from openspiel_hsvi.algorithms.result import Result
from openspiel_hsvi.algorithms.saving import checkpoints
from openspiel_hsvi.algorithms.saving.checkpoints import Checkpoint
from openspiel_hsvi.algorithms.unstarted import Unstarted
from openspiel_hsvi.budget import Budget, OutOfBudget, OutOfMemory
from openspiel_hsvi.errors import InputError, refusing_exhaustion
from openspiel_hsvi.problems.choice import Purpose
from openspiel_hsvi.problems.model import remark_on_roles
from openspiel_hsvi.problems.opening import open_problem
from openspiel_hsvi.problems.problem import Problem
from openspiel_hsvi.problems.spec import MadeFor

# What is called after each iteration.
Watch = Callable[[anytime.Run], object]


@dataclass(frozen=True, kw_only=True)
class Job(Options):
    """The driver: it opens the game, starts the method, and iterates it."""

    def open(self, budget: Budget | None = None, file: Checkpoint | None = None) -> Problem:
        """The problem, with the factoring that the method and the checkpoint allow."""
        factoring = self.spec.factoring if self.takes("factoring") else None
        if factoring == "auto" and file and file.is_saved and not file.is_factored:
            factoring = None  # The game may have had none when the file was written.
        made_for = MadeFor(file.identity if file else None)
        spec = replace(self.spec, factoring=factoring, made_for=made_for)
        purpose = Purpose.ITERATE if METHODS[self.method].unfolds else Purpose.SEARCH
        return open_problem(spec, purpose, budget)

    def start(self, problem: Problem, budget: Budget) -> anytime.Method:
        refuse_if_phantom(problem, self.method, self.spec.factoring == "built-in", budget)
        return start_of(self.method, problem.kind, problem.name)(problem, self, budget)

    def run(self, budget: Budget, watch: Watch) -> Result:
        with refusing_exhaustion(), budget.running(self.time_limit):
            with checkpoints.opened(self.checkpoint) as file:
                result = self._settled(budget, file)._run(budget, watch, file)
            if budget.take_interrupt():  # It came during the last write.
                result = replace(result, stop_reason="interrupted")
            return replace(result, tremble=float(self.tremble or 0))

    def _settled(self, budget: Budget, file: Checkpoint | None) -> "Job":
        """With an option that only one method can serve, `auto` is that method."""
        if self.method != "auto" or (file is None and self.tremble is None):
            return self
        if file is None or self.tremble is not None:
            return replace(self, method="lp")
        if file.method is not None:
            return replace(self, method=file.method)
        try:
            auto = one_time.load(f"{__package__}.auto.method")
            return replace(self, method=auto.resumable(self.open(budget), self, budget))
        except OutOfBudget:
            return replace(self, method="hsvi")  # The run ends before it writes its file.

    def _run(self, budget: Budget, watch: Watch, file: Checkpoint | None) -> Result:
        """If the method is stopped before it has started, the bounds hold for any policy."""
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
            run = run_of(saved or Unstarted.of(self.method, problem, stop))
            return run.result(stop.reason if isinstance(stop, OutOfBudget) else "interrupted")

        def after_iteration(_: object) -> None:
            try:
                if file:
                    file.write_if_due(run, budget)
            finally:
                watch(run)

        if file is None:
            return run.finish(after_iteration)
        with file.reserving(run, budget):
            result = run.finish(after_iteration)
        file.write(run)
        return result

    def _unopened(self, stop: OutOfBudget, budget: Budget) -> Result:
        if stop.unbuilt is None:
            limit = stop.reason.replace("_", " ")
            size = f": {stop.size()[0]}" if isinstance(stop, OutOfMemory) and stop.size else ""
            raise InputError(
                f"the {limit} came before the game was loaded{size}. "
                "Raise it, or choose a smaller game."
            ) from None
        name = "hsvi" if self.method == "auto" else self.method  # No other takes so large a model.
        method = Unstarted.of_unbuilt(name, stop.unbuilt, lambda: self.open().playable())
        remark = remark_on_roles(
            text_of(cast(GameLike, self.spec.game)), is_cost := stop.unbuilt.is_cost
        )
        return anytime.Run(method, self.epsilon, budget, is_cost, None, remark).result(stop.reason)
