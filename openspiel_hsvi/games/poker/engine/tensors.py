"""Poker's tensors in bulk, as sums of rows that are learnt from OpenSpiel.

A tensor has a row for the betting, and one for each card by where it lies: in the player's hand, or
in one of the deals. So OpenSpiel is asked about each decision and each card, and not each state.
"""

import random
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from openspiel_hsvi.adapters.tensors import Tensors
from openspiel_hsvi.games.poker.deck import Deck
from openspiel_hsvi.games.poker.engine.betting import BettingTree
from openspiel_hsvi.games.poker.engine.boards import Cards
from openspiel_hsvi.games.poker.engine.unfolding import BOARD, NODE, Numbering
from openspiel_hsvi.runtime.arrays import Ints, offsets
from openspiel_hsvi.runtime.compiled import kernel

_SPOT_CHECKS = 30

# OpenSpiel's tensor at a node, given the player's hand, the opponent's, and each deal.
Ask = Callable[[int, Sequence[Cards]], Tensors]


class TensorRows:
    """The rows of one player's tensors."""

    def __init__(self, tree: BettingTree, deck: Deck, player: int, ask: Ask) -> None:
        self._tree, self._deck, self._ask = tree, deck, ask
        self._decisions = np.flatnonzero(tree.players == player)
        last = int(self._decisions[tree.streets[self._decisions].argmax()])
        sizes = [deck.num_hole_cards] * 2 + list(tree.deals[1 : tree.streets[last] + 1])
        self._starts = offsets(sizes).tolist()  # of the hands and the deals in a list of cards
        self._of_nodes: dict[int, Tensors] = {}
        width = len(ask(last, self._split(deck.free_cards)))
        # By the place in such a list and the card. The opponent's hand shows nothing.
        self._of_cards = np.zeros((self._starts[-1], max(deck.free_cards) + 1, width), np.float32)
        for first, end in zip(self._starts, self._starts[1:], strict=False):
            if first != deck.num_hole_cards and first < end:
                self._of_cards[first:end] = self._learnt(last, first)
        of_hands = self._of_cards[0, deck.hands].sum(axis=1)
        count = np.count_nonzero(of_hands, axis=1).max()
        self._columns = np.argsort(of_hands == 0, kind="stable")[:, :count].copy()
        self._values = np.take_along_axis(of_hands, self._columns, axis=1)

    def are_right(self) -> bool:
        """Whether the sums are OpenSpiel's tensors at some random states."""
        generator, cards = random.Random(0), list(self._deck.free_cards)
        for node in generator.choices(self._decisions.tolist(), k=_SPOT_CHECKS):
            generator.shuffle(cards)
            found = self._of_node(node) + self._of_list(node, cards)
            if not np.array_equal(found, self._ask(node, self._split(cards))):
                return False
        return True

    def on_boards(self, numbering: Numbering, dealt: Sequence[Ints]) -> Callable[[Ints], Tensors]:
        """The function from states to their tensors. `dealt` has each street's boards' cards."""
        nodes, by_block = np.unique(numbering.blocks[:, NODE], return_inverse=True)
        of_nodes = np.array([self._of_node(node) for node in nodes.tolist()], np.float32)
        places = np.arange(self._starts[2], self._starts[-1])
        shown = [cards[:, : len(places)] for cards in dealt]
        of_boards = np.concatenate(
            [self._of_cards[places[: cards.shape[1]], cards].sum(axis=1) for cards in shown]
        )
        rows = np.column_stack([by_block, numbering.blocks[:, BOARD]])

        def tensors(states: Ints) -> Tensors:
            out = np.empty((len(states), self._of_cards.shape[2]), np.float32)
            by_state, by_hand = (numbering.owners, numbering.hands), (self._columns, self._values)
            _sum_rows(states, *by_state, rows, of_nodes, of_boards, *by_hand, out)
            return out

        return tensors

    def _learnt(self, node: int, place: int) -> Tensors:
        """What each card adds at one place in the list, by swapping it with one of them."""
        first, *others = self._deck.free_cards
        rows, known = np.zeros_like(self._of_cards[0]), dict[Cards, Tensors]()
        for card in others:
            rest, pair = [other for other in others if other != card], []
            for shown, hidden in ((card, first), (first, card)):
                cards = rest[: self._starts[-1] - 2]
                for at, put in sorted([(place, shown), (self._starts[1], hidden)]):
                    cards.insert(at, put)
                seen = (*cards[: self._starts[1]], *cards[self._starts[2] :])
                if seen not in known:
                    known[seen] = self._ask(node, self._split(cards))
                pair.append(known[seen])
            rows[card] = pair[0] - pair[1]
        return rows - rows[self._deck.free_cards].min(axis=0)  # That leaves few entries.

    def _of_node(self, node: int) -> Tensors:
        if node not in self._of_nodes:
            cards = self._deck.free_cards
            self._of_nodes[node] = self._ask(node, self._split(cards)) - self._of_list(node, cards)
        return self._of_nodes[node]

    def _of_list(self, node: int, cards: list[int]) -> Tensors:
        count = self._starts[self._tree.streets[node] + 2]
        return self._of_cards[np.arange(count), cards[:count]].sum(axis=0)

    def _split(self, cards: list[int]) -> list[Cards]:
        pairs = zip(self._starts, self._starts[1:], strict=False)
        return [tuple(sorted(cards[first:end])) for first, end in pairs]


@kernel
def _sum_rows(
    states: Ints,
    owners: NDArray[np.int32],
    hands: NDArray[np.int16],
    rows: Ints,
    of_nodes: Tensors,
    of_boards: Tensors,
    columns: Ints,
    values: Tensors,
    out: Tensors,
) -> None:
    for row in range(np.uint64(len(states))):
        state = np.uint64(states[row])
        block, hand = np.uint64(owners[state]), np.uint64(hands[state])
        node, board = np.uint64(rows[block, 0]), np.uint64(rows[block, 1])
        for column in range(np.uint64(out.shape[1])):
            out[row, column] = of_nodes[node, column] + of_boards[board, column]
        for entry in range(np.uint64(columns.shape[1])):
            out[row, np.uint64(columns[hand, entry])] += values[hand, entry]
