"""HSVI on a Markov game without a horizon, or whose states include the time.

    explore(s):  back up both bounds at s
                 while the gap at s is above the threshold:
                     explore the successor with the largest share of it under the optimistic plans
                     back up both bounds at s

It is the loop of `search` as a kernel, which comes back to Python to have a state stepped. One
*descent* enters a state once at most, so it ends where play can return, as in a discounted game.
A rule keeps its guarantee when the successors' bounds improve, so the rules are a policy.

Where one player moves and chance does not, a state is searched only within its parent's bounds, as
in alpha-beta. Its `WINDOW` has, for each player, the state on the path whose bound is tightest.
"""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from openspiel_hsvi.algorithms.hsvi.markov import backup
from openspiel_hsvi.algorithms.hsvi.markov.backup import (
    ROUNDING,
    best_mixed_plans,
    best_pure_plans,
    fill,
    rate_plans,
)
from openspiel_hsvi.models.conditioning import PENALTY_RATIO
from openspiel_hsvi.models.markov import (
    COLUMNS,
    END,
    FIRST,
    IS_STEPPED,
    PARENT,
    REWARD,
    ROWS,
    RULES,
    VISIT,
    WINDOW,
    MarkovGame,
    MarkovTable,
)
from openspiel_hsvi.models.timetable import Timetable
from openspiel_hsvi.runtime.arrays import Document, Floats, Ints
from openspiel_hsvi.runtime.compiled import borrowing, kernel

# An iteration aims for this share of the root's gap, and no lower than this share of epsilon.
_TARGET, _ENOUGH = 0.3, 0.9
# A successor's threshold is this share of the root's, so that rounding cannot hold a gap open.
_PASSED_ON = 0.999
# An iteration ends early when the table has grown by half, and by at least so many entries.
_LEAST_ENTRIES = 200_000
# The kernel comes back to the budget after so many entries, or the equal of that in pivots.
_WORK_PER_PAUSE = 2e6

_NONE = -1
# Why the kernel has come back.
_PAUSED, _NEEDS_STEP, _NEEDS_PYTHON, _REPEATS = range(4)


