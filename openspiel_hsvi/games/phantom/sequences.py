"""A phantom game's sequence form, its sizes and its strategies. A player knows its tensor."""

import random
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyspiel
from numpy.typing import NDArray

from openspiel_hsvi.adapters import identity
from openspiel_hsvi.adapters.playing import transitions
from openspiel_hsvi.adapters.tensors import TensorKind, Tensors, tensor_of, tensor_size
from openspiel_hsvi.adapters.unfolding.tensors import learnt
from openspiel_hsvi.adapters.walking.full_recall import FullRecallState
from openspiel_hsvi.games.phantom.board import OpenBoard, symmetries
from openspiel_hsvi.games.phantom.form import FoldedForm, Outline, PhantomForm
from openspiel_hsvi.games.phantom.rules import board_of, is_abrupt, tries_in
from openspiel_hsvi.games.phantom.views import Views, follow, views_of
from openspiel_hsvi.models.tree import ROUNDING
from openspiel_hsvi.policies.certified import CertifiedPolicy
from openspiel_hsvi.policies.forms.sequences import UnfoldedSequences
from openspiel_hsvi.policies.strategy import SolvedProblem, Strategy
from openspiel_hsvi.policies.weighted import Finder
from openspiel_hsvi.runtime.arrays import Document, Ints
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.runtime.errors import InputError
from openspiel_hsvi.sequence_form.form import GRAPH, RESPONSES, FormRequest, Need
from openspiel_hsvi.sequence_form.public_tree import states
from openspiel_hsvi.sequence_form.public_tree.graph import LABEL, TARGET, menu_of
from openspiel_hsvi.sequence_form.public_tree.states import Paths

STORED_KIND = "phantom"


# Beside a folded game's regrets, a sequence of the whole one has its orbit and two weights.
_BYTES_BESIDE_FOLDED = 12


_SPOT_GAMES = 100


class PhantomFinder(Finder):
    """Finds a player's sequences by its own tries alone."""

    def __init__(self, problem: SolvedProblem, views: Sequence[Views]) -> None:
        super().__init__(problem)
        self._views, self._game = views, problem.game
        self._name, self._is_abrupt = identity.name_of(self._game), is_abrupt(self._game)

    def find(self, state: pyspiel.State, player: int) -> tuple[Sequence[int], range] | None:
        state = state.position.state if isinstance(state, FullRecallState) else state
        game, views = state.get_game(), self._views[player]
        if game is not self._game and identity.name_of(game) != self._name:
            return None
        node, first = follow(views, tries_in(state.history(), self._is_abrupt)[player])
        actions = menu_of(views.graph, node, player, 0)[1]
        return actions, range(first, first + len(actions))

    def num_sequences(self, player: int) -> int:
        return 1 + int(self._views[player].graph.sequences_below[player, 0])

    def matches(self, other: Finder) -> bool:
        return isinstance(other, PhantomFinder) and other._name == self._name

    def export(self) -> Document:
        return {"kind": STORED_KIND}

    def __reduce__(self) -> tuple[Any, ...]:
        """The views are built again, which keeps a pickle small."""
        return phantom_finder, (self.problem,)


def phantom_finder(problem: SolvedProblem) -> PhantomFinder:
    """Builds the players' views of the whole game, without its payoff operator."""
    board, request = board_of(problem.game, Budget()), FormRequest(problem.name, GRAPH, Budget())
    views = [views_of(board, player, np.arange(board.size)[None], request) for player in (0, 1)]
    return PhantomFinder(problem, views)


class BoardSizes:
    """The outline of the whole game, and that of the folded one if the request may use it."""

    def __init__(self, board: OpenBoard, request: FormRequest) -> None:
        # A board that fits the machine is counted to the end, so that a refusal can name a limit.
        request = replace(request, is_limited=False)
        identity = np.arange(board.size)[None]
        self.whole = Outline(board, identity, request)
        group = symmetries(board) if request.need.may_fold else identity
        self.folded = Outline(board, group, request) if len(group) > 1 else None
        self.sequences = tuple(self.whole.sizes)
        self.states = tuple(int(self.whole.views[p].graph.states_below[p, 0]) for p in (0, 1))
        iterated = self.folded or self.whole
        self.iterated = sum(iterated.sizes), iterated.num_states

    def bytes_for(self, need: Need) -> float:
        whole, folded, sequences = self.whole, self.folded, sum(self.whole.sizes)
        if folded is None or not need.may_fold:
            return need.bytes_for(sequences, whole.num_states) + whole.num_bytes
        beside = self.bytes_for(RESPONSES) + _BYTES_BESIDE_FOLDED * sequences
        return need.bytes_for(sum(folded.sizes), folded.num_states) + folded.num_bytes + beside

    def require(self, request: FormRequest) -> None:
        counts = sum(self.whole.sizes), self.whole.num_states
        extra = self.bytes_for(request.need) - request.need.bytes_for(*counts)
        request.require(*counts, extra, is_exact=True)

    def build(self, problem: SolvedProblem, request: FormRequest) -> "PhantomSequences":
        return PhantomSequences(problem, request, self)


