"""The world states of a factoring that hides nothing, as the table of a Markov game."""

import contextlib
import itertools
import operator
import sys
from array import array
from collections.abc import Hashable
from typing import Any

import numpy as np

from openspiel_hsvi.adapters.factoring.builtin import is_stock
from openspiel_hsvi.adapters.factoring.checks import ClockChecks, SpotChecks, clock_of
from openspiel_hsvi.adapters.factoring.game import OPENING, FactoredGame, Joint
from openspiel_hsvi.adapters.factoring.origins import Lineage, moves_in, retraced
from openspiel_hsvi.adapters.factoring.stepper import Entries, Stepper
from openspiel_hsvi.models.conditioning import PENALTY_RATIO
from openspiel_hsvi.models.markov import IS_STEPPED, REWARD, ROWS, GrowingGame
from openspiel_hsvi.runtime.arrays import Document, Floats, Ints
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.runtime.errors import OtherSearch

_ROUNDING = 2 * sys.float_info.epsilon
# A state with more outcomes is stepped one at a time, with an eye on the budget.
_OUTCOMES_AT_ONCE = 20_000
# So many of a checkpoint's strings are compared with the game's.
_CHECKED_STRINGS = 30


class MarkovWorld(Stepper, GrowingGame):
    """A `Stepper` that fills the table on demand.

    A game with a `Clock` is stepped in its twin, whose keys lack the time.
    """

    _stepped: Ints | None = None  # in a pickle, which has no table

    def __init__(self, game: FactoredGame, budget: Budget) -> None:
        Stepper.__init__(self, game, budget)
        self.clock, limits = clock_of(game), (-game.least, game.most)
        if self.clock:
            with game.guarded():
                self._clock_checks = ClockChecks(game, self.clock, budget)
                self._clock_checks.play_out()
            self._stepped_game, self.horizon = self._clock_checks.twin, self.clock.steps + 1
            self._checks = SpotChecks(self._stepped_game, budget)
        if self.clock and self._has_rewards:  # What has been won so far differs from time to time.
            limits = (game.most - game.least,) * 2
        GrowingGame.__init__(self, limits, game.scale, budget)
        self._count_states(1)
        # An OpenSpiel state holds its history. So one is kept only for its unstepped children.
        self._num_waiting = array("i", [0])
        self._plain_joints = 0  # the most that `_step_at_once` takes
        if is_stock(game.factoring) and (self.clock or not self._has_rewards):
            self._plain_joints = _OUTCOMES_AT_ONCE // max(game.game.max_chance_outcomes(), 1)
        self._final_payoffs = [0.0]

    def step(self, state: int) -> None:
        self.budget.check()
        with self.game.guarded():
            before = self._states[state] = self._state(state)
            menus = self._stepped_game.menus(before) if state else tuple(zip(OPENING))
            rows, columns = map(len, menus)
            self._shape(state, rows, columns)
            if self.clock and state and self._clock_checks.is_due():
                self._clock_checks.cut_off(before, self.lineage.path(state))
            joints = itertools.product(*menus)
            if state and rows * columns <= self._plain_joints:
                entries = self._step_at_once(state, before, list(joints))
            else:
                gained = self._stepped_game.gained(before)
                entries = _entries(*self._step(state, before, gained, joints))
        self._count_states(len(self.lineage))
        while self._gains:  # They include those of a step that a limit interrupted.
            self._gain(*self._gains.popitem())
        self._enter(state, *entries)
        parent, waiting = self.lineage.parent(state), self._num_waiting
        waiting[parent] -= state > 0
        for number in (state, parent):
            if not waiting[number]:
                self._states.pop(number, None)

    def final_payoffs(self) -> Floats:
        assert self.clock is not None
        strings = itertools.islice(self.numbers, len(self._final_payoffs) - 1, None)
        self._final_payoffs += [self.clock.payoff(str(string)) for string in strings]
        return np.array(self._final_payoffs[: self.num_states])

    def export_stepped(self) -> tuple[Document, Ints]:
        """The states that were stepped, here or before a checkpoint, and their numbers there."""
        return self.lineage.export(self._stepped_states())

    def admit(self, saved: Document) -> Ints:
        """Adds the states of a checkpoint. Returns the number that each has here."""
        game, moves, numbers = self._stepped_game, moves_in(saved), [0]
        self._shape(0, 1, 1)
        with game.guarded():
            for (parent, joint, chance), state in zip(moves, retraced(game, moves), strict=True):
                self._budget.poll()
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
        """Undoes `export_table`, before any step. The states keep their numbers."""
        game, lineage = self._stepped_game, Lineage.load(saved)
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
        """Pickles only which states have been stepped, all that a policy's problem needs."""
        return {"lineage": self.lineage, "_stepped": self._stepped_states()}

    def _stepped_states(self) -> Ints:
        if self._stepped is not None:
            return self._stepped
        return np.flatnonzero(self.table.states[: self.num_states, ROWS])

    def _add(self, parent: int, joint: Joint, chance: tuple[int, ...]) -> int:
        self._num_waiting[parent] += 1
        self._num_waiting.append(0)
        return super()._add(parent, joint, chance)

    def _gain(self, state: int, gained: float) -> None:
        """Takes what player 0 has won on the way to a new state out of its limits."""
        if gained and not self.clock:
            self.table.conceded[state] = gained - self.game.least, self.game.most - gained
            # Rewards are differences of returns, which have few digits left after a penalty.
            if abs(gained) >= PENALTY_RATIO:
                self.reward_errors[state] = _ROUNDING * abs(gained)


def _entries(
    rewards: list[float], places: list[int], targets: list[int], weights: list[float]
) -> Entries:
    """A step's entries in the table, where each joint action's reward follows its targets."""
    paid = [(place, REWARD, reward) for place, reward in enumerate(rewards) if reward]
    if not paid:
        return places, targets, weights
    rows = sorted([*zip(places, targets, weights, strict=True), *paid], key=operator.itemgetter(0))
    joints, later, shares = zip(*rows, strict=True)
    return joints, later, shares
