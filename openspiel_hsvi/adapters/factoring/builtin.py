"""The factorings of some of OpenSpiel's games."""

import functools
import math
import re
from collections.abc import Hashable
from typing import Any

import pyspiel

from openspiel_hsvi.adapters.factoring.clock import Clock, PigClock, SumoClock
from openspiel_hsvi.adapters.factoring.protocol import Factoring, Move
from openspiel_hsvi.adapters.poker.deck import Deck, deck_of

# Each bid has a payoff for each pair of hands.
_MAX_HANDS = 1500
# With more dice, even counting the hands takes long.
_MAX_DICE = 1000
# A game in Python takes a hundred times as long over each.
_MAX_PYTHON_DEALS = 20_000


class BuiltIn(Factoring):
    """What a factoring of ours knows besides. It is all spot-checked, or tested on small sizes."""

    # Whether a tensor is a sum of parts for the public moves and for the player's hand.
    has_additive_tensors = False
    # Whether `returns()` has player 0's winnings so far, though the game declares none on the way.
    has_running_returns = False
    # Whether HSVI is faster on any tree that can be walked.
    prefers_walk = False
    # A large game is refused at once: by a lower bound on its sequences, and for HSVI by about how
    # many world states its players start in.
    least_sequences = 0.0
    first_states = 0.0
    # About how many of the public tree's sequences a distinct one stands for, or 0 if unknown.
    merging = 0.0


def _merging_of_bids(num_bids: int) -> float:
    """Any set of rising bids can be made, and only the last one matters."""
    return 2.0 ** (min(num_bids, 900) + 1) / max(num_bids, 1) ** 2


class LiarsDice(BuiltIn):
    """Of all the bids, only the last one matters."""

    has_additive_tensors = True

    def __init__(self, num_dice: int, num_sides: int = 1) -> None:
        self._split, self._end = num_dice, 2 * num_dice
        # Any set of bids can be made, and then be called.
        hands = math.comb(num_dice + num_sides - 1, num_dice)
        self.least_sequences = 2 * hands * (2.0 ** min(2 * num_dice * num_sides, 900) - 1)
        self.merging = _merging_of_bids(2 * num_dice * num_sides)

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


class LeducPoker(BuiltIn):
    """Of the first round's bets, only their sum matters in the second."""

    def key(self, state: pyspiel.State) -> Hashable:
        bets = state.round1() if state.round() == 1 else state.round2()
        cards = state.private_card(0), state.private_card(1), state.public_card()
        return cards, tuple(state.money()), tuple(bets)

    def public(self, move: Move) -> Hashable:
        return move.actions, move.after.public_card()

    def private(self, move: Move, player: int) -> Hashable:
        return move.after.private_card(player)


class RepeatedLeduc(BuiltIn):
    """Between two hands the players see all the cards, and the next hand starts afresh."""

    has_running_returns = True

    def key(self, state: pyspiel.State) -> Hashable:
        """Between two hands the last lines say which one has finished, and who is to continue."""
        return str(state).rpartition("\n\n")[2]

    def public(self, move: Move) -> Hashable:
        if len(move.chance) == 2:
            return move.actions
        is_over = str(move.after).endswith("player 0 to continue.\n")
        return str(move.after) if is_over else (move.actions, move.chance)

    def private(self, move: Move, player: int) -> Hashable:
        return move.chance[player] if len(move.chance) == 2 else None


class LiarsPoker(BuiltIn):
    """The digits in each hand, the last bid, and who has made and challenged it."""

    has_additive_tensors = True

    def __init__(self, hand_length: int, num_digits: int) -> None:
        self.least_sequences = float(num_digits**hand_length * 2 ** (2 * hand_length * num_digits))
        self.merging = _merging_of_bids(2 * hand_length * num_digits)

    def key(self, state: pyspiel.State) -> Hashable:
        first, second = (tuple(sorted(hand)) for hand in state.hands)
        return first, second, str(state).partition("Bidder")[2]

    def public(self, move: Move) -> Hashable:
        return move.actions

    def private(self, move: Move, player: int) -> Hashable:
        return move.chance[player::2]


class Poker(BuiltIn):
    """The cards, the money, and this round's bets."""

    prefers_walk = True

    def __init__(self, deck: Deck) -> None:
        self._deck, self.first_states = deck, deck.num_deals

    def key(self, state: pyspiel.State) -> Hashable:
        (first, bets), (second, _) = (
            state.information_state_string(player).split("[Sequences: ") for player in (0, 1)
        )
        return first, second, bets.rpartition("|")[2]

    def public(self, move: Move) -> Hashable:
        is_opening = move.actions == (None, None)
        return move.actions, self._deck.split(move.chance)[2] if is_opening else tuple(
            sorted(move.chance)
        )

    def private(self, move: Move, player: int) -> Hashable:
        return self._deck.split(move.chance)[player] if move.actions == (None, None) else None


class Battleship(BuiltIn):
    """The fleets, and the cells that each player has shot at, in any order."""

    prefers_walk = True

    def __init__(self, num_ships: int, num_placements: int, num_salvos: float = 0.0) -> None:
        self._end, self.first_states = 2 * num_ships, float(num_placements) ** (2 * num_ships)
        self.least_sequences = num_salvos

    def key(self, state: pyspiel.State) -> Hashable:
        history = state.history()
        shots = (frozenset(history[self._end + player :: 2]) for player in (0, 1))
        return tuple(history[: self._end]), *(tuple(sorted(own)) for own in shots), len(history)

    def public(self, move: Move) -> Hashable:
        if move.before.move_number() < self._end:
            return "placed"
        shooter = move.before.current_player()
        # The shooter's string ends in W, H or S: for water, a hit, or a ship that has sunk.
        return move.actions[shooter], move.after.information_state_string(shooter)[-1]


