"""The tree of boards, with the hands that each leaves. Suits that are alike may be merged.

Under a group of permutations of the suits, one board stands for its orbit. The permutations that
fix it then merge its hands too. A *slot* is one such class of hands on one board.
"""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from openspiel_hsvi.games.poker.deck import Deck, mask_of
from openspiel_hsvi.games.poker.ranks import strengths_on
from openspiel_hsvi.runtime.arrays import Floats, Ints, Mask, offsets
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.runtime.lanes import LANES
from openspiel_hsvi.runtime.tuple_views import by_reference

# A board's slots are padded to a multiple of this, which stored files rely on. LANES divides it.
PADDING = 16
# What is kept for each slot, and for each hand of the deck on each board.
BYTES_PER_SLOT, BYTES_PER_HAND = 25, 4
# The columns of `factors`: a slot's hands, its part in each card's sum, and its part in the value
# of the slot above. All are multiples of a half, and so exact in single precision.
MEMBERS, BY_CARD, UPWARDS = 0, 1, 3

_ENTRIES_AT_ONCE = 1 << 17
_HAND_BITS = 11
# Equal hands come in a scattered order, since neighbours that share a card wait for each other.
_SCATTER = 1021

Cards = tuple[int, ...]
Shorts = NDArray[np.uint16]


