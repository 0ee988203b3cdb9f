"""Any game as a FOG, as a POSG, or as an OpenSpiel game."""

import copy

import pyspiel

from openspiel_hsvi.adapters.conversion import Conversion
from openspiel_hsvi.adapters.loading import GameLike, load_game, model_file_of
from openspiel_hsvi.defaults import MAX_HISTORIES
from openspiel_hsvi.errors import require_discount
from openspiel_hsvi.formats.model_files import read_model
from openspiel_hsvi.models.fog import FOG
from openspiel_hsvi.models.posg import POSG
from openspiel_hsvi.models.posg_fog import DynamicsFOG, posg_of
from openspiel_hsvi.models.tabulation import tabulate
from openspiel_hsvi.models.tree_fog import TreeFOG


def to_openspiel(
    game: GameLike, *, horizon: int | None = None, discount: float | None = None
) -> pyspiel.Game:
    """The OpenSpiel game of a POSG, a FOG or a model file, with the discount in its returns."""
    return load_game(game, horizon, discount)[0]


def to_fog(
    game: GameLike,
    *,
    horizon: int | None = None,
    discount: float | None = None,
    restore_recall: bool = False,
    max_histories: int = MAX_HISTORIES,
) -> FOG:
    """The factored-observation game that is strategically equivalent to a game.

    From an OpenSpiel game, a world state has the OpenSpiel `history` and a `time`. A player who is
    to act observes its information-state string in private. Public observations are derived, and
    are plain numbers. From a model, a world state has the model's `state` and a `step`.
    """
    if isinstance(game, FOG) and horizon is None and discount is None:
        return game
    conversion = Conversion(game, restore_recall, max_histories, horizon, discount)
    if conversion.dynamics is not None:
        return DynamicsFOG(conversion.dynamics)
    return TreeFOG(conversion.tree, conversion.name)


def to_posg(game: GameLike, *, restore_recall: bool = False) -> POSG:
    """The POSG of a model file, of an `hsvi_*` game, of a FOG, or of any game that has a FOG.

    A POSG has no horizon. Where a FOG ends, its POSG stays in a state that pays nothing.
    """
    return posg_with_horizon(game, None, restore_recall)[0]


def posg_with_horizon(
    game: GameLike, discount: float | None, restore_recall: bool
) -> tuple[POSG, int | None]:
    """The POSG with `discount` if that is given, and the steps of the FOG that it came from."""
    if discount is not None:
        require_discount(discount)
    if (path := model_file_of(game)) is not None:
        game = read_model(path, discount=discount)
    if isinstance(game, POSG):
        return _discounted(game, discount), None
    if isinstance(game, FOG):
        dynamics = tabulate(game, None, None)
    elif (conversion := Conversion(game, restore_recall)).dynamics is None:
        dynamics = tabulate(TreeFOG(conversion.tree, conversion.name), None, None)
    elif isinstance(conversion.game.model, POSG):
        return _discounted(conversion.game.model, discount or conversion.dynamics.discount), None
    else:
        dynamics = conversion.dynamics
    return _discounted(posg_of(dynamics), discount), dynamics.length or None


def _discounted(model: POSG, discount: float | None) -> POSG:
    if discount is not None:
        model = copy.copy(model)
        model.discount = float(discount)
    return model
