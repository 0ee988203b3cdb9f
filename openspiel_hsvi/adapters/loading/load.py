"""Loading what a user names as a `pyspiel.Game`, and whether it can be solved or measured."""

import contextlib
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeAlias, cast

import numpy as np
import pyspiel

from openspiel_hsvi.adapters.game_types import FILE_GAMES
from openspiel_hsvi.adapters.hooks import is_general
from openspiel_hsvi.adapters.loading.gambit import efg_game, matrix_game, zero_sum_game
from openspiel_hsvi.adapters.loading.models import building_within, file_game, model_game
from openspiel_hsvi.adapters.loading.python_files import class_in_file
from openspiel_hsvi.adapters.loading.sources import named_files
from openspiel_hsvi.adapters.loading.strings import can_hold, load_string
from openspiel_hsvi.adapters.quiet import refusing_failures
from openspiel_hsvi.formats.gambit import Efg
from openspiel_hsvi.formats.game_files import (
    FORMATS,
    GameString,
    PythonSource,
    format_of,
    is_model_file,
    is_path,
    naming_xml,
    read_file,
)
from openspiel_hsvi.formats.matrix import Matrix, SupportsArray, is_matrix, payoffs_of
from openspiel_hsvi.formats.sizes import afford_reading
from openspiel_hsvi.formats.text import format_suffix
from openspiel_hsvi.models.convex import ConvexGame
from openspiel_hsvi.models.kinds import Model, kind_name
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.runtime.errors import InputError, shortened

GameLike: TypeAlias = pyspiel.Game | str | os.PathLike | Model | SupportsArray | list | tuple


def load_game(
    game: GameLike,
    horizon: int | None = None,
    discount: float | None = None,
    budget: Budget | None = None,
) -> tuple[pyspiel.Game, str]:
    """The game, and the name by which messages call it. A model becomes a `ModelGame`."""
    if isinstance(game, Model):
        return model_game(game, horizon, discount, budget), f"the {kind_name(game)}"
    if (path := model_file_of(game)) is not None:
        return file_game(path, horizon, discount, budget), str(game)

    if isinstance(game, pyspiel.Game):
        loaded, name = game, str(game).removesuffix("()")
    elif (path := path_of(game)) is not None:
        with _reading([path], budget):
            loaded, name = _game_in_file(path), str(game)
    elif isinstance(game, str):
        with building_within(budget), _reading(list(map(Path, named_files(game))), budget):
            loaded, name = load_string(game.strip()), game.strip()
    elif is_matrix(game):
        loaded = zero_sum_game(payoffs_of(cast(SupportsArray, game), budget or Budget()), budget)
        name = f"the {loaded.num_rows()} x {loaded.num_cols()} payoff matrix"
    elif isinstance(game, ConvexGame):
        raise no_openspiel_form()
    else:
        raise InputError(
            f"a game cannot be of type {type(game).__name__}. Pass a pyspiel.Game, a game string "
            "such as 'kuhn_poker', the path of a game file, a payoff matrix as a NumPy array or a "
            "list of lists, or a model such as a POSG or a FOG."
        )
    for argument, value in (("horizon", horizon), ("discount", discount)):
        if value is not None:
            raise InputError(
                f"an OpenSpiel game takes no {argument}. Leave it out, and use the game's own "
                "parameters, as in hsvi_mabc(horizon=4), or else a model file."
            )
    return loaded, name


@contextlib.contextmanager
def _reading(paths: list[Path], budget: Budget | None) -> Iterator[None]:
    """Guards the parsers that know no budget, OpenSpiel's included."""
    with contextlib.ExitStack() as stack:
        for path in paths:
            if budget is not None:
                afford_reading(path, budget)
            stack.enter_context(naming_xml(path))
        yield


def _game_in_file(path: Path) -> pyspiel.Game:
    if format_of(path) is None:
        raise InputError(
            f"{shortened(str(path))} is not a game file. Its name must end in {', '.join(FORMATS)}."
        )
    content = read_file(path)
    return _FROM_CONTENT[type(content)](content)


def _python_game(source: PythonSource) -> pyspiel.Game:
    way_out = "or import the file and pass the game to openspiel_hsvi.solve"
    kind = class_in_file(source, pyspiel.Game, "pyspiel.Game", way_out)
    with refusing_failures(f"{source.path}, whose class is called with a dictionary of parameters"):
        return kind({})


