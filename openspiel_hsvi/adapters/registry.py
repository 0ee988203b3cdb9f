"""The `hsvi_*` games in OpenSpiel's registry. Registering them imports nothing but OpenSpiel."""

from typing import Any

import pyspiel

from openspiel_hsvi.adapters.game_types import GAMES, game_type


def register_games() -> None:
    for name in GAMES.keys() - set(pyspiel.registered_names()):
        pyspiel.register_game(game_type(name), _factory(name))


def _factory(name: str) -> type:
    # OpenSpiel releases its factories after Python has shut down. Releasing a function would then
    # free it and crash, but a class refers to itself and is never freed that way.
    class Factory:
        def __new__(cls, parameters: dict[str, Any]) -> Any:
            from openspiel_hsvi.adapters.loading.models import registered_game

            return registered_game(name, GAMES[name][1] | parameters)

    return Factory
