"""Any game as a FOG, as a POSG, or as an OpenSpiel game."""

from dataclasses import replace
from pathlib import Path
from typing import cast

import numpy as np
import pyspiel

from openspiel_hsvi.adapters.loading.load import GameLike, load_solvable, model_file_of
from openspiel_hsvi.adapters.model_game import ModelGame
from openspiel_hsvi.formats.cassandra import with_identifiers
from openspiel_hsvi.formats.game_files import FORMATS, read_model
from openspiel_hsvi.formats.text import format_suffix
from openspiel_hsvi.models.fog import FOG
from openspiel_hsvi.models.kinds import ArrayModel, Model, discounted, is_cost, one_sided_of
from openspiel_hsvi.models.momdp import MOMDP
from openspiel_hsvi.models.one_sided import OneSidedPOSG
from openspiel_hsvi.models.pomdp import POMDP
from openspiel_hsvi.models.posg import POSG
from openspiel_hsvi.models.posg_fog import posg_of
from openspiel_hsvi.models.tabulation import tabulate
from openspiel_hsvi.problems.opening import load_problem
from openspiel_hsvi.problems.spec import GameSpec
from openspiel_hsvi.runtime.budget import limited
from openspiel_hsvi.runtime.defaults import MAX_HISTORIES, MEMORY_LIMIT
from openspiel_hsvi.runtime.errors import InputError, require_discount, shortened


def to_openspiel(
    game: GameLike, *, horizon: int | None = None, discount: float | None = None
) -> pyspiel.Game:
    """Any game as an OpenSpiel game.

    A model's game is sequential: at each step player 0 acts, then player 1 without seeing that, and
    then chance. Its returns have the discount in them, and are minus the costs in a model of costs.

    Args:
        game: A `pyspiel.Game`, a game string such as "kuhn_poker", the path of a game file, a
            payoff matrix, or a model: a `POSG`, a `OneSidedPOSG`, a `POMDP` or a `FOG`.
        horizon: The number of steps of a model or a model file. None sets no limit. An OpenSpiel
            game refuses this and `discount`, since it has its own parameters.
        discount: A discount in place of a model's own, above 0 and at most 1.

    Returns:
        The `pyspiel.Game`.

    Raises:
        InputError: The game or an argument is refused, as is an endless model at a discount of 1.

    Example:
        >>> import openspiel_hsvi as hsvi
        >>> game = hsvi.to_openspiel(hsvi.pursuit_evasion(), horizon=2)
        >>> game.new_initial_state().current_player()
        0
    """
    return load_solvable(game, horizon, discount)[0]


def to_fog(
    game: GameLike,
    *,
    horizon: int | None = None,
    discount: float | None = None,
    restore_recall: bool = False,
    max_histories: int = MAX_HISTORIES,
    literal: bool = False,
    memory_limit: float | None = MEMORY_LIMIT,
) -> FOG:
    """The factored-observation game that is strategically equivalent to a game.

    From an OpenSpiel game, a world state has the OpenSpiel `history` and a `time`. A player who is
    to act observes its information-state string in private. Public observations are derived, and
    are numbers or "end". From a model, a world state has the model's `state` and a `step`, and the
    rewards are discounted.

    Args:
        game: A `pyspiel.Game`, a game string such as "kuhn_poker", the path of a game file, a
            payoff matrix, or a model: a `POSG`, a `OneSidedPOSG`, a `POMDP` or a `FOG`.
        horizon: The number of steps of a model or a model file. None sets no limit. An OpenSpiel
            game refuses this and `discount`, since it has its own parameters.
        discount: A discount in place of a model's own, above 0 and at most 1.
        restore_recall: Whether to take the game in which the players forget nothing, where the
            game's own information-state strings are forgetful.
        max_histories: The most histories of a tree that is walked. A larger one is refused.
        literal: Whether to take a poker endgame as OpenSpiel plays it, although its big blind is
            not half of its `potSize`.
        memory_limit: The gigabytes by which the process may grow. A game that needs more is
            refused. None sets no limit.

    Returns:
        The `FOG`.

    Raises:
        InputError: The game or an argument is refused, or information states come in different
            orders in different histories, so that the game has no FOG.

    Example:
        >>> import openspiel_hsvi as hsvi
        >>> fog = hsvi.to_fog("kuhn_poker")
        >>> histories = [h for node in fog.public_tree().walk() for h in node.histories]
        >>> sum(fog.is_terminal(history.state) for history in histories)
        30
    """
    if isinstance(game, FOG) and horizon is None and discount is None:
        return game
    spec = GameSpec(game, horizon, discount, restore_recall, literal, max_histories)
    with limited("the game", memory_limit) as budget:
        problem = load_problem(spec, budget)
    return problem.playable().fog()


