"""An OpenSpiel game as its factoring sees it, one move at a time."""

import contextlib
import itertools
import math
import random
from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple

import pyspiel

from openspiel_hsvi.adapters.factoring.protocol import Factoring, Move, hides_nothing
from openspiel_hsvi.adapters.hooks import utility_range
from openspiel_hsvi.adapters.information import IDLE, moves_of
from openspiel_hsvi.adapters.loading.reloading import portable
from openspiel_hsvi.adapters.playing import (
    Actions,
    in_copy,
    is_legal,
    outcomes_of,
    transitions,
    vast_deal_at,
)
from openspiel_hsvi.adapters.quiet import refusing_failures
from openspiel_hsvi.adapters.walking.walk import CHANCE_TOLERANCE, SUM_TOLERANCE
from openspiel_hsvi.models.limits import require_reward_size
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.runtime.errors import InputError, shortened

# Each player's legal actions, or `IDLE` alone. A joint action has one from each.
Menus = tuple[tuple[int, ...], ...]
Joint = tuple[int, ...]
# A move: the state before it, the joint action, the outcomes of chance, and the state after them.
Played = tuple[pyspiel.State, Joint, tuple[int, ...], pyspiel.State]

# The first move, which leads from the initial state to the first decision.
OPENING: Joint = IDLE, IDLE

_NO_CHANCE: tuple[int, ...] = ()
_CHANCE = int(pyspiel.PlayerId.CHANCE)
_TERMINAL = int(pyspiel.PlayerId.TERMINAL)
_SIMULTANEOUS = int(pyspiel.PlayerId.SIMULTANEOUS)


class Outcome(NamedTuple):
    """A decision or an end to which a joint action leads, with chance's moves on the way."""

    after: pyspiel.State
    chance: tuple[int, ...]
    probability: float
    gained: float  # player 0's return so far
    is_end: bool


