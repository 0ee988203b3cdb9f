"""The states of a factoring that hides nothing, numbered as they are met and stepped on demand."""

import itertools
import sys
from collections import deque
from collections.abc import Hashable
from typing import Any

import numpy as np
import pyspiel

from openspiel_hsvi.adapters.factoring.builtin import is_stock
from openspiel_hsvi.adapters.factoring.checks import SpotChecks
from openspiel_hsvi.adapters.factoring.clock_checks import ClockChecks, clock_of
from openspiel_hsvi.adapters.factoring.game import OPENING, FactoredGame, Joint, child, spelled
from openspiel_hsvi.adapters.factoring.lineage import Lineage
from openspiel_hsvi.adapters.factoring.origins import Origin, moves_in, retrace
from openspiel_hsvi.adapters.pace import Pace
from openspiel_hsvi.arrays import Document, Floats, Ints
from openspiel_hsvi.budget import Budget
from openspiel_hsvi.errors import InputError
from openspiel_hsvi.models.conditioning import PENALTY_RATIO
from openspiel_hsvi.models.markov import REWARD, ROWS, GrowingGame

_ROUNDING = 2 * sys.float_info.epsilon
_CHANCE, _TERMINAL = int(pyspiel.PlayerId.CHANCE), int(pyspiel.PlayerId.TERMINAL)
# A state with more joint actions is stepped one at a time, with an eye on the budget.
_JOINTS_AT_ONCE = 20_000
_MOST_STRINGS = 1_000_000

_Entries = tuple[Any, list[int], Any]  # the joint actions, the targets and the weights


