"""The factorings of some of OpenSpiel's games."""

from collections.abc import Hashable
from typing import Any

import pyspiel

from openspiel_hsvi.adapters.factoring.protocol import Factoring, Move

# The first move lists every way in which the dice can fall.
_MAX_ROLLS = 2_000_000
# With more dice, even counting the rolls takes long.
_MAX_DICE = 1000


class LiarsDice(Factoring):
    """Of all the bids, only the last one matters."""

    def __init__(self, num_dice: int) -> None:
        self._split, self._end = num_dice, 2 * num_dice

    def key(self, state: pyspiel.State) -> Hashable:
        history = state.history()
        last_bid = history[-1] if len(history) > self._end else None
        return self._hand(history, 0), self._hand(history, 1), last_bid, len(history) % 2

    def public(self, move: Move) -> Hashable:
        return move.actions

    def private(self, move: Move, player: int) -> Hashable:
        return self._hand(list(move.chance), player) if move.chance else None

    def _hand(self, history: list[int], player: int) -> tuple[int, ...]:
        return tuple(sorted(history[self._split : self._end] if player else history[: self._split]))


class LeducPoker(Factoring):
    """Of the first round's bets, only their sum matters in the second."""

    def key(self, state: pyspiel.State) -> Hashable:
        bets = state.round1() if state.round() == 1 else state.round2()
        cards = state.private_card(0), state.private_card(1), state.public_card()
        return cards, tuple(state.money()), tuple(bets)

    def public(self, move: Move) -> Hashable:
        return move.actions, move.after.public_card()

    def private(self, move: Move, player: int) -> Hashable:
        return move.after.private_card(player)


class Goofspiel(Factoring):
    """The hands, the prize on the table, the prizes that are gone, and the lead."""

    def key(self, state: pyspiel.State) -> Hashable:
        first, second, *_, prizes, points = str(state).splitlines()
        *gone, prize = prizes.split()[3:]
        _, own, opposing = points.split()
        return first, second, prize, " ".join(sorted(gone)), int(own) - int(opposing)


class BlindGoofspiel(Goofspiel):
    """With `imp_info` the players see who won each prize, but not by which card."""

    def public(self, move: Move) -> Hashable:
        first, second = move.actions
        if first is None or second is None:
            return move.chance
        return (first > second) - (first < second), move.chance


class Board(Factoring):
    """A game of perfect information whose printed state lacks only the time."""

    def __init__(self, is_timed: bool) -> None:
        self._is_timed = is_timed

    def key(self, state: pyspiel.State) -> Hashable:
        return (str(state), state.move_number()) if self._is_timed else str(state)


def built_in(game: pyspiel.Game) -> Factoring | None:
    """The game's factoring, if there is one that covers its parameters."""
    if type(game).__module__ != "pyspiel":  # A Python game may have any name.
        return None
    parameters: dict[str, Any] = game.get_parameters()
    match game.get_type().short_name:
        case "liars_dice":
            sides, count = parameters["dice_sides"], parameters["numdice"]
            is_covered = count <= _MAX_DICE and sides ** (2 * count) <= _MAX_ROLLS
            return LiarsDice(count) if is_covered else None
        case "leduc_poker":
            # With action_mapping the opponent's action is not what a player sees of it.
            return None if parameters["action_mapping"] else LeducPoker()
        case "goofspiel":
            return BlindGoofspiel() if parameters["imp_info"] else Goofspiel()
        case "oshi_zumo":
            # Where every bid costs a coin, the coins run out before a later horizon comes.
            return Board(parameters["min_bid"] < 1 or parameters["horizon"] < parameters["coins"])
        case "markov_soccer":
            return Board(is_timed=True)
    return None


def is_stock(factoring: Factoring) -> bool:
    """Whether it is one of these, which a game's parameters decide."""
    return type(factoring).__module__.startswith(__package__)
