"""The cards and ranges that a game of poker is dealt from."""

import functools
import itertools
import random
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyspiel
from numpy.typing import NDArray

from openspiel_hsvi.runtime.arrays import Floats, Ints, Mask

RANKS, SUITS = "23456789TJQKA", "cdhs"
_FULL_DECK = len(RANKS) * len(SUITS)
NUM_HANDS = _FULL_DECK * (_FULL_DECK - 1) // 2
_NAMES = "numRanks", "numSuits", "numHoleCards", "boardCards", "handReaches"


@dataclass(frozen=True, eq=False)
class Deck:
    """The cards of a game. A card is `rank * num_suits + suit`, which is also its chance outcome.

    A *subgame* has a range for each player, and deals both hands by one outcome among 1.6 million.
    Its deck is a `VastDeal`.
    """

    num_ranks: int
    num_suits: int
    num_hole_cards: int
    board_size: int  # at a showdown
    board: tuple[int, ...]  # the cards that lie there from the start
    reaches: tuple[float, ...]  # a subgame's `handReaches`

    @property
    def is_subgame(self) -> bool:
        return bool(self.reaches)

    @cached_property
    def free_cards(self) -> list[int]:
        return [card for card in range(self.num_ranks * self.num_suits) if card not in self.board]

    @cached_property
    def hands(self) -> Ints:
        """(hands, hole cards) All the hands, each with its cards in ascending order."""
        hands = list(itertools.combinations(self.free_cards, self.num_hole_cards))
        return np.array(hands, np.int64).reshape(-1, self.num_hole_cards)

    @cached_property
    def masks(self) -> Ints:
        return (1 << self.hands).sum(axis=1)

    @cached_property
    def weights(self) -> Floats:
        """(2, hands) The ranges. Two hands without a common card come as often as their product."""
        if not self.is_subgame:
            return np.ones((2, len(self.hands)))
        return np.reshape(self.reaches, (2, -1))[:, range_places(self.hands)]

    def possible(self, board: Sequence[int]) -> Mask:
        """(2, hands) Whether each hand can be held once these cards have joined the board."""
        return self.possible_on(np.array(board, np.int64).reshape(1, len(board)))[0]

    def possible_on(self, boards: Ints) -> Mask:
        """(boards, 2, hands) The same for several boards."""
        is_free = (1 << boards).sum(axis=1)[:, None] & self.masks == 0
        held = is_free[:, None] & (self.weights > 0)
        if self.is_never_blocked and len(self.board) + boards.shape[1] <= self.board_size:
            return held
        return held & (self._num_met(held)[:, ::-1] > 0)

    @cached_property
    def relative_weights(self) -> Floats:
        """(2, hands) The weights of the hands that can be dealt, with 1 for a range's heaviest."""
        weights = self.weights * self.possible(())
        return weights / weights.max(axis=1, keepdims=True)

    @cached_property
    def relative_total(self) -> float:
        """The weight of all deals by those."""
        return float(self.marginal_by(self.relative_weights).sum())

    def marginal_by(self, weights: Floats) -> Floats:
        """For each of player 0's hands, the weight of all its deals under these two ranges."""
        # To subtract the blocked hands would lose a light hand beside heavy ones that are blocked.
        by_cards = np.zeros((_FULL_DECK, _FULL_DECK))
        by_cards[self.hands[:, 0], self.hands[:, -1]] = weights[1]
        is_free = 1.0 - (self.masks[:, None] >> np.arange(_FULL_DECK) & 1)
        return weights[0] * (np.einsum("hi,ij->hj", is_free, by_cards) * is_free).sum(axis=1)

    @cached_property
    def is_never_blocked(self) -> bool:
        """Whether each range is sure to keep a hand beside any board and any opposing hand."""
        most = self.board_size - len(self.board) + self.num_hole_cards  # hands that those block
        for weights in self.weights:
            taken, count = 0, 0
            for mask in self.masks[weights > 0].tolist():
                if not taken & mask:
                    taken, count = taken | mask, count + 1
            if count <= most and not weights.all():
                return False
        return True

    def _num_met(self, held: Mask) -> NDArray[np.float32]:
        """For each hand, along the last axis: how many of those held share no card with it."""
        has_card = self.masks[:, None] >> np.arange(self.num_ranks * self.num_suits) & 1
        blocked = (held @ has_card.astype(np.float32))[..., self.hands].sum(axis=-1)
        twice = held * (self.num_hole_cards > 1)  # The hand itself has both its cards.
        return held.sum(axis=-1, keepdims=True, dtype=np.float32) - blocked + twice

    @cached_property
    def _deals(self) -> Floats:
        """(hands, hands) The weight of each deal."""
        return np.outer(*self.weights) * (self.masks[:, None] & self.masks == 0)

    @cached_property
    def total_weight(self) -> float:
        return float(self._deals.sum())

    @cached_property
    def num_deals(self) -> int:
        is_held = self.weights > 0
        return int(self._num_met(is_held[1])[is_held[0]].sum())

    def outcomes(self, first: Sequence[int], second: Sequence[int]) -> tuple[int, ...]:
        """The chance outcomes that deal two hands."""
        if not self.is_subgame:
            return *first, *second
        return (int(np.ravel_multi_index((*first, *second), [_FULL_DECK] * 4)),)

    def split(self, chance: Sequence[int]) -> tuple[tuple[int, ...], ...]:
        """Each player's hand and the board's cards, in the outcomes before the first decision."""
        size = self.num_hole_cards
        if self.is_subgame:
            digits = [chance[0] // _FULL_DECK**place % _FULL_DECK for place in (3, 2, 1, 0)]
            chance = [*digits, *chance[1:]]
        parts = chance[:size], chance[size : 2 * size], chance[2 * size :]
        return tuple(tuple(sorted(part)) for part in parts)

    def draw(self, generator: random.Random) -> int:
        """A random deal of a subgame."""
        place = self._cumulative.searchsorted(generator.random() * self._cumulative[-1], "right")
        return self.outcomes(*self.hands[list(divmod(place, len(self.hands)))].tolist())[0]

    def redrawn(self, deal: int, player: int, generator: random.Random) -> int:
        """A random deal of a subgame in which the player holds what it does in `deal`."""
        hands = list(self.split([deal])[:2])
        weights = self.weights[1 - player] * (self.masks & mask_of(hands[player]) == 0)
        (hands[1 - player],) = generator.choices(self.hands.tolist(), weights.tolist())
        return self.outcomes(*hands)[0]

    def deals(self) -> list[tuple[int, float]]:
        """Those of a subgame's outcomes that can occur, with their probabilities."""
        first, second = self._deals.nonzero()
        cards = np.vstack([self.hands[first].T, self.hands[second].T])
        outcomes = np.ravel_multi_index(tuple(cards), [_FULL_DECK] * 4)
        chances = self._deals[first, second] / self.total_weight
        return list(zip(outcomes.tolist(), chances.tolist(), strict=True))

    def is_deal(self, action: int) -> bool:
        """Whether a subgame lists the outcome, and can apply it."""
        first, second, _ = self.split([action])
        is_distinct = len({*first, *second} - set(self.board)) == len(first) + len(second)
        return is_distinct and self.outcomes(first, second) == (action,)

    @cached_property
    def _cumulative(self) -> Floats:
        return self._deals.cumsum()


def range_places(hands: Ints) -> Ints:
    """The place of each hand in a range's weights, which list the suits the other way round."""
    low, high = np.sort(hands ^ (len(SUITS) - 1), axis=1).T
    return low * (2 * _FULL_DECK - low - 3) // 2 + high - 1


def mask_of(cards: Sequence[int]) -> int:
    return sum(1 << card for card in cards)


def deck_of(game: pyspiel.Game) -> Deck | None:
    """The deck of `holdem`, or of `universal_poker` for two with up to two hole cards, or None."""
    if isinstance(deck := getattr(game, "deck", None), Deck):
        return deck
    if type(game).__module__ != "pyspiel" or game.get_type().short_name != "universal_poker":
        return None
    parameters = game.get_parameters()
    if game.num_players() != 2 or not set(_NAMES) <= parameters.keys():
        return None
    board_size = sum(entries(parameters["numBoardCards"], parameters["numRounds"]))
    return _deck(*(parameters[name] for name in _NAMES), board_size)


def entries(text: str, count: int | None) -> list[int]:
    """The numbers of a list parameter that count. OpenSpiel ignores all that comes after them."""
    return [int(word) for word in re.findall(r"[+-]?\d+", text)[:count]]


@functools.lru_cache(4)
def _deck(ranks: int, suits: int, hole: int, board: str, reaches: str, size: int) -> Deck | None:
    try:
        names = zip(board[::2], board[1::2], strict=True)
        cards = [RANKS[:ranks].index(r) * suits + SUITS[:suits].index(s) for r, s in names]
        ranges = tuple(map(float, reaches.split()))
    except ValueError:
        return None
    deck = Deck(ranks, suits, hole, size, tuple(sorted(set(cards))), ranges)
    if hole not in (1, 2) or not len(deck.board) <= size <= ranks * suits - 2 * hole:
        return None
    if not ranges:
        return deck
    is_whole = (ranks * suits, hole, len(ranges)) == (_FULL_DECK, 2, 2 * NUM_HANDS)
    is_valid = is_whole and np.isfinite(ranges).all() and min(ranges) >= 0
    return deck if is_valid and deck.total_weight > 0 else None
