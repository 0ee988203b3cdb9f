"""CFR as a method that stops at a gap."""

from openspiel_hsvi.algorithms.cfr.regrets import VARIANTS, Regrets
from openspiel_hsvi.algorithms.options import Options
from openspiel_hsvi.algorithms.sequence_method import SequenceMethod
from openspiel_hsvi.policies.forms.sequences import Sequences
from openspiel_hsvi.problems.choice import Purpose, choose_sequences
from openspiel_hsvi.problems.problem import GameProblem
from openspiel_hsvi.runtime.arrays import Document
from openspiel_hsvi.runtime.budget import Budget, OutOfTime
from openspiel_hsvi.sequence_form.form import REGRETS, FormRequest

# The work between two checks of the budget: about ten milliseconds.
_WORK_PER_CHECK = 10_000_000
# Best responses cost a few iterations, so they come at growing intervals.
_LEAST_INTERVAL = 10
_GROWTH = 0.05
# The last iteration and the best responses after it may pass a time limit by so many seconds.
_GRACE = 0.3


def form_of(problem: GameProblem, options: Options, budget: Budget) -> Sequences:
    """The fastest sequence form. The refusal of a large one names HSVI, if that may do better."""
    factoring = problem.factored.factoring if problem.factored else None
    suits_hsvi = problem.has_stages and not getattr(factoring, "prefers_walk", False)
    request = FormRequest(problem.name, REGRETS, budget, ", or the method hsvi" * suits_hsvi)
    return choose_sequences(problem, Purpose.ITERATE, request)


def start(game: Sequences, options: Options, budget: Budget) -> "Cfr":
    budget.check()
    rule = options.method
    return Cfr(rule, game, Regrets(game.form, VARIANTS[rule], game.folded), budget)


class Cfr(SequenceMethod):
    """A `Resumable` method of CFR or a variant. Its policy has each player's best average."""

    kind = "regrets"

    def __init__(self, name: str, game: Sequences, regrets: Regrets, budget: Budget) -> None:
        budget.check()
        before = budget.elapsed
        super().__init__(game)
        self.name, self.regrets, self._budget = name, regrets, budget
        self._rating_seconds, self._batch_seconds = budget.elapsed - before, 0.0
        self._restored, self._rated_at = 0, 0
        folding = 1 if game.folded is None else game.form.work / max(game.folded.work, 1)
        self._least_interval = _LEAST_INTERVAL * max(round(folding / 2), 1)
        self.rate()

    @property
    def iterations(self) -> int:
        return self.regrets.iterations - self._restored

    @property
    def is_stalled(self) -> bool:
        return self._is_exact

    @property
    def is_due(self) -> bool:
        """Whether the regrets have had enough iterations since the last best responses."""
        return self.regrets.iterations - self._rated_at >= self._interval

    @property
    def _interval(self) -> int:
        return max(self._least_interval, int(_GROWTH * self.regrets.iterations))

    def iterate(self) -> None:
        regrets, budget = self.regrets, self._budget
        end = regrets.iterations + self._interval
        batch = 1 + int(_WORK_PER_CHECK // (100 + regrets.work))
        try:
            while regrets.iterations < end:
                budget.check()
                if self._batch_seconds + self._rating_seconds > budget.remaining + _GRACE:
                    raise OutOfTime
                before = budget.elapsed
                regrets.iterate(min(batch, end - regrets.iterations))
                self._batch_seconds = budget.elapsed - before
        finally:
            self.rate()

    def export(self) -> Document:
        return self.regrets.export()

    def restore(self, saved: Document) -> None:
        self.regrets.restore(saved)
        self._restored = self.regrets.iterations
        self.rate()

    def forget_best(self) -> None:
        """Drops the earlier averages that were kept for their bounds, and rates the present one."""
        if self._rated_at:
            self._start_from_uniform()
            self._rated_at = 0
        self.rate()

    def rate(self) -> None:
        """Takes the best responses to the present averages."""
        if self._rated_at != self.regrets.iterations:
            self._rated_at, before = self.regrets.iterations, self._budget.elapsed
            with self._budget.measuring():
                self._offer(map(self.regrets.average, (0, 1)))
            self._rating_seconds = self._budget.elapsed - before
