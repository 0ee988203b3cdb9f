"""A poker game's betting and deck, with the way to OpenSpiel's histories and back."""

import math
from collections.abc import Sequence
from dataclasses import astuple, replace
from functools import cached_property
from typing import Any

import numpy as np

from openspiel_hsvi.adapters.information import Position
from openspiel_hsvi.games.poker.deck import Deck
from openspiel_hsvi.games.poker.engine import boards as b
from openspiel_hsvi.games.poker.engine.betting import (
    BYTES_PER_NODE,
    NOBODY,
    Betting,
    BettingRules,
    boards_per_hand,
    ways_to_deal,
)
from openspiel_hsvi.games.poker.engine.boards import Boards, Cards, Suits
from openspiel_hsvi.models.tree import ROUNDING
from openspiel_hsvi.problems.kinds import FactoredProblem
from openspiel_hsvi.runtime.arrays import Floats, Ints, offsets
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.runtime.errors import InputError
from openspiel_hsvi.sequence_form.form import GRAPH, FormRequest, Size

# CFR has regrets, sums, the best average, and one player's half of the next average.
NUM_TABLES = 3.5
TABLE_BYTES = 4 * NUM_TABLES  # for each entry, in single precision
# Boards are listed to count their hands exactly, unless there are more than these.
_MOST_LISTED = 30_000
_UNFOLDED_BYTES = 8  # for each sequence, while a product is made
# A sampled size may be so many times too large.
_SAMPLING_ERROR = 4
# The most weight that all pairs of hands may have, for each unit in those that can be dealt.
_MOST_MAGNITUDE = 1e6


