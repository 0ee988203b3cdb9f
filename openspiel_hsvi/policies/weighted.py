"""Strategies that are an array of weights: by the edges of a walked tree, or by sequences."""

import abc
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyspiel
from numpy.typing import NDArray

from openspiel_hsvi.adapters.walking.walker import Walker
from openspiel_hsvi.models.tree import GameTree
from openspiel_hsvi.policies.certified import CertifiedPolicy
from openspiel_hsvi.policies.strategy import (
    ActionRow,
    SolvedProblem,
    Strategy,
    normalised,
    normalised_edges,
    row_at,
)
from openspiel_hsvi.runtime.arrays import Document, Floats, Ints, ranges
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.runtime.errors import InputError


class _EdgeTable:
    """All players' probabilities on a tree, which are worked out at their first use."""

    def __init__(self, walker: Walker, weigh: Callable[[], Floats]) -> None:
        self.walker = walker
        self._chances: Floats | Callable[[], Floats] = weigh

    def chances(self) -> Floats:
        if callable(chances := self._chances):  # It is read once, so threads may share the table.
            self._chances = chances = normalised_edges(self.walker.tree, chances())
        return chances

    def __getstate__(self) -> dict[str, Any]:
        self.chances()  # The function may refer to a whole search.
        return vars(self)


class TableStrategy(Strategy):
    """A strategy with a row for each information state of a walked tree."""

    def __init__(self, table: _EdgeTable, player: int) -> None:
        self._table, self._walker, self._player = table, table.walker, player

    def row(self, state: pyspiel.State) -> ActionRow:
        point = self._walker.point(state, self._player)
        return [] if point is None else row_at(self._walker.tree, self._table.chances(), point)

    def export(self) -> Document:
        tree, chances = self._walker.tree, self._table.chances()
        points = tree.points[self._player].items()
        return {"kind": "table", "rows": {key: row_at(tree, chances, at) for key, at in points}}

    def edge_chances(self, walker: Walker) -> Floats:
        return self._table.chances()

    def chances_in(self, tree: GameTree) -> Floats | None:
        """The probability of each edge, if this tree is just like the strategy's."""
        solved = self._walker.tree
        is_same = solved is tree or (
            solved.points == tree.points
            and np.array_equal(solved.starts, tree.starts)
            and np.array_equal(solved.actions, tree.actions)
        )
        return self._table.chances() if is_same else None


def table_policy(problem: SolvedProblem, weigh: Callable[[], Floats]) -> CertifiedPolicy:
    """The policy of a weight for each edge of the tree. `weigh` is called at its first use."""
    table = _EdgeTable(problem.walker, weigh)
    players = range(problem.game.num_players())
    return CertifiedPolicy(problem, [TableStrategy(table, player) for player in players])


class Finder(abc.ABC):
    """Finds the sequences of OpenSpiel's states in a sequence form that keeps no strings."""

    def __init__(self, problem: SolvedProblem) -> None:
        self.problem = problem
        self._places: list[tuple[Ints, Ints]] = []

    @abc.abstractmethod
    def find(self, state: pyspiel.State, player: int) -> tuple[Sequence[int], range] | None:
        """The player's legal actions and their sequences, or None for a state of another game.

        A state that chance rules out may have no sequences.
        """

    @abc.abstractmethod
    def num_sequences(self, player: int) -> int: ...

    @abc.abstractmethod
    def matches(self, other: "Finder") -> bool:
        """Whether the other has the same sequences, in the same order."""

    @abc.abstractmethod
    def export(self) -> Document:
        """What a file has beside a player's weights: their `kind`, and what fixes their order."""

    def policy(self, weights: Sequence[NDArray]) -> CertifiedPolicy:
        """The policy of a weight for each sequence of each player."""
        strategies = [SequenceStrategy(self, player, own) for player, own in enumerate(weights)]
        return CertifiedPolicy(self.problem, strategies)

    def load(self, sections: Sequence[Document]) -> CertifiedPolicy:
        """The policy of both players' sections. Raises `ValueError` if they are damaged."""
        return self.policy([checked_weights(sections[p], self.num_sequences(p)) for p in (0, 1)])

    def tree_places(self, player: int) -> tuple[Ints, Ints]:
        """The player's edges in the walked tree, and their sequences. One walk serves all calls."""
        if not self._places:
            self._places = self._walked_places()
        return self._places[player]

    def _walked_places(self) -> list[tuple[Ints, Ints]]:
        spans = {}

        def ask(state: pyspiel.State, player: int, key: str) -> None:
            found = self.find(state, player)
            assert found is not None
            spans[player, key] = found[1]

        tree, places = self.problem.walker.walk(Budget(), ask), []
        for player, points in enumerate(tree.points):
            counts = np.array([len(spans[player, key]) for key in points], np.int64)
            sequences = itertools.chain.from_iterable(spans[player, key] for key in points)
            edges = ranges(tree.starts[list(points.values())], counts)
            places.append((edges, np.fromiter(sequences, np.int64)))
        return places


def checked_weights(section: Document, count: int) -> NDArray:
    """The weights in a player's section. Raises `ValueError` if they are damaged."""
    if (weights := section["weights"]).shape != (count,):
        raise ValueError("its weights are for other sequences")
    if not 0 <= weights.min(initial=0) <= weights.max(initial=0) < np.inf:
        raise ValueError("a weight is negative or infinite")
    return weights


def changed_order(name: str) -> InputError:
    """The refusal of saved weights whose order is not the game's present one."""
    return InputError(
        f"the policy is for another game: {name} or its factoring has changed since it was saved. "
        "Restore them, or solve the game again."
    )


class SequenceStrategy(Strategy):
    """A weight for each of the player's sequences, in any numeric type, and their `Finder`."""

    def __init__(self, finder: Finder, player: int, weights: NDArray) -> None:
        self.finder, self._player, self.weights = finder, player, weights

    def row(self, state: pyspiel.State) -> ActionRow:
        if (found := self.finder.find(state, self._player)) is None:
            return []
        actions, span = found
        weights = np.maximum(self.weights[span.start : span.stop : span.step], 0, dtype=np.float64)
        return list(zip(actions, normalised(weights, len(actions)).tolist(), strict=True))

    def export(self) -> Document:
        return self.finder.export() | {"weights": self.weights}

    def edge_chances(self, walker: Walker) -> Floats:
        edges, sequences = self.finder.tree_places(self._player)
        weights = np.zeros(len(walker.tree.actions))
        weights[edges] = self.weights[sequences]
        return normalised_edges(walker.tree, weights)

    def weights_within(self, finder: Finder, states: range, sequences: range) -> NDArray | None:
        is_same = self.finder.matches(finder)
        return self.weights[sequences.start : sequences.stop] if is_same else None
