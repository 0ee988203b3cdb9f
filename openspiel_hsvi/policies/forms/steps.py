"""The sequence form of a long model, and any strategy of the model as weights in it."""

from collections.abc import Sequence

import numpy as np
import pyspiel
from numpy.typing import NDArray

from openspiel_hsvi.adapters.model_game import ModelGame
from openspiel_hsvi.adapters.tensors import TensorKind, Tensors, tensor_of
from openspiel_hsvi.models.conditioning import with_mild_opening
from openspiel_hsvi.models.dynamics import PrivateHistory
from openspiel_hsvi.models.step_form import StepFormBuilder
from openspiel_hsvi.models.tree import ROUNDING
from openspiel_hsvi.policies.certified import CertifiedPolicy
from openspiel_hsvi.policies.forms.sequences import UnfoldedSequences
from openspiel_hsvi.policies.model import StepStrategy, model_policy
from openspiel_hsvi.policies.strategy import (
    BulkStrategy,
    HistoryStrategy,
    SolvedProblem,
    Strategy,
    Uniform,
    behaviour,
)
from openspiel_hsvi.runtime.arrays import Floats, Ints, offsets, ranges
from openspiel_hsvi.runtime.progress import progress_bar
from openspiel_hsvi.sequence_form.steps import StepForm
from openspiel_hsvi.sequence_form.view import View

# So many histories are taken a step further at once, which bounds the memory.
_GROUP_SIZE = 1 << 15
_SHOWN_EVERY = 2048


class StepSequences(UnfoldedSequences):
    """The sequence form of a long model, whose payoff operator runs through its steps."""

    form: StepForm

    def __init__(self, problem: SolvedProblem, steps: StepFormBuilder) -> None:
        """`steps` must have been counted."""
        super().__init__(problem)
        self._game, self._players = problem.game.dynamics, steps.players
        self.form, self.utility_sum = steps.form(), 0.0
        self._menu_starts, self._pool = self._game.menu_pool()
        # Under any plans, the terms of a value have sizes that add up to no more than this.
        mild = with_mild_opening(self._game)
        size = mild.reward_scale * mild.steps_worth()
        self.margin = size * max(10 * ROUNDING, steps.num_roundings * float(np.finfo(float).eps))
        self._checked: set[tuple[int, str, int]] = set()  # by player, kind of tensor and step

    def menus(self, player: int, states: Ints) -> tuple[Ints, Ints]:
        own = self._players[player]
        return self._menu_starts[own.menus[own.view.nodes(states)]], self._pool

    def key(self, player: int, state: int) -> str:
        view, path = self._players[player].view, self._path(player, state)
        history = zip(view.actions[path].tolist(), view.observations[path].tolist(), strict=True)
        return self.problem.game.information_key(player, tuple(history))

    def example(self, player: int, state: int, game: pyspiel.Game) -> pyspiel.State:
        world, outcomes = self._players[player].witness(self._path(player, state))
        found = self.problem.game.state_after(world, outcomes, player)
        if game is self.problem.game:
            return found
        result = game.new_initial_state()
        for action in found.history():
            if action not in result.legal_actions():
                raise LookupError(action)
            result.apply_action(action)
        if result.legal_actions(player) != found.legal_actions(player):
            raise LookupError(state)
        return result

    def tensors(self, player: int, states: Ints, game: pyspiel.Game, kind: TensorKind) -> Tensors:
        if not isinstance(game, ModelGame) or len(states) == 0:
            return super().tensors(player, states, game, kind)
        view = self._players[player].view
        paths = view.paths(states)
        recalls = kind == "information_state"
        observer = game.make_py_observer(pyspiel.IIGObservationType(perfect_recall=recalls))
        tensors = observer.recalled(player, paths, view.actions, view.observations)
        last = int(states[-1])
        if (
            case := (player, kind, int(self.form.treeplexes[player].times[last]))
        ) not in self._checked:
            if tensors[-1].tolist() != tensor_of(self.example(player, last, game), player, kind):
                return super().tensors(player, states, game, kind)  # A subclass may differ.
            self._checked.add(case)
        return tensors

    def policy(self, weights: Sequence[NDArray]) -> CertifiedPolicy:
        pairs = zip(self._players, weights, strict=True)
        return model_policy(self.problem, [StepStrategy(own.view, row) for own, row in pairs])

    def bulk_weights(self, strategy: Strategy, player: int) -> NDArray | None:
        if (by_history := strategy.in_model(self._game)) is None:
            return None
        return weights_in(self._players[player].view, by_history, player)

    def _path(self, player: int, state: int) -> list[int]:
        path = self._players[player].view.paths(np.array([state]))[0]
        return path[path >= 0].tolist()


