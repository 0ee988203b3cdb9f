"""The public graph of `universal_poker`, in which dealing and betting are separate.

OpenSpiel is stepped once for each betting sequence, with one deal. A node is a betting sequence
with a board, and an end pays a stake times one of two cores: a fold or a showdown.
"""

import functools
import itertools
import math
import random
from collections.abc import Hashable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyspiel

from openspiel_hsvi.adapters.factoring.game import FactoredGame, Joint
from openspiel_hsvi.adapters.unfolding.rules import ComputedRules, require_likely_fit
from openspiel_hsvi.games.poker.deck import Deck, deck_of
from openspiel_hsvi.games.poker.ranks import strengths
from openspiel_hsvi.runtime.arrays import Ints
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.runtime.errors import InputError
from openspiel_hsvi.runtime.sampling import Family, estimated_size
from openspiel_hsvi.sequence_form.form import FormRequest, Size
from openspiel_hsvi.sequence_form.public_tree.builder import Builder, Edge, Node, Term
from openspiel_hsvi.sequence_form.public_tree.graph import TOKENS

FOLD = 0
_TRIES = 200
# What building takes for a node or a term, and for each hand at a board.
_BYTES_PER_ROW, _BYTES_PER_HAND = 600, 200


Cards = tuple[int, ...]  # the cards that chance has added, in ascending order


class Bet(NamedTuple):
    """What follows an action: so many cards for the board, and a decision or the end."""

    num_cards: int
    decision: "Decision | None"
    stake: float  # what player 0 wins by the fold, or with the better hand


class Decision(NamedTuple):
    """A node of the betting tree."""

    number: int
    player: int
    actions: tuple[int, ...]
    bets: list[Bet]


