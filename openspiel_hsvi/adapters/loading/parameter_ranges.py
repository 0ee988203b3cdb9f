"""The values that OpenSpiel's games do not check, and on which they crash, hang or fail later."""

import re
from collections.abc import Mapping
from typing import Any

from openspiel_hsvi.runtime.errors import InputError, shortened

# OpenSpiel allocates for a size at once, where no time limit or memory limit can stop it.
MAX_SIZE = 10_000

_GRID = {"rows": 1, "columns": 1}
_HEX = {"board_size": 1, "num_rows": 1, "num_cols": 1}
_DICE = {"numdice": 1, "dice_sides": 1}
# The least value of each parameter that is a size.
_SIZES: dict[str, dict[str, int]] = {
    "battleship": {"board_height": 1, "board_width": 1},
    "blotto": {"coins": 0, "fields": 0},
    "breakthrough": {"rows": 2, "columns": 2},
    "checkers": _GRID,
    "clobber": _GRID,
    "connect_four": _GRID,
    "cursor_go": {"board_size": 2},
    "dark_hex": _HEX,
    "dark_hex_ir": _HEX,
    "dots_and_boxes": {"num_rows": 1, "num_cols": 1},
    "go": {"board_size": 2},
    "go_fish": {"ranks": 1, "suits": 1},
    "gomoku": {"size": 1, "dims": 1, "connect": 0},
    "goofspiel": {"num_cards": 1},
    "havannah": {"board_size": 1},
    "hex": _HEX,
    "kuhn_poker": {"players": 2},
    "leduc_poker": {"players": 2},
    "liars_dice": _DICE,
    "liars_dice_ir": _DICE,
    "mnk": {"m": 0, "n": 0},
    "oware": {"num_houses_per_player": 0},
    "phantom_go": {"board_size": 2},
    "pig": {"diceoutcomes": 1},
    "universal_poker": {
        "numPlayers": 2,
        "numRanks": 1,
        "numRounds": 1,
        "numSuits": 1,
        "numHoleCards": 1,
    },
    "y": {"board_size": 1},
    "yacht": {"num_dice": 1, "dice_sides": 1},
}
_POKER_MOST = {"numHoleCards": 3, "numPlayers": 10, "numRanks": 13, "numRounds": 4, "numSuits": 4}
_NUMBERS = r"(\s*+\d{1,10}\b)*+\s*", "whole numbers with spaces between them"
_LIST = r"\[[^;]+(;[^;]+)*\]", "a list such as [2;3]"
_FEN = {"fen": (r"(?i)([pnbrqk1-8]+/)+[pnbrqk1-8]+ [wb] .*|", "a position in FEN")}
# The form of each parameter that is text.
_FORMS: dict[str, dict[str, tuple[str, str]]] = {
    "battleship": {"ship_sizes": _LIST, "ship_values": _LIST},
    "dark_chess": _FEN,
    "kriegspiel": _FEN,
    "rbc": _FEN,
    "universal_poker": {
        **dict.fromkeys(("blind", "stack", "firstPlayer", "numBoardCards"), _NUMBERS),
        "boardCards": (r"([2-9TJQKA][cdhs])*", "cards such as 4s8hTc"),
    },
}


def require_ranges(name: str, given: Mapping[str, Any], defaults: Mapping[str, Any]) -> None:
    def refusal(key: str, way_out: str) -> InputError:
        value = shortened(repr(given[key]), 60)
        return InputError(f"the parameter {key} of {name} cannot be {value}. {way_out}.")

    sizes = dict(_SIZES.get(name, {}))
    if {"num_rows", "num_cols"} <= given.keys():
        sizes.pop("board_size", None)  # It is only their default.
    for key, least in sizes.items():
        if key in given and given[key] < least:
            raise refusal(key, f"It must be at least {least}")
        if key in given and given[key] > MAX_SIZE:
            raise refusal(key, f"The game is too large: the limit is {MAX_SIZE:,}")
    for key, (form, words) in _FORMS.get(name, {}).items():
        if key in given and not re.fullmatch(form, str(given[key])):
            raise refusal(key, f"It must be {words}")
    own = {**defaults, **given}
    if name == "goofspiel" and (turns := own.get("num_turns", -1)) != -1:
        cards = own["num_cards"]
        if not 1 <= turns <= cards:
            raise refusal("num_turns", f"It must be from 1 to num_cards, which is {cards}")
        if turns == cards - 1:
            raise refusal(
                "num_turns",
                "With one turn fewer than cards, OpenSpiel's game never ends. Leave it out, "
                "or give fewer turns",
            )
    if name == "leduc_poker" and not 0 <= own.get("starting_player", 0) < own["players"]:
        raise refusal("starting_player", f"It must be from 0 to {own['players'] - 1}")
    if name == "oshi_zumo" and own["size"] < 0:
        raise refusal("size", "It must be at least 0")
    if name == "go_fish" and given.get("initial_cards") == 0:
        raise refusal("initial_cards", "It must be at least 1")
    if name == "restricted_nash_response" and not 0 <= own["p"] <= 1:
        raise refusal("p", "It must be from 0 to 1")
    if name == "battleship" and own["ship_sizes"].count(";") != own["ship_values"].count(";"):
        raise InputError("battleship has more ship_sizes or more ship_values. Give one per ship.")
    if name == "universal_poker" and not own.get("gamedef"):
        for key, most in _POKER_MOST.items():
            if own[key] > most:
                raise refusal(key, f"It must be at most {most}")
        _require_poker_lists(own)


def _require_poker_lists(own: Mapping[str, Any]) -> None:
    lists = {"blind": "numPlayers", "numBoardCards": "numRounds"}
    lists |= {"raiseSize": "numRounds"} if own["betting"] == "limit" else {"stack": "numPlayers"}
    for key, count in lists.items():
        if len(own[key].split()) < own[count]:
            raise InputError(
                f"the parameter {key} of universal_poker is {shortened(own[key], 60)!r}, and "
                f"{count} is {own[count]}. Give it that many numbers, with spaces between them."
            )
    seats = own["numPlayers"]
    stakes = zip(own["blind"].split()[:seats], own["stack"].split(), strict=False)
    if own["betting"] != "limit" and any(int(blind) > int(stack) for blind, stack in stakes):
        raise InputError("universal_poker has a blind above its player's stack. Lower it.")
    if not all(
        1 <= int(first) <= seats for first in own["firstPlayer"].split()[: own["numRounds"]]
    ):
        raise InputError(
            f"the firstPlayer of universal_poker counts from 1 to {seats}. Correct it."
        )
    board = sum(map(int, own["numBoardCards"].split()[: own["numRounds"]]))
    dealt, deck = board + seats * own["numHoleCards"], own["numSuits"] * own["numRanks"]
    if dealt > deck:
        raise InputError(
            f"universal_poker deals {dealt} cards of {deck}. Raise numRanks or numSuits."
        )
