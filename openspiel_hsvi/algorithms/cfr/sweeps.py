"""The passes over the treeplexes that CFR and users' rules share.

The counterfactual values of all a player's sequences are one product of the payoff operator with
the opponent's realisation plan, and one pass up the player's information states, which also gives
the new behaviour. A pass down then gives the new plan.
"""

import abc
from typing import Any

import numpy as np
from numpy.typing import NDArray

from openspiel_hsvi.runtime import threads
from openspiel_hsvi.runtime.arrays import Document, Floats, Ints
from openspiel_hsvi.runtime.compiled import borrowing, inlined, kernel
from openspiel_hsvi.sequence_form.form import Form
from openspiel_hsvi.sequence_form.scatter import Indices, ScatterForm
from openspiel_hsvi.sequence_form.schedule import ThreadSchedule
from openspiel_hsvi.sequence_form.treeplex import SequenceForm

# The first and the last row of a table: the last iterate, and the weighted sum of the plans.
BEHAVIOUR, TOTAL = 0, -1
# The passes take about this many operations for each sequence.
_WORK_PER_SEQUENCE = 4


class Sweeps(abc.ABC):
    """An `Iteration` on both players' sequences, in one numbering with player 0's first."""

    has_ended = offers_last = False

    def __init__(self, form: Form, table: NDArray, exponent: float, is_alternating: bool) -> None:
        """Starts from uniform play. Iterate t enters the average with the weight t^exponent."""
        first, second = form.treeplexes
        shift, size = first.num_sequences, first.num_sequences + second.num_sequences
        self._spans = slice(0, shift), slice(shift, size)
        self._table, self._exponent, self.iterations = table, exponent, 0
        self._turns = [[0], [1]] if is_alternating else [[0, 1]]
        self.work = _WORK_PER_SEQUENCE * size + 2 * form.work
        self._form = ScatterForm(form) if isinstance(form, SequenceForm) else form
        self._tree = tuple(
            np.concatenate([part, other + shift], dtype=np.uint32, casting="unsafe")
            for part, other in (
                (first.parents, second.parents),
                (first.starts[:-1], second.starts[:-1]),
                (first.starts[1:], second.starts[1:]),
            )
        )
        self._states = np.array([0, first.num_states, first.num_states + second.num_states])
        self._plans = np.zeros(size)
        # While one player updates alone, nobody reads its plan.
        self._values = self._plans if is_alternating else np.zeros(size)
        self._schedules = [self._schedule(form, player) for player in (0, 1)]
        _play_uniformly(table, *self._tree[1:])
        for player in (0, 1):
            self._go_down(player)

    @abc.abstractmethod
    def _update(self, runs: Ints, t: float) -> None:
        """Turns the values of these runs of states into behaviour, from the last to the first."""

    @abc.abstractmethod
    def _iterate_at_once(self, count: int, *arrays: NDArray) -> None:
        """Runs whole iterations in one kernel. `arrays` are the tree's and the payoffs'."""

    def iterate(self, count: int) -> None:
        if isinstance(form := self._form, ScatterForm) and self.work < threads.LEAST_WORK:
            self._iterate_at_once(count, *self._tree, self._states, *form.lists(0), *form.lists(1))
            self.iterations += count
            return
        for _ in range(count):
            t = float(self.iterations + 1)
            for players in self._turns:
                for player in players:
                    self._find_values(player, t)
                for player in players:
                    self._go_up(player, t)
                    self._go_down(player)
            self.iterations += 1

    def average(self, player: int) -> NDArray:
        return self._strategy(TOTAL, player)

    def current(self, player: int) -> NDArray:
        return self._strategy(BEHAVIOUR, player)

    def export(self) -> Document:
        return {"iterations": self.iterations, "table": self._table}

    def restore(self, saved: Document) -> None:
        self._table[:], self.iterations = checked_table(saved, self._table.shape, BEHAVIOUR, TOTAL)
        for player in (0, 1):
            self._go_down(player)

    def _strategy(self, row: int, player: int) -> NDArray:
        return self._table[row, self._spans[player]].copy()

    def _schedule(self, form: Form, player: int) -> ThreadSchedule:
        treeplex, first = form.treeplexes[player], self._states[player]
        if (work := _WORK_PER_SEQUENCE * treeplex.num_sequences) < threads.LEAST_WORK:
            return ThreadSchedule(self._states[None, player : player + 2], [])
        top, parts = ThreadSchedule.of(treeplex, threads.num_parts(work))
        return ThreadSchedule(top + first, [part + first for part in parts])

    def _find_values(self, player: int, t: float) -> None:
        """Adds the player's plan to the average, and finds what its sequences earn at once."""
        span, weight = self._spans[player], t**self._exponent
        totals, plan = self._table[TOTAL, span], self._plans[span]
        count = threads.num_parts(len(plan))
        threads.run(lambda part: _accumulate(totals, plan, weight, part, count), count)
        self._form.product(player, self._plans[self._spans[1 - player]], self._values[span])

    def _go_up(self, player: int, t: float) -> None:
        top, parts = self._schedules[player]
        threads.run(lambda k: self._update(parts[k], t), len(parts))
        self._update(top, t)

    def _go_down(self, player: int) -> None:
        top, parts = self._schedules[player]
        self._plans[self._spans[player].start] = 1.0
        _plan(self._table, self._plans, top, *self._tree)
        threads.run(lambda k: _plan(self._table, self._plans, parts[k], *self._tree), len(parts))


