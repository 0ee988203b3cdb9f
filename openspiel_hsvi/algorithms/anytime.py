"""Running any method until its gap is small enough, it reaches a limit, or the user stops it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

from openspiel_hsvi.algorithms.result import Progress, Result, StopReason
from openspiel_hsvi.lp.warm_program import LPFailure
from openspiel_hsvi.policies.certified import CertifiedPolicy
from openspiel_hsvi.problems.problem import GameProblem, Problem
from openspiel_hsvi.runtime.budget import Budget, OutOfBudget, Unbuilt
from openspiel_hsvi.runtime.errors import InputError, require_positive
from openspiel_hsvi.runtime.reporting import flipped

# Bounds may cross by this share of their first size before that counts as a fault.
_ROUNDING = 1e-13

Callback = Callable[[Progress], object]


class Method(Protocol):
    """A solver whose policy achieves its bounds at every moment, even within `iterate`."""

    @property
    def name(self) -> str: ...

    @property
    def iterations(self) -> int: ...

    @property
    def is_stalled(self) -> bool:
        """Whether further iterations would not help."""

    def iterate(self) -> None: ...

    def bounds(self) -> tuple[float, float]: ...

    def policy(self) -> Any:
        """What `Result.policy` is to be."""


def next_stop(done: int) -> int:
    """The iteration after `done` at which an experiment measures every method.

    They are round numbers that grow by 4 to 10%: 1, 2, ..., 20, 22, ..., 50, 55, ..., 100, 110.
    """
    decade = 10 ** (len(str(done)) - 1)
    step = max(decade // (10 if done < 2 * decade else 5 if done < 5 * decade else 2), 1)
    return done - done % step + step


def exploitabilities(method: Method) -> tuple[float, float | None] | None:
    """Those of the present average and last iterate, or None for a method without iterates."""
    return getattr(method, "exploitabilities", lambda: None)()


def require_epsilon(epsilon: float, has_limit: bool = False) -> None:
    """With a limit on the time or the iterations, epsilon may be 0."""
    if has_limit and epsilon == 0 and epsilon is not False:
        return
    way_out = "It is the gap to reach, such as 1e-3. Only with a limit may it be 0."
    require_positive("epsilon", epsilon, way_out)
    if math.isinf(epsilon):
        raise InputError("epsilon must be finite. It is the gap to reach, such as 1e-3.")


def require_time_limit(time_limit: float | None) -> None:
    if time_limit is not None:
        require_positive("the time limit", time_limit, "Give seconds, or leave it out for none.")


def require_callback(callback: Callback | None) -> None:
    if callback is not None and not callable(callback):
        raise InputError(
            f"the callback {callback!r} is not callable. Pass a function of a Progress."
        )


class Run:
    """A method and the history of its bounds. The budget's clock gives the seconds."""

    def __init__(
        self,
        method: Method,
        epsilon: float,
        budget: Budget,
        is_cost: bool = False,
        factoring: str | None = None,
        remark: str = "",
    ) -> None:
        self._is_cost, self._factoring, self._remark = is_cost, factoring, remark
        self.method, self._epsilon, self._budget = method, float(epsilon), budget
        self.history: list[Progress] = []
        self._record()

    @classmethod
    def of(cls, problem: Problem, method: Method, epsilon: float, budget: Budget) -> "Run":
        return cls(method, epsilon, budget, problem.is_cost, problem.factoring, problem.remark)

    def bounds(self) -> tuple[float, float]:
        """The bounds as they are reported. Raises `InputError` if they cross beyond rounding."""
        lower, upper = flipped(*self.method.bounds(), self._is_cost)
        if lower <= upper:
            return lower, upper
        first = self.history[0] if self.history else None
        scale = max(abs(first.lower_bound), abs(first.upper_bound)) if first else abs(lower)
        if lower - upper <= _ROUNDING * scale:
            return upper, lower  # Each is then weaker than the one that was found.
        source = getattr(self.method, "source", "the game's declared utilities or its factoring")
        raise InputError(
            f"the bounds have crossed, at {lower:.9g} and {upper:.9g}, so they rest on something "
            f"false. Check {source}, or solve the game without that."
        )

    def step(self) -> Progress:
        self.method.iterate()
        return self._record()

    def finish(self, callback: Callback | None, iterations: int | None = None) -> Result:
        """Iterates until the method has to stop, which is at the latest after `iterations`."""
        reason: StopReason = "converged"
        try:
            while self.history[-1].gap > self._epsilon:
                if iterations is not None and self.method.iterations >= iterations:
                    reason = "iteration_limit"
                    break
                if self.method.is_stalled:
                    reason = "stalled"
                    break
                self._budget.check()
                progress = self.step()
                if callback is not None:
                    callback(progress)
        except OutOfBudget as stop:
            reason = stop.reason
        except LPFailure:
            reason = "stalled"
        except KeyboardInterrupt:
            reason = "interrupted"
        return self.result(reason)

    def result(self, reason: StopReason) -> Result:
        if self._budget.take_interrupt():
            reason = "interrupted"
        # An iteration that was cut short may have moved the bounds.
        if self.bounds() != (self.history[-1].lower_bound, self.history[-1].upper_bound):
            self._record()
        return self.snapshot(reason)

    def snapshot(self, reason: StopReason = "interrupted") -> Result:
        return Result(
            **vars(self._progress()),
            method=self.method.name,
            epsilon=self._epsilon,
            stop_reason=reason,
            objective="cost" if self._is_cost else "reward",
            factoring=getattr(self.method, "factoring", self._factoring),
            remark=self._remark,
            policy=self.method.policy(),
            history=tuple(self.history),
        )

    def _record(self) -> Progress:
        self.history.append(self._progress())
        return self.history[-1]

    def _progress(self) -> Progress:
        lower, upper = self.bounds()
        iterations, seconds = self.method.iterations, self._budget.elapsed
        return Progress(
            lower_bound=lower, upper_bound=upper, iterations=iterations, seconds=seconds
        )


@dataclass(frozen=True)
class Unstarted:
    """The `Method` of a run that stops before its search starts. Any policy has its bounds."""

    name: str
    _bounds: tuple[float, float]
    _policy: CertifiedPolicy
    iterations: int = 0
    is_stalled: bool = True

    @classmethod
    def of(cls, name: str, problem: Problem, stop: BaseException) -> "Unstarted":
        """Raises `stop` again for a problem that has no bounds without a search."""
        if (bounds := problem.trivial_bounds()) is None:
            raise stop
        return cls(name, bounds, CertifiedPolicy(problem.playable()))

    @classmethod
    def of_unbuilt(cls, name: str, game: Unbuilt, opened: Callable[[], GameProblem]) -> "Unstarted":
        return cls(name, (game.least, game.most), CertifiedPolicy(opened))

    def iterate(self) -> None:
        """There is nothing to iterate on."""

    def bounds(self) -> tuple[float, float]:
        return self._bounds

    def policy(self) -> CertifiedPolicy:
        return self._policy
