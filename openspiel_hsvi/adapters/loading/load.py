"""Loading what a user names as a `pyspiel.Game`, whether or not it can be solved."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import TypeAlias, cast

import pyspiel

from openspiel_hsvi.adapters.loading.files import load_game_file
from openspiel_hsvi.adapters.loading.gambit import zero_sum_game
from openspiel_hsvi.adapters.loading.models import building_within, file_game, model_game
from openspiel_hsvi.adapters.loading.sources import named_files
from openspiel_hsvi.adapters.loading.strings import load_string
from openspiel_hsvi.formats.game_files import is_model_file, is_path, naming_xml
from openspiel_hsvi.formats.matrix import SupportsArray, is_matrix, payoffs_of
from openspiel_hsvi.formats.sizes import afford_reading
from openspiel_hsvi.models.convex import ConvexGame
from openspiel_hsvi.models.kinds import Model, kind_name
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.runtime.errors import InputError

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
            loaded, name = load_game_file(path), str(game)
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