def _defined_game(definition: GameString) -> pyspiel.Game:
    try:
        return load_string(definition.text)
    except InputError as error:
        raise InputError(f"{definition.path}: {error}") from None


_FROM_CONTENT: dict[type, Callable] = {
    GameString: _defined_game,
    Matrix: matrix_game,
    Efg: efg_game,
    PythonSource: _python_game,
}


def no_openspiel_form() -> InputError:
    return InputError('a convex game has no OpenSpiel form. Pass it to solve(method="lp").')


def text_of(game: GameLike) -> str | None:
    """The game string or the path, if `game` is one."""
    if path_of(game) is not None:
        return str(game)
    return game.strip() if isinstance(game, str) else None


def names_openspiel_game(game: GameLike) -> bool:
    """Whether `game` is neither a model nor a model's file."""
    return not isinstance(game, Model) and model_file_of(game) is None


def model_file_of(game: GameLike) -> Path | None:
    path = path_of(game)
    return path if path is not None and is_model_file(path) else None


def path_of(game: object) -> Path | None:
    """The file that `game` names, if it names one."""
    if isinstance(game, os.PathLike) or (isinstance(game, str) and is_path(game)):
        return Path(game)
    return None


def load_solvable(
    game: GameLike, horizon: int | None = None, discount: float | None = None
) -> tuple[pyspiel.Game, str]:
    """The game and its name, as from `load_game`, unless its type cannot be solved."""
    loaded, name = load_game(game, horizon, discount)
    require_solvable(loaded, name, game)
    return loaded, name


def load_measurable(
    game: GameLike, horizon: int | None = None, discount: float | None = None
) -> tuple[pyspiel.Game, str]:
    """The game and its name, as from `load_game`, unless its type allows no best responses."""
    loaded, name = load_game(game, horizon, discount)
    require_measurable(loaded, name)
    return loaded, name


def require_solvable(game: pyspiel.Game, name: str, given: GameLike) -> None:
    """Refuses a game by its players, its sums or its chance mode. `given` is what was loaded."""
    name, game_type = shortened(name), game.get_type()
    fault = _fault_of(game)
    other_way = "" if fault else " evaluate, nash_conv and best_response measure its policies."
    if game.num_players() != 2:
        way_out = "Choose a two-player game."
        if "players" in game_type.parameter_specification and game_type.min_num_players <= 2:
            way_out = "Set its parameter players=2."
        count = f"{game.num_players()} player{'s' * (game.num_players() != 1)}"
        raise InputError(
            f"{name} has {count}, and only games of two can be solved.{other_way} {way_out}"
        )
    if is_general(game) and fault not in (_MEAN_FIELD, _NOT_FINITE):
        raise InputError(
            f"{name} is general-sum, and only zero-sum and constant-sum games can be solved."
            f"{other_way} {_zero_sum_advice(given)}"
        )
    require_measurable(game, name)


def require_measurable(game: pyspiel.Game, name: str) -> None:
    """Refuses a game whose type allows no exact best responses."""
    if fault := _fault_of(game):
        raise InputError(f"{shortened(name)} {fault}")


_MEAN_FIELD = "is a mean-field game. Choose a game of finitely many players."
_NOT_FINITE = "has a payoff that is not finite. Give it finite payoffs."


def _fault_of(game: pyspiel.Game) -> str:
    game_type, kinds = game.get_type(), pyspiel.GameType
    if game_type.dynamics == kinds.Dynamics.MEAN_FIELD:
        return _MEAN_FIELD
    if isinstance(game, pyspiel.MatrixGame) and not all(
        np.isfinite(payoffs()).all() for payoffs in (game.row_utilities, game.col_utilities)
    ):
        return _NOT_FINITE
    if game_type.chance_mode == kinds.ChanceMode.SAMPLED_STOCHASTIC:
        return (
            "samples its chance moves and does not list them, so it cannot be solved or measured "
            "exactly. Choose a version whose chance mode is EXPLICIT_STOCHASTIC."
        )
    return ""


def _zero_sum_advice(given: GameLike) -> str:
    """The way out of the refusal of a general-sum game, with a game string if one works."""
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
