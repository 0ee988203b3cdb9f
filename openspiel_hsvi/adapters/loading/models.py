"""From a model, its file or its registered name to a `ModelGame`."""

import contextlib
import math
import weakref
from collections.abc import Iterator
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import numpy as np
import pyspiel

from openspiel_hsvi import games
from openspiel_hsvi.adapters import game_types
from openspiel_hsvi.adapters.hooks import hooks_named
from openspiel_hsvi.adapters.identity import labelled_digest
from openspiel_hsvi.adapters.loading.gambit import gambit_game
from openspiel_hsvi.adapters.model_game import ModelGame
from openspiel_hsvi.formats.game_files import model_path, read_within, require_fixed_start
from openspiel_hsvi.formats.sizes import afford_model
from openspiel_hsvi.formats.text import format_suffix
from openspiel_hsvi.models.fog import FOG
from openspiel_hsvi.models.kinds import ArrayModel, Model, is_cost
from openspiel_hsvi.models.momdp import MDP
from openspiel_hsvi.models.one_sided import OneSidedPOSG
from openspiel_hsvi.models.posg import POSG
from openspiel_hsvi.models.tabulation import no_horizon, tabulate, with_end
from openspiel_hsvi.runtime.budget import Budget, OutOfBudget, Unbuilt, counted
from openspiel_hsvi.runtime.errors import InputError, require_count, require_discount

# What a model's tables take for each outcome, at the peak of being made. Few need no asking.
_BYTES_PER_OUTCOME, _FEW_OUTCOMES = 130, 300_000
_SECONDS_OF_GRACE = 0.5

# By identity, since equal games share a key and any one of them may be the last alive.
_MADE: weakref.WeakValueDictionary[int, ModelGame] = weakref.WeakValueDictionary()
# OpenSpiel's registry calls `registered_game`, and can hand it nothing but parameters.
_BUDGET: ContextVar[Budget | None] = ContextVar("budget", default=None)


@contextlib.contextmanager
def building_within(budget: Budget | None) -> Iterator[None]:
    """Makes the registered games consult the budget. A small one is built under any limit."""
    token = _BUDGET.set(budget)
    try:
        with (budget or Budget()).extended(_SECONDS_OF_GRACE):
            yield
    finally:
        _BUDGET.reset(token)


def model_game(
    model: Model, horizon: int | None, discount: float | None, budget: Budget | None = None
) -> ModelGame:
    """A user's model as an OpenSpiel game."""
    if budget is not None and not isinstance(model, FOG):
        _afford_tables(model, horizon, discount, budget)
    try:
        dynamics = with_end(tabulate(model, horizon, discount, budget))
    except OutOfBudget as stop:  # Without all the rewards there is no bound to return.
        raise InputError(
            f"the {stop.reason.replace('_', ' ')} came before all the FOG's world states were "
            "listed. Raise it, give a horizon, or keep less of the past in a state."
        ) from None
    # It starts with a letter, or OpenSpiel might read it as a number.
    key = "m" + labelled_digest(model, dynamics)[:16]
    game = ModelGame(model, dynamics, game_types.OBJECT_GAME, {"key": key})
    _MADE[id(game)] = game
    return game


def file_game(
    path: Path, horizon: int | None, discount: float | None, budget: Budget | None
) -> ModelGame:
    """The model in a file as an OpenSpiel game."""
    default = 1.0 if discount is None and horizon is not None else discount
    game = games.FILES.get(format_suffix(path))
    returns = hooks_named(game).file_returns if game else None
    try:
        with (budget or Budget()).extended(0 if returns else _SECONDS_OF_GRACE):
            model = read_within(path, default, budget)
    except OutOfBudget as stop:
        if returns:
            stop.unbuilt = Unbuilt(*returns, is_cost=False)
        raise
    if horizon is None and (model.discount if discount is None else discount) == 1:
        raise InputError(f"{path}: {no_horizon()}")
    if isinstance(model, MDP) and model.needs_opening:
        if horizon is not None:
            require_count("the horizon", horizon, "It counts steps.")
        if budget is not None:
            _afford_tables(model, horizon, discount, budget)
            with budget.extended(_SECONDS_OF_GRACE):
                afford_model(budget, model.num_states, model.transitions.nnz)
        model, horizon = model.with_opening(discount or model.discount), horizon and horizon + 1
    return model_game(model, horizon, discount, budget)


def _num_outcomes(model: ArrayModel) -> float:
    if isinstance(model, OneSidedPOSG):
        return model.transitions.nnz
    signals = model.observations
    rows = np.prod(signals.shape[: 3 if isinstance(model, POSG) else 2])
    return model.transitions.nnz * signals.nnz / rows


def _afford_tables(
    model: ArrayModel, horizon: int | None, discount: float | None, budget: Budget
) -> None:
    """Raises `OutOfBudget`, with trivial bounds, unless the model's tables can be built."""
    if (count := _num_outcomes(model)) < _FEW_OUTCOMES:
        return
    if horizon is not None:
        require_count("the horizon", horizon, "It counts steps.")
    require_discount(discount := model.discount if discount is None else discount)
    steps = min(horizon or math.inf, 1 / (1 - discount) if discount < 1 else math.inf) * (1 + 1e-12)
    try:
        budget.afford(_BYTES_PER_OUTCOME * count, f"its rules have {counted(count)} outcomes")
    except OutOfBudget as stop:
        if math.isinf(steps):
            raise no_horizon() from None
        rewards = -model.rewards if is_cost(model) else model.rewards
        least, most = min(float(rewards.min()), 0.0), max(float(rewards.max()), 0.0)
        stop.unbuilt = Unbuilt(steps * least, steps * most, is_cost(model))
        raise


def registered_game(name: str, parameters: dict[str, Any]) -> pyspiel.Game:
    """The game of an `hsvi_*` name, for OpenSpiel's registry."""
    if (build := hooks_named(name).game) is not None:
        return build(parameters)
    if name == game_types.GAMBIT_GAME:
        return gambit_game(Path(parameters["filename"]))
    if name == game_types.OBJECT_GAME:
        made = (game for game in _MADE.values() if game.get_parameters() == parameters)
        if (game := next(made, None)) is None:
            raise InputError(
                f"{name} names only the games that to_openspiel has made in this process, and that "
                f"are still in use. Pickle the game, or load a file by {game_types.FILE_GAME}."
            )
        return game
    model, is_endless = registered_model(name, parameters), parameters.get("endless", False)
    if is_endless and parameters["horizon"] != games.DEFAULT_HORIZON:
        raise InputError(f"{name} cannot be endless and have a horizon. Leave one of them out.")
    if is_endless and model.discount == 1:
        raise InputError(f"{name} cannot be endless at a discount of 1. Give one below 1.")
    horizon = None if is_endless else parameters["horizon"]
    if (budget := _BUDGET.get()) is not None and (count := _num_outcomes(model)) >= _FEW_OUTCOMES:
        budget.afford(_BYTES_PER_OUTCOME * count)  # No bounds: a wrapper may change the payoffs.
    dynamics = tabulate(model, horizon, None)
    return ModelGame(model, dynamics, name, parameters)


def registered_model(name: str, parameters: dict[str, Any]) -> ArrayModel:
    """The model of a built-in `hsvi_*` game, or of the file that its parameters name."""
    if (build := hooks_named(name).model) is not None:
        return build(parameters, _BUDGET.get())
    if not (filename := parameters["filename"]):
        raise InputError(f"{name} needs a file. Write it as {name}(filename=PATH,horizon=3).")
    return require_fixed_start(read_within(model_path(filename), 1.0, _BUDGET.get()), filename)
