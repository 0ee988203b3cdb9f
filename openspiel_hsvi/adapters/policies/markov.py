"""The policy of a factoring that hides nothing: each player goes by the world state."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyspiel

from openspiel_hsvi.adapters.factoring.clock import Clock
from openspiel_hsvi.adapters.factoring.clock_checks import clock_of, timeless
from openspiel_hsvi.adapters.factoring.game import FactoredGame
from openspiel_hsvi.adapters.factoring.lineage import Lineage, retraced
from openspiel_hsvi.adapters.factoring.markov_world import MarkovWorld
from openspiel_hsvi.adapters.policies.certified import Solved
from openspiel_hsvi.adapters.policies.model import TablelessPolicy, normalised
from openspiel_hsvi.arrays import Document, Floats, Ints
from openspiel_hsvi.models.timetable import Timetable


class _Strategy(NamedTuple):
    timetable: Timetable
    numbers: dict[Hashable, int]  # of the states: by key, or with a clock by string
    clock: Clock | None

    def place(self, key: Any) -> tuple[int, int]:
        """The key's state, or -1, and the steps that are left."""
        if self.clock is None:
            return self.numbers.get(key, -1), 0
        return self.numbers.get(key[0], -1), self.clock.steps - key[1]


class MarkovPolicy(TablelessPolicy):
    _lineage: Lineage  # A policy from a file has none.

    def __init__(self, problem: Solved, game: FactoredGame, strategies: Sequence[_Strategy]):
        super().__init__(problem)
        self._factored, self._strategies = game, strategies

    @classmethod
    def of(
        cls, problem: Solved, world: MarkovWorld, timetables: Sequence[Timetable]
    ) -> "MarkovPolicy":
        strategies = [_Strategy(own, world.numbers, world.clock) for own in timetables]
        policy = cls(problem, world.game, strategies)
        policy._lineage = world.lineage
        return policy

    @classmethod
    def load(
        cls, problem: Solved, game: FactoredGame, sections: Sequence[Document]
    ) -> "MarkovPolicy":
        strategies = []
        for part in sections:
            clock = clock_of(game) if "since" in part else None
            own = timeless(game, clock) if clock else game
            states = enumerate(retraced(own, part["states"]), 1)
            numbers = {own.factoring.key(state): number for number, (_, state) in states}
            strategies.append(_Strategy(Timetable.load(part), numbers, clock))
        return cls(problem, game, strategies)

    def _answer(self, state: pyspiel.State, player: int) -> list[tuple[int, float]]:
        try:
            *_, (*_, decision) = self._factored.replay(state)
        except LookupError:
            return []
        menu, strategy = self._factored.menus(decision)[player], self._strategies[player]
        place = strategy.place(self._factored.factoring.key(decision))
        rule = strategy.timetable.rule(*place, len(menu))
        return list(zip(menu, normalised(rule, len(menu)).tolist(), strict=True))

    def _export(self, player: int) -> Document:
        timetable = self._strategies[player].timetable
        states, numbers = self._lineage.export(timetable.states)
        return {"kind": "markov", "states": states} | timetable.export(numbers)


def game_of(policy: MarkovPolicy) -> FactoredGame:
    return policy._factored


def rules_of(policy: MarkovPolicy, player: int, keys: Iterable[Hashable], counts: Ints) -> Floats:
    """The weights of the `counts` choices at each key, one key after the other."""
    strategy = policy._strategies[player]
    states, left = np.array([strategy.place(key) for key in keys], np.int64).reshape(-1, 2).T
    return strategy.timetable.rules(states, left, counts)
