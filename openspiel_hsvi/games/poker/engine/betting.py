"""The betting tree, which is the same whatever the cards, and its size before it is built."""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from openspiel_hsvi.games.poker.deck import Deck
from openspiel_hsvi.runtime.arrays import Floats, Ints, Mask
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.runtime.ordering import children_first
from openspiel_hsvi.runtime.sampling import Family, estimated_size
from openspiel_hsvi.sequence_form.form import Size

NOBODY = -1  # the player at an end
BYTES_PER_NODE = 600  # of the tree, while it is built and cut into sections


class SpotLike(Hashable, Protocol):
    """A decision or an end. It is equal for the histories that go on alike."""

    @property
    def player(self) -> int | None: ...

    @property
    def num_dealt(self) -> int:
        """The cards that chance has added to the board by the time that it is played."""

    @property
    def stake(self) -> float:
        """At an end: what player 0 wins by the fold, or with the better hand."""

    @property
    def is_fold(self) -> bool: ...


class BettingRules(Protocol):
    """The betting of one game."""

    @property
    def first(self) -> SpotLike: ...

    @property
    def quick_moves(self) -> int:
        """How many moves may be listed before a game that is far too large is refused."""

    def moves(self, spot: Any) -> Mapping[int, SpotLike]:
        """The spot after each legal action, in ascending order of the actions."""


class BettingTree(NamedTuple):
    """The decisions and the ends, depth first. Each array has an entry for each of these nodes.

    Street 0 is the start, before any card.
    """

    deals: tuple[int, ...]  # for each street, the cards that it adds to the board
    parents: Ints
    afters: Ints  # the first node that is not below this one
    actions: Ints  # that lead to the nodes
    choices: Ints  # the places of those among the parent's
    players: Ints
    streets: Ints
    counts: Ints  # of the actions
    stakes: Floats
    is_fold: Mask

    def children(self, node: int) -> Iterator[int]:
        child = node + 1
        while child < self.afters[node]:
            yield child
            child = int(self.afters[child])

    def path(self, node: int) -> list[int]:
        """The nodes from the first to this one."""
        path = [node]
        while path[-1]:
            path.append(int(self.parents[path[-1]]))
        return path[::-1]


class Betting:
    """The distinct spots of a game, which give its size. The tree is built at its first use."""

    def __init__(
        self, rules: BettingRules, deck: Deck, budget: Budget, require: Callable[[Size], None]
    ) -> None:
        """If the spots are many, `require` gets a sampled size, by which it may refuse the game."""
        self._first, self.moves, listed = rules.first, dict[SpotLike, Mapping[int, SpotLike]](), 0

        def later(spot: SpotLike) -> Sequence[SpotLike]:
            nonlocal listed
            budget.poll()
            self.moves[spot] = moves = rules.moves(spot)
            is_due = listed <= rules.quick_moves < (listed := listed + len(moves))
            if is_due and (size := _sampled_size(rules, deck, budget)) is not None:
                require(size)
            return [after for after in moves.values() if after.player is not None]

        paths = defaultdict[SpotLike, float](float, {self._first: 1.0})  # that lead to each spot
        # By the cards dealt: for each player, its decisions and their actions.
        sizes = defaultdict[int, list[list[float]]](lambda: [[0.0, 0.0], [0.0, 0.0]])
        for spot in reversed(children_first([self._first], later)):
            count, moves = paths[spot], self.moves[spot]
            assert spot.player is not None
            size = sizes[spot.num_dealt][spot.player]
            size[:] = size[0] + count, size[1] + count * len(moves)
            for after in moves.values():
                paths[after] += count
        dealt = sorted({spot.num_dealt for spot in paths})
        self.deals = 0, *(after - before for before, after in itertools.pairwise([0, *dealt]))
        self._streets = {count: street for street, count in enumerate(dealt, 1)}
        self.sizes = np.array([sizes[count] for count in (-1, *dealt)])  # (streets, 2, 2)
        self.stakes = {abs(spot.stake) for spot in paths if spot.player is None}
        self.num_nodes = sum(paths.values())

    @cached_property
    def tree(self) -> BettingTree:
        nodes, ends, afters = list[tuple](), list[tuple[float, bool]](), list[int]()
        stack: list[tuple[SpotLike | None, int, int, int]] = [(self._first, -1, -1, 0)]
        while stack:
            spot, parent, action, choice = stack.pop()
            if spot is None:
                afters[parent] = len(nodes)
                continue
            street, player, count = self._streets[spot.num_dealt], NOBODY, 0
            if spot.player is not None:
                moves = self.moves[spot]
                player, count = spot.player, len(moves)
                below = [(after, len(nodes), a, k) for k, (a, after) in enumerate(moves.items())]
                stack += [(None, len(nodes), 0, 0), *reversed(below)]
            nodes.append((parent, action, choice, player, street, count))
            ends.append((spot.stake, spot.is_fold))
            afters.append(len(nodes))
        parents, *columns = np.array(nodes, np.int64).T.copy()
        stakes, is_fold = np.array(ends, np.float64).T.copy()
        return BettingTree._make(
            (self.deals, parents, np.array(afters), *columns, stakes, is_fold > 0)
        )

    def __getstate__(self) -> dict[str, Any]:
        """The spots may hold OpenSpiel's states."""
        return vars(self) | {"tree": self.tree, "_first": None, "moves": {}}


def boards_per_hand(deck: Deck, deals: Sequence[int]) -> float:
    """The ways in which these deals, one after the other, miss a hand."""
    return ways_to_deal(len(deck.free_cards) - deck.num_hole_cards, deals)


def ways_to_deal(left: int, deals: Sequence[int]) -> float:
    """The ways to deal sets of these sizes from so many cards."""
    ways = 1.0
    for count in deals:
        left, ways = left - count, ways * math.comb(left, count)
    return ways


def _sampled_size(rules: BettingRules, deck: Deck, budget: Budget) -> Size | None:
    hands = deck.possible(()).sum(axis=1).tolist()

    def expand(place: tuple[SpotLike, tuple[int, ...]]) -> Family:
        spot, deals = place
        if spot.player is None:
            return Family(np.array([0.0, 0.0, BYTES_PER_NODE]), 0, lambda _: None)
        deals += (spot.num_dealt - sum(deals),) * (spot.num_dealt > sum(deals))
        later = list(rules.moves(spot).values())
        states = hands[spot.player] * boards_per_hand(deck, deals)
        size = np.array([states * len(later), states, BYTES_PER_NODE])
        return Family(size, len(later), lambda k: (later[k], deals))

    size = estimated_size((rules.first, ()), expand, budget)
    return None if size is None else Size(*size)
