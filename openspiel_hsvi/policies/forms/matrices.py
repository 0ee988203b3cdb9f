"""The sequence forms that have a sparse matrix: of a walked tree, and of a short model."""

import abc
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pyspiel
from numpy.typing import NDArray

from openspiel_hsvi.adapters.information import IDLE
from openspiel_hsvi.adapters.walking.size import too_large
from openspiel_hsvi.models.conditioning import with_mild_opening
from openspiel_hsvi.models.dynamics import PrivateHistory
from openspiel_hsvi.models.history_form import HistoryTable, TooManyEntries, history_form
from openspiel_hsvi.models.tree import ROUNDING, GameTree
from openspiel_hsvi.policies.certified import CertifiedPolicy
from openspiel_hsvi.policies.forms.sequences import Sequences, Twin
from openspiel_hsvi.policies.model import ListedStrategy, model_policy
from openspiel_hsvi.policies.strategy import SolvedProblem, Strategy, behaviour
from openspiel_hsvi.policies.weighted import TableStrategy, table_policy
from openspiel_hsvi.runtime.arrays import Floats, Ints, Mask, Sparse, rows_of
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.sequence_form.general import GeneralForm
from openspiel_hsvi.sequence_form.treeplex import SequenceForm


class MatrixSequences(Sequences):
    """A sequence form whose payoffs are a sparse matrix, and whose states can all be listed."""

    form: SequenceForm
    _actions: tuple[Ints, ...]  # for each player, of each sequence but the first

    def __init__(self, problem: SolvedProblem) -> None:
        super().__init__(problem)
        self._examples: dict[int, tuple[pyspiel.Game, list[pyspiel.State | None]]] = {}

    @abc.abstractmethod
    def history(self, player: int, state: int) -> list[int]:
        """The actions of the turn-based form, and `IDLE`s, up to one history of the state."""

    @abc.abstractmethod
    def deferred_policy(self, weights: Callable[[], Sequence[Floats]]) -> CertifiedPolicy:
        """The policy of weights that are worked out at its first use."""

    @abc.abstractmethod
    def rounding(self, budget: Budget) -> Sparse:
        """What rounding may cost each payoff, by the size of the terms that are summed for it."""

    def actions(self, player: int) -> Ints:
        return self._actions[player]

    def menus(self, player: int, states: Ints) -> tuple[Ints, Ints]:
        return self.form.treeplexes[player].starts[states] - 1, self._actions[player]

    def examples(self, player: int, game: pyspiel.Game) -> list[pyspiel.State | None]:
        """An `example` of each possible state. They are kept for the next call."""
        form, found = self._examples.get(player, (None, []))
        if form is not game:
            can = self.is_possible(player)
            found = [
                self.example(player, state, game) if can is None or can[state] else None
                for state in range(self.form.treeplexes[player].num_states)
            ]
            self._examples[player] = game, found
        return found

    def example(self, player: int, state: int, game: pyspiel.Game) -> pyspiel.State:
        result = self._played(self.history(player, state), game)
        if game is not self.problem.game:
            span = slice(*(self.form.treeplexes[player].starts[state : state + 2] - 1))
            if result.legal_actions(player) != self._actions[player][span].tolist():
                raise LookupError(state)
        return result

    def _played(self, history: list[int], game: pyspiel.Game) -> pyspiel.State:
        result, chosen = game.new_initial_state(), []
        is_other = game is not self.problem.game
        for action in history:
            if result.is_simultaneous_node():
                chosen.append(action)
                if len(chosen) == self.num_players:
                    result.apply_actions(chosen)
                    chosen = []
            elif action != IDLE:
                if is_other and action not in result.legal_actions():
                    raise LookupError(action)
                result.apply_action(action)
        return result

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_examples": {}}


