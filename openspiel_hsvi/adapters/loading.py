"""From what a user names to a `pyspiel.Game` of a kind that can be solved."""

import importlib
import os
import re
import warnings
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pyspiel

from openspiel_hsvi.adapters.game_files import load_game_file
from openspiel_hsvi.adapters.model_loading import file_game, model_game
from openspiel_hsvi.adapters.quiet import first_line, quiet_errors
from openspiel_hsvi.budget import Budget
from openspiel_hsvi.errors import InputError, near_matches
from openspiel_hsvi.formats.model_files import is_model_file
from openspiel_hsvi.formats.suffixes import GAME_FILE_SUFFIXES, MODEL_SUFFIXES, format_suffix
from openspiel_hsvi.models.convex import ConvexGame
from openspiel_hsvi.models.kinds import Model, kind_name

GameLike: TypeAlias = pyspiel.Game | str | os.PathLike | Model

_TYPE_NAMES = {
    bool: "True or False",
    int: "a whole number",
    float: "a number",
    dict: "a game, as in kuhn_poker()",
}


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
        loaded, name = load_game_file(path), str(game)
    elif isinstance(game, str):
        loaded, name = _load_string(game.strip()), game.strip()
    elif isinstance(game, ConvexGame):
        raise InputError('a convex game has no OpenSpiel form. Pass it to solve(method="lp").')
    else:
        raise InputError(
            f"a game cannot be of type {type(game).__name__}. Pass a pyspiel.Game, a game string "
            "such as 'kuhn_poker', the path of a game file, or a model such as a POSG or a FOG."
        )
    for argument, value in (("horizon", horizon), ("discount", discount)):
        if value is not None:
            raise InputError(
                f"an OpenSpiel game takes no {argument}. Leave it out, and use the game's own "
                "parameters, as in hsvi_mabc(horizon=4), or else a model file."
            )
    _require_solvable_type(loaded, name)
    return loaded, name


def names_openspiel_game(game: GameLike) -> bool:
    """Whether `game` is neither a model nor a model's file."""
    return not isinstance(game, Model) and model_file_of(game) is None


def is_fixed_by_name(game: pyspiel.Game) -> bool:
    """Whether a loaded game's string will always load the same game: it is C++, and has no file."""
    parameters = game.get_parameters()
    if type(game).__module__ != "pyspiel" or "filename" in parameters:
        return False
    inner = [dict(value) for value in parameters.values() if isinstance(value, dict)]
    names = {game.get_type().short_name, *(own.get("name") for own in inner)}
    return names <= set(pyspiel.registered_names()) and all(
        is_fixed_by_name(pyspiel.load_game(own.pop("name"), own)) for own in inner
    )


def model_file_of(game: GameLike) -> Path | None:
    path = path_of(game)
    return path if path is not None and is_model_file(path) else None


def path_of(game: object) -> Path | None:
    """The file that `game` names, if it names one."""
    if isinstance(game, os.PathLike) or (isinstance(game, str) and _is_path(game)):
        return Path(game)
    return None


def _is_path(text: str) -> bool:
    if format_suffix(Path(text)) in (*GAME_FILE_SUFFIXES, *MODEL_SUFFIXES):
        return True
    return "(" not in text and any(mark in text for mark in "./\\")


def _load_string(text: str) -> pyspiel.Game:
    _require_well_formed(text)
    try:
        with quiet_errors():
            parameters = _checked(pyspiel.game_parameters_from_string(text))
            return pyspiel.load_game(parameters.pop("name"), parameters)
    except InputError:
        raise
    except Exception as error:  # Games reject their parameters with errors of every type.
        raise InputError(
            f"{text}: OpenSpiel cannot load this game: {first_line(error)}. Check its parameters."
        ) from None


