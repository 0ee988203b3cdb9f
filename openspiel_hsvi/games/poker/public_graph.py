"""The public graph of `universal_poker`, in which dealing and betting are separate.

OpenSpiel is stepped once for each betting sequence, with one deal. A node is a betting sequence
with a board, and an end pays a stake times one of two cores: a fold or a showdown.
"""

import functools
import itertools
import math
from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import numpy as np
import pyspiel

from openspiel_hsvi.adapters.factoring.game import Joint
from openspiel_hsvi.adapters.unfolding.rules import ComputedRules
from openspiel_hsvi.games.poker.betting import FOLD, Bet, Betting, Decision
from openspiel_hsvi.games.poker.deck import Deck, deck_of
from openspiel_hsvi.games.poker.ranks import strengths
from openspiel_hsvi.runtime.arrays import Ints
from openspiel_hsvi.runtime.errors import InputError
from openspiel_hsvi.sequence_form.form import FormRequest
from openspiel_hsvi.sequence_form.public_tree.builder import Builder, Edge, Node, Term
from openspiel_hsvi.sequence_form.public_tree.graph import TOKENS

Board = tuple[int, ...]  # the cards that chance has added, in ascending order


class PokerRules(ComputedRules):
    def weight(self, node: int, hands: Sequence[int]) -> float:
        return math.prod(self._deck.weights[p, self._held(node, p)[hands[p]]] for p in (0, 1))

    def payoff_after(self, node: int, joint: Joint, end: pyspiel.State) -> float:
        dealt = [step.action for step in end.full_history() if step.player < 0]
        first, second, cards = self._deck.split(dealt)
        board = (*self._deck.board, *cards)[: self._deck.board_size]
        own, other = strengths(self._deck, np.array([first, second]), board).tolist()
        return self._all_in_stakes[node, max(joint)] * ((own > other) - (own < other))

    def _build(self, builder: Builder, request: FormRequest) -> None:
        deck = deck_of(self.game.game)
        assert deck is not None
        self._deck, self._request, self._builder = deck, request, builder
        self.magnitude = float(deck.weights.sum(axis=1).prod()) / deck.total_weight
        opening = Betting(self.game, deck, request).opening
        self._parts, self._tokens = _Parts(builder, deck), dict[Hashable, int]()
        self._numbers_of: dict[tuple[int, Board], int] = {}
        self._all_in_stakes: dict[tuple[int, int], float] = {}  # by node and action
        self._pending: list[tuple[Decision, Board]] = []
        idle = builder.table([()])
        builder.nodes.append(Node(idle, idle))
        self._counts = [[1, 1]]
        for board, scale in self._deals((), opening.num_cards):
            arrivals = [self._parts.dealt(board, player) for player in (0, 1)]
            self._add_edge(
                0, scale / deck.total_weight, opening, (None, None), board, board, arrivals
            )
        for node, (decision, board) in enumerate(self._pending, 1):
            request.budget.check()
            for choice, bet in enumerate(decision.bets):
                self._add_bet(node, decision, board, choice, bet)
        del self._builder, self._parts, self._numbers_of, self._pending

    def _deals(self, board: Board, count: int) -> Iterator[tuple[Board, float]]:
        """The cards that can come, with their chance given any two hands that they miss."""
        deck = self._deck
        left = [card for card in deck.free_cards if card not in board]
        chance = 1 / math.comb(len(left) - 2 * deck.num_hole_cards, count)
        for cards in itertools.combinations(left, count):
            self._request.budget.check()
            if len(self._parts.hands(_joined(board, cards))[0]):
                yield cards, chance

    def _add_bet(self, node: int, decision: Decision, board: Board, choice: int, bet: Bet) -> None:
        parts, action = self._parts, decision.actions[choice]
        widths, shifts, joint = [1, 1], [0, 0], list[int | None]((None, None))
        widths[decision.player], shifts[decision.player] = len(decision.actions), choice
        joint[decision.player] = action
        if bet.decision is None and bet.num_cards > 1:
            self._all_in_stakes[node, action] = bet.stake
        for cards, chance in self._deals(board, bet.num_cards):
            later = _joined(board, cards)
            if bet.decision is None:
                selections = (parts.selection(board, later, p, widths[p]) for p in (0, 1))
                core = parts.core(later, action != FOLD)
                self._builder.terms.append(
                    Term(node, chance * bet.stake, core, *selections, *shifts)
                )
            else:
                arrivals = [parts.arrivals(board, later, p, widths[p]) for p in (0, 1)]
                self._add_edge(node, chance, bet, tuple(joint), cards, later, arrivals, shifts)

    def _add_edge(
        self,
        source: int,
        scale: float,
        bet: Bet,
        joint: tuple[int | None, ...],
        cards: Board,
        board: Board,
        arrivals: list[int],
        shifts: Sequence[int] = (0, 0),
    ) -> None:
        builder, decision = self._builder, bet.decision
        if decision is None:
            raise InputError(f"{self.game.name} ends before anyone acts. Choose other blinds.")
        target = self._numbers_of.setdefault((decision.number, board), len(builder.nodes))
        if target == len(builder.nodes):
            self._pending.append((decision, board))
            self._counts.append(counts := [len(own) for own in self._parts.hands(board)])
            menus = [decision.actions if p == decision.player else () for p in (0, 1)]
            tables = (builder.table([menus[p]], counts[p]) for p in (0, 1))
            builder.nodes.append(Node(*tables, *self._parts.tokens(board)))
        token = self._tokens.setdefault((decision.number, cards), len(self._tokens))
        label = builder.label((joint, cards))
        builder.edges.append(Edge._make((source, scale, target, *arrivals, *shifts, label, token)))

    def _held(self, node: int, player: int) -> Ints:
        """A hand's token is its number in the deck."""
        return self.graph.tokens[self.graph.nodes[node, TOKENS + player] :][
            : self._counts[node][player]
        ]

    def _partner(self, node: int, player: int, hand: int) -> int:
        masks = self._deck.masks
        own = masks[self._held(node, player)[hand]]
        return int((masks[self._held(node, 1 - player)] & own == 0).argmax())

    def _chance(self, public: Any, private: Sequence[Any]) -> tuple[int, ...]:
        first, second = private
        return (*(self._deck.outcomes(first, second) if first else ()), *public[1])