class MarkovWorld(GrowingGame):
    """State 0 is the opening, and each other is the first met with its key.

    A game with a `Clock` is stepped in its twin, whose keys lack the time.
    """

    _stepped: Ints | None = None  # in a pickle, which has no table

    def __init__(self, game: FactoredGame, budget: Budget) -> None:
        self.game, self.clock, self._pace = game, clock_of(game), Pace(budget)
        self.numbers: dict[Hashable, int] = {}  # by key
        self.lineage = Lineage()
        limits = -game.least, game.most
        with game.guarded():
            self._checks, self._stepper = SpotChecks(game, budget), game
            self._checks.play_out()
            self._checks.check_payoffs()
            if self.clock:
                self._clock_checks = ClockChecks(game, self.clock, budget)
                self._clock_checks.play_out()
                self._stepper, self.horizon = self._clock_checks.twin, self.clock.steps + 1
                self._checks = SpotChecks(self._stepper, budget)
            # Only stepped states are kept. The others are a move away from one.
            self._states = {0: self._stepper.game.new_initial_state()}
        kind = game.game.get_type()
        has_rewards = kind.reward_model == pyspiel.GameType.RewardModel.REWARDS
        if self.clock and has_rewards:  # What has been won so far differs from time to time.
            limits = (game.most - game.least,) * 2
        super().__init__(limits, game.scale, budget)
        self._count_states(1)
        self._is_plain = is_stock(game.factoring) and not has_rewards
        self._by_string: dict[Any, int] = self.numbers
        if self._is_plain and self._stepper.factoring.is_key_costly:  # type: ignore[attr-defined]
            self._by_string = {}
        # What player 0 has won at the new states whose limits do not show it yet.
        self._gains_due: dict[int, float] = {}
        self._places, self._final_payoffs = np.arange(_JOINTS_AT_ONCE), [0.0]

    def step(self, state: int) -> None:
        self.budget.check()
        with self.game.guarded():
            before = self._states[state] = self._state(state)
            menus = self._stepper.menus(before) if state else tuple(zip(OPENING))
            self._shape(state, len(menus[0]), len(menus[1]))
            joints, entries = itertools.product(*menus), None
            if self._is_plain and state and len(menus[0]) * len(menus[1]) <= _JOINTS_AT_ONCE:
                entries = self._plain_entries(state, before, list(joints))
                joints = itertools.product(*menus)
            self._enter(state, *(entries or self._entries(state, before, joints)))
            if self.clock and state and self._clock_checks.is_due():
                self._clock_checks.cut_off(before, self.lineage.path(state))

    def final_payoffs(self) -> Floats:
        assert self.clock is not None
        strings = itertools.islice(self.numbers, len(self._final_payoffs) - 1, None)
        self._final_payoffs += [self.clock.payoff(str(string)) for string in strings]
        return np.array(self._final_payoffs[: self.num_states])

    def repeated_state(self, state: int) -> InputError:
        return InputError(
            f"{self.game.name}: the factoring is wrong. The key of the history "
            f"{spelled(self._state(state))} comes up again later in the same game. "
            "Add the time to the key."
        )

    def export_stepped(self) -> tuple[Document, Ints]:
        """The states that were stepped, here or before a checkpoint, and their numbers there."""
        return self.lineage.export(self._stepped_states())

    def admit(self, saved: Document) -> Ints:
        """Adds the states of a checkpoint. Returns the number that each has here."""
        game, numbers, moves = self._stepper, [0], moves_in(saved)
        self._shape(0, 1, 1)
        with game.guarded():
            for move, state in zip(moves, retrace(game, moves)[1:], strict=True):
                self._pace.step()
                if (number := self.numbers.get(key := game.factoring.key(state))) is None:
                    number = self.numbers[key] = self.lineage.add(numbers[move.parent], move[1:])
                    self._count_states(number + 1)
                    self._gain(number, game.gained(state))
                    self._shape(number, *map(len, game.menus(state)))
                    self._states[number] = state
                numbers.append(number)
        return np.array(numbers)

    def __getstate__(self) -> dict[str, Any]:
        """A policy's problem needs only to say which states have been stepped."""
        return {"lineage": self.lineage, "_stepped": self._stepped_states()}

    def _stepped_states(self) -> Ints:
        if self._stepped is not None:
            return self._stepped
        return np.flatnonzero(self.table.states[: self.num_states, ROWS])

    def _state(self, number: int) -> pyspiel.State:
        if (state := self._states.get(number)) is None:
            parent, joint, chance = self.lineage[number]
            state = child(self._states[parent], joint)
            for action in chance:
                state = state.child(action)
        return state

    def _entries(self, number: int, state: pyspiel.State, joints: Any) -> _Entries:
        game, numbers, before = self._stepper, self.numbers, self._stepper.gained(state)
        key_of, is_due, pace = game.factoring.key, self._checks.is_due, self._pace
        places, targets, weights = [], [], []
        gains: dict[int, float] = {}  # of the new states
        try:
            for place, joint in enumerate(joints):
                reward = 0.0
                for after, chance, probability, gained, is_end in game.outcomes(state, joint, pace):
                    reward += probability * (gained - before)
                    if is_end:
                        continue
                    if (later := numbers.get(key := key_of(after))) is None:
                        later = numbers[key] = self.lineage.add(number, (joint, chance))
                        gains[later] = gained
                    else:
                        if is_due():
                            self._checks.compare(self._state(later), after)
                        if later in gains and abs(gains[later]) > PENALTY_RATIO * (1 + abs(gained)):
                            # A history without the penalty keeps the digits of later rewards.
                            self.lineage[later] = Origin(number, joint, chance)
                            gains[later] = gained
                    places.append(place)
                    targets.append(later)
                    weights.append(probability)
                if reward:
                    places.append(place)
                    targets.append(REWARD)
                    weights.append(reward)
        finally:  # A run that was stopped may go on.
            self._gains_due.update(gains)
        self._count_states(len(self.lineage))
        while self._gains_due:
            self._gain(*self._gains_due.popitem())
        return places, targets, weights

    def _plain_entries(
        self, number: int, state: pyspiel.State, joints: list[Joint]
    ) -> _Entries | None:
        """The same in half the time, for one of OpenSpiel's games. None if chance has a move.

        Stepping is most of the time that a Markov game takes, so no Python runs for most joints.
        """
        kind, by_string = pyspiel.State, self._by_string
        if state.is_simultaneous_node():
            afters = list(map(kind.clone, itertools.repeat(state, len(joints))))
            deque(map(kind.apply_actions, afters, joints), 0)
        else:
            afters = list(map(state.child, map(max, joints)))
        if _CHANCE in (movers := list(map(kind.current_player, afters))):
            self._is_plain = False
            return None
        strings = list(map(kind.to_string, afters))
        targets: list[Any] = list(map(by_string.get, strings))
        weights: Any = 1.0
        if _TERMINAL in movers:
            weights = [1.0] * len(joints)
            for place in itertools.compress(itertools.count(), map(_TERMINAL.__eq__, movers)):
                targets[place], weights[place] = REWARD, self._stepper.payoff(afters[place])
        if None in targets:
            if len(by_string) > _MOST_STRINGS and by_string is not self.numbers:
                by_string.clear()
            for place in [place for place, target in enumerate(targets) if target is None]:
                key = self._stepper.factoring.key(afters[place])
                if (later := self.numbers.get(key)) is None:
                    later = self.numbers[key] = self.lineage.add(number, (joints[place], ()))
                targets[place] = by_string[strings[place]] = later
        self._count_states(len(self.lineage))
        if self._checks.is_due(len(joints)) and targets[place := number % len(joints)] != REWARD:
            self._checks.compare(self._state(targets[place]), afters[place])
        return self._places[: len(joints)], targets, weights

    def _gain(self, state: int, gained: float) -> None:
        """Takes what player 0 has won on the way to a new state out of its limits."""
        if gained and not self.clock:
            self.table.conceded[state] = gained - self.game.least, self.game.most - gained
            # Rewards are differences of returns, which have few digits left after a penalty.
            if abs(gained) >= PENALTY_RATIO:
                self.reward_errors[state] = _ROUNDING * abs(gained)
