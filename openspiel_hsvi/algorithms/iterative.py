"""Any iteration on the sequence form as a method: best responses certify it now and then."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Protocol, runtime_checkable

from numpy.typing import NDArray

from openspiel_hsvi.algorithms.anytime import next_stop
from openspiel_hsvi.algorithms.options import Options
from openspiel_hsvi.algorithms.sequence_method import Rated, SequenceMethod
from openspiel_hsvi.policies.forms.sequences import Sequences
from openspiel_hsvi.problems.choice import Purpose, choose_sequences
from openspiel_hsvi.problems.problem import GameProblem
from openspiel_hsvi.runtime.arrays import Document
from openspiel_hsvi.runtime.budget import Budget, OutOfBudget, OutOfTime
from openspiel_hsvi.sequence_form.form import FormRequest, Need

if TYPE_CHECKING:
    from openspiel_hsvi.algorithms.cfr.compiled_rule import CompiledRule
    from openspiel_hsvi.algorithms.cfr.regrets import Variant

# About ten milliseconds.
_WORK_PER_CHECK = 10_000_000
# Best responses cost a few iterations, so they come at growing intervals.
_LEAST_INTERVAL = 10
_GROWTH = 0.05
# The last iteration and the best responses after it may pass a time limit by so many seconds.
_GRACE = 0.3
# A method need not converge. It has stalled once it has made so many iterations, and so many times
# those that it had when its gap last fell below this share.
_PATIENCE, _IDLE_FACTOR, _PROGRESS = 100_000, 10, 0.99


class Iteration(Protocol):
    """What makes the iterates: CFR's regrets, a user's rule, or a generator."""

    iterations: int
    work: float  # about the operations of one iteration
    has_ended: bool
    offers_last: bool  # whether the last iterate is certified beside the average

    def iterate(self, count: int) -> None: ...

    def average(self, player: int) -> NDArray:
        """A new array of weights for the player's sequences."""

    def current(self, player: int) -> NDArray:
        """The same for the last iterate."""

    def export(self) -> Document: ...

    def restore(self, saved: Document) -> None: ...


@runtime_checkable
class SelfSweeping(Protocol):
    """A game's own form that updates within its passes, on tables in an order of its own.

    To fold it changes no iterate, so rules may do that too.
    """

    def swept_size(self, budget: Budget) -> tuple[float, float]:
        """About the entries of a folded table, and the bytes that CFR takes in all."""

    def regrets(
        self, variant: "Variant", may_fold: bool, epsilon: float, budget: Budget
    ) -> tuple[Rated, Iteration]: ...

    def following(
        self, code: "CompiledRule", may_fold: bool, budget: Budget
    ) -> tuple[Rated, Iteration]: ...


def iterated_form(problem: GameProblem, need: Need, budget: Budget) -> Sequences:
    """The fastest sequence form. The refusal of a large one names HSVI, if that may do better."""
    factoring = problem.factored.factoring if problem.factored else None
    suits_hsvi = problem.has_stages and not getattr(factoring, "prefers_walk", False)
    request = FormRequest(problem.name, need, budget, ", or the method hsvi" * suits_hsvi)
    return choose_sequences(problem, Purpose.ITERATE, request)


class Iterative(SequenceMethod):
    """A `Resumable` whose policy has each player's best certified iterate so far."""

    kind = "regrets"

    def __init__(
        self,
        game: Rated,
        iteration: Iteration,
        options: Options,
        budget: Budget,
        folding: float = 1.0,
    ) -> None:
        """A product in the game takes `folding` times the work of one in the iteration."""
        budget.check()
        before = budget.elapsed
        super().__init__(game)
        self.name, self.iteration, self._budget = options.chosen.name, iteration, budget
        self._rating_seconds, self._batch_seconds = budget.elapsed - before, 0.0
        self._limit, self._may_stall = options.iterations or math.inf, options.epsilon > 0
        self._restored, self._rated_at = 0, 0
        self._gaps = [self._gap]  # of the iterates that were offered last
        self._moved = 0, self._gap  # the iteration at which the gap last fell, and to what
        self._least_interval = _LEAST_INTERVAL * max(round(folding / 2), 1)

    @property
    def iterations(self) -> int:
        return self.iteration.iterations - self._restored

    @property
    def is_stalled(self) -> bool:
        is_idle = self.iteration.iterations > max(_PATIENCE, _IDLE_FACTOR * self._moved[0])
        return self.iteration.has_ended or (self._may_stall and (self._is_exact or is_idle))

    @property
    def is_due(self) -> bool:
        """Whether there have been enough iterations since the last best responses."""
        return self.iteration.iterations - self._rated_at >= self._interval

    @property
    def _interval(self) -> int:
        return max(self._least_interval, int(_GROWTH * self.iteration.iterations))

    @property
    def _gap(self) -> float:
        lower, upper = self.bounds()
        return upper - lower

    def iterate(self) -> None:
        iteration, budget, done = self.iteration, self._budget, self.iteration.iterations
        end = next_stop(done) if budget.is_measuring_free else done + self._interval
        end = int(min(end, self._limit))
        batch = 1 + int(_WORK_PER_CHECK // (100 + iteration.work))
        try:
            while iteration.iterations < end and not iteration.has_ended:
                budget.check()
                if self._batch_seconds + self._rating_seconds > budget.remaining + _GRACE:
                    raise OutOfTime
                before = budget.elapsed
                iteration.iterate(min(batch, end - iteration.iterations))
                self._batch_seconds = budget.elapsed - before
        except (OutOfBudget, KeyboardInterrupt):
            self.rate()
            raise
        self.rate()

    def iterates(self) -> list[Sequence[NDArray]]:
        kinds = self.iteration.average, self.iteration.current
        return [[weights(player) for player in (0, 1)] for weights in kinds]

    def exploitabilities(self) -> tuple[float, float]:
        self.rate()
        if len(self._gaps) == 1:
            last = [self._guarantee(p, self.iteration.current(p)) for p in (0, 1)]
            self._gaps.append(last[1] - last[0])
        return self._gaps[0] / 2, self._gaps[1] / 2

    def export(self) -> Document:
        return self.iteration.export()

    def restore(self, saved: Document) -> None:
        self.iteration.restore(saved)
        self._restored = self.iteration.iterations
        self.rate()

    def forget_best(self) -> None:
        """Drops the earlier averages that were kept for their bounds, and rates the present one."""
        if self._rated_at:
            self._start_from_uniform()
            self._rated_at, self._moved = 0, (0, self._gap)
        self.rate()

    def rate(self) -> None:
        """Takes the best responses to the present averages, and perhaps to the last iterates."""
        iteration = self.iteration
        if self._rated_at != iteration.iterations:
            self._rated_at, before = iteration.iterations, self._budget.elapsed
            kinds = [iteration.average, iteration.current][: 1 + iteration.offers_last]
            with self._budget.measuring():
                self._gaps = [self._offer(map(weights, (0, 1))) for weights in kinds]
            self._rating_seconds = self._budget.elapsed - before
            if self._gap < _PROGRESS * self._moved[1]:
                self._moved = iteration.iterations, self._gap
