"""`holdem` as an OpenSpiel game: its deal, its states, and what its players see."""

import functools
import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyspiel

from openspiel_hsvi.adapters.game_types import game_type
from openspiel_hsvi.games.poker.deck import NUM_HANDS, RANKS, SUITS, Deck, mask_of, range_places
from openspiel_hsvi.games.poker.holdem_rules import CALL, FOLD, BettingSpot, HoldemBetting
from openspiel_hsvi.games.poker.notation import (
    CARD_NAMES,
    HAND_NAMES,
    HANDS,
    PLACES,
    spell_cards,
    spell_range,
    spell_share,
    spell_sizes,
)
from openspiel_hsvi.games.poker.ranks import strengths
from openspiel_hsvi.runtime.arrays import Floats, Ints
from openspiel_hsvi.runtime.errors import InputError

NAME = "hsvi_holdem"
MAX_BETS = 1000  # in a street
_CHANCE, _TERMINAL = int(pyspiel.PlayerId.CHANCE), int(pyspiel.PlayerId.TERMINAL)
_NUM_CARDS = len(CARD_NAMES)
_ONE_HOT_MOVES = 8  # of a street. A tensor packs its later ones.
_EXACT_BITS = 24  # of a float32


class HoldemDeck(Deck):
    """A deck that deals each hand by an outcome of its own: the hand's place in a range."""

    @cached_property
    def places(self) -> Ints:
        """The outcome that deals each hand."""
        return range_places(self.hands)

    @cached_property
    def weights(self) -> Floats:
        # A power of two changes no probability, and keeps products of weights from overflowing.
        given = np.reshape(self.reaches, (2, -1))[:, self.places]
        fractions, exponents = np.frexp(given.max(axis=1, keepdims=True))
        return np.ldexp(given, (fractions == 0.5) - exponents)

    @cached_property
    def marginal(self) -> Floats:
        return self.marginal_by(self.weights)

    @cached_property
    def total_weight(self) -> float:
        return float(self.marginal.sum())

    def chances(self, player: int, seen: Sequence[int]) -> list[tuple[int, float]]:
        """The outcomes that can deal the player's hand, given the other's and further cards."""
        weights = (
            self.weights[player] * (self.masks & mask_of(seen) == 0) if seen else self.marginal
        )
        shares = np.bincount(self.places, weights / (weights.sum() or 1.0), NUM_HANDS)
        return list(zip(shares.nonzero()[0].tolist(), shares[shares > 0].tolist(), strict=True))

    def outcomes(self, first: Sequence[int], second: Sequence[int]) -> tuple[int, ...]:
        return tuple(PLACES[min(hand), max(hand)] for hand in (first, second))

    def split(self, chance: Sequence[int]) -> tuple[tuple[int, ...], ...]:
        return HANDS[chance[0]], HANDS[chance[1]], tuple(sorted(chance[2:]))


class HoldemPlay(NamedTuple):
    """All that a state holds. It is immutable, so that clones can share it."""

    player: int = _CHANCE
    hands: tuple[int, ...] = ()  # the outcomes that have dealt them
    dealt: tuple[int, ...] = ()  # the cards that chance has added to the board, in order
    spot: BettingSpot = HoldemBetting.first
    moves: tuple[tuple[int, int], ...] = ()  # the street and the action of each
    spent: tuple[int, ...] = (0, 0)  # by each player
    settled: int = 0  # by each, before this street
    line: str = ""  # the moves and the cards in words, each after a comma

    def __deepcopy__(self, memo: dict) -> "HoldemPlay":
        return self