class Suits:
    """A group of permutations of the suits. A subgroup is a mask, with a bit for each of them."""

    def __init__(self, deck: Deck, may_merge: bool) -> None:
        """All those that keep the given board and both ranges as they are, or the identity."""
        orders = itertools.permutations(range(deck.num_suits))
        ranks, suits = np.divmod(np.arange(deck.num_ranks * deck.num_suits), deck.num_suits)
        images = np.array(list(orders)[: None if may_merge else 1])
        cards = ranks * deck.num_suits + images[:, suits]
        cards = cards[(1 << cards[:, list(deck.board)]).sum(axis=1) == mask_of(deck.board)]
        order = deck.masks.argsort()
        hands = order[deck.masks[order].searchsorted((1 << cards[:, deck.hands]).sum(axis=2))]
        is_kept = (deck.weights[:, hands] == deck.weights[:, None]).all(axis=(0, 2))
        self.cards, self.hands = cards[is_kept], hands[is_kept]  # (permutations, cards or hands)
        self.whole = (1 << len(self.cards)) - 1

    def __len__(self) -> int:
        return len(self.cards)

    def members(self, group: int) -> Ints:
        return np.flatnonzero(group >> np.arange(len(self)) & 1)

    def leaders(self, group: int, deals: Ints) -> tuple[Ints, Ints]:
        """The deals that stand for their orbits, and the subgroup that fixes each."""
        members = self.members(group)
        masks = (1 << self.cards[members][:, deals]).sum(axis=2)  # The identity is first.
        is_leader = masks[0] == masks.min(axis=0)
        return deals[is_leader], (1 << members) @ (masks == masks[0])[:, is_leader]

    def orbits(self, groups: Ints, images: Ints) -> tuple[Ints, Ints]:
        """(groups, items) The least member and the size of each card's or hand's orbit."""
        distinct = np.union1d(groups, [1])  # There may be no groups at all.
        places = distinct.searchsorted(groups)
        moved = [images[self.members(group)] for group in distinct.tolist()]
        sizes = [len(rows) // (rows == images[0]).sum(axis=0) for rows in moved]
        return np.array([rows.min(axis=0) for rows in moved])[places], np.array(sizes)[places]


@by_reference
class BoardTables(NamedTuple):
    """The boards street by street, from the one of street 0, and their slots.

    On the last street those go from the weakest up. The slots of the padding hold no hands.
    """

    parents: Ints
    child_starts: Ints  # (boards + 1,)
    slot_starts: Ints  # (boards + 1,)
    chances: Floats  # of a board after its parent, given any two hands that it misses
    hands: Shorts  # by slot: the number in the deck of one of its hands
    cards: Shorts  # (slots, 2) where the sums of that hand's cards lie, as multiples of LANES
    factors: NDArray[np.float32]  # (slots, 4)
    above: Shorts  # by slot: that of its hands on the parent board
    ties_next: Mask  # by slot: whether the next one on its board is as strong


class Boards:
    """The boards below a first one, on which both players can hold a hand."""

    def __init__(
        self,
        deck: Deck,
        suits: Suits,
        deals: Sequence[int],
        budget: Budget,
        start: tuple[Cards, ...] = (),
        first_deals: Ints | None = None,
    ) -> None:
        """`deals` has the size of each deal after those of `start`.

        The first of them is limited to the rows of `first_deals`, if that is given.
        """
        self.deck, self.suits, self.start, self._budget = deck, suits, start, budget
        cards = np.array(sum(start, ()), np.int64).reshape(1, -1)
        streets = [self._street(cards, np.array([suits.whole]), np.array([-1]), None)]
        for number, count in enumerate(deals):
            streets.append(self._next_street(streets[-1], count, None if number else first_deals))
        self.street_starts = offsets([len(street.groups) for street in streets])
        self.cards = [street.cards for street in streets]  # by street, as in `_Street`
        self._sizes = [0, *deals]
        self._groups, parents, chances, self.widths, self.slots, self.possible, *by_slot = (
            np.concatenate(column)
            for column in zip(*(street[1:] for street in streets), strict=True)
        )
        counts = np.diff(self.street_starts)
        parents += np.append(0, self.street_starts[:-2]).repeat(counts)
        child_starts = 1 + offsets(np.bincount(parents[1:], minlength=len(parents)))
        self.tables = BoardTables(parents, child_starts, offsets(self.widths), chances, *by_slot)
        self.streets = np.arange(len(streets)).repeat(counts)
        self.likelihoods = chances.copy()  # of all the deals since the first board
        for first, end in itertools.pairwise(self.street_starts[1:].tolist()):
            self.likelihoods[first:end] *= self.likelihoods[parents[first:end]]
        del self._budget

    def deals_of(self, board: int) -> tuple[Cards, ...]:
        """The cards of each deal so far, with those before the first board."""
        street = int(self.streets[board])
        cards = self.cards[street][board - self.street_starts[street]].tolist()
        sizes = [*map(len, self.start), *self._sizes[1 : street + 1]]
        return tuple(tuple(cards[a:b]) for a, b in itertools.pairwise(offsets(sizes).tolist()))

    def locate(self, deals: Sequence[Cards]) -> tuple[int, NDArray[np.int16]] | None:
        """The board that stands for some deals, and each hand's slot there, or else -1.

        It is None if chance rules the deals out. They follow those of `start`.
        """
        suits, board = self.suits, 0
        cards, hands = suits.cards[0], suits.hands[0]
        for deal in deals:
            members = suits.members(self._groups[board])
            masks = (1 << suits.cards[members[:, None], cards[list(deal)]]).sum(axis=1)
            turn = members[masks.argmin()]
            cards, hands = suits.cards[turn, cards], suits.hands[turn, hands]
            if (found := self._numbers.get((board, int(masks.min())))) is None:
                return None
            board = found
        return board, self.slots[board, hands]

    @functools.cached_property
    def _numbers(self) -> dict[tuple[int, int], int]:
        """Each board's number, by its parent's and the mask of its last deal."""
        pairs = zip(self.cards, self._sizes, strict=True)
        masks = np.concatenate(
            [(1 << cards[:, cards.shape[1] - n :]).sum(axis=1) for cards, n in pairs]
        )
        keys = zip(self.tables.parents.tolist(), masks.tolist(), strict=True)
        return {key: board for board, key in enumerate(keys)}

    def _next_street(self, before: "_Street", count: int, given: Ints | None) -> "_Street":
        rows = []
        for parent, (cards, group) in enumerate(zip(before.cards, before.groups, strict=True)):
            self._budget.poll()
            deals = deals_after(self.deck, cards.tolist(), count) if given is None else given
            deals, groups = self.suits.leaders(group, deals)
            earlier = np.broadcast_to(cards, (len(deals), len(cards)))
            rows.append((np.hstack([earlier, deals]), groups, np.full(len(deals), parent)))
        cards, groups, parents = (np.concatenate(column) for column in zip(*rows, strict=True))
        pieces, step = [], max(_ENTRIES_AT_ONCE // len(self.deck.hands), 1)
        for first in range(0, max(len(cards), 1), step):
            self._budget.check()
            span = slice(first, first + step)
            pieces.append(self._street(cards[span], groups[span], parents[span], before))
        return _Street._make(np.concatenate(column) for column in zip(*pieces, strict=True))

    def _street(
        self, cards: Ints, groups: Ints, parents: Ints, before: "_Street | None"
    ) -> "_Street":
        """Those of the boards that can come, with their slots."""
        possible = self.deck.possible_on(cards)
        kept = np.flatnonzero(possible[:, 0].any(axis=1))
        cards, groups, parents, possible = cards[kept], groups[kept], parents[kept], possible[kept]
        leaders, members = self.suits.orbits(groups, self.suits.hands)
        is_leader = possible.any(axis=1) & (leaders == np.arange(len(self.deck.hands)))
        counts = is_leader.sum(axis=1)
        widths = -(-counts // PADDING) * PADDING

        # From here on an array is by slot. The padding repeats a board's last hand.
        boards = np.arange(len(cards)).repeat(widths)
        places = np.arange(len(boards)) - offsets(widths)[boards]
        is_real = places < counts[boards]
        keys = self._sorted(cards, is_leader)[boards, np.minimum(places, counts[boards] - 1)]
        hands, strengths = keys % (1 << _HAND_BITS), keys >> 2 * _HAND_BITS
        ties_next = (places + 1 < widths[boards]) & (np.diff(strengths, append=0) == 0)
        slots = np.full(is_leader.shape, -1, np.int16)
        slots[boards[is_real], hands[is_real]] = places[is_real]
        slots = np.take_along_axis(slots, leaders, axis=1) if len(self.suits) > 1 else slots

        # A lone card stands twice, with half its part each time.
        pairs, members = self.deck.hands[:, [0, -1]][hands], members[boards, hands] * is_real
        orbits, sizes = self.suits.orbits(groups, self.suits.cards)
        orbits, sizes = orbits[boards[:, None], pairs], sizes[boards[:, None], pairs]
        factors = np.zeros((len(hands), 4), np.float32)
        factors[:, MEMBERS] = members
        factors[:, BY_CARD:UPWARDS] = members[:, None] * (self.deck.num_hole_cards / 2) / sizes
        above, chance = np.zeros_like(hands), 1.0
        if before is not None:
            above = before.slots[parents[boards], hands]
            merged = before.factors[offsets(before.widths)[parents[boards]] + above, MEMBERS]
            alike = np.bitwise_count(before.groups[parents]) // np.bitwise_count(groups)
            factors[:, UPWARDS] = alike[boards] * members / merged
            left = len(self.deck.free_cards) - 2 * self.deck.num_hole_cards - before.cards.shape[1]
            chance = 1 / math.comb(left, cards.shape[1] - before.cards.shape[1])
        by_board = cards, groups, parents, np.full(len(cards), chance), widths, slots, possible
        hands, orbits, above = (wide.astype(np.uint16) for wide in (hands, LANES * orbits, above))
        return _Street(*by_board, hands, orbits, factors, above, ties_next)

    def _sorted(self, cards: Ints, is_listed: Mask) -> Ints:
        """(boards, hands) The listed hands' keys in order: any strength, a tie-break, the hand."""
        deck, numbers = self.deck, np.arange(len(self.deck.hands))
        keys = numbers * _SCATTER % (1 << _HAND_BITS)
        if len(deck.board) + cards.shape[1] == deck.board_size:
            whole = np.hstack([np.tile(np.array(deck.board, np.int64), (len(cards), 1)), cards])
            keys = strengths_on(deck, deck.hands, whole) << _HAND_BITS | keys
        return np.sort(np.where(is_listed, keys << _HAND_BITS | numbers, np.iinfo(np.int64).max))


class _Street(NamedTuple):
    """Some boards of one street. The last fields are those of `BoardTables`."""

    cards: Ints  # (boards, cards) all that chance has added, deal after deal
    groups: Ints  # that fix them
    parents: Ints  # within the street before
    chances: Floats
    widths: Ints  # their slots
    slots: NDArray[np.int16]  # (boards, hands) or -1
    possible: Mask  # (boards, 2, hands)
    hands: Shorts
    places: Shorts
    factors: NDArray[np.float32]
    above: Shorts
    ties_next: Mask


def deals_after(deck: Deck, dealt: Sequence[int], count: int) -> Ints:
    """(deals, count) The cards that can join those that were dealt, in ascending order."""
    left = np.array([card for card in deck.free_cards if card not in dealt], np.int64)
    return left[_choices(len(left), count)]


@functools.lru_cache(8)
def _choices(total: int, count: int) -> Ints:
    choices = itertools.chain.from_iterable(itertools.combinations(range(total), count))
    return np.fromiter(choices, np.int64).reshape(math.comb(total, count), count)
