"""PG-HSVI on growing sets of player 0's actions (Vaknin, 2019, chapter 4).

What player 0 guarantees with some of its actions it guarantees with all, so the lower bound carries
over. The upper bound of a restricted game only steers its search, and is never reported.
"""

import numpy as np

from openspiel_hsvi.algorithms.hsvi.beliefs.belief_hsvi import BeliefHsvi, BeliefSearch
from openspiel_hsvi.algorithms.hsvi.beliefs.bounds import BeliefBounds
from openspiel_hsvi.algorithms.hsvi.beliefs.lower_bound import LowerBound
from openspiel_hsvi.algorithms.hsvi.beliefs.one_sided import OneSidedBounds
from openspiel_hsvi.algorithms.options import Options
from openspiel_hsvi.occupancy.from_model.blocks import BlockGraph
from openspiel_hsvi.problems.kinds import ModelProblem
from openspiel_hsvi.runtime import defaults
from openspiel_hsvi.runtime.arrays import Floats
from openspiel_hsvi.runtime.budget import Budget

# The thesis gives each subset some seconds. A count keeps runs repeatable.
_TRIAL_ITERATIONS = 20


class RespondingHsvi(BeliefHsvi):
    """PG-HSVI that starts with no action, and adds best responses to player 1 in each backup.

    A point's value counts the best response of all the actions, so the upper bound is the full
    game's throughout.
    """

    name, _always_solves_lps = "br-isg-hsvi", True

    def _first_bounds(self, graph: BlockGraph) -> BeliefBounds:
        return OneSidedBounds.of(graph, self._budget, np.zeros(graph.num_choices, bool))


class PortionedHsvi(BeliefHsvi):
    """PG-HSVI on growing random portions of player 0's actions (Algorithms 6 and 7).

    Until the last portion, the upper bound is the full game's initial one.
    """

    name, _always_solves_lps = "isg-hsvi", True
    _default_subsets = 1

    def __init__(self, problem: ModelProblem, options: Options, budget: Budget) -> None:
        super().__init__(problem, options, budget)
        self._best, self._iterations = self._search, 0
        self._generator = np.random.default_rng(int(options.seed or 0))
        # The per cents of each partition's actions, below 100, and the subsets to try at the first.
        portions = defaults.PORTIONS if options.portions is None else options.portions
        self._portions = list(portions)[:-1]
        self._trials = int(options.subsets or self._default_subsets)
        # The restricted search, the order in which its actions join, and when its turn ends.
        self._restricted: BeliefSearch | None = None
        self._ranks, self._deadline = np.zeros(0), 0.0
        self._leader: tuple[BeliefSearch, Floats] | None = None  # the best trial so far

    @property
    def iterations(self) -> int:
        return self._iterations

    @property
    def is_stalled(self) -> bool:
        return not self._portions and self._search.is_stalled

    def iterate(self) -> None:
        search = self._current_search()
        try:
            search.iterate()
        finally:
            self._best = min(search, self._best, key=_conceded)
        self._iterations += 1

    def _first_bounds(self, graph: BlockGraph) -> BeliefBounds:
        return OneSidedBounds.of(graph, self._budget)

    def _best_search(self) -> BeliefSearch:
        return self._best

    def _current_search(self) -> BeliefSearch:
        """The search to iterate next, after ending any trial or portion that is over."""
        if self._portions and self._restricted is None:
            self._start_turn()
            self._start_trial()
        while self._portions and self._restricted is not None:
            if self._trials and (self._restricted.iterations >= _TRIAL_ITERATIONS or self._is_over):
                self._end_trial(self._restricted)
            elif self._is_over:
                self._end_turn(self._restricted.bounds.lower)
            else:
                return self._restricted
        return self._search

    @property
    def _is_over(self) -> bool:
        """Whether the restricted game is solved, or has had its share of a time limit."""
        search = self._restricted
        assert search is not None
        gap = sum(guarantee.value for guarantee in search.guarantees)
        return gap <= self._epsilon or search.is_stalled or self._budget.elapsed > self._deadline

    def _start_turn(self) -> None:
        self._deadline = self._budget.elapsed + self._budget.remaining / (len(self._portions) + 1)

    def _end_turn(self, lower: LowerBound) -> None:
        if len(self._portions) > 1:
            self._restricted = self._search_within(self._portions[1], self._ranks, lower)
        self._search.bounds.lower = lower
        del self._portions[0]
        self._start_turn()

    def _start_trial(self) -> None:
        """Draws an order of each partition's actions, as ranks from 0 to below 100."""
        starts = self._graph.blocks.choice_starts
        counts = np.diff(starts)
        owners = np.repeat(np.arange(len(counts)), counts)
        order = np.lexsort((self._generator.random(len(owners)), owners))
        ranks = 100 * (order - starts[owners]) / counts[owners]
        lower = LowerBound(self._graph, self._search.bounds.lower.alphas.floors)
        self._restricted, self._ranks = self._search_within(self._portions[0], ranks, lower), ranks

    def _end_trial(self, trial: BeliefSearch) -> None:
        if self._leader is None or _conceded(trial) < _conceded(self._leader[0]):
            self._leader = trial, self._ranks
        if self._trials > 1 and self._budget.elapsed <= self._deadline:
            self._start_trial()
            self._trials -= 1
        else:
            (self._restricted, self._ranks), self._trials = self._leader, 0

    def _search_within(self, portion: float, ranks: Floats, lower: LowerBound) -> BeliefSearch:
        full = self._search.bounds
        assert isinstance(full, OneSidedBounds)
        bounds = OneSidedBounds(self._graph, lower, full.hull.least, ranks < portion, self._budget)
        return BeliefSearch(bounds, self._epsilon, self._budget)


class BestPortionHsvi(PortionedHsvi):
    """`PortionedHsvi` from the best of several random first portions."""

    name, _default_subsets = "hisg-hsvi", defaults.SUBSETS


def _conceded(search: BeliefSearch) -> float:
    return search.guarantees[0].value