class HoldemGame(pyspiel.Game):
    """Heads-up no-limit hold'em from a board on. Its parameters spell each game in one way."""

    def __init__(self, board: tuple[int, ...], ranges: Floats, betting: HoldemBetting) -> None:
        self.board, self.ranges, self.betting = board, ranges, betting
        reaches = tuple(ranges.ravel().tolist())
        self.deck = HoldemDeck(len(RANKS), len(SUITS), 2, 5, tuple(sorted(board)), reaches)
        if not self.deck.total_weight > 0:
            raise InputError(
                "the two ranges can never meet: each hand of one shares a card with each hand of "
                "the other. Add other hands."
            )
        if (most_bets := betting.most_bets(MAX_BETS)) > MAX_BETS:
            raise InputError(
                f"the raises are so small that a street may have over {MAX_BETS:,} of them. "
                "Choose larger raises, or a smaller stack."
            )
        self.street_length = most_bets + 2  # with a check before them, and a call after
        info = pyspiel.GameInfo(
            num_distinct_actions=betting.all_in + 1,
            max_chance_outcomes=NUM_HANDS,
            num_players=2,
            min_utility=-betting.pot / 2 - betting.stack,
            max_utility=betting.pot / 2 + betting.stack,
            utility_sum=0.0,
            max_game_length=betting.num_streets * self.street_length,
        )
        parameters = {
            "board": spell_cards(board),
            "pot": betting.pot,
            "stack": betting.stack,
            **{f"range{player}": spell_range(ranges[player], board) for player in (0, 1)},
            "bets": spell_sizes(betting.bets),
            "raises": spell_sizes(betting.raises),
        }
        super().__init__(game_type(NAME), info, parameters)

    def new_initial_state(self) -> "HoldemState":
        return HoldemState(self)

    def max_chance_nodes_in_history(self) -> int:
        return 1 + self.betting.num_streets

    def make_py_observer(self, iig_obs_type: Any = None, params: Any = None) -> "HoldemObserver":
        if params:
            raise InputError(f"the observer takes no parameters, and got {params}. Drop them.")
        return HoldemObserver(
            self, iig_obs_type or pyspiel.IIGObservationType(perfect_recall=False)
        )

    def __reduce__(self) -> tuple:
        return type(self), (self.board, self.ranges, self.betting)

    def chance_outcomes(self, play: HoldemPlay) -> list[tuple[int, float]]:
        held = [card for hand in play.hands for card in HANDS[hand]]
        if len(play.hands) < 2:
            return self.deck.chances(len(play.hands), held)
        left = [card for card in self.deck.free_cards if card not in (*held, *play.dealt)]
        return [(card, 1 / len(left)) for card in left]

    def after(self, play: HoldemPlay, action: int) -> HoldemPlay | None:
        """The play after an action or an outcome of chance, or None if that is illegal."""
        player, hands, dealt, spot, moves, spent, settled, line = play
        if player >= 0:
            if (later := self.betting.moves(spot).get(action)) is None:
                return None
            total = spot.spent if action == FOLD else spot.spent + spot.owed + later.owed
            spent = (spent[0], total) if player else (total, spent[1])
            moves, line = (*moves, (spot.num_dealt, action)), f"{line}, {self.name(play, action)}"
            spot = later
        elif player == _TERMINAL or not self._can_deal(play, action):
            return None
        elif len(hands) < 2:
            hands += (action,)
        else:
            dealt, settled, line = (*dealt, action), spot.spent, f"{line}, {CARD_NAMES[action]}"
        is_dealing = len(hands) < 2 or len(dealt) < spot.num_dealt
        player = _CHANCE if is_dealing else _TERMINAL if spot.player is None else spot.player
        return HoldemPlay(player, hands, dealt, spot, moves, spent, settled, line)

    def name(self, play: HoldemPlay, action: int) -> str:
        """An action in words. Its chips are all that the player then has put in on this street."""
        spot, betting = play.spot, self.betting
        if action <= CALL:
            return "fold" if action == FOLD else "call" if spot.owed else "check"
        if action == betting.all_in:
            return "all-in"
        if play.player < 0 or (later := betting.moves(spot).get(action)) is None:
            return f"bet {spell_share(betting.shares[action])}"
        return f"{'raise to' if spot.owed else 'bet'} {later.spent + later.owed - play.settled}"

    def _can_deal(self, play: HoldemPlay, outcome: int) -> bool:
        """Whether the cards are still in the deck. A hand need not be in its player's range."""
        seen = {*self.board, *play.dealt}.union(*(HANDS[hand] for hand in play.hands))
        if len(play.hands) == 2:
            return 0 <= outcome < _NUM_CARDS and outcome not in seen
        return 0 <= outcome < NUM_HANDS and seen.isdisjoint(HANDS[outcome])


class HoldemState(pyspiel.State):
    """A state of a `HoldemGame`."""

    def __init__(self, game: HoldemGame) -> None:
        super().__init__(game)
        self.play = _START

    def current_player(self) -> int:
        return self.play.player

    def is_terminal(self) -> bool:
        return self.play.player == _TERMINAL

    def _legal_actions(self, player: int) -> list[int]:
        return list(self.get_game().betting.actions(self.play.spot))

    def chance_outcomes(self) -> list[tuple[int, float]]:
        return self.get_game().chance_outcomes(self.play)

    def _apply_action(self, action: int) -> None:
        if (play := self.get_game().after(self.play, int(action))) is None:
            raise pyspiel.SpielError(f"action {action} is illegal at {self}")
        self.play = play

    def _action_to_string(self, player: int, action: int) -> str:
        if player == _CHANCE:
            is_card = len(self.play.hands) == 2 and action < _NUM_CARDS
            return (CARD_NAMES if is_card else HAND_NAMES)[action]
        return self.get_game().name(self.play, action)

    def returns(self) -> list[float]:
        play = self.play
        if play.player != _TERMINAL:
            return [0.0, 0.0]
        won = play.spot.stake
        if not play.spot.is_fold:
            won *= _showdown(play.hands, self.get_game().board + play.dealt)
        return [won, 0.0 - won]

    def resample_from_infostate(self, player: int, sampler: Callable[[], float]) -> "HoldemState":
        """The state with the opponent's hand drawn anew, from what the cards leave of its range."""
        game, play, history = self.get_game(), self.play, self.history()
        if len(play.hands) > 1 - player:
            seen = (*HANDS[play.hands[player]], *play.dealt) if len(play.hands) == 2 else ()
            hands, chances = zip(*game.deck.chances(1 - player, seen), strict=True)
            place = np.cumsum(chances[:-1]).searchsorted(sampler(), "right")
            history[1 - player] = hands[place]
        return _replayed(game, history)

    def __reduce__(self) -> tuple:
        return _replayed, (self.get_game(), self.history())

    def __str__(self) -> str:
        return _described(self.get_game(), self.play, (0, 1), True, True)


