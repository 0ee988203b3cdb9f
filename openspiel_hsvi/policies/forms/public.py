"""The sequence form of a factored game, by its public tree, and the `Finder` of its sequences."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyspiel
from numpy.typing import NDArray

from openspiel_hsvi.adapters.factoring.game import FactoredGame
from openspiel_hsvi.adapters.information import IDLE, Position, moves_of
from openspiel_hsvi.adapters.playing import is_legal
from openspiel_hsvi.adapters.tensors import TensorKind, Tensors, tensor_of, tensor_size
from openspiel_hsvi.adapters.unfolding.building import public_rules
from openspiel_hsvi.adapters.unfolding.rules import PublicRules
from openspiel_hsvi.adapters.unfolding.tensors import learnt, learnt_by_node
from openspiel_hsvi.models.tree import ROUNDING
from openspiel_hsvi.policies.certified import CertifiedPolicy
from openspiel_hsvi.policies.forms.sequences import Exit, Sequences, UnfoldedSequences
from openspiel_hsvi.policies.strategy import SolvedProblem, Strategy
from openspiel_hsvi.policies.weighted import Finder, changed_order
from openspiel_hsvi.runtime.arrays import Document, Ints
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.sequence_form.form import GRAPH, FormRequest
from openspiel_hsvi.sequence_form.public_tree import states
from openspiel_hsvi.sequence_form.public_tree.form import PublicTreeForm
from openspiel_hsvi.sequence_form.public_tree.graph import FIRST_HAND, TARGET, menu_of, table_of
from openspiel_hsvi.sequence_form.public_tree.parts import PartForm, Shapes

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
        raise changed_order(problem.name)
    return PublicFinder(problem, rules)


class PublicSequences(UnfoldedSequences):
    """The sequence form of a factored game, by its public tree."""

    has_other_keys = True

    def __init__(self, problem: SolvedProblem, rules: PublicRules) -> None:
        super().__init__(problem)
        self._finder, self._graph, game = PublicFinder(problem, rules), rules.graph, rules.game
        self._shapes = Shapes()
        self.utility_sum = game.utility_sum
        # Each step may change a weight by the tolerances of merging classes, beliefs and nodes.
        self.margin = 8 * ROUNDING * rules.graph.height * game.scale
        self._features: dict[tuple[int, str, str], states.Features | None] = {}

    @property
    def rules(self) -> PublicRules:
        return self._finder.rules

    @cached_property
    def form(self) -> PublicTreeForm:  # type: ignore[override]
        return PublicTreeForm(self._graph)

    def size(self, player: int) -> tuple[int, int]:
        return int(self._graph.states_below[player, 0]), self._finder.num_sequences(player)

    def first_part(self) -> Sequences:
        first = PartForm.first(self._graph, self._shapes)
        return self if first is None else PublicPart(self, self._finder, first)

    def policy(self, weights: Sequence[NDArray]) -> CertifiedPolicy:
        return self._finder.policy(weights)

    def bulk_weights(self, strategy: Strategy, player: int) -> NDArray | None:
        return strategy.weights_within(self._finder, *map(range, self.size(player)))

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

    def tensors(self, player: int, numbers: Ints, game: pyspiel.Game, kind: TensorKind) -> Tensors:
        if (rows := self._learnt(player, game, kind)) is None:
            return super().tensors(player, numbers, game, kind)
        return states.features(self._graph, player, numbers, rows)

    def has_compiled_tensors(self, player: int, game: pyspiel.Game, kind: TensorKind) -> bool:
        return self._learnt(player, game, kind) is not None

    def _learnt(self, player: int, game: pyspiel.Game, kind: TensorKind) -> states.Features | None:
        if (key := (player, game.get_type().short_name, kind)) not in self._features:

            def ask(edges: list[int], hand: int) -> Tensors:
                state = self._state(player, edges, hand, game)
                return np.array(tensor_of(state, player, kind), np.float32)

            rules, rows = self.rules, None
            arguments = self._graph, rules.paths, player, tensor_size(game, kind), ask
            if rules.observes_nodes:
                rows = learnt_by_node(*arguments)
            elif rules.has_tokens:
                window = getattr(rules.game.factoring, "observed_moves", 0)
                rows = learnt(*arguments, window if kind == "observation" else 0)
            self._features[key] = rows
        return self._features[key]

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


class PublicPart(UnfoldedSequences):
    """A part of a public tree. The whole describes its states, by numbers that start later."""

    form: PartForm

    def __init__(self, whole: PublicSequences, finder: PublicFinder, form: PartForm) -> None:
        super().__init__(whole.problem)
        self._whole, self._finder, self.form = whole, finder, form
        self.utility_sum, self.margin = whole.utility_sum, whole.margin
        self._states, self._sequences = form.firsts.tolist()

    def size(self, player: int) -> tuple[int, int]:
        return self.form.num_states[player], self.form.num_sequences[player]

    @property
    def num_states_below(self) -> int:
        return int(self.form.graph.states_below[:, self.form.roots].sum())

    def exits(self) -> Iterator[Exit]:
        for form, lasts in self.form.exits():
            yield Exit(PublicPart(self._whole, self._finder, form), lasts)

    def policy(self, weights: Sequence[NDArray]) -> CertifiedPolicy:
        raise TypeError("only the whole form makes a policy")

    def bulk_weights(self, strategy: Strategy, player: int) -> NDArray | None:
        (num_states, num_sequences), inputs = self.size(player), self.form.num_inputs[player]
        state, sequence = self._states[player], self._sequences[player]
        spans = range(state, state + num_states), range(sequence, sequence + num_sequences - inputs)
        weights = strategy.weights_within(self._finder, *spans)
        return None if weights is None else np.append(np.zeros(inputs, weights.dtype), weights)

    def menus(self, player: int, numbers: Ints) -> tuple[Ints, Ints]:
        return self._whole.menus(player, numbers + self._states[player])

    def key(self, player: int, state: int) -> str:
        return self._whole.key(player, state + self._states[player])

    def example(self, player: int, state: int, game: pyspiel.Game) -> pyspiel.State:
        return self._whole.example(player, state + self._states[player], game)

    def tensors(self, player: int, numbers: Ints, game: pyspiel.Game, kind: TensorKind) -> Tensors:
        return self._whole.tensors(player, numbers + self._states[player], game, kind)

    def has_compiled_tensors(self, player: int, game: pyspiel.Game, kind: TensorKind) -> bool:
        return self._whole.has_compiled_tensors(player, game, kind)