class TrajectorySearch:
    """The search by trajectories. It keeps its bounds and its rules in the game's table."""

    def __init__(self, game: MarkovGame, epsilon: float) -> None:
        self._game, self._epsilon = game, epsilon
        self.iterations, self.is_stalled = 0, False
        # A state's `VISIT` is this while it is on the path, and 1 more once it has been left.
        self._descent = 0
        self._top = _NONE  # the end of the path
        self._progress = 0  # the states that have been stepped, and the bounds that have improved
        self._may_return = game.repeated_state(game.root) is None

    def conceded(self) -> Sequence[float]:
        """The most that each player's opponent gets."""
        return self._game.table.conceded[self._game.root].tolist()

    def conceded_at(self, step: int) -> Floats:
        """The most that each player's opponent gets from each state, whatever the step."""
        return self._game.table.conceded

    def strategies(self) -> list[Timetable]:
        return [Timetable.of(self._game, player) for player in (0, 1)]

    def iterate(self) -> None:
        """Descends until the root meets its threshold. A stop loses no finished backup."""
        game, gap = self._game, sum(self.conceded())
        threshold = max(_TARGET * gap, min(_ENOUGH * self._epsilon, gap / 2), 0.0)
        first = before = self._progress
        most_entries = game.num_entries + max(game.num_entries // 2, _LEAST_ENTRIES)
        try:
            while sum(self.conceded()) > threshold and game.num_entries < most_entries:
                self._descent += 2
                self._top = _enter(game.table.states, game.root, _NONE, self._descent)
                while self._top != _NONE and game.num_entries < most_entries:
                    game.budget.check()
                    self._advance(_PASSED_ON * threshold)
                if before == (before := self._progress):
                    break
        finally:
            while self._top != _NONE:  # What has been found is brought up to the root.
                self._advance(math.inf)
        self.iterations += 1
        self.is_stalled = self._progress == first

    def export(self, numbers: Ints) -> Document:
        """The rules and their bounds. `numbers` has each ruled state's number in the file."""
        sections = [
            strategy.export(numbers)
            | {"conceded": self._game.table.conceded[strategy.states, player]}
            for player, strategy in enumerate(self.strategies())
        ]
        return {"players": sections}

    def restore(self, saved: Document, numbers: Ints) -> None:
        """The inverse of `export`. `numbers` has the game's number for each state of the file."""
        for player, section in enumerate(saved["players"]):
            Timetable.load(section).write(self._game, player, numbers)
            self._game.table.conceded[numbers[section["ruled"]], player] = section["conceded"]

    def _advance(self, threshold: float) -> None:
        """Runs the kernel to its next stop, and does what it asks for.

        With an infinite threshold it only backs up the path to the root.
        """
        game = self._game
        has_penalties = game.scale >= PENALTY_RATIO or game.reward_errors
        most_actions = _NONE if has_penalties else backup.PAUSING_ACTIONS
        settings = threshold, self._descent, self._may_return, most_actions, game.most_joints
        self._top, need, improvements = _descend(game.table, self._top, *settings)
        self._progress += improvements
        if need == _NEEDS_STEP:
            game.step(self._top)
            self._progress += 1
        elif need == _NEEDS_PYTHON:
            self._visit_in_python(self._top, threshold)
        elif need >= _REPEATS:
            raise game.repeated_state(need - _REPEATS) or AssertionError

    def _visit_in_python(self, state: int, threshold: float) -> None:
        """One turn of the kernel's loop, for a large state or one with penalties.

        With an infinite threshold, an LP ends at its first pause.
        """
        game, (states, conceded, rules, *_) = self._game, self._game.table
        steps = game.expansion(state)
        later = steps.next_states
        steps = steps._replace(next_states=np.arange(len(later)))
        bounds = conceded[later, 0], conceded[later, 1]
        solve = partial(backup.solve_state, budget=game.budget, is_hurried=threshold == math.inf)
        found = game.scale >= PENALTY_RATIO and backup.solve_beside_penalties(steps, bounds, solve)
        values, found_rules, shares = found or solve(steps, bounds)
        first = states[state, RULES]
        for player, (value, rule) in enumerate(zip(values, found_rules, strict=True)):
            if (value := value + game.reward_errors.get(state, 0.0)) < conceded[state, player]:
                rules[first : first + len(rule)], conceded[state, player] = rule, value
                self._progress += 1
            first += len(rule)
        is_open = (shares > 0) & (conceded[later].sum(axis=1) > threshold)
        is_open &= conceded[state].sum() > threshold
        for repeated in later[is_open & (states[later, VISIT] == self._descent)].tolist():
            if refusal := game.repeated_state(repeated):
                raise refusal
        if (is_open := is_open & (states[later, VISIT] < self._descent)).any():
            successor = int(later[(shares * is_open).argmax()])
            self._top = _enter(states, successor, state, self._descent)
        else:
            states[state, VISIT], self._top = self._descent + 1, int(states[state, PARENT])


def _enter(states: Ints, state: int, parent: int, descent: int) -> int:
    states[state, VISIT:] = descent, parent, state, state
    return state


@kernel
def _descend(
    table: MarkovTable,
    state: int,
    threshold: float,
    descent: int,
    may_return: bool,
    most_actions: int,
    most_joints: int,
) -> tuple[int, int, int]:
    """Runs `explore` from `state`, until it is back above the root or needs Python.

    Returns the end of the path, what it needs, and how many bounds have improved.

    A need from `_REPEATS` up names a state that has come up again.
    """
    states, conceded, improvements, work = table.states, table.conceded, 0, 0.0
    matrices, room = np.empty((2, most_joints)), np.empty((3, most_joints + 1))
    while state != _NONE and work < _WORK_PER_PAUSE:
        rows, columns, entry = states[state, ROWS], states[state, COLUMNS], _NONE
        size, num_entries = rows + columns, states[state, END] - states[state, FIRST]
        if not states[state, IS_STEPPED]:
            if threshold < np.inf:
                return state, _NEEDS_STEP, improvements
        elif size > most_actions and (min(rows, columns) > 1 or most_actions == _NONE):
            return state, _NEEDS_PYTHON, improvements
        else:
            scale = fill(table, state, conceded, matrices)
            rounding, work = ROUNDING * (size + num_entries) * scale, work + 20 + num_entries
            for player in range(2):
                matrix, plans = matrices[player], room[player, :size]
                most, least = best_pure_plans(matrix, rows, player, plans)
                if player and most - least > rounding:  # One LP may do for both bounds.
                    for k in range(size):
                        plans[k] = room[0, k]
                    most, least = rate_plans(matrix, rows, player, plans, room[2])
                if most - least > rounding:
                    most, work = (
                        best_mixed_plans(matrix, rows, player, plans, scale),
                        work + size**3 / 8,
                    )
                if most + rounding < conceded[state, player]:
                    conceded[state, player], improvements = most + rounding, improvements + 1
                    for k in range(player * rows, rows + player * columns):
                        table.rules[states[state, RULES] + k] = plans[k]
            gap = 0.0
            for player in range(2):
                if conceded[state, player] < conceded[states[state, WINDOW + player], player]:
                    states[state, WINDOW + player] = state
                gap += conceded[states[state, WINDOW + player], player]
            if gap > threshold:
                last = descent if may_return else descent + 1
                entry = _largest_share(table, state, room, threshold, last)
        if entry == _NONE:
            states[state, VISIT], state = descent + 1, states[state, PARENT]
            continue
        successor = int(table.targets[entry])
        if states[successor, VISIT] == descent:
            return state, _REPEATS + successor, improvements
        is_plain = min(rows, columns) == 1 and _is_plain(table, state, entry)
        for k in range(WINDOW, WINDOW + 2):
            states[successor, k] = states[state, k] if is_plain else successor
        states[successor, VISIT], states[successor, PARENT], state = descent, state, successor
    return state, _PAUSED, improvements


@borrowing
def _largest_share(
    table: MarkovTable, state: int, plans: Floats, threshold: float, last: int
) -> int:
    """The entry with the largest share of the gap, if its target's `VISIT` is below `last`."""
    rows, columns = table.states[state, ROWS], np.uint32(table.states[state, COLUMNS])
    best, largest = _NONE, 0.0
    for k in range(table.states[state, FIRST], table.states[state, END]):
        target, joint = table.targets[k], np.uint32(table.joints[k])
        reach = plans[1, joint // columns] * plans[0, rows + joint % columns] * table.weights[k]
        if target != REWARD and reach > 0 and table.states[target, VISIT] < last:
            gap = table.conceded[target, 0] + table.conceded[target, 1]
            if gap > threshold and (best == _NONE or reach * gap > largest):
                best, largest = k, reach * gap
    return best


@borrowing
def _is_plain(table: MarkovTable, state: int, entry: int) -> bool:
    """Whether the entry's joint action is worth just what its target is."""
    joints, first, last = table.joints, table.states[state, FIRST], table.states[state, END] - 1
    is_first = entry == first or joints[entry - 1] != joints[entry]
    is_last = entry == last or joints[entry + 1] != joints[entry]
    return is_first and is_last and table.weights[entry] == 1
