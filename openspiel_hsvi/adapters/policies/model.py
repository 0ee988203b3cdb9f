"""Policies, such as that of a model, which are worked out for one history at a time."""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Any, Protocol, runtime_checkable

import numpy as np
import pyspiel

from openspiel_hsvi.adapters.model_games.game import ModelState
from openspiel_hsvi.adapters.policies.certified import CertifiedPolicy, Solved
from openspiel_hsvi.adapters.walking.full_recall import FullRecallState
from openspiel_hsvi.models.conditioning import Conditioned, Prohibition
from openspiel_hsvi.models.dynamics import Dynamics, PrivateHistory
from openspiel_hsvi.runtime.arrays import Document, Floats, Ints, ragged, rows_of
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.runtime.errors import InputError


class Strategy(Protocol):
    """One player's strategy in a model."""

    def weights(self, history: PrivateHistory) -> Floats | None:
        """A weight for each choice after a history that can occur, or None for uniform play."""

    def export(self) -> Document:
        """All that a file needs, with the strategy's `kind`."""


@runtime_checkable
class BulkStrategy(Strategy, Protocol):
    """A strategy that also answers for a *group* of histories of one length at once."""

    def start(self) -> Any:
        """The group of the empty history, or None if all play is uniform."""

    def rows(self, group: Any) -> Floats:
        """The weights of each history's choices, one history after the other."""

    def advance(
        self, group: Any, members: Ints, choices: Ints, observations: Ints
    ) -> Iterable[tuple[Ints, Any]]:
        """The groups of some histories that are one step longer, each with its places in the list.

        A history is given as a member of the group, a place in its menu, and an observation. From
        one that is in no group, play is uniform.
        """


@runtime_checkable
class BeliefStrategy(Protocol):
    """A POMDP's strategy that knows its values."""

    def action_bounds(self, game: Dynamics, belief: Floats, step: int) -> Floats | None:
        """(2, actions): the lower and the upper bounds on starting with each; None if unknown."""


class Uniform:
    def weights(self, history: PrivateHistory) -> None:
        return None

    def export(self) -> Document:
        return {"kind": "uniform"}


class ListedStrategy:
    """A strategy with weights for each history at which the player acts, listed at first use."""

    def __init__(self, listing: Callable[[], dict[PrivateHistory, Floats]]) -> None:
        self._listing = listing

    @classmethod
    def load(cls, saved: Document) -> "ListedStrategy":
        steps = (row.reshape(-1, 2).tolist() for row in rows_of(saved["histories"]))
        histories = (tuple(map(tuple, own)) for own in steps)
        return cls(dict(zip(histories, rows_of(saved["weights"]), strict=True)).copy)

    @cached_property
    def _rows(self) -> dict[PrivateHistory, Floats]:
        return self._listing()

    def weights(self, history: PrivateHistory) -> Floats | None:
        return self._rows.get(history)

    def export(self) -> Document:
        histories = ragged([np.array(own, np.int64).ravel() for own in self._rows])
        weights = ragged(list(self._rows.values()))
        return {"kind": "histories", "histories": histories, "weights": weights}


class Avoiding:
    """A strategy of a `Conditioned` game, without the actions that a penalty forbids."""

    def __init__(self, strategy: Strategy, prohibition: Prohibition) -> None:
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


def avoiding(game: Conditioned, strategies: Sequence[Strategy]) -> Sequence[Strategy]:
    """Both players' strategies in the conditioned game, as strategies of the true one."""
    if not game.prohibitions:
        return strategies
    pairs = zip(strategies, game.prohibitions, strict=True)
    return [Avoiding(own, banned) if banned.allowed else own for own, banned in pairs]


def behaviour(strategy: Strategy, history: PrivateHistory, num_choices: int) -> Floats:
    return normalised(strategy.weights(history), num_choices)


def normalised(weights: Floats | None, num_choices: int) -> Floats:
    if weights is None or not 0 < weights.sum() < np.inf:
        return np.full(num_choices, 1 / num_choices)
    if len(weights) != num_choices:
        raise InputError(
            "a player has different actions in states that it cannot tell apart. "
            "Give it the same actions in them, or an observation."
        )
    return weights / weights.sum()


class TablelessPolicy(CertifiedPolicy):
    """A `CertifiedPolicy` that needs no table, and so no bound on the size of the tree."""

    def __init__(self, problem: Solved) -> None:
        super().__init__(problem, self._tabulate)

    def __getstate__(self) -> dict[str, Any]:
        return {name: own for name, own in vars(self).items() if name != "game"}

    def _tabulate(self) -> Floats:
        rows = {}

        def ask(state: pyspiel.State, player: int, key: str) -> None:
            rows[player, key] = [chance for _, chance in self._answer(state, player)]

        tree = self._problem.walker.walk(Budget(), ask)
        weights = np.zeros(len(tree.actions))
        for player, points in enumerate(tree.points):
            for key, point in points.items():
                weights[tree.starts[point] : tree.starts[point + 1]] = rows[player, key]
        return weights


class ModelPolicy(TablelessPolicy):
    def __init__(self, problem: Solved, strategies: Sequence[Strategy]) -> None:
        super().__init__(problem)
        self._dynamics: Dynamics = problem.game.dynamics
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

    def _action_bounds(self, belief: Floats, step: int) -> Floats | None:
        own = self._strategies[0]
        return (
            own.action_bounds(self._dynamics, belief, step)
            if isinstance(own, BeliefStrategy)
            else None
        )

    def _export(self, player: int) -> Document:
        return self._strategies[player].export()

    def _behaviour(self, player: int, history: PrivateHistory, num_choices: int) -> list[float]:
        return behaviour(self._strategies[player], history, num_choices).tolist()


def strategy_in(policy: object, game: Dynamics, player: int) -> Strategy | None:
    """The player's strategy, if the policy is a solver's for this model."""
    if isinstance(policy, ModelPolicy) and policy._dynamics.fingerprint == game.fingerprint:
        return policy._strategies[player]
    return None


def strategy_of(policy: ModelPolicy, player: int) -> Strategy:
    return policy._strategies[player]
