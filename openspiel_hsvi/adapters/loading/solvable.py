"""The check that a loaded game is of a type that can be solved."""

import numpy as np
import pyspiel

from openspiel_hsvi.adapters.game_types import FILE_GAMES
from openspiel_hsvi.adapters.loading.load import GameLike, load_game, path_of
from openspiel_hsvi.adapters.loading.strings import can_hold
from openspiel_hsvi.formats.text import format_suffix
from openspiel_hsvi.runtime.errors import InputError, shortened


def load_solvable(
    game: GameLike, horizon: int | None = None, discount: float | None = None
) -> tuple[pyspiel.Game, str]:
    """The game and its name, as from `load_game`, unless its type cannot be solved."""
    loaded, name = load_game(game, horizon, discount)
    require_solvable(loaded, name, game)
    return loaded, name


def require_solvable(game: pyspiel.Game, name: str, given: GameLike) -> None:
    """Refuses a game by its players, its sums or its chance mode. `given` is what was loaded."""
    name = shortened(name)
    # Only the loaded game's type is right: wrappers register as general-sum.
    game_type, kinds = game.get_type(), pyspiel.GameType
    if game.num_players() != 2:
        way_out = "Choose a two-player game."
        if "players" in game_type.parameter_specification and game_type.min_num_players <= 2:
            way_out = "Set its parameter players=2."
        count = f"{game.num_players()} player{'s' * (game.num_players() != 1)}"
        raise InputError(f"{name} has {count}, and only games of two can be solved. {way_out}")
    if game_type.dynamics == kinds.Dynamics.MEAN_FIELD:
        raise InputError(f"{name} is a mean-field game. Choose a game of two players.")
    if isinstance(game, pyspiel.MatrixGame) and not all(
        np.isfinite(payoffs()).all() for payoffs in (game.row_utilities, game.col_utilities)
    ):
        raise InputError(f"{name} has a payoff that is not finite. Give it finite payoffs.")
    if game_type.utility not in (kinds.Utility.ZERO_SUM, kinds.Utility.CONSTANT_SUM):
        raise InputError(
            f"{name} is general-sum, and only zero-sum and constant-sum games can be solved. "
            + _zero_sum_advice(given)
        )
    if game_type.chance_mode == kinds.ChanceMode.SAMPLED_STOCHASTIC:
        raise InputError(
            f"{name} samples its chance moves and does not list them, so it cannot be solved "
            "exactly. Choose a version whose chance mode is EXPLICIT_STOCHASTIC."
        )


def _zero_sum_advice(given: GameLike) -> str:
    """A game string that works, where there is one."""
    inner = given.strip() if isinstance(given, str) else "..."
    if (path := path_of(given)) is not None:
        readers = {suffix: name for name, suffix in FILE_GAMES.items()}
        if format_suffix(path) not in readers:
            return "Make its returns sum to a constant, and declare that in its type."
        inner = f"{readers[format_suffix(path)]}(filename={path})"
        if not can_hold(str(path)):
            return (
                "Copy it to a PATH without commas, brackets or =. Then "
                f"zerosum(game={readers[format_suffix(path)]}(filename=PATH)) is a zero-sum game."
            )
    elif "(" not in inner and isinstance(given, str):
        inner += "()"
    inner = inner if len(inner) <= 400 else "..."
    return f'The game "zerosum(game={inner})" is a zero-sum version of it.'
