"""The strengths of poker hands. Only their order has a meaning."""

from collections.abc import Sequence

import numpy as np

from openspiel_hsvi.games.poker.deck import RANKS, Deck
from openspiel_hsvi.runtime.arrays import Ints
from openspiel_hsvi.runtime.compiled import borrowing, kernel

_NUM_RANKS = len(RANKS)
_HIGH, _PAIR, _TWO_PAIR, _TRIPS, _STRAIGHT, _FLUSH, _FULL_HOUSE, _QUADS, _STRAIGHT_FLUSH = range(9)


def strengths(deck: Deck, hands: Ints, board: Sequence[int]) -> Ints:
    """Each hand's strength: that of its best five cards with the board, or of all if fewer."""
    cards = np.column_stack([hands, np.tile(np.array(board, np.int64), (len(hands), 1))])
    ranks, suits = np.divmod(cards, deck.num_suits)
    found = np.empty(len(hands), np.int64)
    _rate((1 << (_NUM_RANKS * suits + ranks)).sum(axis=1), found)
    return found


@kernel
def _rate(hands: Ints, found: Ints) -> None:
    """Finds the strengths. A hand has a bit for each card, and sets of ranks compare as kickers."""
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
            if _top(ranks, 5) != _top(ranks, 4):
                best = max(best, _strength(_FLUSH, _top(ranks, 5), 0))
                best = max(best, _run(_STRAIGHT_FLUSH, ranks))
        trips, pairs = _top(thrice, 1), _top(twice, 2)
        if quads:
            rank = _top(quads, 1)
            made = _strength(_QUADS, rank, _top(once ^ rank, 1))
        elif trips and twice != trips:
            made = _strength(_FULL_HOUSE, trips, _top(twice ^ trips, 1))
        elif trips:
            made = _strength(_TRIPS, trips, _top(once ^ trips, 2))
        elif pairs != _top(twice, 1):
            made = _strength(_TWO_PAIR, pairs, _top(once ^ pairs, 1))
        elif pairs:
            made = _strength(_PAIR, pairs, _top(once ^ pairs, 3))
        else:
            made = _strength(_HIGH, _top(once, 5), 0)
        found[hand] = max(best, made, _run(_STRAIGHT, once))


@borrowing
def _strength(kind: int, first: int, second: int) -> int:
    return (kind << 32) | (first << 16) | second


@borrowing
def _top(ranks: int, count: int) -> int:
    """The highest few of a set of ranks."""
    kept = 0
    for rank in range(_NUM_RANKS - 1, -1, -1):
        if count > 0 and ranks >> rank & 1:
            kept, count = kept | 1 << rank, count - 1
    return kept


@borrowing
def _run(kind: int, ranks: int) -> int:
    """The strength of the best five ranks in a row, or 0. An ace also counts below the two."""
    ranks = ranks << 1 | ranks >> (_NUM_RANKS - 1)
    starts = ranks & ranks >> 1 & ranks >> 2 & ranks >> 3 & ranks >> 4
    return _strength(kind, _top(starts, 1), 0) if starts else 0
