"""Endgames of `universal_poker` that OpenSpiel loads, but does not play as poker."""

import functools
import operator
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

import pyspiel

from openspiel_hsvi.adapters.poker.deck import entries
from openspiel_hsvi.runtime.errors import InputError


def require_poker(game: pyspiel.Game, name: str, literal: bool) -> None:
    """Refuses a game, or one within it, whose board or blinds are not what a player means."""
    for parameters in _poker_within(game):
        _require_board(parameters, name)
        _require_chips(parameters, name)
        if not literal:
            _require_blinds(parameters, name)


def utility_range(game: pyspiel.Game) -> tuple[float, float]:
    """A game's least and greatest payoff, as declared. A limit endgame leaves its pot out."""
    least, most = game.min_utility(), game.max_utility()
    if game.get_type().short_name != "universal_poker":
        return least, most
    half = game.get_parameters().get("potSize", 0) / 2
    return min(least, -half), max(most, half)


def _poker_within(game: pyspiel.Game) -> Iterator[Mapping[str, Any]]:
    kind = game.get_type()
    pending = [{**game.get_parameters(), "name": kind.short_name}]
    while pending:
        parameters = pending.pop()
        pending += [inner for inner in parameters.values() if isinstance(inner, dict)]
        if parameters.get("name") == "universal_poker":
            yield _defaults() | parameters


@functools.cache
def _defaults() -> dict[str, Any]:
    kinds = pyspiel.registered_games()
    return next(k.parameter_specification for k in kinds if k.short_name == "universal_poker")


def _require_board(parameters: Mapping[str, Any], name: str) -> None:
    cards = re.findall("..", parameters["boardCards"])
    for card, count in Counter(cards).items():
        if count > 1:
            raise InputError(
                f"{name}: the card {card} stands {count} times in boardCards. Name each card once."
            )
    if len(cards) > (size := sum(entries(parameters["numBoardCards"], parameters["numRounds"]))):
        raise InputError(
            f"{name}: boardCards has {len(cards)} cards, and the game's rounds deal {size} to the "
            "board. Give fewer cards, or raise numRounds and numBoardCards."
        )


def _require_chips(parameters: Mapping[str, Any], name: str) -> None:
    """OpenSpiel looks for a player with chips for ever."""
    half, stacks = parameters["potSize"] // 2, entries(parameters["stack"], 2)
    spent = [half, half] if half > 0 else entries(parameters["blind"], 2)
    if parameters["betting"] == "nolimit" and stacks and all(map(operator.ge, spent, stacks)):
        raise InputError(
            f"{name}: both players are all-in before the first move. A stack includes the blind, "
            "or half of potSize: raise it above that."
        )


def _require_blinds(parameters: Mapping[str, Any], name: str) -> None:
    """`potSize` sets what each player has spent, but the bet to match stays the big blind."""
    half = parameters["potSize"] // 2
    blind = max(entries(parameters["blind"], 2))
    if half > 0 and blind != half:
        raise InputError(
            f"{name}: the pot is {parameters['potSize']}, and the big blind is {blind}. OpenSpiel "
            f"takes the bet to match from the blinds, so a showdown after two checks would pay "
            f"{blind} and not {half}. Set blind={half} {half}, or pass --literal (literal=True) "
            "for the game as OpenSpiel plays it."
        )
