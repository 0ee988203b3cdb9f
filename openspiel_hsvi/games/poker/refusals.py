"""The parameters of `universal_poker` that OpenSpiel cannot load, or does not play as poker."""

import functools
import operator
import re
from collections import Counter
from typing import Any

import pyspiel

from openspiel_hsvi.adapters.hooks import Parameters, bad_parameter
from openspiel_hsvi.games.poker.deck import entries
from openspiel_hsvi.runtime.errors import InputError, shortened

_MOST = {"numHoleCards": 3, "numPlayers": 10, "numRanks": 13, "numRounds": 4, "numSuits": 4}


def require_parameters(parameters: Parameters) -> None:
    """Refuses the counts and lists with which OpenSpiel's dealer would crash."""
    if parameters.get("gamedef"):
        return
    for key, most in _MOST.items():
        if parameters[key] > most:
            raise bad_parameter(parameters, key, f"It must be at most {most}")
    _require_lists(parameters)


def require_as_meant(given: Parameters, name: str, literal: bool) -> None:
    """Refuses a board, stacks or blinds that are not what a poker player would mean."""
    parameters = {**_defaults(), **given}
    _require_board(parameters, name)
    _require_chips(parameters, name)
    if not literal:
        _require_blinds(parameters, name)


def _require_lists(parameters: Parameters) -> None:
    lists = {"blind": "numPlayers", "numBoardCards": "numRounds"}
    lists |= (
        {"raiseSize": "numRounds"} if parameters["betting"] == "limit" else {"stack": "numPlayers"}
    )
    for key, count in lists.items():
        if len(parameters[key].split()) < parameters[count]:
            raise InputError(
                f"the parameter {key} of universal_poker is {shortened(parameters[key], 60)!r}, "
                f"and {count} is {parameters[count]}. Give it that many numbers, with spaces "
                "between them."
            )
    seats = parameters["numPlayers"]
    stakes = zip(parameters["blind"].split()[:seats], parameters["stack"].split(), strict=False)
    if parameters["betting"] != "limit" and any(int(blind) > int(stack) for blind, stack in stakes):
        raise InputError("universal_poker has a blind above its player's stack. Lower it.")
    if not all(
        1 <= int(first) <= seats
        for first in parameters["firstPlayer"].split()[: parameters["numRounds"]]
    ):
        raise InputError(
            f"the firstPlayer of universal_poker counts from 1 to {seats}. Correct it."
        )
    board = sum(map(int, parameters["numBoardCards"].split()[: parameters["numRounds"]]))
    dealt, deck = (
        board + seats * parameters["numHoleCards"],
        parameters["numSuits"] * parameters["numRanks"],
    )
    if dealt > deck:
        raise InputError(
            f"universal_poker deals {dealt} cards of {deck}. Raise numRanks or numSuits."
        )


@functools.cache
def _defaults() -> dict[str, Any]:
    kinds = pyspiel.registered_games()
    return next(k.parameter_specification for k in kinds if k.short_name == "universal_poker")


def _require_board(parameters: Parameters, name: str) -> None:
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


def _require_chips(parameters: Parameters, name: str) -> None:
    """Refuses a start with both players all-in, where OpenSpiel seeks a mover for ever."""
    half, stacks = parameters["potSize"] // 2, entries(parameters["stack"], 2)
    spent = [half, half] if half > 0 else entries(parameters["blind"], 2)
    if parameters["betting"] == "nolimit" and stacks and all(map(operator.ge, spent, stacks)):
        raise InputError(
            f"{name}: both players are all-in before the first move. A stack includes the blind, "
            "or half of potSize: raise it above that."
        )


def _require_blinds(parameters: Parameters, name: str) -> None:
    """Refuses blinds that miss the pot: `potSize` sets what is spent, but not the bet to match."""
    half = parameters["potSize"] // 2
    blind = max(entries(parameters["blind"], 2))
    if half > 0 and blind != half:
        raise InputError(
            f"{name}: the pot is {parameters['potSize']}, and the big blind is {blind}. OpenSpiel "
            f"takes the bet to match from the blinds, so a showdown after two checks would pay "
            f"{blind} and not {half}. Set blind={half} {half}, or pass --literal (literal=True) "
            "for the game as OpenSpiel plays it."
        )
