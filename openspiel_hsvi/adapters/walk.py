"""One pass over an OpenSpiel game's tree, without recursion, into a `GameTree`."""

import math
from array import array
from collections.abc import Callable, Sequence

import numpy as np
import pyspiel

from openspiel_hsvi.adapters.information import IDLE, Information, Memory
from openspiel_hsvi.adapters.size import too_large
from openspiel_hsvi.budget import Budget
from openspiel_hsvi.errors import InputError
from openspiel_hsvi.models.tree import CHANCE, NONE, GameTree

# Called with a state, a player and its key there, when an information state is first met.
Visitor = Callable[[pyspiel.State, int, str], None]

_TERMINAL = int(pyspiel.PlayerId.TERMINAL)
_SIMULTANEOUS = int(pyspiel.PlayerId.SIMULTANEOUS)
_NO_ACTIONS: list[int] = []

_CHANCE_TOLERANCE = 1e-6
_SUM_TOLERANCE = 1e-10  # relative to the largest payoff


class ImperfectRecall(InputError):
    """A player's information-state strings forget something."""


def walk(
    game: pyspiel.Game,
    name: str,
    information: Information,
    max_histories: int,
    budget: Budget,
    visit: Visitor | None = None,
) -> GameTree:
    """The tree of `game`. Refuses one that is too large, forgetful, or not constant-sum."""
    return _Walk(game, name, information, max_histories, budget, visit).run()


