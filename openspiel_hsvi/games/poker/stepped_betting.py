"""The betting of `universal_poker`, which is read by stepping OpenSpiel's game with one deal."""

import itertools
import math
import random
from collections.abc import Hashable
from dataclasses import dataclass, field

import numpy as np
import pyspiel

from openspiel_hsvi.adapters.factoring.checks import SpotChecks
from openspiel_hsvi.adapters.factoring.game import OPENING, FactoredGame, spelled
from openspiel_hsvi.games.poker.deck import Deck, deck_of
from openspiel_hsvi.games.poker.engine.game import PokerGame
from openspiel_hsvi.games.poker.engine.sequences import PokerSequences
from openspiel_hsvi.games.poker.ranks import strengths
from openspiel_hsvi.problems.kinds import FactoredProblem
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.runtime.errors import InputError
from openspiel_hsvi.sequence_form.form import FormRequest

_FOLD = 0
_TRIES, _CHECKED_MOVES = 200, 500


def stepped_sequences(problem: FactoredProblem, request: FormRequest) -> PokerSequences:
    """The game's sequence form, once it has been spot-checked."""
    deck = deck_of(problem.rules.game)
    assert deck is not None
    with problem.rules.guarded():
        rules = SteppedBetting(problem.rules, deck)
        game = PokerGame(problem, deck, rules, request)
        rules.spot_check(game, request.budget)
    return PokerSequences(game)


@dataclass(frozen=True)
class SteppedSpot:
    """A `SpotLike` with one of its states."""

    player: int | None
    num_dealt: int
    key: Hashable
    stake: float = 0.0
    is_fold: bool = False
    num_deals: int = field(default=0, compare=False)
    state: pyspiel.State = field(default=None, compare=False)


class SteppedBetting:
    """The `BettingRules` of a game. The deal is one without a tie, so that stakes show."""

    quick_moves = 10_000

    def __init__(self, game: FactoredGame, deck: Deck) -> None:
        self._game, self._deck = game, deck
        generator, size, cards = random.Random(0), deck.num_hole_cards, list(deck.free_cards)
        for _ in range(_TRIES):
            generator.shuffle(cards)
            hands, self._cards = np.sort(np.reshape(cards[: 2 * size], (2, -1))), cards[2 * size :]
            if sign := self._winner(hands, self._cards):
                break
        self._sign, state = sign, game.game.new_initial_state()
        for outcome in deck.outcomes(*hands.tolist()):
            state.apply_action(outcome)
        self.first = self._spot(state, SteppedSpot(None, 0, None), False)
        if self.first.player is None:
            raise InputError(f"{game.name} ends before anyone acts. Choose other blinds.")

    def moves(self, spot: SteppedSpot) -> dict[int, SteppedSpot]:
        moves, strings = {}, set()
        for action in spot.state.legal_actions():
            after = spot.state.child(action)
            strings.add(after.information_state_string(0))
            moves[action] = self._spot(after, spot, action == _FOLD)
        if len(strings) < len(moves):
            raise InputError(
                f"{self._game.name}: two of the actions {tuple(moves)} make the same bet, so the "
                "factoring does not cover it. Pass --factoring none, or choose other stacks."
            )
        return moves

    def spot_check(self, poker: PokerGame, budget: Budget) -> None:
        """Follows random games through the betting, to compare their actions and payoffs."""
        game, betting, spot, dealt = self._game, poker.betting, self.first, list[int]()
        SpotChecks(game, budget).play_out()
        played = game.random_moves(random.Random(0), budget)
        for _, joint, chance, after in itertools.islice(played, _CHECKED_MOVES):
            if joint == OPENING:
                spot, dealt = self.first, []
            else:
                spot = betting.moves[spot][max(joint)]  # type: ignore[assignment]
            dealt += chance
            if not after.is_terminal():
                if list(betting.moves.get(spot, ())) != after.legal_actions():
                    raise self._differs(after, "legal actions")
                continue
            *hands, cards = self._deck.split(dealt)
            sign = 1 if spot.is_fold else self._winner(np.array(hands), list(cards))
            if spot.player is not None or not math.isclose(game.payoff(after), sign * spot.stake):
                raise self._differs(after, "payoffs")

    def _differs(self, state: pyspiel.State, what: str) -> InputError:
        return InputError(
            f"{self._game.name}: the {what} of the history {spelled(state)} are not those of "
            "poker, as the built-in factoring takes it. Pass --factoring none."
        )

    def _winner(self, hands: np.ndarray, cards: list[int]) -> int:
        board = [*self._deck.board, *cards][: self._deck.board_size]
        first, second = strengths(self._deck, hands, board).tolist()
        return (first > second) - (first < second)

    def _spot(self, state: pyspiel.State, before: SteppedSpot, is_fold: bool) -> SteppedSpot:
        """The spot at a state, once the cards that are due there have been dealt."""
        dealt = before.num_dealt
        while state.is_chance_node():
            state.apply_action(self._cards[dealt])
            dealt += 1
        if state.is_terminal():
            stake = self._game.payoff(state) * (1 if is_fold else self._sign)
            return SteppedSpot(None, before.num_dealt if is_fold else dealt, None, stake, is_fold)
        num_deals = before.num_deals + (dealt > before.num_dealt)
        if num_deals > 1 and not self._game.restore_recall:
            raise InputError(
                f"{self._game.name}: the players forget in which round each of the board's cards "
                "came. Pass --restore-recall (restore_recall=True) to let them remember."
            )
        key = self._game.factoring.key(state)
        return SteppedSpot(state.current_player(), dealt, key, num_deals=num_deals, state=state)
