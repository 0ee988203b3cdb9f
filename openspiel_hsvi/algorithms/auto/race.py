"""`auto`: the chosen methods take turns, and each player keeps the best strategy of any."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from openspiel_hsvi.adapters.walking.walk import Forgetful
from openspiel_hsvi.algorithms.anytime import Method, Unstarted
from openspiel_hsvi.algorithms.auto.choice import Choice, choose
from openspiel_hsvi.algorithms.auto.schedule import Entrant, Lane, Schedule
from openspiel_hsvi.algorithms.options import Options
from openspiel_hsvi.lp.warm_program import LPFailure
from openspiel_hsvi.policies.certified import CertifiedPolicy, origin_of, strategies_of
from openspiel_hsvi.policies.model import ModelStrategy
from openspiel_hsvi.policies.users.reading import read_policy
from openspiel_hsvi.policies.weighted import SequenceStrategy
from openspiel_hsvi.problems.problem import Problem
from openspiel_hsvi.runtime.budget import Budget, OutOfBudget, OutOfMemory, OutOfTime
from openspiel_hsvi.runtime.errors import SolverError, TooLarge

# What ends one method and says nothing of the others. A walk may find strings forgetful where a
# factoring needs none.
_FAILURES = TooLarge, Forgetful, SolverError, LPFailure
# An attempt that was cut short is made again with this many times its time.
_GROWTH = 4.0
# If a method stalls at this share of the first gap, the others would only chase rounding errors.
_PRECISION = 1e-8

# One policy from two, of which the first has player 0's strategy.
Join = Callable[[Any, Any], Any]


class Race:
    """Several methods as one `Method`, named after those whose strategies it has."""

    def __init__(
        self, entrants: Sequence[Entrant], join: Join, epsilon: float, budget: Budget
    ) -> None:
        """Starts the first entrant that takes the game, or raises the first one's refusal."""
        self._join, self._budget, self._schedule = join, budget, Schedule(epsilon)
        self._lanes = [Lane(entrant) for entrant in entrants]
        self._stop: BaseException | None = None  # that came before any method had started
        self._stop_when_empty: OutOfMemory | None = None
        self._is_alone = len(entrants) == 1
        self.iterations, self.is_stalled = 0, False
        method = self._first_method()
        # For each player, the method with its best strategy.
        self._best = [(method, self._lanes[0].entrant)] * 2
        self._first_gap = self._lanes[0].gap

    @property
    def name(self) -> str:
        return " and ".join(dict.fromkeys(entrant.name for _, entrant in self._best))

    @property
    def factoring(self) -> str | None:
        first, second = (entrant.problem.factoring for _, entrant in self._best)
        return first or second

    def bounds(self) -> tuple[float, float]:
        (first, _), (second, _) = self._best
        return first.bounds()[0], second.bounds()[1]

    def policy(self) -> Any:
        (first, _), (second, _) = self._best
        return first.policy() if first is second else self._join(first.policy(), second.policy())

    def iterate(self) -> None:
        if self._stop is not None:
            raise self._stop
        budget, before = self._budget, self._budget.elapsed
        lane, seconds = self._schedule.next_turn(self._lanes, before, budget.remaining)
        is_last_turn = seconds >= budget.remaining
        try:
            with budget.within(seconds):
                self._advance(lane)
        except OutOfTime:
            if is_last_turn:
                raise
            self._postpone(lane, min(seconds, budget.remaining) - (budget.elapsed - before))
        except OutOfMemory as stop:
            self._stop_when_empty = stop.with_traceback(None)  # Its frames hold memory.
            self._lanes.remove(self._least_worth_memory(lane))
        except _FAILURES:
            if self._is_alone:
                raise
            self._lanes.remove(lane)
        finally:
            lane.spent += budget.elapsed - before
        if not self._lanes and self._stop_when_empty is not None:
            raise self._stop_when_empty
        self.is_stalled |= not self._lanes

    def _least_worth_memory(self, lane: Lane) -> Lane:
        """The lane to drop at the memory limit: the one that met it, or one further behind."""
        if not (lane.is_anytime and lane.has_run):
            return lane
        return max((other for other in self._lanes if other.has_run), key=lambda other: other.gap)

    def _first_method(self) -> Method:
        refusals: list[BaseException] = []
        for lane in list(self._lanes):
            try:
                return self._start(lane)
            except (TooLarge, OutOfMemory) as refusal:
                refusals.append(refusal.with_traceback(None))
                if lane is not self._lanes[-1]:
                    self._lanes.remove(lane)
            except (OutOfBudget, KeyboardInterrupt) as stop:
                return self._unstarted(lane, stop)
        if isinstance(refusals[0], TooLarge):
            raise refusals[0]
        return self._unstarted(self._lanes[0], refusals[0])

    def _unstarted(self, lane: Lane, stop: BaseException) -> Method:
        self._stop = stop
        return Unstarted.of(lane.entrant.name, lane.entrant.problem, stop)

    def _start(self, lane: Lane) -> Method:
        lane.method = method = lane.entrant.start()
        lane.note(0.0)
        return method

    def _advance(self, lane: Lane) -> None:
        if (method := lane.method) is None:
            self._budget.reserve(lane.entrant.num_bytes)
            self._start(lane)
            return
        before, count = self._budget.elapsed, method.iterations
        try:
            method.iterate()
        finally:
            lane.note(self._budget.elapsed - before)
            self.iterations += method.iterations - count
            self._offer(method, lane.entrant)
        if method.is_stalled:
            self._lanes.remove(lane)
            self.is_stalled = lane.gap <= _PRECISION * self._first_gap < math.inf

    def _offer(self, method: Method, entrant: Entrant) -> None:
        """Keeps the method's strategies where they are better.

        A tie goes to a method that is better for the other player, so that it stands alone.
        """
        (lower, upper), (low, high) = self.bounds(), method.bounds()
        if low >= lower and high <= upper and (low, high) != (lower, upper):
            self._best = [(method, entrant)] * 2
        elif low > lower or high < upper:
            self._best[high < upper] = method, entrant

    @staticmethod
    def _postpone(lane: Lane, unused: float) -> None:
        """Charges the rest of a turn to a method that gave it up, since its work did not fit."""
        lane.spent += max(unused, 0)
        if lane.method is None or not lane.is_anytime:
            lane.method, lane.patience = None, _GROWTH * lane.patience


def start(problem: Problem, options: Options, budget: Budget) -> Race:
    """Starts `auto`: a race of the chosen methods."""
    choice = choose(problem, options, budget)
    return Race(choice.entrants, partial(_joined, choice), options.epsilon, budget)


def _joined(choice: Choice, *policies: CertifiedPolicy) -> CertifiedPolicy:
    """A policy with each player's strategy from a different one, in a form that can be saved."""
    strategies = [strategies_of(policy)[player] for player, policy in enumerate(policies)]
    is_alike = any(
        all(isinstance(strategy, kind) for strategy in strategies)
        for kind in (ModelStrategy, SequenceStrategy)
    )
    if is_alike and (problem := origin_of(policies[0])) is not None:
        return CertifiedPolicy(problem, strategies)
    assert choice.form is not None  # Any two entrants include a CFR method.
    game = choice.form()
    return game.policy(
        [read_policy(game, policy, player) for player, policy in enumerate(policies)]
    )