class Betting:
    """The betting tree, which is the same whatever the cards. One untied deal is stepped."""

    def __init__(self, game: FactoredGame, deck: Deck, request: FormRequest) -> None:
        self._game, self._deck = game, deck
        self._num_hands = deck.possible(()).sum(axis=1).tolist()
        self._count, self._sequences, self._bytes = 0, 0.0, 0.0
        generator, size, cards = random.Random(0), deck.num_hole_cards, list(deck.free_cards)
        for _ in range(_TRIES):
            generator.shuffle(cards)
            hands, self._cards = (
                np.sort(np.reshape(cards[: 2 * size], (2, size))),
                cards[2 * size :],
            )
            board = [*deck.board, *self._cards][: deck.board_size]
            if (sign := -np.sign(np.diff(strengths(deck, hands, board))[0])) != 0:
                break
        self._sign, state = float(sign), self._game.game.new_initial_state()
        for outcome in deck.outcomes(*hands.tolist()):
            state.apply_action(outcome)
        with request.estimating(
            partial(self._size, state.clone(), request.budget)
        ) as self._request:
            require_likely_fit(self._request, partial(self._random_path, state))
            self.opening = self._bet(state, False, ())

    def _size(self, start: pyspiel.State, budget: Budget) -> Size | None:
        def expand(place: tuple[pyspiel.State, tuple[int, ...]]) -> Family:
            state = place[0].clone()
            deals = self._dealt(state, place[1])
            (boards, distinct), actions = self._boards(deals), state.legal_actions()
            states = boards * self._num_hands[state.current_player()] if actions else 0.0
            size = np.array([states * len(actions), states, _BYTES_PER_ROW * float(distinct)])
            return Family(size, len(actions), lambda k: (state.child(actions[k]), deals))

        if (size := estimated_size((start, ()), expand, budget)) is None:
            return None
        return Size(2 + size[0], size[1], size[2] + self._board_bytes())

    def _random_path(
        self, start: pyspiel.State, generator: random.Random
    ) -> Iterator[tuple[float, int]]:
        """A random path for `require_likely_fit`. With one board, it counts too few."""
        state, cards = start.clone(), iter(self._cards)
        while not state.is_terminal():
            if state.is_chance_node():
                state.apply_action(next(cards))
                continue
            actions = state.legal_actions()
            yield self._num_hands[state.current_player()] * len(actions), len(actions)
            state.apply_action(generator.choice(actions))

    def _bet(self, state: pyspiel.State, is_fold: bool, deals: tuple[int, ...]) -> Bet:
        """The betting tree below a state. `deals` has the sizes of the board's earlier deals."""
        before, deals = sum(deals), self._dealt(state, deals)
        count, (boards, distinct) = sum(deals) - before, self._boards(deals)
        self._bytes += _BYTES_PER_ROW * distinct
        if state.is_terminal():
            self._require_fit()
            return Bet(count, None, self._game.payoff(state) * (1 if is_fold else self._sign))
        if len(deals) > 1 and not self._game.restore_recall:
            raise InputError(
                f"{self._game.name}: the players forget in which round each of the board's cards "
                "came. Pass --restore-recall (restore_recall=True) to let them remember."
            )
        player, actions = state.current_player(), tuple(state.legal_actions())
        self._count += 1
        self._sequences += boards * self._num_hands[player] * len(actions)
        self._require_fit()
        decision, strings = Decision(self._count, player, actions, []), set()
        for action in actions:
            after = state.child(action)
            strings.add(after.information_state_string(1 - player))
            decision.bets.append(self._bet(after, action == FOLD, deals))
        if len(strings) < len(actions):
            raise InputError(
                f"{self._game.name}: two of the actions {actions} make the same bet, so the "
                "factoring does not cover it. Pass --factoring none, or choose other stacks."
            )
        return Bet(count, decision, 0.0)

    def _dealt(self, state: pyspiel.State, deals: tuple[int, ...]) -> tuple[int, ...]:
        """Deals the cards that are due at the state. Returns the deals with that one."""
        count = 0
        while state.is_chance_node():
            state.apply_action(self._cards[sum(deals) + count])
            count += 1
        return deals + (count,) * (count > 0)

    def _boards(self, deals: tuple[int, ...]) -> tuple[float, int]:
        """The boards that a hand can see, in the order of the deals, and the distinct boards."""
        free, boards = len(self._deck.free_cards), 1.0
        for before, size in zip(itertools.accumulate((0, *deals)), deals, strict=False):
            boards *= math.comb(free - self._deck.num_hole_cards - before, size)
        return boards, math.comb(free, sum(deals))

    def _board_bytes(self) -> float:
        deck = self._deck
        num_boards = math.comb(len(deck.free_cards), deck.board_size - len(deck.board))
        return _BYTES_PER_HAND * float(num_boards) * max(self._num_hands)

    def _require_fit(self) -> None:
        self._request.require(self._sequences, 0, self._bytes + self._board_bytes())


