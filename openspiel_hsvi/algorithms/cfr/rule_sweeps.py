"""The iterations of a user's `Rule`, which numba compiles into the pass up a treeplex."""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.core.errors import NumbaError, UnsupportedBytecodeError
from numpy.typing import NDArray

from openspiel_hsvi.algorithms.cfr.sweeps import BEHAVIOUR, TOTAL, Sweeps, add_plan, extend
from openspiel_hsvi.algorithms.rule import Rule, fingerprint
from openspiel_hsvi.runtime import compiled
from openspiel_hsvi.runtime.arrays import Document, Floats, Ints
from openspiel_hsvi.runtime.errors import InputError, shortened
from openspiel_hsvi.sequence_form.form import Form
from openspiel_hsvi.sequence_form.scatter import Indices, scatter

_TOLERANCE = 1e-6  # of a strategy's sum
_NO_FAULT = -1
_MOST_COMPILED = 64  # rules whose kernels a process keeps at hand

_SHAPES = (
    "values and strategy are arrays of shape (actions,), memory is one of shape (actions, memory), "
    "and t is a float"
)


class _Kernels(NamedTuple):
    """The kernels around one rule. Each returns the state at which it failed, or `_NO_FAULT`."""

    update: Callable[..., int]
    iterate: Callable[..., int]


_known: dict[tuple, _Kernels] = {}


class RuleSweeps(Sweeps):
    """A rule's memory and strategies. It runs at every state, in double precision."""

    def __init__(
        self, form: Form, rule: Rule, name: str, place: Callable[[int, int], str], identity: str
    ) -> None:
        """Messages call the rule `name`, and a player's state by `place`.

        A checkpoint is resumed only by a rule of the same `identity`.
        """
        size = sum(treeplex.num_sequences for treeplex in form.treeplexes)
        self._name, self._place, self._identity = name, place, identity
        self._parameters, self._is_alternating = tuple(rule.parameters.values()), rule.alternating
        self._kernels, self._memory = _compiled(rule, name), np.zeros((size, rule.memory))
        self.offers_last = rule.last
        super().__init__(form, np.zeros((2, size)), rule.average, rule.alternating)

    def _update(self, runs: Ints, t: float) -> None:
        self._run(self._kernels.update, runs, *self._tree, t)

    def _iterate_at_once(self, count: int, *arrays: NDArray) -> None:
        settings = self._exponent, self._is_alternating
        self._run(self._kernels.iterate, self._plans, self.iterations, count, *arrays, *settings)

    def average(self, player: int) -> NDArray:
        """Refuses NaN in the memory first, which a comparison in the rule may have hidden."""
        if len(found := np.flatnonzero(np.isnan(self._memory[self._spans[player]]))):
            sequence = self._spans[player].start + found[0] // self._memory.shape[1]
            state = int(self._tree[2].searchsorted(sequence, side="right"))
            raise self._fault(state, "has written NaN to its memory")
        return super().average(player)

    def export(self) -> Document:
        return super().export() | {"memory": self._memory, "rule": self._identity}

    def restore(self, saved: Document) -> None:
        if saved["rule"] != self._identity:
            raise InputError(
                f"the checkpoint is of another rule called {self._name}: its code, its parameters "
                "or Python's version differ. Restore them, or name another checkpoint."
            )
        if saved["memory"].shape != self._memory.shape or np.isnan(saved["memory"]).any():
            raise ValueError("its memory is damaged")
        self._memory[:] = saved["memory"]
        super().restore(saved)

    def _run(self, kernel: Callable[..., int], *arguments: Any) -> None:
        try:
            state = kernel(self._table, self._memory, self._values, self._parameters, *arguments)
        except (InputError, MemoryError):
            raise
        except Exception as error:
            raise InputError(
                f"the rule {self._name} fails: {type(error).__name__}: {shortened(str(error))}. "
                f"Correct its code, or its memory={self._memory.shape[1]}: {_SHAPES}."
            ) from error
        if state != _NO_FAULT:
            row = self._table[BEHAVIOUR, self._tree[1][state] : self._tree[2][state]]
            if row.min() >= 0 and abs(row.sum() - 1) <= _TOLERANCE:
                raise self._fault(state, "has returned NaN or an infinite value")
            shown = shortened(str(row.tolist()))
            raise self._fault(state, f"has written no distribution, but {shown},")

    def _fault(self, state: int, what: str) -> InputError:
        player = int(state >= self._states[1])
        return InputError(
            f"the rule {self._name} {what} at {self._place(player, state - self._states[player])}. "
            "Make it write numbers from 0 up that sum to 1, and return a finite value, also where "
            "all the values are 0 or huge."
        )