class PhantomSequences(UnfoldedSequences):
    """The sequence form of a phantom game, and the way to OpenSpiel's states."""

    cause_of_unequal_twins = (
        "The likely cause is that it reads the opponent's stones, or counts its failed tries, as "
        "the strings of dark_hex do. Make it go by the tensors."
    )

    def __init__(
        self, problem: SolvedProblem, request: FormRequest, sizes: BoardSizes | None = None
    ) -> None:
        """Builds the form. Pass `sizes` if they are known, since counting takes as long."""
        super().__init__(problem)
        self._board = board = board_of(problem.game, request.budget)
        (sizes := sizes or BoardSizes(board, request)).require(request)
        whole, folded = sizes.whole, sizes.folded
        self._views, self._paths = whole.views, [Paths(views.graph) for views in whole.views]
        self._spot_check()
        self.form = PhantomForm(whole, request)
        self.folded = None if folded is None else FoldedForm(whole, folded, request)
        self.utility_sum, self.margin = 0.0, 10 * ROUNDING * problem.game.max_utility()
        self._features: dict[tuple[int, str], states.Features | None] = {}

    def policy(self, weights: Sequence[NDArray]) -> CertifiedPolicy:
        return PhantomFinder(self.problem, self._views).policy(weights)

    def bulk_weights(self, strategy: Strategy, player: int) -> NDArray | None:
        finder = PhantomFinder(self.problem, self._views)
        return strategy.weights_within(finder, *map(range, self.size(player)))

    def menus(self, player: int, numbers: Ints) -> tuple[Ints, Ints]:
        graph = self._views[player].graph
        return graph.menus[states.places(graph, player, numbers)[1]], graph.actions

    def key(self, player: int, state: int) -> str:
        return self.example(player, state, self.problem.game).information_state_string(player)

    def example(self, player: int, state: int, game: pyspiel.Game) -> pyspiel.State:
        return _played(game, self._history(player, self._paths[player].to(player, state)[0]))

    def twins(self, player: int, state: int, game: pyspiel.Game) -> Iterator[pyspiel.State]:
        """Other histories of the state: one for each count of the opponent's unseen failures."""
        if self._board.is_abrupt:
            return
        history = self._history(player, self._paths[player].to(player, state)[0])
        for cell, has_failed in tries_in(history, False)[player]:
            if not has_failed:
                history.insert(history.index(cell) + 1, cell)
                yield _played(game, history)

    def tensors(self, player: int, numbers: Ints, game: pyspiel.Game, kind: TensorKind) -> Tensors:
        graph = self._views[player].graph

        def ask(edges: list[int], hand: int) -> Tensors:
            state = _played(game, self._history(player, edges))
            return np.array(tensor_of(state, player, kind), np.float32)

        if (player, kind) not in self._features:
            width = tensor_size(game, kind)
            self._features[player, kind] = learnt(graph, self._paths[player], player, width, ask, 0)
        if (rows := self._features[player, kind]) is None:
            return super().tensors(player, numbers, game, kind)
        return states.features(graph, player, numbers, rows)

    def _history(self, player: int, edges: list[int]) -> list[int]:
        """A history in which the player takes these edges.

        The opponent places the stones that the player finds, then any others, and then fails.
        """
        views = self._views[player]
        tries = [divmod(label, 2) for label in views.graph.edges[edges[1:], LABEL].tolist()]
        stones = int(views.witnesses[views.graph.edges[edges[-1], TARGET]])
        found, own = ([cell for cell, outcome in tries if outcome == k] for k in (1, 0))
        others = [c for c in range(self._board.size) if stones >> c & 1 and c not in found]
        replies = iter([*found, *others, *own])
        history = [next(replies)] if player else []
        for cell, has_failed in tries:
            history.append(cell)
            if self._board.is_abrupt or not has_failed:
                history.append(next(replies))
        return history

    def _spot_check(self) -> None:
        """Compares the legal actions and the payoffs of random games with OpenSpiel's."""
        board, generator = self._board, random.Random(0)
        payoffs = {
            (ends.mover, *row): payoff
            for ends in board.ends
            for row, payoff in zip(ends.boards.tolist(), ends.payoffs.tolist(), strict=True)
        }
        for _ in range(_SPOT_GAMES):
            start = self.problem.game.new_initial_state()
            played = transitions(start, lambda state: (generator.choice(state.legal_actions()),))
            for state, (cell,), after in played:
                player, tries = state.current_player(), tries_in(state.history(), board.is_abrupt)
                views, actions = self._views[player], state.legal_actions()
                menu = menu_of(views.graph, follow(views, tries[player])[0], player, 0)[1]
                stones = (sum(1 << cell for cell, failed in own if not failed) for own in tries)
                if menu != actions or after.returns()[0] != payoffs.get((player, *stones, cell), 0):
                    raise InputError(
                        f"{self.problem.name} does not go by the rules of a phantom game at the "
                        f"history {after.history()}. Pass --factoring none."
                    )


def _played(game: pyspiel.Game, history: Sequence[int]) -> pyspiel.State:
    state = game.new_initial_state()
    for cell in history:
        if cell not in state.legal_actions():
            raise LookupError(cell)
        state.apply_action(cell)
    return state
