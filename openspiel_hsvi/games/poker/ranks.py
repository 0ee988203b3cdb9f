"""The strengths of poker hands. Only their order has a meaning."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from openspiel_hsvi.games.poker.deck import RANKS, Deck
from openspiel_hsvi.runtime.arrays import Ints
from openspiel_hsvi.runtime.compiled import borrowing, kernel

_NUM_RANKS = len(RANKS)
_HIGH, _PAIR, _TWO_PAIR, _TRIPS, _STRAIGHT, _FLUSH, _FULL_HOUSE, _QUADS, _STRAIGHT_FLUSH = range(9)


def _highest() -> NDArray[np.uint16]:
    """(6, sets of ranks) The highest 0 to 5 members of each set."""
    sets = np.arange(1 << _NUM_RANKS)
    table = np.zeros((6, len(sets)), np.uint16)
    for count in range(1, len(table)):
        left = sets ^ table[count - 1]
        table[count] = table[count - 1] | (1 << np.frexp(left)[1]) >> 1
    return table


_HIGHEST = _highest()


def strengths(deck: Deck, hands: Ints, board: Sequence[int]) -> Ints:
    """Each hand's strength: that of its best five cards with the board, or of all if fewer."""
    return strengths_on(deck, hands, np.array(board, np.int64).reshape(1, len(board)))[0]


def strengths_on(deck: Deck, hands: Ints, boards: Ints) -> Ints:
    """(boards, hands) The same for several boards. Strengths are positive, and have 36 bits."""

    def bits(cards: Ints) -> Ints:
        ranks, suits = np.divmod(cards, deck.num_suits)
        return (1 << (_NUM_RANKS * suits + ranks)).sum(axis=1)

    cards = bits(boards)[:, None] | bits(hands)
    _rate(cards.reshape(-1), _HIGHEST)
    return cards


@kernel
def _rate(hands: Ints, top: NDArray[np.uint16]) -> None:
    """Replaces each hand, a bit for each card, by its strength. Rank sets compare as kickers."""
    for hand in range(len(hands)):
        once = twice = thrice = quads = best = 0
        for suit in range(4):
            ranks = hands[hand] >> (_NUM_RANKS * suit) & ((1 << _NUM_RANKS) - 1)
            quads, thrice, twice = (
                quads | thrice & ranks,
                thrice | twice & ranks,
                twice | once & ranks,
            )
            once |= ranks
            if top[5, ranks] != top[4, ranks]:
                best = max(best, _strength(_FLUSH, top[5, ranks], 0))
                best = max(best, _run(_STRAIGHT_FLUSH, ranks, top))
        trips, pairs = int(top[1, thrice]), int(top[2, twice])
        if quads:
            rank = int(top[1, quads])
            made = _strength(_QUADS, rank, top[1, once ^ rank])
        elif trips and twice != trips:
            made = _strength(_FULL_HOUSE, trips, top[1, twice ^ trips])
        elif trips:
            made = _strength(_TRIPS, trips, top[2, once ^ trips])
        elif pairs != top[1, twice]:
            made = _strength(_TWO_PAIR, pairs, top[1, once ^ pairs])
        elif pairs:
            made = _strength(_PAIR, pairs, top[3, once ^ pairs])
        else:
            made = _strength(_HIGH, top[5, once], 0)
        hands[hand] = max(best, made, _run(_STRAIGHT, once, top))


@borrowing
def _strength(kind: int, first: int, second: int) -> int:
    return (kind << 32) | (int(first) << 16) | int(second)


@borrowing
def _run(kind: int, ranks: int, top: NDArray[np.uint16]) -> int:
    """The strength of the best five ranks in a row, or 0. An ace also counts below the two."""
    ranks = ranks << 1 | ranks >> (_NUM_RANKS - 1)
    starts = ranks & ranks >> 1 & ranks >> 2 & ranks >> 3 & ranks >> 4
    return _strength(kind, top[1, starts], 0) if starts else 0