def _compiled(rule: Rule, name: str) -> _Kernels:
    """The rule's kernels. Raises `InputError`, with numba's line, if it does not compile."""
    vector, matrix = numba.float64[::1], numba.float64[:, ::1]
    try:
        kinds = tuple(map(numba.typeof, rule.parameters.values()))
    except (ValueError, TypeError, NumbaError):
        raise InputError(
            f"numba cannot take the parameters of the rule {name}: {rule.parameters!r:.200}. "
            "Give numbers, tuples or arrays."
        ) from None
    if (key := (fingerprint(rule.update), rule.memory, kinds)) not in _known:
        if len(_known) >= _MOST_COMPILED:
            del _known[next(iter(_known))]
        update = compiled.checked(rule.update)
        if not compiled.is_ours(rule.update):  # Ours may be on disk, within their kernels.
            try:
                returned = compiled.compile_for(
                    update, vector, vector, matrix, numba.float64, *kinds
                )
            except (NumbaError, UnsupportedBytecodeError) as error:
                raise InputError(
                    f"the rule {name} does not compile: {_cause(error)}\nUse only what numba "
                    f"supports, and put @numba.njit on the functions that it calls. Its {_SHAPES}."
                ) from None
            if not isinstance(returned, numba.types.Float | numba.types.Integer):
                raise InputError(
                    f"the rule {name} returns {returned}, and not always a number. End it with the "
                    "state's value to its parent, such as the old strategy's expected value."
                )
        _known[key] = _kernels_around(update, rule.update, rule.memory)
    return _known[key]


def _cause(error: Exception) -> str:
    """The gist of numba's message, and the line of the user's that it points at."""
    text = re.sub(r"\x1b\[\d+m", "", str(error))
    lines = [
        line for line in text.splitlines() if line.strip() and not line.startswith("Failed in")
    ]
    last = next((k for k, line in enumerate(lines) if not line.rstrip().endswith(":")), 0)
    gist = " ".join(line.strip() for line in lines[: last + 1])
    place = re.search(r'^File ".*", line \d+:\n(.+\n?){,4}', text, re.MULTILINE)
    return shortened(gist, 500) + (f"\n{place[0].rstrip()}" if place else "")


def _kernels_around(rule: Callable[..., float], source: Callable, width: int) -> _Kernels:
    """The kernels that call `rule`, whose memory has `width` numbers for each action."""
    named, window = compiled.named_after(source), compiled.window

    @compiled.inlined
    def visit(
        behaviour: Floats,
        memory: Floats,
        values: Floats,
        parameters: tuple,
        first: int,
        count: int,
        t: float,
    ) -> float:
        """The value that the rule returns at a state, or NaN if it has written no distribution."""
        strategy, kept = window(behaviour, first, count), window(memory, first, (count, width))
        value = rule(window(values, first, count), strategy, kept, t, *parameters)
        total, is_negative = 0.0, False
        for action in range(count):
            total += strategy[action]
            is_negative |= strategy[action] < 0
        return value if abs(total - 1) <= _TOLERANCE and not is_negative else np.nan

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
                value = visit(behaviour, memory, values, parameters, first, 2, t)
            elif count == 3:
                value = visit(behaviour, memory, values, parameters, first, 3, t)
            else:
                value = visit(behaviour, memory, values, parameters, first, count, t)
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