def checked_table(saved: Document, shape: tuple[int, ...], *weights: int) -> tuple[NDArray, int]:
    """A checkpoint's table and iterations. The rows of `weights` cannot be negative."""
    table, count = saved["table"], saved["iterations"]
    if table.shape != shape or not -np.inf < table.min() <= table.max() < np.inf:
        raise ValueError("its regrets are damaged")
    if type(count) is not int or count < 0 or any(table[row].min() < 0 for row in weights):
        raise ValueError("its strategies are damaged")
    return table, count


@kernel
def _play_uniformly(table: NDArray, firsts: Indices, ends: Indices) -> None:
    for state in range(len(firsts)):
        for sequence in range(firsts[state], ends[state]):
            table[BEHAVIOUR, sequence] = 1 / (ends[state] - firsts[state])


@kernel
def _accumulate(totals: NDArray, plan: Floats, weight: float, part: int, count: int) -> None:
    add_plan(totals, plan, weight, len(plan) * part // count, len(plan) * (part + 1) // count)


@kernel
def _plan(
    table: NDArray, plan: Floats, runs: Ints, parents: Indices, firsts: Indices, ends: Indices
) -> None:
    for run in range(len(runs)):
        extend(table, plan, runs[run, 0], runs[run, 1], parents, firsts, ends)


@borrowing
def add_plan(totals: NDArray, plan: Floats, weight: float, first: Any, end: Any) -> None:
    for sequence in range(np.uint64(first), np.uint64(end)):
        totals[sequence] += weight * plan[sequence]


@borrowing
def extend(
    table: NDArray,
    plan: Floats,
    low: Any,
    high: Any,
    parents: Indices,
    firsts: Indices,
    ends: Indices,
) -> None:
    """Extends a realisation plan through the states from `low` to `high`."""
    for state in range(np.uint64(low), np.uint64(high)):
        reach = plan[parents[state]]
        first, count = np.uint64(firsts[state]), ends[state] - firsts[state]
        if count == 2:
            _share(table, plan, reach, first, 2)
        elif count == 3:
            _share(table, plan, reach, first, 3)
        else:
            _share(table, plan, reach, first, count)


@inlined
def _share(table: NDArray, plan: Floats, reach: float, first: Any, count: Any) -> None:
    for k in range(np.uint64(count)):
        plan[first + k] = reach * table[BEHAVIOUR, first + k]
