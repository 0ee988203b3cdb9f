"""The `Finder` of a phantom game's sequences, and its kind of stored strategy."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyspiel

from openspiel_hsvi.adapters import identity
from openspiel_hsvi.adapters.phantom.rules import board_of, is_abrupt, tries_in
from openspiel_hsvi.adapters.policies.strategy import SolvedProblem
from openspiel_hsvi.adapters.policies.weighted import Finder
from openspiel_hsvi.adapters.walking.full_recall import FullRecallState
from openspiel_hsvi.runtime.arrays import Document
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.sequence_form.form import GRAPH, FormRequest
from openspiel_hsvi.sequence_form.phantom.views import Views, follow, views_of
from openspiel_hsvi.sequence_form.public_tree.graph import menu_of

STORED_KIND = "phantom"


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
