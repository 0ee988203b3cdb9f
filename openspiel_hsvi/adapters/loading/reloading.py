"""Getting a loaded game back, in a file's reader or in another process.

`str(game)` will not do: it rounds numbers, loses their types, and leaves out what some wrappers
wrap. OpenSpiel pickles a game as that string.
"""

import contextlib
import pickle
from typing import Any

import numpy as np
import pyspiel

from openspiel_hsvi.adapters import identity
from openspiel_hsvi.adapters.game_types import OBJECT_GAME
from openspiel_hsvi.adapters.information import TURN_BASED
from openspiel_hsvi.adapters.loading.load import load_game
from openspiel_hsvi.runtime.errors import InputError, shortened


def game_string(game: pyspiel.Game) -> str | None:
    """A string that loads a game of the same identity, if there is one."""
    name = game.get_type().short_name
    if name == OBJECT_GAME or name not in pyspiel.registered_names():
        return None
    for text in dict.fromkeys([str(game), _spelled({"name": name} | identity.parameters_of(game))]):
        with contextlib.suppress(InputError):
            again = load_game(text)[0]
            if _outline(again) == _outline(game):
                return text.removesuffix("()")
    return None


def portable(game: Any) -> Any:
    """What to pickle in the place of a game, or of anything that may be one."""
    is_native = isinstance(game, pyspiel.Game) and type(game).__module__ == "pyspiel"
    return _Portable(game) if is_native else game


class _Portable:
    """A stand-in that unpickles as one of OpenSpiel's own games."""

    def __init__(self, game: pyspiel.Game) -> None:
        self._game = game

    def __reduce__(self) -> tuple:
        game, kind = self._game, self._game.get_type()
        if kind.short_name == TURN_BASED:
            return _turn_based, (portable(identity.unwrapped(game)),)
        if isinstance(game, pyspiel.MatrixGame):
            rows = [game.row_action_name(row) for row in range(game.num_rows())]
            columns = [game.col_action_name(column) for column in range(game.num_cols())]
            return _matrix_game, (kind.short_name, kind.long_name, rows, columns, *_payoffs(game))
        if isinstance(game, pyspiel.TensorGame):
            sides = enumerate(game.shape())
            names = [[game.action_name(player, a) for a in range(size)] for player, size in sides]
            return _tensor_game, (kind.short_name, kind.long_name, names, _payoffs(game))
        if (text := game_string(game)) is None:
            raise pickle.PicklingError(
                f"{shortened(str(game))} cannot be loaded again from its parameters, so it does "
                "not pickle. Give the game as a string or a file, or save the result."
            )
        return _loaded, (text,)


# Functions of an extension module do not pickle, so these four stand for them.


def _loaded(text: str) -> pyspiel.Game:
    return load_game(text)[0]


def _turn_based(game: pyspiel.Game) -> pyspiel.Game:
    return pyspiel.convert_to_turn_based(game)


def _matrix_game(*arguments: Any) -> pyspiel.Game:
    return pyspiel.create_matrix_game(*arguments)


def _tensor_game(*arguments: Any) -> pyspiel.Game:
    return pyspiel.create_tensor_game(*arguments)


def _outline(game: pyspiel.Game) -> str:
    sizes = game.min_utility(), game.max_utility(), game.num_distinct_actions()
    return repr((identity.name_of(game), sizes, _payoffs(game)))


def _payoffs(game: pyspiel.Game) -> list:
    if isinstance(game, pyspiel.TensorGame):
        return [game.player_utilities(p).ravel().tolist() for p in range(game.num_players())]
    if not isinstance(game, pyspiel.MatrixGame):
        return []
    return np.array([game.row_utilities(), game.col_utilities()]).tolist()


def _spelled(value: Any) -> str:
    if not isinstance(value, dict):
        return repr(value) if isinstance(value, float) else str(value)
    items = (f"{name}={_spelled(part)}" for name, part in sorted(value.items()) if name != "name")
    return f"{value.get('name', '')}({','.join(items)})"