def to_posg(
    game: GameLike,
    *,
    restore_recall: bool = False,
    literal: bool = False,
    memory_limit: float | None = MEMORY_LIMIT,
) -> POSG:
    """The POSG of a model, of its file, of an `hsvi_*` game, or of any game that has a FOG.

    A POSG has no horizon. Where a FOG ends, its POSG stays in a state that pays nothing, and an
    action that is illegal in the FOG does what the first legal one does.

    Args:
        game: A `pyspiel.Game`, a game string such as "kuhn_poker", the path of a game file, a
            payoff matrix, or a model: a `POSG`, a `OneSidedPOSG`, a `POMDP` or a `FOG`.
        restore_recall: Whether to take the game in which the players forget nothing, where the
            game's own information-state strings are forgetful.
        literal: Whether to take a poker endgame as OpenSpiel plays it, although its big blind is
            not half of its `potSize`.
        memory_limit: The gigabytes by which the process may grow. A game that needs more is
            refused. None sets no limit.

    Returns:
        The `POSG`.

    Raises:
        InputError: The game is refused, has no FOG, or is too large.

    Example:
        >>> import openspiel_hsvi as hsvi
        >>> hsvi.to_posg("hsvi_adversarial_tiger").num_actions
        (3, 2)
    """
    spec = GameSpec(game, restore_recall=restore_recall, literal=literal)
    return _posg_with_horizon(spec, _array_model(game, None)[0], memory_limit)[0]


def model_for_file(spec: GameSpec, path: Path) -> tuple[ArrayModel, str]:
    """The game as the kind of model that the file holds, and what its user should be told."""
    game = cast(GameLike, spec.game)
    (model, horizon), suffix, note = _array_model(game, spec.discount), format_suffix(path), ""
    if not (kinds := FORMATS[suffix].writers):
        written = ", ".join(name for name, row in FORMATS.items() if row.writers)
        raise InputError(
            f"{path}: a {suffix} file is read and not written. Write one of {written}."
        )
    if isinstance(model, MOMDP) and model.needs_opening:
        model, horizon = model.flattened(), horizon and horizon + 1
        note = " A first step shows the fully observed variables: keep the discount"
        note += "." if horizon else ", and add 1 to a horizon."
    if POSG not in kinds and OneSidedPOSG in kinds and isinstance(model, POMDP):
        model, note = (
            one_sided_of(model),
            note + " Its rewards are minus the costs." * is_cost(model),
        )
    elif POSG not in kinds:
        if not isinstance(model, OneSidedPOSG | POMDP):
            raise InputError(
                f"{shortened(str(game))} is no one-sided game and no POMDP. Write it as .dpomdp."
            )
    else:
        has_opening = isinstance(model, OneSidedPOSG) and np.count_nonzero(model.start) > 1
        model, steps = _posg_with_horizon(spec, model)
        horizon = steps or (horizon and horizon + int(has_opening))
        if has_opening:
            note = " A first step tells player 1 the start: keep the discount"
            note += "." if horizon else ", and add 1 to a horizon."
    if isinstance(model, POSG):
        first, second = ("minimises", "maximises") if is_cost(model) else ("maximises", "minimises")
        note += f" It is zero-sum: the first agent {first} the {model.values}, the second {second}."
    if not isinstance(model, OneSidedPOSG) and (renamed := with_identifiers(model)) != model:
        model, note = renamed, f"{note} Names that other programs would refuse were changed."
    if horizon:
        note += f" The game ends after {horizon} steps: give --horizon {horizon}."
    return model, note


def _posg_with_horizon(
    spec: GameSpec, model: ArrayModel | None, memory_limit: float | None = MEMORY_LIMIT
) -> tuple[POSG, int | None]:
    """The POSG of the game, whose arrays `model` are, and its steps if it came from a FOG."""
    if isinstance(model, POSG | POMDP):
        return model if isinstance(model, POSG) else model.as_posg(), None
    if model is not None:
        return posg_of(tabulate(model, None, None)), None
    if isinstance(spec.game, FOG):
        dynamics = tabulate(spec.game, None, None)
    else:
        with limited("the game", memory_limit) as budget:
            problem = load_problem(replace(spec, discount=None), budget)
        dynamics = problem.playable().tabulated()
    return discounted(posg_of(dynamics), spec.discount), dynamics.length or None


def _array_model(game: GameLike, discount: float | None) -> tuple[ArrayModel | None, int | None]:
    """The arrays behind a model, a model file or an `hsvi_*` game, and the last one's horizon.

    `discount` replaces their own.
    """
    horizon = None
    if discount is not None:
        require_discount(discount)
    if (path := model_file_of(game)) is not None:
        game = read_model(path, discount=discount)
    elif not isinstance(game, Model) and isinstance(loaded := load_solvable(game)[0], ModelGame):
        game, discount = loaded.model, discount or loaded.dynamics.discount
        horizon = loaded.dynamics.horizon and loaded.dynamics.horizon - loaded.dynamics.has_opening
    return discounted(game, discount) if isinstance(game, ArrayModel) else None, horizon
