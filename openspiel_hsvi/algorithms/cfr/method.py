"""CFR as a method that stops at a gap."""

from openspiel_hsvi.adapters.policies.sequences import Sequences
from openspiel_hsvi.algorithms.anytime import Method
from openspiel_hsvi.algorithms.cfr.regrets import RULES, Regrets
from openspiel_hsvi.algorithms.clipping import started
from openspiel_hsvi.algorithms.options import Options
from openspiel_hsvi.algorithms.sequence_method import SequenceMethod
from openspiel_hsvi.budget import Budget
from openspiel_hsvi.problems.problem import GameProblem

# About ten milliseconds.
_WORK_PER_CHECK = 10_000_000
# Best responses cost a few iterations, so they come at growing intervals.
_LEAST_INTERVAL = 10
_GROWTH = 0.05


def start(problem: GameProblem, options: Options, budget: Budget) -> Method:
    name, rule = options.method, RULES[options.method]
    return started(
        problem.sequences(budget),
        lambda game: Cfr(name, game, Regrets(game.form, rule), budget),
        budget,
    )


class Cfr(SequenceMethod):
    """A `Method` whose policy has each player's best average strategy so far."""

    def __init__(self, name: str, game: Sequences, regrets: Regrets, budget: Budget) -> None:
        super().__init__(game)
        self.name, self._regrets, self._budget = name, regrets, budget
        self._offer(regrets.average())

    @property
    def iterations(self) -> int:
        return self._regrets.iterations

    @property
    def is_stalled(self) -> bool:
        return self._is_exact

    def iterate(self) -> None:
        end = self.iterations + max(_LEAST_INTERVAL, int(_GROWTH * self.iterations))
        batch = 1 + _WORK_PER_CHECK // (100 + self._regrets.work)
        try:
            while self.iterations < end:
                self._budget.check()
                self._regrets.iterate(min(batch, end - self.iterations))
        finally:
            with self._budget.measuring():
                self._offer(self._regrets.average())
