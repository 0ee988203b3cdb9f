"""The states of a factoring that hides nothing, numbered as they are met and stepped on demand."""

import contextlib
import itertools
import sys
from array import array
from collections.abc import Hashable
from typing import Any

import numpy as np
import pyspiel

from openspiel_hsvi.adapters.factoring.at_once import TERMINAL, outcomes_at_once
from openspiel_hsvi.adapters.factoring.builtin import Board, is_stock
from openspiel_hsvi.adapters.factoring.checks import SpotChecks
from openspiel_hsvi.adapters.factoring.clock_checks import ClockChecks, clock_of
from openspiel_hsvi.adapters.factoring.game import OPENING, FactoredGame, Joint, spelled
from openspiel_hsvi.adapters.factoring.lineage import Lineage, moved, retraced
from openspiel_hsvi.adapters.factoring.origins import Origin
from openspiel_hsvi.adapters.pace import Pace
from openspiel_hsvi.arrays import Document, Floats, Ints
from openspiel_hsvi.budget import Budget
from openspiel_hsvi.errors import InputError, OtherSearch
from openspiel_hsvi.models.conditioning import PENALTY_RATIO
from openspiel_hsvi.models.markov import IS_STEPPED, REWARD, ROWS, GrowingGame

_ROUNDING = 2 * sys.float_info.epsilon
# A state with more outcomes is stepped one at a time, with an eye on the budget.
_OUTCOMES_AT_ONCE = 20_000
# So many of a checkpoint's strings are compared with the game's.
_CHECKED_STRINGS = 30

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
            self._checks.check_before_search()
            if self.clock:
                self._clock_checks = ClockChecks(game, self.clock, budget)
                self._clock_checks.play_out()
                self._stepper, self.horizon = self._clock_checks.twin, self.clock.steps + 1
                self._checks = SpotChecks(self._stepper, budget)
        kind = game.game.get_type()
        self._has_rewards = kind.reward_model == pyspiel.GameType.RewardModel.REWARDS
        if self.clock and self._has_rewards:  # What has been won so far differs from time to time.
            limits = (game.most - game.least,) * 2
        super().__init__(limits, game.scale, budget)
        self._count_states(1)
        # An OpenSpiel state holds its history. So one is kept only for its unstepped children.
        self._states: dict[int, pyspiel.State] = {}
        self._num_waiting = array("i", [0])
        self._plain_joints = 0  # the most that `_plain_entries` takes
        if is_stock(game.factoring) and (self.clock or not self._has_rewards):
            self._plain_joints = _OUTCOMES_AT_ONCE // max(game.game.max_chance_outcomes(), 1)
        # What player 0 has won at the new states whose limits do not show it yet.
        self._gains_due: dict[int, float] = {}
        self._final_payoffs = [0.0]

    def step(self, state: int) -> None:
        self.budget.check()
        with self.game.guarded():
            before = self._states[state] = self._state(state)
            menus = self._stepper.menus(before) if state else tuple(zip(OPENING))
            rows, columns = map(len, menus)
            self._shape(state, rows, columns)
            if self.clock and state and self._clock_checks.is_due():
                self._clock_checks.cut_off(before, self.lineage.path(state))
            joints = itertools.product(*menus)
            if state and rows * columns <= self._plain_joints:
                self._enter(state, *self._plain_entries(state, before, list(joints)))
            else:
                self._enter(state, *self._entries(state, before, joints))
        parent, waiting = self.lineage.parent(state), self._num_waiting
        waiting[parent] -= state > 0
        for own in (state, parent):
            if not waiting[own]:
                self._states.pop(own, None)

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
        game, numbers = self._stepper, [0]
        self._shape(0, 1, 1)
        with game.guarded():
            for (parent, joint, chance), state in retraced(game, saved):
                self._pace.step()
                if (number := self.numbers.get(key := game.factoring.key(state))) is None:
                    number = self.numbers[key] = self._add(numbers[parent], joint, chance)
                    self._count_states(number + 1)
                    self._gain(number, game.gained(state))
                    self._shape(number, *map(len, game.menus(state)))
                numbers.append(number)
        return np.array(numbers)

    def export_table(self) -> Document:
        """All the states of a twin with their entries, so that none has to be stepped again."""
        strings = "\0".join(map(str, itertools.islice(self.numbers, self.num_states - 1)))
        section = {"kind": "layers", "strings": np.frombuffer(strings.encode(), np.uint8)}
        return section | self.lineage.export_first(self.num_states) | self._export_table()

    def restore_table(self, saved: Document) -> None:
        """The inverse, before any step. The states keep their numbers."""
        game, lineage = self._stepper, Lineage.load(saved)
        size, strings = len(lineage), saved["strings"].tobytes().decode().split("\0")
        numbers: dict[Hashable, int] = dict(zip(strings, range(1, size), strict=False))
        if not len(numbers) + 1 == size == saved["columns"].shape[1]:
            raise ValueError("its states do not have a string each")
        sample, found = range(size - 1, 0, -1 - size // _CHECKED_STRINGS), None
        with game.guarded(), contextlib.suppress(LookupError):
            found = [game.factoring.key(lineage.retrace(game, state)) for state in sample]
        if found != [strings[state - 1] for state in sample]:
            raise OtherSearch  # Another release of OpenSpiel may print its states otherwise.
        self._restore_table(saved)
        self.lineage, self.numbers = lineage, numbers
        is_waiting = self.table.states[1:size, IS_STEPPED] == 0
        waiting = np.bincount(saved["parents"][1:][is_waiting], minlength=size)
        self._num_waiting = array("i", waiting.tolist())

    def __getstate__(self) -> dict[str, Any]:
        """A policy's problem needs only to say which states have been stepped."""
        return {"lineage": self.lineage, "_stepped": self._stepped_states()}

    def _stepped_states(self) -> Ints:
        if self._stepped is not None:
            return self._stepped
        return np.flatnonzero(self.table.states[: self.num_states, ROWS])

    def _state(self, number: int) -> pyspiel.State:
        moves: list[Any] = []
        while (state := self._states.get(number)) is None and number:
            number, *move = self.lineage[number]
            moves.append(move)
        if state is None:
            state = self._stepper.game.new_initial_state()
        for joint, chance in reversed(moves):
            state = moved(state, joint, chance)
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
                        later = numbers[key] = self._add(number, joint, chance)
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

    def _plain_entries(self, number: int, state: pyspiel.State, joints: list[Joint]) -> _Entries:
        """The same in half the time, for a small move in one of OpenSpiel's own games.

        Stepping is most of the time that a Markov game takes, so little Python runs for an outcome.
        """
        game, factoring = self._stepper, self._stepper.factoring
        afters, movers, places, weights, chances = outcomes_at_once(state, joints)
        keys: list[Hashable]
        if isinstance(factoring, Board) and not factoring.is_timed:
            keys = list(map(pyspiel.State.to_string, afters))
        else:
            pairs = zip(afters, movers, strict=True)
            keys = [mover == TERMINAL or factoring.key(after) for after, mover in pairs]
        targets: list[Any] = list(map(self.numbers.get, keys))
        before = game.gained(state)
        if TERMINAL in movers:
            for k in itertools.compress(itertools.count(), map(TERMINAL.__eq__, movers)):
                targets[k], weights[k] = REWARD, weights[k] * (game.payoff(afters[k]) - before)
        if None in targets:
            for k in [k for k, target in enumerate(targets) if target is None]:
                if (later := self.numbers.get(keys[k])) is None:
                    later = self.numbers[keys[k]] = self._add(number, joints[places[k]], chances[k])
                targets[k] = later
        self._count_states(len(self.lineage))
        if self._checks.is_due(len(afters)) and targets[k := number % len(afters)] != REWARD:
            self._checks.compare(self._state(targets[k]), afters[k])
        if self._has_rewards:
            places, gains = list(places), [after.player_return(0) for after in afters]
            for k in [k for k, gained in enumerate(gains) if gained != before][::-1]:
                if targets[k] != REWARD:
                    places.insert(k, places[k])
                    targets.insert(k, REWARD)
                    weights.insert(k, weights[k] * (gains[k] - before))
        return places, targets, weights

    def _add(self, parent: int, joint: Joint, chance: tuple[int, ...]) -> int:
        self._num_waiting[parent] += 1
        self._num_waiting.append(0)
        return self.lineage.add(parent, (joint, chance))

    def _gain(self, state: int, gained: float) -> None:
        """Takes what player 0 has won on the way to a new state out of its limits."""
        if gained and not self.clock:
            self.table.conceded[state] = gained - self.game.least, self.game.most - gained
            # Rewards are differences of returns, which have few digits left after a penalty.
            if abs(gained) >= PENALTY_RATIO:
                self.reward_errors[state] = _ROUNDING * abs(gained)
