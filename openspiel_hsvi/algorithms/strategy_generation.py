"""PG-HSVI on growing sets of player 0's actions (Vaknin, 2019, chapter 4).

What player 0 guarantees with some of its actions it guarantees with all, so the lower bound carries
over. The upper bound of a restricted game only steers its search, and is never reported.
"""

import itertools
import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from openspiel_hsvi import defaults
from openspiel_hsvi.adapters.walking.walker import Conversion
from openspiel_hsvi.algorithms.hsvi.beliefs.bounds import BeliefBounds
from openspiel_hsvi.algorithms.hsvi.beliefs.lower_bound import LowerBound
from openspiel_hsvi.algorithms.hsvi.beliefs.method import BeliefHsvi, BeliefSearch
from openspiel_hsvi.algorithms.hsvi.beliefs.one_sided.bounds import GameBounds
from openspiel_hsvi.arrays import Floats
from openspiel_hsvi.budget import Budget
from openspiel_hsvi.errors import InputError, require_count
from openspiel_hsvi.models.dynamics import Dynamics
from openspiel_hsvi.occupancy.from_model.blocks import BlockGraph

# The thesis gives each subset some seconds. A count keeps runs repeatable.
_TRIAL_ITERATIONS = 20


@dataclass(frozen=True)
class Schedule:
    portions: tuple[float, ...]  # per cent of the actions in each partition, below 100
    subsets: int  # that are tried for the first portion
    seed: int


def checked_schedule(method: str, portions: Any, subsets: Any, seed: Any) -> Schedule:
    """An argument that is None takes its default. One that the method does not use is refused."""
    given = {"portions": portions, "subsets": subsets, "seed": seed}
    for name, value in given.items():
        users = ("hisg-hsvi",) if name == "subsets" else ("isg-hsvi", "hisg-hsvi")
        if value is not None and method not in users:
            raise InputError(
                f"{method} takes no {name}. Leave it out, or use {' or '.join(users)}."
            )
    if subsets is not None:
        require_count("subsets", subsets, "It counts the subsets of actions that are tried.")
    is_seed = isinstance(seed, numbers.Integral) and not isinstance(seed, bool) and int(seed) >= 0
    if not (seed is None or is_seed):
        raise InputError(f"the seed cannot be {seed!r}. Give a whole number from 0 up.")
    subsets = subsets or (defaults.SUBSETS if method == "hisg-hsvi" else 1)
    return Schedule(_checked_portions(portions)[:-1], int(subsets), int(seed or 0))


def _checked_portions(portions: Any) -> tuple[float, ...]:
    if portions is None:
        return defaults.PORTIONS
    own = tuple(portions) if isinstance(portions, Sequence | np.ndarray) else ()
    are_numbers = all(isinstance(portion, numbers.Real) for portion in own)
    if not (own and are_numbers and own[-1] == 100):
        fault = "end at 100, the whole game"
    elif not all(a < b for a, b in itertools.pairwise((0, *own))):
        fault = "be above 0, and grow"
    else:
        return own
    raise InputError(f"the portions {portions!r} must {fault}. Give per cents, as in 30,44,64,100.")


def generating_method(
    method: str, conversion: Conversion, epsilon: float, budget: Budget, schedule: Schedule
) -> BeliefHsvi:
    game = conversion.dynamics
    if game is None or game.partitions is None:
        raise InputError(
            f"{method} solves one-sided games and POMDPs, and {conversion.name} is neither. "
            "Use hsvi, or give an .osposg, .yard or .pomdp file."
        )
    if method == "br-isg-hsvi":
        return RespondingHsvi(conversion, game, epsilon, budget)
    return PortionedHsvi(method, conversion, game, epsilon, budget, schedule)


class RespondingHsvi(BeliefHsvi):
    """Starts with no action, and adds best responses to player 1's plan in each backup.

    A point's value counts the best response of all the actions, so the upper bound is the full
    game's throughout.
    """

    name = "br-isg-hsvi"

    def _first_bounds(self, graph: BlockGraph) -> BeliefBounds:
        return self._game_bounds(np.zeros(graph.num_choices, bool))


class PortionedHsvi(BeliefHsvi):
    """Algorithms 6 and 7. Until the last portion, the upper bound is the full game's first one."""

    def __init__(
        self,
        name: str,
        conversion: Conversion,
        game: Dynamics,
        epsilon: float,
        budget: Budget,
        schedule: Schedule,
    ) -> None:
        super().__init__(conversion, game, epsilon, budget)
        self.name, self._best, self._iterations = name, self._search, 0
        self._generator = np.random.default_rng(schedule.seed)
        self._portions, self._trials = list(schedule.portions), schedule.subsets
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
        return self._game_bounds(None)

    def _best_search(self) -> BeliefSearch:
        return self._best

    def _current_search(self) -> BeliefSearch:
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
        assert isinstance(full, GameBounds)
        bounds = GameBounds(self._graph, lower, full.hull.least, ranks < portion, self._budget)
        return BeliefSearch(bounds, self._epsilon, self._budget)


def _conceded(search: BeliefSearch) -> float:
    return search.guarantees[0].value