class TreeSequences(MatrixSequences):
    """The sequence form of a walked tree."""

    has_other_keys = True
    _form_of: Callable[[GameTree], tuple[Any, Any]] = staticmethod(GameTree.sequence_form)

    def __init__(self, problem: SolvedProblem, budget: Budget) -> None:
        super().__init__(problem)
        self._tree = tree = problem.walker.walk(budget)
        self.form, self.edges = self._form_of(tree)
        self._actions = tuple(tree.actions[edges[1:]] for edges in self.edges)
        self.utility_sum, self.margin = tree.utility_sum, ROUNDING * tree.largest_payoff
        owners = tree.edge_points()
        pairs = zip(self.edges, self.form.treeplexes, strict=True)
        self.points = tuple(owners[edges[own.starts[:-1]]] for edges, own in pairs)

    @cached_property
    def keys(self) -> tuple[list[str], ...]:
        names = {point: key for points in self._tree.points for key, point in points.items()}
        return tuple([names[point] for point in points.tolist()] for points in self.points)

    def history(self, player: int, state: int) -> list[int]:
        return self._tree.history(self._nodes[self.points[player][state]])

    def listed_twins(self, player: int, game: pyspiel.Game, most: int) -> list[Twin]:
        tree, points = self._tree, self.points[player]
        by_point, by_node = np.full(len(tree.players), -1), np.full(len(tree.parents), -1)
        by_point[points] = np.arange(len(points))
        by_node[tree.parents[1:]] = by_point[tree.edge_points()[tree.edges[1:]]]
        by_node[self._nodes[points]] = -1
        nodes = np.flatnonzero((by_node >= 0) & (self._chance > 0))
        nodes = np.random.default_rng(0).choice(nodes, min(most, len(nodes)), replace=False)
        return [(int(by_node[k]), self._played(tree.history(k), game)) for k in nodes.tolist()]

    def is_possible(self, player: int) -> Mask:
        return self._chance[self._nodes[self.points[player]]] > 0

    def policy(self, weights: Sequence[NDArray]) -> CertifiedPolicy:
        return table_policy(self.problem, self._by_edge(weights).copy)

    def deferred_policy(self, weights: Callable[[], Sequence[Floats]]) -> CertifiedPolicy:
        return table_policy(self.problem, lambda: self._by_edge(weights()))

    def bulk_weights(self, strategy: Strategy, player: int) -> Floats | None:
        chances = strategy.chances_in(self._tree) if isinstance(strategy, TableStrategy) else None
        return None if chances is None else np.append(1.0, chances[self.edges[player][1:]])

    def _by_edge(self, weights: Sequence[Floats]) -> Floats:
        by_edge = np.zeros(len(self._tree.actions))
        for edges, by_sequence in zip(self.edges, weights, strict=True):
            by_edge[edges[1:]] = by_sequence[1:]
        return by_edge

    def rounding(self, budget: Budget) -> Sparse:
        tree, (last_edges, chance) = self._tree, self._tree.trace()
        before = np.append(0.0, tree.returns[tree.parents[1:]])
        paid = np.flatnonzero(tree.returns != before)
        sequences = np.zeros(len(tree.actions) + 1, np.int64)
        for edges in self.edges:
            sequences[edges] = np.arange(len(edges))
        sizes = (np.abs(tree.returns) + np.abs(before))[paid] * chance[paid]
        rows, columns = sequences[last_edges[paid].T]
        return Sparse(rows, columns, ROUNDING * sizes).summed()

    @cached_property
    def _chance(self) -> Floats:
        """The product of chance's moves on the way to each node."""
        return self._tree.trace()[1]

    @cached_property
    def _nodes(self) -> Ints:
        """A node of each point, and if it can be, one that chance allows."""
        tree = self._tree
        nodes, points = np.zeros(len(tree.players), np.int64), tree.edge_points()[tree.edges[1:]]
        nodes[points] = tree.parents[1:]
        is_allowed = self._chance[tree.parents[1:]] > 0
        nodes[points[is_allowed]] = tree.parents[1:][is_allowed]
        return nodes


class GeneralSequences(TreeSequences):
    """A walked tree with other than two players, or a general sum. It has no payoff matrix."""

    form: GeneralForm  # type: ignore[assignment]
    _form_of = staticmethod(GameTree.general_form)

    @property
    def num_players(self) -> int:
        return len(self.form.treeplexes)


class ModelSequences(MatrixSequences):
    """The sequence form of a model whose pairs of histories are few enough to list."""

    def __init__(
        self, problem: SolvedProblem, budget: Budget, max_entries: float = math.inf
    ) -> None:
        super().__init__(problem)
        problem.walker.require_end()
        max_entries = int(min(max_entries, problem.walker.max_histories))
        self._game = game = problem.game.dynamics
        try:
            self._found = history_form(game, max_entries, budget)
        except TooManyEntries:
            raise too_large(problem.name, problem.walker.max_histories) from None
        self.form, self.histories = self._found.form, self._found.histories
        self._actions = tuple(own.actions[1:] for own in self.histories)
        self.utility_sum = 0.0
        mild = with_mild_opening(game)
        self.margin = 10 * ROUNDING * mild.reward_scale * mild.steps_worth()

    def rounding(self, budget: Budget) -> Sparse:
        game = self._game
        sizes = np.add.reduceat(game.probabilities * np.abs(game.outcome_rewards), game.starts[:-1])
        found = history_form(
            replace(game, rewards=sizes), self.problem.walker.max_histories, budget
        )
        return found.form.payoffs.scaled(10 * ROUNDING)

    @cached_property
    def keys(self) -> tuple[list[str], ...]:
        return tuple(
            [self.problem.game.information_key(player, history) for history in own.of_states()]
            for player, own in enumerate(self.histories)
        )

    def key(self, player: int, state: int) -> str:
        return self.problem.game.information_key(player, self.histories[player].of_state(state))

    def history(self, player: int, state: int) -> list[int]:
        game = self.problem.game
        start, outcomes = self._found.path(int(self.histories[player].examples[state]))
        return game.state_after(game.starts[start], outcomes, player).history()

    def policy(self, weights: Sequence[NDArray]) -> CertifiedPolicy:
        parts = zip(self.histories, self.form.treeplexes, weights, strict=True)
        strategies = [
            ListedStrategy(partial(_listed, own, plex.starts, np.maximum(row, 0, dtype=np.float64)))
            for own, plex, row in parts
        ]
        return model_policy(self.problem, strategies)

    def deferred_policy(self, weights: Callable[[], Sequence[Floats]]) -> CertifiedPolicy:
        return self.policy(weights())

    def bulk_weights(self, strategy: Strategy, player: int) -> Floats | None:
        if (by_history := strategy.in_model(self._game)) is None:
            return None
        counts = self.form.treeplexes[player].num_actions.tolist()
        pairs = zip(self.histories[player].of_states(), counts, strict=True)
        return np.concatenate([[1.0], *(behaviour(by_history, *pair) for pair in pairs)])


def _listed(histories: HistoryTable, starts: Ints, weights: Floats) -> dict[PrivateHistory, Floats]:
    return dict(
        zip(histories.of_states(), rows_of({"starts": starts, "values": weights}), strict=True)
    )
