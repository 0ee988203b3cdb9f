"""The `Finder` of the sequences of a public tree."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import pyspiel

from openspiel_hsvi.adapters.factoring.game import FactoredGame
from openspiel_hsvi.adapters.information import IDLE
from openspiel_hsvi.adapters.policies.strategy import SolvedProblem
from openspiel_hsvi.adapters.policies.weighted import Finder
from openspiel_hsvi.adapters.position import moves_of
from openspiel_hsvi.adapters.unfolding.choice import public_rules
from openspiel_hsvi.adapters.unfolding.rules import PublicRules
from openspiel_hsvi.runtime.arrays import Document
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.runtime.errors import InputError
from openspiel_hsvi.sequence_form.form import GRAPH, FormRequest
from openspiel_hsvi.sequence_form.public_tree.graph import FIRST_HAND, TARGET, menu_of, table_of

_RULED_OUT = -1  # the node of a history that chance rules out


class _Stop(NamedTuple):
    """A decision on the way down a history, and where one player then is in the graph."""

    length: int  # of the history so far
    decision: pyspiel.State | None  # None before the opening
    node: int
    hand: int
    first: int  # of the sequences below


class PublicFinder(Finder):
    """Finds a state's sequences by following its history down the public graph."""

    def __init__(self, problem: SolvedProblem, rules: PublicRules) -> None:
        super().__init__(problem)
        self.rules = rules
        # For each player, the last history that it was asked about.
        self._trails = [(list[int](), [_Stop(0, None, 0, 0, 1)])] * 2

    def find(self, state: pyspiel.State, player: int) -> tuple[Sequence[int], range] | None:
        try:
            stop = self._stop_at(moves_of(state), player)
        except LookupError:
            return None
        return self.rules.game.menus(stop.decision)[player], self._span(stop, player)

    def num_sequences(self, player: int) -> int:
        return 1 + int(self.rules.graph.sequences_below[player, 0])

    def matches(self, other: Finder) -> bool:
        if not isinstance(other, PublicFinder):
            return False
        return other.rules is self.rules or other.rules.digest == self.rules.digest

    def export(self) -> Document:
        return {"kind": "public", "graph_sha256": self.rules.digest}

    def __reduce__(self) -> tuple[Any, ...]:
        """The graph is built again, since it may hold OpenSpiel's states."""
        return rebuilt_finder, (self.problem, self.rules.game, [self.rules.digest])

    def _span(self, stop: _Stop, player: int) -> range:
        """The player's sequences at a stop."""
        if stop.node == _RULED_OUT:
            return range(0)
        graph = self.rules.graph
        place = table_of(graph, stop.node, player)[FIRST_HAND] + stop.hand
        return range(*(stop.first + graph.sequence_starts[place : place + 2]).tolist())

    def _stop_at(self, actions: list[int], player: int) -> _Stop:
        """Goes on from what the history shares with the last one, which in a walk is nearly all."""
        game, graph = self.rules.game, self.rules.graph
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
                if (way := self.rules.follow(node, player, start + choice, seen)) is None:
                    node = _RULED_OUT
                else:
                    edge, hand = way
                    node = int(graph.edges[edge, TARGET])
                    first += graph.sequences_before[player, edge]
            length += len(joint) - joint.count(IDLE) + len(chance)
            stops.append(_Stop(length, after, node, hand, first))
        self._trails[player] = actions, stops
        return stops[-1]


def rebuilt_finder(
    problem: SolvedProblem, game: FactoredGame, digests: Sequence[str]
) -> PublicFinder:
    """Builds the graph again, which must be the one that some saved weights are ordered by."""
    rules = public_rules(game, FormRequest(problem.name, GRAPH, Budget()))
    if any(digest != rules.digest for digest in digests):
        raise InputError(
            f"the policy is for another game: {problem.name} or its factoring has changed "
            "since it was saved. Restore them, or solve the game again."
        )
    return PublicFinder(problem, rules)
