"""A policy with a weight for each sequence of a public tree."""

from collections.abc import Sequence
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import pyspiel
from numpy.typing import NDArray

from openspiel_hsvi.adapters.factoring.game import FactoredGame
from openspiel_hsvi.adapters.information import IDLE
from openspiel_hsvi.adapters.policies.certified import Solved
from openspiel_hsvi.adapters.policies.model import TablelessPolicy, normalised
from openspiel_hsvi.adapters.position import moves_of
from openspiel_hsvi.adapters.unfolding.choice import public_rules
from openspiel_hsvi.adapters.unfolding.rules import PublicRules
from openspiel_hsvi.runtime.arrays import Document, Floats, Ints, ranges
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.runtime.errors import InputError
from openspiel_hsvi.sequence_form.form import GRAPH, FormRequest
from openspiel_hsvi.sequence_form.public_tree.graph import FIRST_HAND, TARGET, menu_of, table_of

_RULED_OUT = -1  # the node of a history that chance rules out

# For each player, the walked tree's edges and their sequences. A solver's policies share them.
_places: WeakKeyDictionary[PublicRules, list[tuple[Ints, Ints]]] = WeakKeyDictionary()


class _Stop(NamedTuple):
    """A decision on the way down a history, and where one player then is in the graph."""

    length: int  # of the history so far
    decision: pyspiel.State | None  # None before the opening
    node: int
    hand: int
    first: int  # of the sequences below


class PublicPolicy(TablelessPolicy):
    """A state's weights are found by following its history down the graph."""

    def __init__(self, problem: Solved, rules: PublicRules, weights: Sequence[NDArray]) -> None:
        super().__init__(problem)
        self._rules, self._sequence_weights = rules, tuple(weights)
        # For each player, the last history that it was asked about.
        self._trails = [(list[int](), [_Stop(0, None, 0, 0, 1)])] * 2

    @classmethod
    def load(
        cls, problem: Solved, game: FactoredGame, sections: Sequence[Document]
    ) -> "PublicPolicy":
        rules = rebuilt(problem, game, [section["graph_sha256"] for section in sections])
        for player, section in enumerate(sections):
            weights = section["weights"]
            if weights.shape != (1 + rules.graph.sequences_below[player, 0],):
                raise ValueError("its weights are for other sequences")
            if not 0 <= weights.min() <= weights.max() < np.inf:
                raise ValueError("a weight is negative or infinite")
        return cls(problem, rules, [section["weights"] for section in sections])

    def __getstate__(self) -> dict[str, Any]:
        """The graph is built again, since it may hold OpenSpiel's states."""
        sections = [self._export(player) for player in (0, 1)]
        return {"problem": self._problem, "game": self._rules.game, "sections": sections}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(vars(self.load(**state)))

    def _export(self, player: int) -> Document:
        weights = self._sequence_weights[player]
        return {"kind": "public", "graph_sha256": self._rules.digest, "weights": weights}

    def _answer(self, state: pyspiel.State, player: int) -> list[tuple[int, float]]:
        try:
            stop = self._stop_at(moves_of(state), player)
        except LookupError:
            return []
        actions, weights = self._rules.game.menus(stop.decision)[player], None
        if span := self._span(stop, player):
            own = self._sequence_weights[player][span.start : span.stop]
            weights = np.maximum(own, 0, dtype=np.float64)
        return list(zip(actions, normalised(weights, len(actions)).tolist(), strict=True))

    def _tabulate(self) -> Floats:
        if self._rules not in _places:
            _places[self._rules] = self._walked_places()
        weights = np.zeros(len(self._problem.walker.tree.actions))
        pairs = zip(self._sequence_weights, _places[self._rules], strict=True)
        for own, (edges, sequences) in pairs:
            weights[edges] = own[sequences]
        return weights

    def _walked_places(self) -> list[tuple[Ints, Ints]]:
        spans = {}

        def ask(state: pyspiel.State, player: int, key: str) -> None:
            spans[player, key] = self._span(self._stop_at(moves_of(state), player), player)

        tree, places = self._problem.walker.walk(Budget(), ask), []
        for player, points in enumerate(tree.points):
            found = [spans[player, key] for key in points]
            firsts = np.array([span.start for span in found], np.int64)
            counts = np.array([len(span) for span in found], np.int64)
            places.append(
                (ranges(tree.starts[list(points.values())], counts), ranges(firsts, counts))
            )
        return places

    def _span(self, stop: _Stop, player: int) -> range:
        """The player's sequences there."""
        if stop.node == _RULED_OUT:
            return range(0)
        graph = self._rules.graph
        place = table_of(graph, stop.node, player)[FIRST_HAND] + stop.hand
        return range(*(stop.first + graph.sequence_starts[place : place + 2]).tolist())

    def _stop_at(self, actions: list[int], player: int) -> _Stop:
        """Goes on from what the history shares with the last one, which in a walk is nearly all."""
        game, graph = self._rules.game, self._rules.graph
        last, known = self._trails[player]
        stops = list(known)  # Other threads may be reading it.
        while actions[: stops[-1].length] != last[: stops[-1].length]:
            stops.pop()
        length, decision, node, hand, first = stops[-1]
        for before, joint, chance, after in game.play_on(decision, actions[length:]):
            if node != _RULED_OUT:
                start, menu = menu_of(graph, node, player, hand)
                choice = menu.index(joint[player]) if joint[player] in menu else 0
                seen = game.seen(before, joint, chance, after)[player]
                if (way := self._rules.follow(node, player, start + choice, seen)) is None:
                    node = _RULED_OUT
                else:
                    edge, hand = way
                    node = int(graph.edges[edge, TARGET])
                    first += graph.sequences_before[player, edge]
            length += len(joint) - joint.count(IDLE) + len(chance)
            stops.append(_Stop(length, after, node, hand, first))
        self._trails[player] = actions, stops
        return stops[-1]


def rebuilt(problem: Solved, game: FactoredGame, digests: Sequence[str]) -> PublicRules:
    """The rules, which must be those that some saved weights were laid out by."""
    rules = public_rules(game, FormRequest(problem.name, GRAPH, Budget()))
    if any(digest != rules.digest for digest in digests):
        raise InputError(
            f"the policy is for another game: {problem.name} or its factoring has changed "
            "since it was saved. Restore them, or solve the game again."
        )
    return rules


def weights_of(policy: PublicPolicy, rules: PublicRules, player: int) -> NDArray | None:
    """The player's weights, if they are for this graph."""
    is_same = policy._rules is rules or policy._rules.digest == rules.digest
    return policy._sequence_weights[player] if is_same else None