class _Walk:
    """The arrays of a `GameTree` as they grow."""

    def __init__(
        self,
        game: pyspiel.Game,
        name: str,
        information: Information,
        max_histories: int,
        budget: Budget,
        visit: Visitor | None,
    ) -> None:
        self.game, self.name, self.information = game, name, information
        self.max_histories, self.budget, self.visit = max_histories, budget, visit
        self.parents, self.edges, self.joint_nodes = array("i"), array("i"), array("i")
        self.returns = array("d")
        self.players, self.last_edges, self.starts = array("q"), array("q"), array("q", [0])
        self.first_nodes = array("q")
        self.actions, self.probabilities = array("q"), array("d")
        self.points: tuple[dict[str, int], ...] = ({}, {})
        self.legal_actions: list[list[int]] = []
        # The least and the greatest sum of the payoffs, each with a node that has it.
        self.least_sum, self.greatest_sum = (math.inf, NONE), (-math.inf, NONE)

    def run(self) -> GameTree:
        # This loop is most of the time that a large game takes, so it keeps to local names.
        information, returns, edges = self.information, self.returns, self.edges
        add_parent, add_edge, add_return = self.parents.append, edges.append, returns.append
        remembers, decide = information.remembers, self.decide
        has_rewards = self.game.get_type().reward_model == pyspiel.GameType.RewardModel.REWARDS
        usual_sum, next_check = math.nan, 0

        # An entry is a node that is yet to be made: the state before it and the move from there.
        root = self.game.new_initial_state()
        stack: list[tuple] = [(root, None, NONE, NONE, NONE, NONE, information.start())]
        while stack:
            state, move, parent, edge, last0, last1, memory = stack.pop()
            if move is not None:
                # The last child takes the state over, which saves a copy.
                is_shared = stack and stack[-1][0] is state
                if type(move) is list:
                    state = state.clone() if is_shared else state
                    state.apply_actions(move)
                elif is_shared:
                    state = state.child(move)
                else:
                    state.apply_action(move)
            node = len(edges)
            add_parent(parent)
            add_edge(edge)
            if node >= next_check:
                next_check = self.check_limits(node)

            player = state.current_player()
            if player == _TERMINAL:
                payoff, opposing = state.returns()
                add_return(payoff)
                if payoff + opposing != usual_sum:
                    usual_sum = self.note_sum(node, payoff, opposing)
                continue
            add_return(state.returns()[0] if has_rewards and node else 0.0)
            if remembers:
                memory = information.observe(memory, state)
            if player == _SIMULTANEOUS:
                stack += self.joint_moves(state, node, last0, last1, memory)
                continue

            if player == CHANCE:
                edge, actions = self.draw(state, node)
            else:
                edge, actions = decide(state, player, node, last1 if player else last0, memory)
            edge += len(actions)
            after = memory
            for action in reversed(actions):
                edge -= 1
                if remembers:
                    after = information.act(memory, state, player, action)
                if player == 0:
                    last0 = edge
                elif player == 1:
                    last1 = edge
                stack.append((state, action, node, edge, last0, last1, after))
        return self.finish()

    def joint_moves(
        self, state: pyspiel.State, node: int, last0: int, last1: int, memory: Memory
    ) -> list[tuple]:
        """Adds player 1's half of a simultaneous move, and returns the stack entries after it."""

        def half(player: int, at: int, last: int) -> list[tuple[int, int, int]]:
            """Each action with its edge and the player's last edge after it."""
            if not state.legal_actions(player):
                return [(IDLE, self.add_point(CHANCE, at, NONE, [IDLE], [1.0]), last)]
            first, actions = self.decide(state, player, at, last, memory)
            return [(action, edge, edge) for edge, action in enumerate(actions, first)]

        entries: list[tuple] = []
        for action0, edge0, after0 in half(0, node, last0):
            joint = len(self.edges)
            self.joint_nodes.append(joint)
            self.parents.append(node)
            self.edges.append(edge0)
            self.returns.append(self.returns[node])
            halfway = self.information.act(memory, state, 0, action0)
            for action1, edge1, after1 in half(1, joint, last1):
                after = self.information.act(halfway, state, 1, action1)
                entries.append((state, [action0, action1], joint, edge1, after0, after1, after))
        return entries[::-1]

    def decide(
        self, state: pyspiel.State, player: int, node: int, last_edge: int, memory: Memory
    ) -> tuple[int, list[int]]:
        """The first edge and the actions of the player's information state."""
        key, actions = self.information.key(memory, state, player), state.legal_actions(player)
        point = self.points[player].get(key)
        if point is None:
            if not actions:
                raise InputError(
                    f"{self.name}: player {player} has no legal action after the history "
                    f"{self.history(node)}. Make that state terminal, or give it an action."
                )
            self.points[player][key] = len(self.players)
            if self.visit is not None:
                self.visit(state, player, key)
            return self.add_point(player, node, last_edge, actions, [1.0] * len(actions)), actions
        if self.last_edges[point] != last_edge:
            raise ImperfectRecall(
                f"{self.name}: player {player} forgets what it saw or did. "
                f"{self.witnesses(point, node)} end in one information state. "
                "Pass --restore-recall (restore_recall=True) to let the players remember."
            )
        if self.legal_actions[point] != actions:
            raise InputError(
                f"{self.name}: player {player} cannot tell which actions are legal. "
                f"{self.witnesses(point, node)} end in one information state, with the actions "
                f"{self.legal_actions[point]} and {actions}. Give them different strings."
            )
        return self.starts[point], actions

    def draw(self, state: pyspiel.State, node: int) -> tuple[int, list[int]]:
        """The first edge and the outcomes of a chance node."""
        outcomes = state.chance_outcomes()
        actions, chances = [pair[0] for pair in outcomes], [pair[1] for pair in outcomes]
        if not (abs(sum(chances) - 1) <= _CHANCE_TOLERANCE and min(chances) >= 0):
            raise InputError(
                f"{self.name}: the chance outcomes after the history {self.history(node)} have the "
                f"probabilities {chances}. They must be non-negative and sum to 1."
            )
        return self.add_point(CHANCE, node, NONE, actions, chances), actions

    def add_point(
        self, player: int, node: int, last_edge: int, actions: list[int], chances: Sequence[float]
    ) -> int:
        if len(set(actions)) < len(actions):
            raise InputError(
                f"{self.name}: after the history {self.history(node)}, several moves have one "
                f"number: {actions}. Make them distinct; in an EFG file, give each its own name."
            )
        first = len(self.actions)
        self.players.append(player)
        self.first_nodes.append(node)
        self.last_edges.append(last_edge)
        self.legal_actions.append(actions if player != CHANCE else _NO_ACTIONS)
        self.actions.extend(actions)
        self.probabilities.extend(chances)
        self.starts.append(len(self.actions))
        return first

    def check_limits(self, node: int) -> int:
        """Returns the node at which to check again."""
        self.budget.check()
        if node >= self.max_histories:
            raise too_large(self.name, self.max_histories)
        return min(node + 256, self.max_histories)

    def note_sum(self, node: int, payoff: float, opposing: float) -> float:
        if not (math.isfinite(payoff) and math.isfinite(opposing)):
            raise self.not_finite(node, [payoff, opposing])
        self.least_sum = min(self.least_sum, (payoff + opposing, node))
        self.greatest_sum = max(self.greatest_sum, (payoff + opposing, node))
        return payoff + opposing

    def not_finite(self, node: int, payoffs: list[float]) -> InputError:
        return InputError(
            f"{self.name}: the history {self.history(node)} pays {payoffs}, which is not finite. "
            "Give it a finite payoff, or remove the move that leads there."
        )

    def history(self, node: int) -> str:
        actions = []
        while node > 0:
            actions.append(self.actions[self.edges[node]])
            node = self.parents[node]
        return " ".join(map(str, reversed(actions))) or "(empty)"

    def witnesses(self, point: int, node: int) -> str:
        return f"The histories {self.history(self.first_nodes[point])} and {self.history(node)}"

    def finish(self) -> GameTree:
        returns = np.asarray(self.returns)
        for node in np.flatnonzero(~np.isfinite(returns))[:1].tolist():
            raise self.not_finite(node, [self.returns[node]])
        (least, one), (greatest, other) = self.least_sum, self.greatest_sum
        largest = max(float(np.abs(returns).max()), abs(greatest))
        if greatest - least > _SUM_TOLERANCE * largest:
            raise InputError(
                f"{self.name}: the payoffs do not sum to a constant. They sum to {least:.12g} "
                f"after the history {self.history(one)}, and to {greatest:.12g} after "
                f"{self.history(other)}. Correct them, or solve zerosum(game=...) of the game."
            )
        return GameTree(
            parents=np.asarray(self.parents, np.int32),
            edges=np.asarray(self.edges, np.int32),
            returns=returns,
            joint_nodes=np.asarray(self.joint_nodes, np.int32),
            players=np.array(self.players).astype(np.int64),
            last_edges=np.array(self.last_edges).astype(np.int64),
            starts=np.array(self.starts).astype(np.int64),
            points=self.points,
            actions=np.array(self.actions).astype(np.int64),
            probabilities=np.asarray(self.probabilities),
            utility_sum=(least + greatest) / 2,
            largest_payoff=largest,
        )
