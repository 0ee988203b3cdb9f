"""The sequence form of a model whose payoff operator is its steps."""

from collections.abc import Sequence

import numpy as np
import pyspiel
from numpy.typing import NDArray

from openspiel_hsvi.adapters.model_games.game import ModelGame
from openspiel_hsvi.adapters.policies.certified import CertifiedPolicy
from openspiel_hsvi.adapters.policies.model import model_policy
from openspiel_hsvi.adapters.policies.steps import StepStrategy, weights_in
from openspiel_hsvi.adapters.policies.strategy import SolvedProblem, Strategy
from openspiel_hsvi.adapters.tensors import Tensors, tensor_of
from openspiel_hsvi.adapters.unfolding.sequences import UnfoldedSequences
from openspiel_hsvi.models.conditioning import with_mild_opening
from openspiel_hsvi.models.step_form import StepFormBuilder
from openspiel_hsvi.models.tree import ROUNDING
from openspiel_hsvi.runtime.arrays import Ints
from openspiel_hsvi.sequence_form.steps import StepForm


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
        self._checked: set[tuple[int, int]] = set()  # the players and steps with a checked tensor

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

    def tensors(self, player: int, states: Ints, game: pyspiel.Game) -> Tensors:
        if not isinstance(game, ModelGame) or len(states) == 0:
            return super().tensors(player, states, game)
        view = self._players[player].view
        paths = view.paths(states)
        observer = game.make_py_observer(pyspiel.IIGObservationType(perfect_recall=True))
        tensors = observer.recalled(player, paths, view.actions, view.observations)
        last = int(states[-1])
        if (kind := (player, int(self.form.treeplexes[player].times[last]))) not in self._checked:
            if tensors[-1].tolist() != tensor_of(self.example(player, last, game), player):
                return super().tensors(player, states, game)  # A subclass may observe otherwise.
            self._checked.add(kind)
        return tensors

    def policy(self, weights: Sequence[NDArray]) -> CertifiedPolicy:
        pairs = zip(self._players, weights, strict=True)
        return model_policy(self.problem, [StepStrategy(own.view, row) for own, row in pairs])

    def own_weights(self, strategy: Strategy, player: int) -> NDArray | None:
        if (by_history := strategy.in_model(self._game)) is None:
            return None
        return weights_in(self._players[player].view, by_history, player)

    def _path(self, player: int, state: int) -> list[int]:
        path = self._players[player].view.paths(np.array([state]))[0]
        return path[path >= 0].tolist()
