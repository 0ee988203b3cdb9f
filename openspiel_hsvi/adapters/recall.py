"""OpenSpiel's games of imperfect recall, each of which is another game with forgetful strings."""

import pyspiel

from openspiel_hsvi.adapters.hooks import FORGETFUL
from openspiel_hsvi.adapters.identity import unwrapped


def is_forgetful(game: pyspiel.Game) -> bool:
    """Whether the game's name says that its players forget."""
    return unwrapped(game).get_type().short_name.endswith(FORGETFUL)


def differ_in_recall(first: pyspiel.Game, second: pyspiel.Game) -> bool:
    """Whether one game is the other with forgetful strings, for which it may have parameters."""
    plain, forgetful = sorted((first, second), key=lambda game: game.get_type().short_name)
    if forgetful.get_type().short_name != plain.get_type().short_name + FORGETFUL:
        return False
    return plain.get_parameters().items() <= forgetful.get_parameters().items()