def _joined(board: Board, cards: Board) -> Board:
    return tuple(sorted(board + cards)) if cards else board


class _Parts:
    """What the nodes with one board share. `width` is the number of moves for each hand."""

    def __init__(self, builder: Builder, deck: Deck) -> None:
        self._builder, self._deck = builder, deck
        for name in ("hands", "tokens", "arrivals", "selection", "core", "_slots"):
            setattr(self, name, functools.cache(getattr(self, name)))

    def hands(self, board: Board) -> list[Ints]:
        return [np.flatnonzero(own) for own in self._deck.possible(board)]

    def tokens(self, board: Board) -> list[int]:
        return [self._builder.tokens(own) for own in self.hands(board)]

    def dealt(self, board: Board, player: int) -> int:
        hands = self._deck.hands[self.hands(board)[player]].tolist()
        labels = [self._builder.label(tuple(hand)) for hand in hands]
        return self._builder.arrivals(np.zeros(len(labels), np.int64), labels)

    def arrivals(self, board: Board, later: Board, player: int, width: int) -> int:
        return self._builder.arrivals(self._moves(board, later, player, width))

    def selection(self, board: Board, later: Board, player: int, width: int) -> int:
        hands, moves = self.hands(later)[player], self._moves(board, later, player, width)
        slots = self._slots(later)[1][hands]
        return self._builder.selection(moves, slots, self._deck.weights[player, hands])

    def core(self, board: Board, is_showdown: bool) -> int:
        hands, _, ranks = self._slots(board)
        return self._builder.poker_core(self._deck.pairs[hands], ranks if is_showdown else None)

    def _moves(self, board: Board, later: Board, player: int, width: int) -> Ints:
        return width * self.hands(board)[player].searchsorted(self.hands(later)[player])

    def _slots(self, board: Board) -> tuple[Ints, Ints, Ints]:
        """Both players' hands from the weakest up, the slot of each, and their strengths."""
        deck, hands = self._deck, np.union1d(*self.hands(board))
        ranks = strengths(deck, deck.hands[hands], deck.board + board)
        order, slots = ranks.argsort(kind="stable"), np.zeros(len(deck.hands), np.int64)
        slots[hands[order]] = np.arange(len(hands))
        return hands[order], slots, ranks[order]
