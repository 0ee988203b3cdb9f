"""A policy with a weight for each sequence of a public tree."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyspiel
from numpy.typing import NDArray

from openspiel_hsvi.adapters.factoring.game import FactoredGame
from openspiel_hsvi.adapters.policies.certified import Solved
from openspiel_hsvi.adapters.policies.model import TablelessPolicy, normalised
from openspiel_hsvi.adapters.unfolding.choice import public_rules
from openspiel_hsvi.adapters.unfolding.rules import PublicRules
from openspiel_hsvi.arrays import Document
from openspiel_hsvi.budget import Budget
from openspiel_hsvi.errors import InputError
from openspiel_hsvi.sequence_form.form import GRAPH, Room
from openspiel_hsvi.sequence_form.public_tree.graph import FIRST_HAND, TARGET, menu_of, table_of


class PublicPolicy(TablelessPolicy):
    """A state's weights are found by following its history down the graph."""

    def __init__(self, problem: Solved, rules: PublicRules, weights: Sequence[NDArray]) -> None:
        super().__init__(problem)
        self._rules, self._sequence_weights = rules, tuple(weights)

    @classmethod
    def load(
        cls, problem: Solved, game: FactoredGame, sections: Sequence[Document]
    ) -> "PublicPolicy":
        rules = public_rules(game, Room(problem.name, GRAPH, Budget()))
        for player, section in enumerate(sections):
            if section["graph_sha256"] != rules.digest:
                raise InputError(
                    f"the policy is for another game: {problem.name} or its factoring has changed "
                    "since it was saved. Restore them, or solve the game again."
                )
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
        game, graph = self._rules.game, self._rules.graph
        try:
            moves = list(game.replay(state))
        except LookupError:
            return []
        actions = game.menus(moves[-1][-1])[player]
        node, hand, first = 0, 0, 1
        for move in moves:
            start, menu = menu_of(graph, node, player, hand)
            choice = menu.index(move[1][player]) if move[1][player] in menu else 0
            way = self._rules.follow(node, player, start + choice, game.seen(*move)[player])
            if way is None:  # Chance rules the history out.
                return [(action, 1 / len(actions)) for action in actions]
            edge, hand = way
            node, first = (
                int(graph.edges[edge, TARGET]),
                first + graph.sequences_before[player, edge],
            )
        place = table_of(graph, node, player)[FIRST_HAND] + hand
        low, high = first + graph.sequence_starts[place : place + 2]
        weights = np.maximum(self._sequence_weights[player][low:high], 0, dtype=np.float64)
        return list(zip(actions, normalised(weights, len(actions)).tolist(), strict=True))


def weights_of(policy: PublicPolicy, rules: PublicRules, player: int) -> NDArray | None:
    """The player's weights, if they are for this graph."""
    is_same = policy._rules is rules or policy._rules.digest == rules.digest
    return policy._sequence_weights[player] if is_same else None
