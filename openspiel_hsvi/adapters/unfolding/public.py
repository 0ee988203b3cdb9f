"""The sequence form of a factored game, by its public tree."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyspiel
from numpy.typing import NDArray

from openspiel_hsvi.adapters.chance import is_legal
from openspiel_hsvi.adapters.information import IDLE
from openspiel_hsvi.adapters.policies.certified import CertifiedPolicy
from openspiel_hsvi.adapters.policies.strategy import SolvedProblem, Strategy
from openspiel_hsvi.adapters.position import Position
from openspiel_hsvi.adapters.tensors import Tensors, tensor_of, tensor_size
from openspiel_hsvi.adapters.unfolding.policy import PublicFinder
from openspiel_hsvi.adapters.unfolding.rules import PublicRules
from openspiel_hsvi.adapters.unfolding.sequences import UnfoldedSequences
from openspiel_hsvi.adapters.unfolding.tensors import learnt
from openspiel_hsvi.models.tree import ROUNDING
from openspiel_hsvi.runtime.arrays import Ints
from openspiel_hsvi.sequence_form.public_tree import states
from openspiel_hsvi.sequence_form.public_tree.form import PublicTreeForm
from openspiel_hsvi.sequence_form.public_tree.graph import TARGET, menu_of


class PublicSequences(UnfoldedSequences):
    """The sequence form of a factored game, by its public tree."""

    has_other_keys = True

    def __init__(self, problem: SolvedProblem, rules: PublicRules) -> None:
        super().__init__(problem)
        self._finder, self._graph, game = PublicFinder(problem, rules), rules.graph, rules.game
        self.form = PublicTreeForm(rules.graph)
        self.utility_sum = game.utility_sum
        # Each step may change a weight by the tolerances of merging classes, beliefs and nodes.
        self.margin = 8 * ROUNDING * rules.graph.height * rules.magnitude * game.scale
        self._features: dict[tuple[int, str], states.Features | None] = {}

    @property
    def rules(self) -> PublicRules:
        return self._finder.rules

    def policy(self, weights: Sequence[NDArray]) -> CertifiedPolicy:
        return self._finder.policy(weights)

    def own_weights(self, strategy: Strategy, player: int) -> NDArray | None:
        return strategy.weights_by(self._finder, self.form.treeplexes[player])

    def menus(self, player: int, numbers: Ints) -> tuple[Ints, Ints]:
        graph = self._graph
        return graph.menus[states.places(graph, player, numbers)[1]], graph.actions

    def key(self, player: int, state: int) -> str:
        walker = self.problem.walker
        position = Position.initial(walker.game, walker.information)
        for action in self._actions(player, *self.rules.paths.to(player, state)):
            position = position.child(action)
        if position.player != player:
            position = position.child(position.legal_actions()[0])
        return position.key(player)

    def example(self, player: int, state: int, game: pyspiel.Game) -> pyspiel.State:
        edges, hand = self.rules.paths.to(player, state)
        is_other = game is not self.problem.game
        found = self._state(player, edges, hand, game, is_other)
        node = int(self._graph.edges[edges[-1], TARGET])
        if found.legal_actions(player) != menu_of(self._graph, node, player, hand)[1]:
            if is_other:
                raise LookupError(state)
            raise self.rules.game.unequal_futures(found)
        return found

    def tensors(self, player: int, numbers: Ints, game: pyspiel.Game) -> Tensors:
        if (key := (player, game.get_type().short_name)) not in self._features:

            def ask(edges: list[int], hand: int) -> Tensors:
                return np.array(
                    tensor_of(self._state(player, edges, hand, game), player), np.float32
                )

            is_additive = self.rules.has_tokens
            self._features[key] = (
                learnt(self._graph, self.rules.paths, player, tensor_size(game), ask)
                if is_additive
                else None
            )
        if (rows := self._features[key]) is None:
            return super().tensors(player, numbers, game)
        return states.features(self._graph, player, numbers, rows)

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_features": {}}

    def _actions(self, player: int, edges: list[int], hand: int) -> list[int]:
        steps = self.rules.steps(player, edges, hand)
        return [action for joint, chance in steps for action in (*joint, *chance) if action != IDLE]

    def _state(
        self, player: int, edges: list[int], hand: int, game: pyspiel.Game, is_checked: bool = False
    ) -> pyspiel.State:
        """A state at the end of the edges. In a turn-based form, player 0 may have just chosen."""
        state = game.new_initial_state()
        for joint, chance in self.rules.steps(player, edges, hand):
            if state.is_simultaneous_node() and max(joint) != IDLE:
                state.apply_actions(joint)
                joint = ()
            for action in (*joint, *chance):
                if action != IDLE:
                    if is_checked and not is_legal(state, action):
                        raise LookupError(action)
                    state.apply_action(action)
        node = int(self._graph.edges[edges[-1], TARGET])
        if player == 1 and state.current_player() == 0 and menu_of(self._graph, node, 1, hand)[1]:
            state.apply_action(state.legal_actions()[0])
        return state