def weights_in(view: View, strategy: HistoryStrategy, player: int) -> NDArray:
    """A weight for each sequence. Histories that the strategy does not reach may have none."""
    if isinstance(strategy, StepStrategy):
        return strategy.by_sequence
    size = 1 + int(view.num_sequences[0])
    if isinstance(strategy, Uniform):
        return np.zeros(size, np.uint8)
    weights = np.zeros(size)
    if isinstance(strategy, BulkStrategy):
        _read_groups(view, strategy, weights)
    else:
        _read_histories(view, strategy, player, weights)
    return weights


def _read_groups(view: View, strategy: BulkStrategy, weights: Floats) -> None:
    group = strategy.start()
    stack = [] if group is None else [(group, np.zeros(1, np.int64), np.ones(1, np.int64))]
    while stack:
        group, nodes, blocks = stack.pop()
        counts, rows = view.num_actions[nodes], strategy.rows(group)
        starts = offsets(np.maximum(counts, 1))  # An idle player has one choice too.
        if len(rows) != starts[-1]:
            raise ValueError("the strategy has other actions than the game")
        weights[ranges(blocks, counts)] = rows[ranges(starts[:-1], counts)]
        is_uniform = ~(np.maximum.reduceat(rows, starts[:-1]) > 0)
        for first in range(0, len(nodes), _GROUP_SIZE):
            some = nodes[first : first + _GROUP_SIZE]
            sizes = view.edge_starts[some + 1] - view.edge_starts[some]
            members = first + np.arange(len(some)).repeat(sizes)
            edges = ranges(view.edge_starts[some], sizes)
            is_played = (rows[starts[members] + view.choices[edges]] > 0) | is_uniform[members]
            is_played &= view.num_states[view.targets[edges]] > 0
            members, edges = members[is_played], edges[is_played]
            if len(edges) == 0:
                continue
            steps = members, view.choices[edges], view.observations[edges]
            later = blocks[members] + view.sequence_offsets[edges]
            for taken, child in strategy.advance(group, *steps):
                stack.append((child, view.targets[edges[taken]], later[taken]))


def _read_histories(view: View, strategy: HistoryStrategy, player: int, weights: Floats) -> None:
    columns = view.choices, view.actions, view.observations, view.targets, view.sequence_offsets
    edges = list(zip(*(column.tolist() for column in columns), strict=True))
    stack: list[tuple[PrivateHistory, int, int]] = [((), 0, 1)]
    asked = 0
    with progress_bar(f"Asking player {player}'s policy", len(weights)) as show:
        while stack:
            history, node, block = stack.pop()
            if (asked := asked + 1) % _SHOWN_EVERY == 0:
                show(block)
            chances = [1.0]
            if count := int(view.num_actions[node]):
                chances = behaviour(strategy, history, count).tolist()
                weights[block : block + count] = chances
            leaving = edges[view.edge_starts[node] : view.edge_starts[node + 1]]
            stack += [
                ((*history, (action, seen)), target, block + offset)
                for choice, action, seen, target, offset in reversed(leaving)
                if chances[choice] > 0 and view.num_states[target]
            ]