class PokerGame:
    """What the tables and the parts of one game share. Its size is known before they are built."""

    def __init__(
        self, problem: FactoredProblem, deck: Deck, rules: BettingRules, request: FormRequest
    ) -> None:
        """Refuses a game that is too large for the request."""
        self.problem, self.deck = problem, deck
        self._suits = Suits(deck, True)
        self._merged: Boards | None = None
        self.num_symmetries = len(self._suits)

        def require_likely_fit(size: Size) -> None:
            with request.estimating(lambda: size) as told:
                self._require(told, Size(*(part / _SAMPLING_ERROR for part in size)), False)

        self.betting = Betting(rules, deck, request.budget, require_likely_fit)
        # What rounding may cost a best response. Blocked hands are added and taken off again.
        magnitude = float(deck.relative_weights.sum(axis=1).prod()) / deck.relative_total
        if magnitude > _MOST_MAGNITUDE and request.need != GRAPH:  # A stored policy still opens.
            raise InputError(
                f"{problem.name}: the heavy hands of the two ranges nearly always share a card, so "
                "rounding would hide the deals that are left. Take those hands out of one range, "
                "or give the others more weight."
            )
        self.margin = 100 * ROUNDING * magnitude * max(self.betting.stakes)
        # (streets, 2) each player's hands, on all boards
        self.held = np.array([self._count_hands(k) for k in range(len(self.betting.deals))])
        # (2, 2) each player's states and sequences
        self.sizes = (self.held[..., None] * self.betting.sizes).sum(axis=0) + np.array([0, 1])
        states, sequences = self.sizes.sum(axis=0).tolist()
        size = Size(sequences, states, BYTES_PER_NODE * self.betting.num_nodes)
        self._require(request, size, is_exact=True)

    def is_same(self, other: "PokerGame") -> bool:
        return other is self or other.problem.identity == self.problem.identity

    def is_alike(self, other: "PokerGame") -> bool:
        """Whether the games have the same histories, whatever their ranges and their stakes."""
        decks = [replace(game.deck, reaches=()) for game in (self, other)]
        trees = [
            (tree.deals, tree.parents, tree.actions, tree.players, tree.streets)
            for tree in (self.betting.tree, other.betting.tree)
        ]
        is_dealt_alike = astuple(decks[0]) == astuple(decks[1]) and self._deal == other._deal
        return is_dealt_alike and all(map(np.array_equal, *trees))

    @cached_property
    def _deal(self) -> tuple[int, ...]:
        """The outcomes of chance that deal the first hand and the last."""
        return self.deck.outcomes(*self.deck.hands[[0, -1]].tolist())

    def boards(self, is_merged: bool, budget: Budget) -> Boards:
        """All the boards. The merged ones are kept, since they are listed to be counted too."""
        if not is_merged:
            return Boards(self.deck, Suits(self.deck, False), self.betting.deals[1:], budget)
        if self._merged is None:
            self._merged = Boards(self.deck, self._suits, self.betting.deals[1:], budget)
        return self._merged

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_merged": None}

    def bytes_for_tables(self, is_merged: bool, per_entry: float, budget: Budget) -> float:
        """The memory of tables with so many bytes for each entry, and of their boards."""
        deck, deals, rows = self.deck, self.betting.deals, self.betting.sizes[..., 1].sum(axis=1)
        group, free = self.num_symmetries if is_merged else 1, len(deck.free_cards)
        counts = np.array([ways_to_deal(free, deals[: k + 1]) for k in range(len(deals))])
        counts, slots = counts / group, self.held.sum(axis=1) / group
        hands = deck.possible(())
        slots = slots * hands.any(axis=0).sum() / hands.sum() + counts * b.PADDING / 2
        if group > 1 and counts.sum() <= _MOST_LISTED / 5:  # Boards with a symmetry save less.
            boards = self.boards(True, budget)
            slots = np.bincount(boards.streets, boards.widths, len(deals))
        kept = b.BYTES_PER_SLOT * slots.sum() + b.BYTES_PER_HAND * len(deck.hands) * counts.sum()
        return float(per_entry * rows @ slots + 2 * kept + BYTES_PER_NODE * self.betting.num_nodes)

    def menu(self, node: int) -> list[int]:
        firsts, pool = self.menus
        return pool[firsts[node] : firsts[node + 1]].tolist()

    @cached_property
    def menus(self) -> tuple[Ints, Ints]:
        """Where each node's actions start in a pool, and the pool."""
        tree = self.betting.tree
        return offsets(tree.counts), tree.actions[1 + tree.parents[1:].argsort(kind="stable")]

    def moves(self, node: int, hands: Sequence[Cards], deals: Sequence[Cards]) -> list[int]:
        """The history of a decision, given each player's hand and each street's cards."""
        tree, moves, street = self.betting.tree, list(self.deck.outcomes(*hands)), 0
        for step in tree.path(node):
            moves += [int(tree.actions[step])] * (step > 0)
            if tree.streets[step] > street:
                moves, street = moves + list(deals[street]), street + 1
        return moves

    def moves_to(self, node: int, boards: Boards, board: int, hand: int) -> list[int]:
        """A history that can occur, in which the player at a decision holds the hand."""
        deck, player = self.deck, self.betting.tree.players[node]
        is_apart = deck.masks & deck.masks[hand] == 0
        partner = (boards.possible[board, 1 - player] & is_apart).argmax()
        hands = deck.hands[[partner, hand] if player else [hand, partner]].tolist()
        return self.moves(node, hands, boards.deals_of(board))

    def key(self, player: int, moves: list[int]) -> str:
        position = Position.initial(self.problem.game, self.problem.walker.information)
        for move in moves:
            position = position.child(move)
        return position.key(player)

    def place_of(self, moves: list[int]) -> tuple[int, list[int], list[Cards]] | None:
        """A history's decision, hands and deals, or None if it is no decision of this game."""
        tree, deck, deals = self.betting.tree, self.deck, list[Cards]()
        done, node = len(self._deal), 0
        try:
            cards = [*deck.split(moves[:done])[:2]]
            hands = [self._hand_numbers[hand] for hand in cards]
            while tree.players[node] != NOBODY:
                if tree.streets[node] > len(deals):
                    deals.append(tuple(moves[done : (done := done + tree.deals[len(deals) + 1])]))
                if done >= len(moves):
                    break
                node, done = self._later[node, moves[done]], done + 1
        except LookupError:
            return None
        seen = [card for some in cards + deals for card in some]
        is_dealt = len(set(seen).intersection(deck.free_cards)) == len(seen)
        is_decision = done == len(moves) and tree.players[node] != NOBODY
        return (node, hands, deals) if is_dealt and is_decision else None

    @cached_property
    def _later(self) -> dict[tuple[int, int], int]:
        tree = self.betting.tree
        steps = zip(tree.parents.tolist(), tree.actions.tolist(), strict=True)
        return {step: node for node, step in enumerate(steps)}

    @cached_property
    def _hand_numbers(self) -> dict[Cards, int]:
        return {tuple(hand): number for number, hand in enumerate(self.deck.hands.tolist())}

    def _count_hands(self, street: int) -> Floats:
        deck, deals = self.deck, self.betting.deals[: street + 1]
        count = math.comb(len(deck.free_cards), sum(deals))
        if deck.is_never_blocked or count > _MOST_LISTED:
            return deck.possible(()).sum(axis=1) * boards_per_hand(deck, deals)
        orders = ways_to_deal(sum(deals), deals)
        pieces = np.array_split(b.deals_after(deck, (), sum(deals)), 1 + count // 500)
        counts = [deck.possible_on(piece).sum(axis=(0, 2)) for piece in pieces]
        return orders * np.sum(counts, axis=0)

    def _require(self, request: FormRequest, size: Size, is_exact: bool) -> None:
        """Tables and parts take the place of what the request counts for each sequence."""
        need, (sequences, states, extra) = request.need, size
        if need.is_swept and is_exact:  # The method knows its tables' size when it starts.
            return
        if need.is_swept:
            group = self.num_symmetries
            request = replace(request, need=GRAPH._replace(per_sequence=TABLE_BYTES / group))
        elif need.is_whole and need != GRAPH and is_exact:
            extra = self.bytes_for_tables(False, _UNFOLDED_BYTES, request.budget)
        request.with_parts().require(sequences, states, extra, is_exact)
