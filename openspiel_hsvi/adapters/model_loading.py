"""From a model, its file or its registered name to a `ModelGame`."""

import hashlib
import weakref
from pathlib import Path
from typing import Any

from openspiel_hsvi.adapters import registry
from openspiel_hsvi.adapters.model_game import ModelGame
from openspiel_hsvi.budget import Budget, OutOfBudget
from openspiel_hsvi.domains import benchmarks
from openspiel_hsvi.errors import InputError
from openspiel_hsvi.formats.model_files import read_model
from openspiel_hsvi.models.fog import FOG
from openspiel_hsvi.models.posg import POSG
from openspiel_hsvi.models.tabulation import no_horizon, tabulate, with_end

# By identity, since equal games share a key and any one of them may be the last alive.
_MADE: weakref.WeakValueDictionary[int, ModelGame] = weakref.WeakValueDictionary()


def model_game(
    model: POSG | FOG, horizon: int | None, discount: float | None, budget: Budget | None = None
) -> ModelGame:
    try:
        dynamics = with_end(tabulate(model, horizon, discount, budget))
    except OutOfBudget as stop:  # Without all the rewards there is no bound to return.
        raise InputError(
            f"the {stop.reason.replace('_', ' ')} came before all the FOG's world states were "
            "listed. Raise it, give a horizon, or keep less of the past in a state."
        ) from None
    names = repr((dynamics.actions, dynamics.observations)).encode(errors="replace")
    # It starts with a letter, or OpenSpiel might read it as a number.
    key = "m" + hashlib.sha256(dynamics.fingerprint.encode() + names).hexdigest()[:16]
    game = ModelGame(model, dynamics, registry.OBJECT_GAME, {"key": key})
    _MADE[id(game)] = game
    return game


def file_game(path: Path, horizon: int | None, discount: float | None) -> ModelGame:
    model = read_model(path, discount=1.0 if discount is None and horizon is not None else discount)
    if horizon is None and (model.discount if discount is None else discount) == 1:
        raise InputError(f"{path}: {no_horizon()}")
    return model_game(model, horizon, discount)


def registered_game(name: str, parameters: dict[str, Any]) -> ModelGame:
    if name == registry.OBJECT_GAME:
        made = (game for game in _MADE.values() if game.get_parameters() == parameters)
        if (game := next(made, None)) is None:
            raise InputError(
                f"{name} names only the games that to_openspiel has made in this process, and that "
                f"are still in use. Pickle the game, or load a file by {registry.FILE_GAME}."
            )
        return game
    if name != registry.FILE_GAME:
        model = getattr(benchmarks, name.removeprefix(registry.PREFIX))()
    elif parameters["filename"]:
        model = read_model(parameters["filename"], discount=1.0)
    else:
        raise InputError(f"{name} needs a file. Write it as {name}(filename=PATH,horizon=3).")
    return ModelGame(model, tabulate(model, parameters["horizon"], None), name, parameters)
