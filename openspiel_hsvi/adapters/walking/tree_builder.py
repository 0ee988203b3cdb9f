"""A `GameTree` as it grows, and the checks that a game has to pass on the way."""

import bisect
import math
from array import array
from collections.abc import Sequence

import numpy as np

from openspiel_hsvi.models.limits import require_reward_size
from openspiel_hsvi.models.tree import CHANCE, NONE, GameTree
from openspiel_hsvi.runtime.errors import InputError

CHANCE_TOLERANCE = 1e-6
SUM_TOLERANCE = 1e-10  # relative to the largest payoff


class Forgetful(InputError):
    """The game's strings lack perfect recall."""


class TreeBuilder:
    """A node's children are added together, so each *family* is stored as three numbers."""

    def __init__(self, name: str) -> None:
        self._name = name
        # The caller appends to these two: a return for each node, and for each family its parent,
        # its first node and its first edge.
        self.returns = array("d")
        self.families = array("i", [NONE, 0, NONE])  # The root is a family of one.
        self.joint_nodes = array("i")
        # For each player and key: the first edge, the last edge before it, and the actions.
        self.known: tuple[dict[str, tuple[int, int, list[int]]], ...] = ({}, {})

        self._players, self._last_edges, self._first_nodes = array("q"), array("q"), array("q")
        self._starts, self._actions, self._probabilities = array("q", [0]), array("q"), array("d")
        # The least and the greatest sum of the payoffs, each with a node that has it.
        self._least_sum, self._greatest_sum = (math.inf, NONE), (-math.inf, NONE)

    def decision(self, node: int, player: int, key: str, last_edge: int, actions: list[int]) -> int:
        """The first edge of the information state `key`, at which the player is at `node`."""
        if key not in self.known[player]:
            if not actions:
                raise InputError(
                    f"{self._name}: player {player} has no legal action after the history "
                    f"{self._history(node)}. Make that state terminal, or give it an action."
                )
            first = self._add_point(node, player, last_edge, actions, [1.0] * len(actions))
            self.known[player][key] = first, last_edge, actions
        first, known_edge, known_actions = self.known[player][key]
        if known_edge != last_edge:
            raise Forgetful(
                f"{self._name}: player {player} forgets what it saw or did. "
                f"{self._witnesses(first, node)} end in one information state. "
                "Pass --restore-recall (restore_recall=True) to let the players remember."
            )
        if known_actions != actions:
            raise InputError(
                f"{self._name}: player {player} cannot tell which actions are legal. "
                f"{self._witnesses(first, node)} end in one information state, with the actions "
                f"{known_actions} and {actions}. Give them different strings."
            )
        return first

    def chance(self, node: int, actions: list[int], chances: list[float]) -> int:
        """The first edge of a chance node."""
        if not (abs(sum(chances) - 1) <= CHANCE_TOLERANCE and min(chances) >= 0):
            raise InputError(
                f"{self._name}: the chance outcomes after the history {self._history(node)} have "
                f"the probabilities {chances}. They must be non-negative and sum to 1."
            )
        return self._add_point(node, CHANCE, NONE, actions, chances)

    def note_sum(self, node: int, payoff: float, opposing: float) -> None:
        """Notes the payoffs of a terminal node. One whose sum was noted before may be left out."""
        if not (math.isfinite(payoff) and math.isfinite(opposing)):
            raise self._not_finite(node, [payoff, opposing])
        self._least_sum = min(self._least_sum, (payoff + opposing, node))
        self._greatest_sum = max(self._greatest_sum, (payoff + opposing, node))

    def finish(self) -> GameTree:
        returns = np.asarray(self.returns)
        if not np.isfinite(returns).all():
            node = int(np.isfinite(returns).argmin())
            raise self._not_finite(node, [self.returns[node]])
        (least, one), (greatest, other) = self._least_sum, self._greatest_sum
        largest = max(float(np.abs(returns).max()), abs(greatest))
        require_reward_size(largest)
        if greatest - least > SUM_TOLERANCE * largest:
            raise InputError(
                f"{self._name}: the payoffs do not sum to a constant. They sum to {least:.12g} "
                f"after the history {self._history(one)}, and to {greatest:.12g} after "
                f"{self._history(other)}. Correct them, or solve zerosum(game=...) of the game."
            )

        parents, firsts, first_edges = np.asarray(self.families, np.int32).reshape(-1, 3).T
        sizes = np.diff(firsts, append=len(returns))
        points = {first: point for point, first in enumerate(self._starts)}
        return GameTree(
            parents=np.repeat(parents, sizes),
            edges=np.repeat(first_edges - firsts, sizes) + np.arange(len(returns), dtype=np.int32),
            returns=returns,
            joint_nodes=np.asarray(self.joint_nodes, np.int32),
            players=np.array(self._players).astype(np.int64),
            last_edges=np.array(self._last_edges).astype(np.int64),
            starts=np.array(self._starts).astype(np.int64),
            points=tuple({key: points[own[key][0]] for key in own} for own in self.known),
            actions=np.array(self._actions).astype(np.int64),
            probabilities=np.asarray(self._probabilities),
            utility_sum=(least + greatest) / 2,
            largest_payoff=largest,
        )

    def _add_point(
        self, node: int, player: int, last_edge: int, actions: list[int], chances: Sequence[float]
    ) -> int:
        if len(set(actions)) < len(actions):
            raise InputError(
                f"{self._name}: after the history {self._history(node)}, several moves have one "
                f"number: {actions}. Make them distinct; in an EFG file, give each its own name."
            )
        self._players.append(player)
        self._first_nodes.append(node)
        self._last_edges.append(last_edge)
        self._actions.extend(actions)
        self._probabilities.extend(chances)
        self._starts.append(len(self._actions))
        return self._starts[-2]

    def _not_finite(self, node: int, payoffs: list[float]) -> InputError:
        return InputError(
            f"{self._name}: the history {self._history(node)} pays {payoffs}, which is not finite. "
            "Give it a finite payoff, or remove the move that leads there."
        )

    def _history(self, node: int) -> str:
        actions, firsts = [], self.families[1::3]
        while node > 0:
            family = bisect.bisect(firsts, node) - 1
            parent, first, first_edge = self.families[3 * family : 3 * family + 3]
            actions.append(self._actions[first_edge + node - first])
            node = parent
        return " ".join(map(str, reversed(actions))) or "(empty)"

    def _witnesses(self, first_edge: int, node: int) -> str:
        first_node = self._first_nodes[self._starts.index(first_edge)]
        return f"The histories {self._history(first_node)} and {self._history(node)}"