def _require_well_formed(text: str) -> None:
    """Refuses what OpenSpiel would drop in silence: a repeated parameter, or text after the end."""
    example = "Write it as in leduc_poker or goofspiel(num_cards=4,imp_info=True)."
    seen: list[set[str]] = []
    start, is_closed = 0, False
    for position, character in enumerate(text):
        if (is_closed and not (seen and character in ",)")) or (character in ",)=" and not seen):
            raise InputError(f"{text}: unexpected {text[position:]!r}. {example}")
        if (
            character in ",)"
            and not is_closed
            and (word := text[start:position].strip())
            and "=" not in word
        ):
            raise InputError(f"{text}: the parameter {word} has no value. {example}")
        is_closed = character == ")"
        if character == "(":
            seen.append(set())
        elif character == ")":
            seen.pop()
        elif character == "=":
            key = text[start:position].strip()
            if key in seen[-1]:
                raise InputError(f"{text}: the parameter {key} is given twice. Remove one.")
            seen[-1].add(key)
        if character in "(,":
            start = position + 1
    if seen or not text:
        raise InputError(f"{text!r} is not a complete game string. {example}")


def _checked(parameters: dict[str, Any]) -> dict[str, Any]:
    """The parameters of a game and of the games within it, with known names and exact types."""
    name = parameters.pop("name", "")
    defaults = _game_type(name).parameter_specification
    result = {"name": name}
    for spaced_key, value in parameters.items():
        key = spaced_key.strip()
        if key not in defaults:
            known = (
                f"Its parameters are {', '.join(sorted(defaults))}." if defaults else "It has none."
            )
            raise InputError(
                f"{name} has no parameter {key!r}.{near_matches(key, defaults)} {known}"
            )
        result[key] = _typed(value, type(defaults[key]), f"the parameter {key} of {name}")
    if "filename" in defaults and name.endswith("fg_game"):
        filename = result.get("filename", "")
        if not os.path.isfile(filename):
            raise InputError(f"{name}: there is no file {filename!r}. Give one as filename=PATH.")
    return result


def _typed(value: Any, wanted: type, label: str) -> Any:
    if wanted is dict and isinstance(value, str):
        value = {"name": value}
    if isinstance(value, dict):
        return _checked(value)
    # OpenSpiel's types are strict, but nobody means anything else by p=1 than by p=1.0.
    if type(value) is int and wanted in (float, str):
        return wanted(value)
    if (
        wanted is float
        and isinstance(value, str)
        and re.fullmatch(r"[+-]?\d*\.?\d+[eE][+-]?\d+", value)
    ):
        return float(value)  # OpenSpiel knows no exponents.
    if wanted in _TYPE_NAMES and type(value) is not wanted:
        raise InputError(f"{label} cannot be {value!r}. It must be {_TYPE_NAMES[wanted]}.")
    return value


def _game_type(name: str) -> pyspiel.GameType:
    if name not in pyspiel.registered_names():
        with warnings.catch_warnings(action="ignore"):
            importlib.import_module("open_spiel.python.games")  # It registers the python_* games.
    types = {game_type.short_name: game_type for game_type in pyspiel.registered_games()}
    if name not in types and _is_path(name):
        raise InputError(
            f"the file {name} cannot take parameters or stand within a game. Name it alone, or as "
            "efg_game(filename=PATH), nfg_game(filename=PATH) or hsvi_posg(filename=PATH)."
        )
    if name not in types:
        raise InputError(
            f"there is no game {name!r}.{near_matches(name, types)} "
            "pyspiel.registered_names() lists them all."
        )
    return types[name]


def _require_solvable_type(game: pyspiel.Game, name: str) -> None:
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
    if (
        isinstance(game, pyspiel.MatrixGame)
        and not np.isfinite([game.row_utilities(), game.col_utilities()]).all()
    ):
        raise InputError(f"{name} has a payoff that is not finite. Give it finite payoffs.")
    if game_type.utility not in (kinds.Utility.ZERO_SUM, kinds.Utility.CONSTANT_SUM):
        raise InputError(
            f"{name} is general-sum, and only zero-sum and constant-sum games can be solved. "
            "OpenSpiel's zerosum(game=...) makes a zero-sum game of it."
        )
    if game_type.chance_mode == kinds.ChanceMode.SAMPLED_STOCHASTIC:
        raise InputError(
            f"{name} samples its chance moves and does not list them, so it cannot be solved "
            "exactly. Choose a version whose chance mode is EXPLICIT_STOCHASTIC."
        )