class PokerRules(ComputedRules):
    """The public graph, worked out from the betting tree and the deck."""

    def weight(self, node: int, hands: Sequence[int]) -> float:
        return math.prod(self._deck.weights[p, self._held(node, p)[hands[p]]] for p in (0, 1))

    def payoff_after(self, node: int, joint: Joint, end: pyspiel.State) -> float:
        dealt = [step.action for step in end.full_history() if step.player < 0]
        first, second, cards = self._deck.split(dealt)
        board = (*self._deck.board, *cards)[: self._deck.board_size]
        one, other = strengths(self._deck, np.array([first, second]), board).tolist()
        return self._all_in_stakes[node, max(joint)] * ((one > other) - (one < other))

    def _build(self, builder: Builder, request: FormRequest) -> None:
        deck = deck_of(self.game.game)
        assert deck is not None
        self._deck, self._request, self._builder = deck, request, builder
        self.magnitude = float(deck.weights.sum(axis=1).prod()) / deck.total_weight
        opening = Betting(self.game, deck, request).opening
        self._parts, self._tokens = _Parts(builder, deck), dict[Hashable, int]()
        self._numbers_of: dict[tuple[int, Cards], int] = {}
        self._all_in_stakes: dict[tuple[int, int], float] = {}  # by node and action
        self._pending: list[tuple[Decision, Cards]] = []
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

    def _deals(self, board: Cards, count: int) -> Iterator[tuple[Cards, float]]:
        """The cards that can come, with their chance given any two hands that they miss."""
        deck = self._deck
        left = [card for card in deck.free_cards if card not in board]
        chance = 1 / math.comb(len(left) - 2 * deck.num_hole_cards, count)
        for cards in itertools.combinations(left, count):
            self._request.budget.check()
            if len(self._parts.hands(_joined(board, cards))[0]):
                yield cards, chance

    def _add_bet(self, node: int, decision: Decision, board: Cards, choice: int, bet: Bet) -> None:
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
        cards: Cards,
        board: Cards,
        arrivals: list[int],
        shifts: Sequence[int] = (0, 0),
    ) -> None:
        builder, decision = self._builder, bet.decision
        if decision is None:
            raise InputError(f"{self.game.name} ends before anyone acts. Choose other blinds.")
        target = self._numbers_of.setdefault((decision.number, board), len(builder.nodes))
        if target == len(builder.nodes):
            self._pending.append((decision, board))
            self._counts.append(counts := [len(held) for held in self._parts.hands(board)])
            menus = [decision.actions if p == decision.player else () for p in (0, 1)]
            tables = (builder.table([menus[p]], counts[p]) for p in (0, 1))
            builder.nodes.append(Node(*tables, *self._parts.tokens(board)))
        token = self._tokens.setdefault((decision.number, cards), len(self._tokens))
        label = builder.label((joint, cards))
        builder.edges.append(Edge._make((source, scale, target, *arrivals, *shifts, label, token)))

    def _held(self, node: int, player: int) -> Ints:
        """The player's hands at a node, by their numbers in the deck, which are their tokens."""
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


def _joined(board: Cards, cards: Cards) -> Cards:
    return tuple(sorted(board + cards)) if cards else board


class _Parts:
    """The arrays that the nodes with one board share. `width` is the moves for each hand."""

    def __init__(self, builder: Builder, deck: Deck) -> None:
        self._builder, self._deck = builder, deck
        for name in ("hands", "tokens", "arrivals", "selection", "core", "_slots"):
            setattr(self, name, functools.cache(getattr(self, name)))

    def hands(self, board: Cards) -> list[Ints]:
        return [np.flatnonzero(held) for held in self._deck.possible(board)]

    def tokens(self, board: Cards) -> list[int]:
        return [self._builder.tokens(held) for held in self.hands(board)]

    def dealt(self, board: Cards, player: int) -> int:
        hands = self._deck.hands[self.hands(board)[player]].tolist()
        labels = [self._builder.label(tuple(hand)) for hand in hands]
        return self._builder.arrivals(np.zeros(len(labels), np.int64), labels)

    def arrivals(self, board: Cards, later: Cards, player: int, width: int) -> int:
        return self._builder.arrivals(self._moves(board, later, player, width))

    def selection(self, board: Cards, later: Cards, player: int, width: int) -> int:
        hands, moves = self.hands(later)[player], self._moves(board, later, player, width)
        slots = self._slots(later)[1][hands]
        return self._builder.selection(moves, slots, self._deck.weights[player, hands])

    def core(self, board: Cards, is_showdown: bool) -> int:
        hands, _, ranks = self._slots(board)
        return self._builder.poker_core(self._deck.pairs[hands], ranks if is_showdown else None)

    def _moves(self, board: Cards, later: Cards, player: int, width: int) -> Ints:
        return width * self.hands(board)[player].searchsorted(self.hands(later)[player])

    def _slots(self, board: Cards) -> tuple[Ints, Ints, Ints]:
        """Both players' hands from the weakest up, the slot of each, and their strengths."""
        deck, hands = self._deck, np.union1d(*self.hands(board))
        ranks = strengths(deck, deck.hands[hands], deck.board + board)
        order, slots = ranks.argsort(kind="stable"), np.zeros(len(deck.hands), np.int64)
        slots[hands[order]] = np.arange(len(hands))
        return hands[order], slots, ranks[order]
