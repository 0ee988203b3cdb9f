"""The betting tree of `universal_poker`, which is the same whatever the cards."""

import itertools
import math
import random
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import pyspiel

from openspiel_hsvi.adapters.factoring.game import FactoredGame
from openspiel_hsvi.adapters.unfolding.probes import require_likely_fit
from openspiel_hsvi.games.poker.deck import Deck
from openspiel_hsvi.games.poker.ranks import strengths
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.runtime.errors import InputError
from openspiel_hsvi.runtime.sampling import Family, estimated_size
from openspiel_hsvi.sequence_form.form import FormRequest, Size

FOLD = 0
_TRIES = 200
# What building takes for a node or a term, and for each hand at a board.
_BYTES_PER_ROW, _BYTES_PER_HAND = 600, 200


class Bet(NamedTuple):
    """What follows an action: so many cards for the board, and a decision or the end."""

    num_cards: int
    decision: "Decision | None"
    stake: float  # what player 0 wins by the fold, or with the better hand


class Decision(NamedTuple):
    number: int
    player: int
    actions: tuple[int, ...]
    bets: list[Bet]


class Betting:
    """OpenSpiel is stepped with one deal, which does not end in a tie."""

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
        """With one board, so the tree has more."""
        state, cards = start.clone(), iter(self._cards)
        while not state.is_terminal():
            if state.is_chance_node():
                state.apply_action(next(cards))
                continue
            actions = state.legal_actions()
            yield self._num_hands[state.current_player()] * len(actions), len(actions)
            state.apply_action(generator.choice(actions))

    def _bet(self, state: pyspiel.State, is_fold: bool, deals: tuple[int, ...]) -> Bet:
        """`deals` has the number of cards in each of the board's earlier deals."""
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