class Goofspiel(BuiltIn):
    """The hands, the prize on the table, the prizes that are gone, and the lead."""

    def key(self, state: pyspiel.State) -> Hashable:
        lines = state.to_string().split("\n")
        return f"{lines[0]}{lines[1]}{_prizes(lines[-3])}", _lead(lines[-2])


@functools.lru_cache(maxsize=1 << 16)
def _prizes(line: str) -> str:
    *gone, prize = line.split()[3:]
    return f"| {prize} | {' '.join(sorted(gone))}"


@functools.lru_cache(maxsize=1 << 12)
def _lead(line: str) -> int:
    _, own, opposing = line.split()
    return int(own) - int(opposing)


class BlindGoofspiel(Goofspiel):
    """With `imp_info` the players see who won each prize, but not by which card."""

    def __init__(self, num_cards: int = 1, num_turns: int = 0, is_random: bool = False) -> None:
        # A player can play its cards in any order, whatever the order of the prizes.
        orders = float(math.perm(min(num_cards, 1000), min(num_turns, num_cards - 1, 20)))
        self.least_sequences = 2 * orders * (orders if is_random else 1)

    def public(self, move: Move) -> Hashable:
        first, second = move.actions
        if first is None or second is None:
            return move.chance
        return (first > second) - (first < second), move.chance


class Board(BuiltIn):
    """A game of perfect information whose printed state lacks only the time."""

    def __init__(self, is_timed: bool, clock: Clock | None = None) -> None:
        """With a clock, HSVI steps each string once for all its times."""
        self.is_timed, self.clock = is_timed, clock

    def key(self, state: pyspiel.State) -> Hashable:
        if not self.is_timed:
            return str(state)
        return str(state), self.clock.elapsed(state) if self.clock else len(state.history())


def built_in(game: pyspiel.Game) -> BuiltIn | None:
    """The game's factoring, if there is one that covers its parameters."""
    parameters: dict[str, Any] = game.get_parameters()
    if type(game).__module__ == "open_spiel.python.games.liars_poker":
        length, digits = game.hand_length, game.num_digits
        is_covered = 0 < length <= 20 and 1 < digits <= 10
        is_covered = is_covered and digits ** (2 * length) <= _MAX_PYTHON_DEALS
        return LiarsPoker(length, digits) if is_covered else None
    if type(game).__module__.partition(".")[0] != "pyspiel":  # A Python game may have any name.
        return None
    match game.get_type().short_name:
        case "liars_dice":
            sides, count = parameters["dice_sides"], parameters["numdice"]
            is_covered = count <= _MAX_DICE and math.comb(count + sides - 1, count) <= _MAX_HANDS
            return LiarsDice(count, sides) if is_covered else None
        case "leduc_poker":
            # With action_mapping the opponent's action is not what a player sees of it.
            return None if parameters["action_mapping"] else LeducPoker()
        case "repeated_leduc_poker":
            return None if parameters.get("action_mapping") else RepeatedLeduc()
        case "universal_poker":
            return None if (deck := deck_of(game)) is None else Poker(deck)
        case "battleship":
            # Later ships have less room than the first, so this is a rough count.
            num_placements = len(game.new_initial_state().legal_actions())
            sizes = list(map(int, re.findall(r"\d+", parameters["ship_sizes"])))
            # Player 0 may shoot in any order until a whole fleet can have sunk.
            cells = parameters["board_width"] * parameters["board_height"]
            salvos = math.perm(cells, min(sum(sizes), parameters["num_shots"], cells, 20))
            return Battleship(len(sizes), num_placements, float(salvos))
        case "goofspiel":
            if not parameters["imp_info"]:
                return Goofspiel()
            cards, turns = max(parameters["num_cards"], 1), parameters["num_turns"]
            is_random = parameters["points_order"] == "random"
            return BlindGoofspiel(cards, cards if turns < 0 else turns, is_random)
        case "oshi_zumo":
            # Where every bid costs a coin, the coins run out before a later horizon comes.
            if parameters["min_bid"] >= 1 and parameters["horizon"] >= parameters["coins"]:
                return Board(is_timed=False)
            clock = Clock if parameters["alesia"] else SumoClock
            return Board(True, clock(parameters["horizon"]))
        case "markov_soccer":
            # Placing the ball takes a step, and a goal in the last one does not count.
            return Board(True, Clock(parameters["horizon"], spare=2))
        case "pig":
            return Board(True, PigClock(parameters["horizon"]))
        case "laser_tag":
            # With a negative horizon the game goes on until the first tag, perhaps for ever.
            is_covered = parameters["fully_obs"] and parameters["horizon"] >= 0
            return Board(True, Clock(parameters["horizon"])) if is_covered else None
        case "nim" | "tic_tac_toe" | "connect_four":
            return Board(is_timed=False)
    return None


def is_stock(factoring: Factoring) -> bool:
    """Whether it is one of these, which a game's parameters decide."""
    return type(factoring).__module__ == __name__
