"""The policy of a factoring that hides nothing: each player goes by the world state."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np
import pyspiel

from openspiel_hsvi.adapters.factoring.clock import Clock
from openspiel_hsvi.adapters.factoring.clock_checks import clock_of, timeless
from openspiel_hsvi.adapters.factoring.game import FactoredGame
from openspiel_hsvi.adapters.factoring.markov_world import MarkovWorld
from openspiel_hsvi.adapters.factoring.origins import Lineage, moves_in, retraced
from openspiel_hsvi.adapters.policies.certified import Solved
from openspiel_hsvi.adapters.policies.model import TablelessPolicy, normalised
from openspiel_hsvi.models.timetable import Timetable
from openspiel_hsvi.runtime.arrays import Document, Floats, Ints

# To retrace more states takes seconds, which a resumed run may not have. It waits for a first use.
_RETRACED_AT_ONCE = 20_000


class _Strategy:
    def __init__(self, timetable: Timetable, game: FactoredGame, clock: Clock | None) -> None:
        self.timetable, self._game, self._clock = timetable, game, clock
        # Of the states, by key or with a clock by string. Or else a file's states.
        self.numbers: dict[Hashable, int] | None = None
        self.saved: Document = {}

    def place(self, key: Any) -> tuple[int, int]:
        """The key's state, or -1, and the steps that are left."""
        numbers = self.retrace() if self.numbers is None else self.numbers
        if self._clock is None:
            return numbers.get(key, -1), 0
        return numbers.get(key[0], -1), self._clock.steps - key[1]

    def retrace(self) -> dict[Hashable, int]:
        game = timeless(self._game, self._clock) if self._clock else self._game
        states = enumerate(retraced(game, moves_in(self.saved)), 1)
        self.numbers = {game.factoring.key(state): number for number, state in states}
        return self.numbers


class MarkovPolicy(TablelessPolicy):
    _lineage: Lineage  # A policy from a file has none.

    def __init__(self, problem: Solved, game: FactoredGame, strategies: Sequence[_Strategy]):
        super().__init__(problem)
        self._factored, self._strategies = game, strategies

    @classmethod
    def of(
        cls, problem: Solved, world: MarkovWorld, timetables: Sequence[Timetable]
    ) -> "MarkovPolicy":
        strategies = [_Strategy(own, world.game, world.clock) for own in timetables]
        for strategy in strategies:
            strategy.numbers = world.numbers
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
            strategies.append(strategy := _Strategy(Timetable.load(part), game, clock))
            strategy.saved = part["states"]
            if len(strategy.saved["starts"]) <= _RETRACED_AT_ONCE:
                strategy.retrace()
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
