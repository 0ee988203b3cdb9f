"""A policy with a weight for each sequence of a phantom game."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyspiel
from numpy.typing import NDArray

from openspiel_hsvi.adapters import identity
from openspiel_hsvi.adapters.phantom.rules import board_of, is_abrupt, tries_in
from openspiel_hsvi.adapters.policies.certified import Solved
from openspiel_hsvi.adapters.policies.model import TablelessPolicy, normalised
from openspiel_hsvi.adapters.walking.full_recall import FullRecallState
from openspiel_hsvi.runtime.arrays import Document
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.sequence_form.form import GRAPH, FormRequest
from openspiel_hsvi.sequence_form.phantom.views import Views, follow, views_of
from openspiel_hsvi.sequence_form.public_tree.graph import menu_of


class PhantomPolicy(TablelessPolicy):
    """Each player goes by its own tries alone."""

    def __init__(self, problem: Solved, views: Sequence[Views], weights: Sequence[NDArray]) -> None:
        super().__init__(problem)
        self._views, self._sequence_weights = views, tuple(weights)
        self._name, self._is_abrupt = identity.name_of(self.game), is_abrupt(self.game)

    @classmethod
    def load(cls, problem: Solved, sections: Sequence[Document]) -> "PhantomPolicy":
        board, request = (
            board_of(problem.game, Budget()),
            FormRequest(problem.name, GRAPH, Budget()),
        )
        views = [views_of(board, player, np.arange(board.size)[None], request) for player in (0, 1)]
        weights = [section["weights"] for section in sections]
        for player, own in enumerate(weights):
            if own.shape != (1 + views[player].graph.sequences_below[player, 0],):
                raise ValueError("its weights are for other sequences")
            if not 0 <= own.min() <= own.max() < np.inf:
                raise ValueError("a weight is negative or infinite")
        return cls(problem, views, weights)

    def __getstate__(self) -> dict[str, Any]:
        return {"problem": self._problem, "sections": [self._export(player) for player in (0, 1)]}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(vars(self.load(**state)))

    def _export(self, player: int) -> Document:
        return {"kind": "phantom", "weights": self._sequence_weights[player]}

    def _answer(self, state: pyspiel.State, player: int) -> list[tuple[int, float]]:
        state = state.position.state if isinstance(state, FullRecallState) else state
        game, views = state.get_game(), self._views[player]
        if game is not self.game and identity.name_of(game) != self._name:
            return []
        node, first = follow(views, tries_in(state.history(), self._is_abrupt)[player])
        actions = menu_of(views.graph, node, player, 0)[1]
        row = self._sequence_weights[player][first : first + len(actions)]
        chances = normalised(np.maximum(row, 0, dtype=np.float64), len(actions))
        return list(zip(actions, chances.tolist(), strict=True))


def weights_of(policy: object, game: pyspiel.Game, player: int) -> NDArray | None:
    """The player's weights, if it is such a policy for this game."""
    if isinstance(policy, PhantomPolicy) and policy._name == identity.name_of(game):
        return policy._sequence_weights[player]
    return None