class FactoredGame:
    """An OpenSpiel game with its factoring. What the states say is checked as they are met.

    `game` is never a turn-based wrapper.
    """

    def __init__(
        self, game: pyspiel.Game, name: str, factoring: Factoring, restore_recall: bool
    ) -> None:
        self.restore_recall = restore_recall
        self.game, self.name, self.factoring = game, name, factoring
        self.is_markov = hides_nothing(factoring)
        self.least, self.most = utility_range(game)
        if not -math.inf < self.least <= self.most < math.inf:
            raise InputError(
                f"{name} declares the utilities {self.least} to {self.most}, and a factoring needs "
                "true limits. Correct its min_utility and max_utility."
            )
        self.scale = max(abs(self.least), abs(self.most)) or 1.0
        require_reward_size(self.scale)
        self._has_rewards = game.get_type().reward_model == pyspiel.GameType.RewardModel.REWARDS
        self._has_rewards |= getattr(factoring, "has_running_returns", False)
        self._sum: float | None = None
        self._largest = 0.0

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"game": portable(self.game)}

    def guarded(self) -> contextlib.AbstractContextManager[None]:
        """Turns the errors of the game's code and the factoring's into refusals."""
        return refusing_failures(f"{self.name} with the factoring {type(self.factoring).__name__}")

    @property
    def utility_sum(self) -> float:
        """What the payoffs sum to, once one of them has been seen."""
        return self._sum or 0.0

    def unequal_futures(self, state: pyspiel.State) -> InputError:
        return InputError(
            f"{self.name}: the factoring is wrong. The game goes on from the history "
            f"{spelled(state)} otherwise than from another with its key, or an earlier one. "
            "Add what differs to the key."
        )

    def menus(self, state: pyspiel.State) -> Menus:
        mover = state.current_player()
        if mover == _SIMULTANEOUS:
            first, second = state.legal_actions(0), state.legal_actions(1)
        else:
            first, second = (
                (state.legal_actions(), []) if mover == 0 else ([], state.legal_actions())
            )
        if not (first or second):
            raise InputError(
                f"{self.name}: nobody has a legal action after the history {spelled(state)}. "
                "Make that state terminal, or give it an action."
            )
        return tuple(first) or (IDLE,), tuple(second) or (IDLE,)

    def outcomes(
        self, state: pyspiel.State, joint: Joint, budget: Budget | None = None
    ) -> Iterator[Outcome]:
        """The decisions and the ends to which a joint action can lead."""
        after, chance, probability = child(state, joint), _NO_CHANCE, 1.0
        # Each chance node on the way, with the outcomes that are still to be applied.
        stack: list[tuple[pyspiel.State, tuple[int, ...], float, Iterator[tuple[int, float]]]] = []
        while True:
            if budget is not None:
                budget.poll()
            mover = after.current_player()
            if mover == _TERMINAL:
                yield Outcome(after, chance, probability, self.payoff(after), True)
            elif mover != _CHANCE:
                yield Outcome(after, chance, probability, self.gained(after), False)
            else:
                stack.append((after, chance, probability, iter(self._chance_outcomes(after))))
            while stack:
                parent, earlier, reach, pending = stack[-1]
                if (outcome := next(pending, None)) is None:
                    stack.pop()
                elif (probability := reach * outcome[1]) > 0:
                    after, chance = parent.child(outcome[0]), (*earlier, outcome[0])
                    break
            else:
                return

    def random_moves(
        self, generator: random.Random, budget: Budget, max_moves: int | None = None
    ) -> Iterator[Played]:
        """The moves of one random game after another, without end. Their payoffs are checked.

        Each game starts with `OPENING`, and is broken off after `max_moves`.
        """
        while True:
            for move in itertools.islice(self._random_game(generator, budget), max_moves):
                if move[-1].is_terminal():
                    self.payoff(move[-1])
                yield move

    def random_joint(self, state: pyspiel.State, generator: random.Random) -> Joint:
        return tuple(map(generator.choice, self.menus(state)))

    def sampled(
        self, state: pyspiel.State, generator: random.Random, budget: Budget | None = None
    ) -> tuple[tuple[int, ...], pyspiel.State]:
        """Random chance moves up to the next decision or the end, and that state."""
        chance: list[int] = []
        while state.is_chance_node():
            if budget is not None:
                budget.poll()
            chance.append(self._random_outcome(state, generator))
            state = state.child(chance[-1])
        return tuple(chance), state

    def _random_game(self, generator: random.Random, budget: Budget) -> Iterator[Played]:
        def choose(state: pyspiel.State) -> Actions:
            budget.poll()
            if state.is_chance_node():
                return (self._random_outcome(state, generator),)
            return self.random_joint(state, generator)

        before, joint, chance = self.game.new_initial_state(), OPENING, _NO_CHANCE
        if not before.is_chance_node():
            yield before, joint, chance, before
        for state, actions, after in transitions(before, choose):
            if state.is_chance_node():
                chance += actions
            else:
                before, joint, chance = state, actions, _NO_CHANCE
            if not after.is_chance_node():
                yield before, joint, chance, after

    def _random_outcome(self, state: pyspiel.State, generator: random.Random) -> int:
        if (deck := vast_deal_at(state)) is not None:
            return deck.draw(generator)
        actions, shares = zip(*self._chance_outcomes(state), strict=True)
        return generator.choices(actions, shares)[0]

    def _chance_outcomes(self, state: pyspiel.State) -> list[tuple[int, float]]:
        outcomes = outcomes_of(state)
        shares = [share for _, share in outcomes]
        if not (abs(sum(shares) - 1) <= CHANCE_TOLERANCE and min(shares) >= 0):
            raise InputError(
                f"{self.name}: the chance outcomes after the history {spelled(state)} have the "
                f"probabilities {shortened(str(shares))}. They must be non-negative and sum to 1."
            )
        return outcomes

    def gained(self, state: pyspiel.State) -> float:
        """Player 0's return so far, at a decision."""
        return state.returns()[0] if self._has_rewards else 0.0

    def seen(
        self, before: pyspiel.State, joint: Joint, chance: tuple[int, ...], after: pyspiel.State
    ) -> tuple[Hashable, Hashable]:
        """Each player's observation of a move that does not end the game."""
        if joint == OPENING and not chance:
            return None, None
        first, second = joint
        actions = None if first == IDLE else first, None if second == IDLE else second
        move, factoring = Move(before, actions, chance, after), self.factoring
        public = factoring.public(move)
        return (public, factoring.private(move, 0)), (public, factoring.private(move, 1))

    def replay(self, state: pyspiel.State) -> Iterator[Played]:
        """The moves up to a decision, which is a state of the game in any of its forms.

        Raises:
            LookupError: The state is not one of this game.
        """
        return self.play_on(None, moves_of(state))

    def play_on(self, before: pyspiel.State | None, actions: list[int]) -> Iterator[Played]:
        """The moves that the actions make from a decision, or from the start if that is None."""
        pending = actions[::-1]
        while True:
            if before is None:
                before, joint = self.game.new_initial_state(), OPENING
            else:
                menus = self.menus(before)
                # Halfway through a simultaneous move, player 0's action is still unseen.
                if len(pending) < sum(menu != (IDLE,) for menu in menus):
                    return
                joint = tuple(IDLE if menu == (IDLE,) else _take(pending, menu) for menu in menus)
            after, chance = child(before, joint), []
            while after.is_chance_node():
                chance.append(pending.pop())
                if not is_legal(after, chance[-1]):
                    raise LookupError(chance[-1])
                after = after.child(chance[-1])
            if after.is_terminal():
                raise LookupError(actions)
            yield before, joint, tuple(chance), after
            before = after

    def payoff(self, state: pyspiel.State) -> float:
        """Player 0's return at the end of the game."""
        payoff, opposing = state.returns()
        if not self.least <= payoff <= self.most:
            raise InputError(
                f"{self.name}: the history {spelled(state)} pays player 0 {payoff}, outside the "
                f"declared utilities {self.least} to {self.most}, on which a factoring relies. "
                "Correct the game's min_utility and max_utility."
            )
        if self._sum is None:
            self._sum = payoff + opposing
        self._largest = max(self._largest, abs(payoff), abs(self._sum))
        if not abs(payoff + opposing - self._sum) <= SUM_TOLERANCE * self._largest:
            raise InputError(
                f"{self.name}: the payoffs do not sum to a constant. They sum to "
                f"{payoff + opposing:.12g} after the history {spelled(state)}, and elsewhere to "
                f"{self._sum:.12g}. Correct them, or solve zerosum(game=...) of the game."
            )
        return payoff


def spelled(state: pyspiel.State) -> str:
    return " ".join(map(str, state.history())) or "(empty)"


def child(state: pyspiel.State, joint: Joint) -> pyspiel.State:
    return state if joint == OPENING else in_copy(state, joint)


def _take(pending: list[int], legal: list[int] | tuple[int, ...]) -> int:
    if (action := pending.pop()) not in legal:
        raise LookupError(action)
    return action
