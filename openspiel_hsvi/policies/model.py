"""A model's policy, which is worked out for one history at a time."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
import pyspiel
from numpy.typing import NDArray

from openspiel_hsvi.adapters.model_game import ModelState
from openspiel_hsvi.adapters.walking.full_recall import FullRecallState
from openspiel_hsvi.models.conditioning import Conditioned, Prohibition
from openspiel_hsvi.models.dynamics import Dynamics, PrivateHistory
from openspiel_hsvi.models.step_form import ViewBuilder
from openspiel_hsvi.policies.certified import CertifiedPolicy
from openspiel_hsvi.policies.strategy import (
    ActionRow,
    HistoryStrategy,
    SolvedProblem,
    Strategy,
    behaviour,
)
from openspiel_hsvi.runtime.arrays import Document, Floats, ragged, rows_of
from openspiel_hsvi.sequence_form.view import View


class ModelStrategy(Strategy):
    """A `HistoryStrategy` at the states of a model's OpenSpiel game."""

    def __init__(self, game: Dynamics, player: int, strategy: HistoryStrategy) -> None:
        self._game, self._player, self._strategy = game, player, strategy

    def row(self, state: pyspiel.State) -> ActionRow:
        if isinstance(state, FullRecallState):
            state = state.position.state
        if not isinstance(state, ModelState) or self.in_model(state.get_game().dynamics) is None:
            return []
        menu = self._game.menu(state.moment.world, self._player)
        chances = behaviour(self._strategy, state.moment.histories[self._player], len(menu))
        return list(zip(menu, chances.tolist(), strict=True))

    def export(self) -> Document:
        return self._strategy.export()

    def in_model(self, game: Dynamics) -> HistoryStrategy | None:
        is_same = game is self._game or game.fingerprint == self._game.fingerprint
        return self._strategy if is_same else None


def model_policy(problem: SolvedProblem, strategies: Sequence[HistoryStrategy]) -> CertifiedPolicy:
    game = problem.game.dynamics
    return CertifiedPolicy(problem, [ModelStrategy(game, *pair) for pair in enumerate(strategies)])


class ListedStrategy:
    """A strategy with weights for each history at which the player acts, listed at first use."""

    def __init__(self, listing: Callable[[], dict[PrivateHistory, Floats]]) -> None:
        self._listing = listing

    @classmethod
    def load(cls, saved: Document) -> "ListedStrategy":
        steps = (row.reshape(-1, 2).tolist() for row in rows_of(saved["histories"]))
        histories = (tuple(map(tuple, pairs)) for pairs in steps)
        return cls(dict(zip(histories, rows_of(saved["weights"]), strict=True)).copy)

    @cached_property
    def _rows(self) -> dict[PrivateHistory, Floats]:
        return self._listing()

    def weights(self, history: PrivateHistory) -> Floats | None:
        return self._rows.get(history)

    def export(self) -> Document:
        histories = ragged([np.array(history, np.int64).ravel() for history in self._rows])
        weights = ragged(list(self._rows.values()))
        return {"kind": "histories", "histories": histories, "weights": weights}


class StepStrategy:
    """A `HistoryStrategy` with a weight for each sequence of a view, in any numeric type."""

    def __init__(self, view: View, weights: NDArray) -> None:
        self._view, self.by_sequence = view, weights

    @classmethod
    def load(cls, saved: Document, game: Dynamics, player: int) -> "StepStrategy":
        weights, known = saved["weights"], ViewBuilder(game, player)
        if weights.ndim != 1 or weights.dtype.kind not in "fiu" or game.length is None:
            raise ValueError("its weights are damaged")
        if not -np.inf < weights.min() <= weights.max() < np.inf:
            raise ValueError("its weights are not finite")
        while known.num_sequences <= len(weights) and known.grow(lambda _: None):
            pass
        if known.num_sequences != len(weights):
            raise ValueError("it has not one weight for each sequence")
        return cls(known.view, weights)

    def weights(self, history: PrivateHistory) -> Floats | None:
        row = self._view.row(history)
        return None if row is None else np.maximum(self.by_sequence[row], 0, dtype=np.float64)

    def export(self) -> Document:
        return {"kind": "steps", "weights": self.by_sequence}


class Avoiding:
    """A strategy of a `Conditioned` game, without the actions that a penalty forbids."""

    def __init__(self, strategy: HistoryStrategy, prohibition: Prohibition) -> None:
        self._strategy, self._prohibition = strategy, prohibition

    def weights(self, history: PrivateHistory) -> Floats | None:
        weights = self._strategy.weights(history)
        if (allowed := self._prohibition.allowed_after(history)) is None:
            return weights
        if weights is None or not weights @ allowed > 0:
            return allowed.astype(np.float64)
        return weights * allowed

    def export(self) -> Document:
        return {"kind": "avoiding", "strategy": self._strategy.export()}


def avoiding(game: Conditioned, strategies: Sequence[HistoryStrategy]) -> Sequence[HistoryStrategy]:
    """Both players' strategies in the conditioned game, as strategies of the true one."""
    if not game.prohibitions:
        return strategies
    pairs = zip(strategies, game.prohibitions, strict=True)
    return [Avoiding(own, banned) if banned.allowed else own for own, banned in pairs]