class HoldemObserver:
    """An OpenSpiel observer, which shows the whole past with perfect recall, or else the table.

    A tensor's pieces lie apart, and each shows only the hand, the board or the betting.
    """

    def __init__(self, game: HoldemGame, kind: Any) -> None:
        self._is_public, self._recalls = kind.public_info, kind.perfect_recall
        types = pyspiel.PrivateInfoType
        self._count = {types.NONE: 0, types.SINGLE_PLAYER: 1}.get(kind.private_info, 2)
        streets, self._width = game.betting.num_streets, game.num_distinct_actions()
        self._bits = self._width.bit_length()
        self._digits = _EXACT_BITS // self._bits
        shapes: dict[str, tuple[int, ...]] = {}
        if self._count:
            shapes |= {"player": (2,), "hands": (self._count, _NUM_CARDS)}
        if self._is_public and streets > 1:
            shapes["dealt"] = streets - 1, _NUM_CARDS
        if self._is_public and self._recalls:
            shapes["moves"] = streets, min(game.street_length, _ONE_HOT_MOVES), self._width
            if (later := game.street_length - _ONE_HOT_MOVES) > 0:
                shapes["later_moves"] = streets, math.ceil(later / self._digits)
        elif self._is_public:
            shapes |= {"to_act": (2,), "spent": (2,)}
        sizes = [math.prod(shape) for shape in shapes.values()]
        self.tensor = np.zeros(sum(sizes), np.float32)
        pieces = np.split(self.tensor, np.cumsum(sizes[:-1], dtype=np.int64))
        self.dict = {name: p.reshape(shapes[name]) for name, p in zip(shapes, pieces, strict=False)}

    def set_from(self, state: HoldemState, player: int) -> None:
        self.tensor.fill(0)
        play, pieces = state.play, self.dict
        for row, shown in enumerate(self._shown(player)):
            pieces["player"][player] = 1
            for card in HANDS[play.hands[shown]] if shown < len(play.hands) else ():
                pieces["hands"][row, card] = 1
        if not self._is_public:
            return
        for row, card in enumerate(play.dealt):
            pieces["dealt"][row, card] = 1
        if not self._recalls:
            pieces["to_act"][:] = play.player == 0, play.player == 1
            pieces["spent"][:] = np.divide(play.spent, state.get_game().betting.stack)
            return
        counts = [0] * len(pieces["moves"])
        for street, action in play.moves:
            if counts[street] < _ONE_HOT_MOVES:
                pieces["moves"][street, counts[street], action] = 1
            else:  # As binary digits after the point, as many as a float32 holds exactly.
                entry, digit = divmod(counts[street] - _ONE_HOT_MOVES, self._digits)
                pieces["later_moves"][street, entry] += (action + 1) / 2 ** (
                    self._bits * (digit + 1)
                )
            counts[street] += 1

    def string_from(self, state: HoldemState, player: int) -> str:
        shown = self._shown(player)
        return _described(state.get_game(), state.play, shown, self._is_public, self._recalls)

    def _shown(self, player: int) -> tuple[int, ...]:
        return (0, 1) if self._count == 2 else (player,) * self._count


_START = HoldemPlay()


def _described(
    game: HoldemGame, play: HoldemPlay, shown: Sequence[int], is_public: bool, recalls: bool
) -> str:
    hands = play.hands
    parts = [f"player {p}: {HAND_NAMES[hands[p]] if p < len(hands) else '-'}" for p in shown]
    if is_public:
        pot = game.betting.pot + sum(play.spent)
        parts.append(f"board {spell_cards(game.board + play.dealt)} | pot {pot}")
        if recalls and play.line:
            parts.append(play.line.removeprefix(", "))
        elif not recalls and play.player >= 0:
            owed = play.spot.owed
            parts.append(f"player {play.player} to {f'call {owed}' if owed else 'act'}")
    return " | ".join(parts)


def _replayed(game: HoldemGame, history: Sequence[int]) -> HoldemState:
    state = game.new_initial_state()
    for action in history:
        state.apply_action(action)
    return state


_FULL_DECK = Deck(len(RANKS), len(SUITS), 2, 5, (), ())


@functools.lru_cache(4096)
def _showdown(hands: tuple[int, ...], board: tuple[int, ...]) -> int:
    """1 if player 0 has the better hand, -1 if player 1 has, and 0 for a tie."""
    first, second = strengths(_FULL_DECK, np.array([HANDS[hand] for hand in hands]), board).tolist()
    return (first > second) - (first < second)
