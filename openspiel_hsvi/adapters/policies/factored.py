"""The policy of a factored game, which is worked out from a state's history."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pyspiel

from openspiel_hsvi.adapters.factoring import origins
from openspiel_hsvi.adapters.factoring.dice import Dice
from openspiel_hsvi.adapters.factoring.game import FactoredGame
from openspiel_hsvi.adapters.factoring.world import World
from openspiel_hsvi.adapters.policies.certified import Solved
from openspiel_hsvi.adapters.policies.model import Strategy, TablelessPolicy, behaviour
from openspiel_hsvi.runtime.arrays import Document, Floats


class FactoredPolicy(TablelessPolicy):
    """Each player goes by its own actions and observations, which it knows by `numbers`."""

    _world: World | Dice  # A policy from a file has none.

    def __init__(
        self,
        problem: Solved,
        game: FactoredGame,
        numbers: Sequence[dict[Hashable, int]],
        strategies: Sequence,
    ) -> None:
        super().__init__(problem)
        self._factored, self._numbers, self._strategies = game, numbers, strategies

    def _answer(self, state: pyspiel.State, player: int) -> list[tuple[int, float]]:
        try:
            moves = list(self._factored.replay(state))
        except LookupError:
            return []
        menu = self._factored.menus(moves[-1][-1])[player]
        return list(zip(menu, self._chances(moves, player, len(menu)).tolist(), strict=True))

    @classmethod
    def of(
        cls, problem: Solved, world: World | Dice, strategies: Sequence[Strategy]
    ) -> "FactoredPolicy":
        policy = cls(problem, world.game, [world.observations] * 2, strategies)
        policy._world = world
        return policy

    @staticmethod
    def numbers_in(game: FactoredGame, section: Document) -> dict[Hashable, int]:
        states = origins.retrace(game, origins.moves_in(section["states"]))
        examples = zip(origins.moves_in(section["observations"]), section["observers"], strict=True)
        return {origins.observation(game, states, *own): n for n, own in enumerate(examples)}

    def _export(self, player: int) -> Document:
        moves = [move for move, _ in self._world.sightings]
        states, numbers = self._world.lineage.export(np.array([m.parent for m in moves], np.int64))
        return {
            "kind": "observing",
            "states": states,
            "observations": origins.export_moves(moves, numbers),
            "observers": np.array([own for _, own in self._world.sightings], np.int64),
            "strategy": self._strategies[player].export(),
        }

    def _chances(self, moves: list, player: int, num_choices: int) -> Floats:
        numbers, seen = self._numbers[player], self._factored.seen
        history = tuple((move[1][player], numbers.get(seen(*move)[player], -1)) for move in moves)
        return behaviour(self._strategies[player], history, num_choices)


def parts_of(policy: FactoredPolicy, player: int) -> tuple[FactoredGame, dict[Hashable, int], Any]:
    """The game, and the player's numbers and strategy."""
    return policy._factored, policy._numbers[player], policy._strategies[player]
