"""The policy of a factored game, which is worked out from a state's history."""

from collections.abc import Sequence

import pyspiel

from openspiel_hsvi.adapters.conversion import Conversion
from openspiel_hsvi.adapters.factoring.game import FactoredGame
from openspiel_hsvi.adapters.factoring.world import World
from openspiel_hsvi.adapters.model_policy import Strategy, TablelessPolicy, behaviour, normalised
from openspiel_hsvi.arrays import Floats


class FactoredPolicy(TablelessPolicy):
    """Each player goes by its own actions and observations."""

    def __init__(
        self, conversion: Conversion, world: World, strategies: Sequence[Strategy]
    ) -> None:
        super().__init__(conversion)
        self._world, self._strategies = world, strategies

    def _answer(self, state: pyspiel.State, player: int) -> list[tuple[int, float]]:
        game, numbers, history = self._world.game, self._world.observations, []
        try:
            moves = list(game.replay(state))
        except LookupError:
            return []
        menu = game.menus(moves[-1][-1])[player]
        for move in moves:
            if (number := numbers.get(game.seen(*move)[player])) is None:
                return [(action, 1 / len(menu)) for action in menu]
            history.append((move[1][player], number))
        chances = behaviour(self._strategies[player], tuple(history), len(menu))
        return list(zip(menu, chances.tolist(), strict=True))


class MarkovPolicy(TablelessPolicy):
    """Each player goes by the world state."""

    def __init__(
        self, conversion: Conversion, world: World, strategies: Sequence[dict[int, Floats]]
    ) -> None:
        super().__init__(conversion)
        self._world, self._strategies = world, strategies

    def _answer(self, state: pyspiel.State, player: int) -> list[tuple[int, float]]:
        game = self._world.game
        try:
            *_, (_, _, _, own) = game.replay(state)
        except LookupError:
            return []
        number, menu = self._world.numbers.get(game.factoring.key(own), -1), game.menus(own)[player]
        chances = normalised(self._strategies[player].get(number), len(menu))
        return list(zip(menu, chances.tolist(), strict=True))


def factored_game_of(policy: object) -> FactoredGame | None:
    return policy._world.game if isinstance(policy, FactoredPolicy | MarkovPolicy) else None
