"""Policies, such as that of a model, which are worked out for one history at a time."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
import pyspiel

from openspiel_hsvi.adapters.conversion import Conversion
from openspiel_hsvi.adapters.full_recall import FullRecallState
from openspiel_hsvi.adapters.model_game import ModelState
from openspiel_hsvi.adapters.policy import CertifiedPolicy
from openspiel_hsvi.arrays import Floats
from openspiel_hsvi.budget import Budget
from openspiel_hsvi.errors import InputError
from openspiel_hsvi.models.dynamics import Dynamics, PrivateHistory


class Strategy(Protocol):
    """One player's strategy in a model."""

    def weights(self, history: PrivateHistory) -> Floats | None:
        """A weight for each choice after a history that can occur, or None for uniform play."""


def behaviour(strategy: Strategy, history: PrivateHistory, num_choices: int) -> Floats:
    return normalised(strategy.weights(history), num_choices)


def normalised(weights: Floats | None, num_choices: int) -> Floats:
    if weights is None or not weights.sum() > 0:
        return np.full(num_choices, 1 / num_choices)
    if len(weights) != num_choices:
        raise InputError(
            "a player has different actions in states that it cannot tell apart. "
            "Give it the same actions in them, or an observation."
        )
    return weights / weights.sum()


class TablelessPolicy(CertifiedPolicy):
    """A `CertifiedPolicy` that needs no table, and so no bound on the size of the tree."""

    def __init__(self, conversion: Conversion) -> None:
        super().__init__(conversion, self._tabulate)

    def __getstate__(self) -> dict[str, Any]:
        return dict(vars(self))

    def _tabulate(self) -> Floats:
        rows = {}

        def ask(state: pyspiel.State, player: int, key: str) -> None:
            rows[player, key] = [chance for _, chance in self._answer(state, player)]

        tree = self._conversion.walk(Budget(), ask)
        weights = np.zeros(len(tree.actions))
        for player, points in enumerate(tree.points):
            for key, point in points.items():
                weights[tree.starts[point] : tree.starts[point + 1]] = rows[player, key]
        return weights


class ModelPolicy(TablelessPolicy):
    def __init__(self, conversion: Conversion, strategies: Sequence[Strategy]) -> None:
        super().__init__(conversion)
        self._dynamics: Dynamics = conversion.game.dynamics
        self._strategies = strategies

    def _answer(self, state: pyspiel.State, player: int) -> list[tuple[int, float]]:
        if isinstance(state, FullRecallState):
            state = state.position.state
        if not isinstance(state, ModelState):
            return []
        if state.get_game().dynamics.fingerprint != self._dynamics.fingerprint:
            return []
        menu = self._dynamics.menu(state.moment.world, player)
        chances = self._behaviour(player, state.moment.histories[player], len(menu))
        return list(zip(menu, chances, strict=True))

    def _behaviour(self, player: int, history: PrivateHistory, num_choices: int) -> list[float]:
        return behaviour(self._strategies[player], history, num_choices).tolist()


def strategy_of(policy: ModelPolicy, player: int) -> Strategy:
    return policy._strategies[player]
