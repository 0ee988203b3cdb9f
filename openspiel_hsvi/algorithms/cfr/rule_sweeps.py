"""The iterations of a user's `Rule`, which numba compiles into the pass up a treeplex."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from openspiel_hsvi.algorithms.cfr.compiled_rule import CompiledRule
from openspiel_hsvi.algorithms.cfr.sweeps import BEHAVIOUR, TOTAL, Sweeps, add_plan, extend
from openspiel_hsvi.runtime import compiled
from openspiel_hsvi.runtime.arrays import Document, Floats, Ints
from openspiel_hsvi.sequence_form.form import Form
from openspiel_hsvi.sequence_form.scatter import Indices, scatter

_NO_FAULT = -1


class _Kernels(NamedTuple):
    """The kernels around one rule. Each returns the state at which it failed, or `_NO_FAULT`."""

    update: Callable[..., int]
    iterate: Callable[..., int]


class RuleSweeps(Sweeps):
    """A rule's memory and strategies. It runs at every state, in double precision."""

    def __init__(self, form: Form, code: CompiledRule, place: Callable[[int, int], str]) -> None:
        """Messages call a player's state by `place`."""
        size, rule = sum(treeplex.num_sequences for treeplex in form.treeplexes), code.rule
        self._code, self._place, self.offers_last = code, place, rule.last
        self._kernels, self._memory = code.kernels(_kernels_around), np.zeros((size, rule.memory))
        super().__init__(form, np.zeros((2, size)), rule.average, rule.alternating)

    def _update(self, runs: Ints, t: float) -> None:
        self._run(self._kernels.update, runs, *self._tree, t)

    def _iterate_at_once(self, count: int, *arrays: NDArray) -> None:
        settings = self._exponent, self._code.rule.alternating
        self._run(self._kernels.iterate, self._plans, self.iterations, count, *arrays, *settings)

    def average(self, player: int) -> NDArray:
        span, ends = self._spans[player], self._tree[2]
        self._code.require_numbers(
            self._memory[span],
            lambda row: self._named(ends.searchsorted(span.start + row, "right")),
        )
        return super().average(player)

    def export(self) -> Document:
        return super().export() | self._code.export(self._memory)

    def restore(self, saved: Document) -> None:
        self._code.restore(saved, self._memory)
        super().restore(saved)

    def _run(self, kernel: Callable[..., int], *arguments: Any) -> None:
        with (code := self._code).running():
            state = kernel(self._table, self._memory, self._values, code.parameters, *arguments)
        if state != _NO_FAULT:
            row = self._table[BEHAVIOUR, self._tree[1][state] : self._tree[2][state]]
            raise code.bad_answer(self._named(state), row)

    def _named(self, state: Any) -> str:
        player = int(state >= self._states[1])
        return self._place(player, int(state - self._states[player]))


def _kernels_around(visit: Callable[..., float], source: Callable) -> _Kernels:
    named = compiled.named_after(source)

    @compiled.subkernel
    @named
    def go_up(
        table: Floats,
        memory: Floats,
        values: Floats,
        parameters: tuple,
        low: int,
        high: int,
        parents: Indices,
        firsts: Indices,
        ends: Indices,
        t: float,
    ) -> int:
        behaviour = table[BEHAVIOUR]
        for signed in range(high - 1, low - 1, -1):
            state = np.uint64(signed)
            first, count = int(firsts[state]), int(ends[state] - firsts[state])
            # With a constant count, the rule's loops are unrolled and its indices need no check.
            if count == 2:
                value = visit(behaviour, values, first, memory, first, 2, t, parameters)
            elif count == 3:
                value = visit(behaviour, values, first, memory, first, 3, t, parameters)
            else:
                value = visit(behaviour, values, first, memory, first, count, t, parameters)
            if not abs(value) < np.inf:
                return signed
            values[parents[state]] += value
        return _NO_FAULT

    @named
    def update(
        table: Floats,
        memory: Floats,
        values: Floats,
        parameters: tuple,
        runs: Ints,
        parents: Indices,
        firsts: Indices,
        ends: Indices,
        t: float,
    ) -> int:
        for run in range(len(runs) - 1, -1, -1):
            low, high = runs[run, 0], runs[run, 1]
            fault = go_up(table, memory, values, parameters, low, high, parents, firsts, ends, t)
            if fault != _NO_FAULT:
                return fault
        return _NO_FAULT

    @named
    def iterate(
        table: Floats,
        memory: Floats,
        values: Floats,
        parameters: tuple,
        plans: Floats,
        done: int,
        count: int,
        parents: Indices,
        firsts: Indices,
        ends: Indices,
        states: Ints,
        starts_0: Indices,
        targets_0: Indices,
        payoffs_0: Floats,
        starts_1: Indices,
        targets_1: Indices,
        payoffs_1: Floats,
        exponent: float,
        is_alternating: bool,
    ) -> int:
        shift, size, totals = len(starts_1) - 1, len(plans), table[TOTAL]
        x, y, values_0, values_1 = plans[:shift], plans[shift:], values[:shift], values[shift:]
        for turn in range(2 * count):
            player, t = turn % 2, float(done + 1 + turn // 2)
            first, end = (shift, size) if player else (0, shift)
            add_plan(totals, plans, t**exponent, first, end)
            if player == 0:
                scatter(starts_0, targets_0, payoffs_0, y, values_0, 0, shift)
            if player == is_alternating:  # Player 1 sees the new plan only if they alternate.
                scatter(starts_1, targets_1, payoffs_1, x, values_1, 0, size - shift)
            low, high = states[player], states[player + 1]
            fault = go_up(table, memory, values, parameters, low, high, parents, firsts, ends, t)
            if fault != _NO_FAULT:
                return fault
            plans[first] = 1.0
            extend(table, plans, low, high, parents, firsts, ends)
        return _NO_FAULT

    return _Kernels(*(compiled.kernel_around(kernel, source) for kernel in (update, iterate)))
