"""The iterations of CFR and its variants (Kovařík et al., 2019, section 5).

The counterfactual values of all a player's sequences are one product of the payoff operator with
the opponent's realisation plan, and one pass up the player's information states. A pass down then
gives the player's new plan. The players update in turn, as in OpenSpiel.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from openspiel_hsvi.runtime import threads
from openspiel_hsvi.runtime.arrays import Document, Floats, Ints
from openspiel_hsvi.runtime.compiled import borrowing, inlined, kernel
from openspiel_hsvi.sequence_form.form import Folded, Form
from openspiel_hsvi.sequence_form.scatter import Indices, ScatterForm, scatter
from openspiel_hsvi.sequence_form.schedule import ThreadSchedule
from openspiel_hsvi.sequence_form.treeplex import SequenceForm

_BEHAVIOUR, _REGRET, _TOTAL = range(3)
# From this many sequences on, the tables leave the cache, and single precision pays.
_MANY_SEQUENCES = 500_000
# Discounting would take regrets down to subnormal numbers, which are slow.
_NEGLIGIBLE = {np.float64: 1e-280, np.float32: 1e-30}
# The passes take about this many operations for each sequence.
_WORK_PER_SEQUENCE = 4
# So many states stay in the fastest cache from one pass to the next.
_STATES_PER_CHUNK = 128


class Variant(NamedTuple):
    """The discounting of one variant of CFR (Brown and Sandholm, 2019).

    After iteration t, positive regrets keep t^alpha / (t^alpha + 1), negative ones the same with
    beta, and the plan enters the average with the weight t^gamma.
    """

    alpha: float
    beta: float
    gamma: float
    # Whether the next regret is predicted to be the last (Farina, Kroer and Sandholm, 2021).
    is_predictive: bool = False


VARIANTS = {
    "cfr": Variant(math.inf, math.inf, 0.0),
    "cfr+": Variant(math.inf, -math.inf, 1.0),
    "dcfr": Variant(1.5, 0.0, 2.0),
    "pcfr+": Variant(math.inf, -math.inf, 2.0, is_predictive=True),
    # The parameters of these two are those of Xu et al. (2024).
    "dcfr+": Variant(1.5, -math.inf, 4.0),
    "pdcfr+": Variant(2.3, -math.inf, 5.0, is_predictive=True),
}


class Regrets:
    """The regrets and the strategies of both players, in one numbering with player 0's first."""

    def __init__(self, form: Form, rule: Variant, folded: Folded | None = None) -> None:
        """Starts from uniform play. It iterates on `folded` if given, but plays in `form`."""
        self._folded, form = folded, folded or form
        first, second = form.treeplexes
        shift, size = first.num_sequences, first.num_sequences + second.num_sequences
        self._spans = slice(shift), slice(shift, size)
        self._rule, self.iterations = rule, 0
        self.work = _WORK_PER_SEQUENCE * size + 2 * form.work  # of an iteration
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
        # Rewards as small or as large as single precision's limits need double precision.
        is_single = size >= _MANY_SEQUENCES and 1e-12 < _magnitude(form) < 1e12
        self._table = np.zeros((3, size), np.float32 if is_single else np.float64)
        self._negligible = _NEGLIGIBLE[self._table.dtype.type]
        # A player's part holds its plan, and during its own update its counterfactual values.
        self._flow = np.zeros(size)
        self._schedules = [self._schedule(form, player) for player in (0, 1)]
        for player in (0, 1):
            self._go_up(player, 1.0)  # Without values it leaves uniform play.
            self._go_down(player)

    def iterate(self, count: int) -> None:
        if isinstance(form := self._form, ScatterForm) and self._is_small:
            arguments: tuple[Any, ...] = (
                *self._tree,
                self._states,
                *form.lists(0),
                *form.lists(1),
                *self._rule,
            )
            _iterate(self._table, self._flow, self.iterations, count, *arguments)
            self.iterations += count
            return
        for _ in range(count):
            for player in (0, 1):
                self._update(player, float(self.iterations + 1))
            self.iterations += 1

    def average(self, player: int) -> NDArray:
        return self._strategy(_TOTAL, player)

    def current(self, player: int) -> NDArray:
        return self._strategy(_BEHAVIOUR, player)

    def _strategy(self, row: int, player: int) -> NDArray:
        weights = self._table[row, self._spans[player]]
        return self._folded.unfolded(player, weights) if self._folded else weights.copy()

    def export(self) -> Document:
        return {"iterations": self.iterations, "table": self._table}

    def restore(self, saved: Document) -> None:
        table, count = saved["table"], saved["iterations"]
        if table.shape != self._table.shape or not np.isfinite(table).all():
            raise ValueError("its regrets are damaged")
        if type(count) is not int or count < 0 or table[[_BEHAVIOUR, _TOTAL]].min() < 0:
            raise ValueError("its strategies are damaged")
        self._table[:], self.iterations = table, count
        for player in (0, 1):
            self._go_down(player)

    @property
    def _is_small(self) -> bool:
        """Whether whole iterations are better left to one kernel than shared among threads."""
        return self.work < threads.LEAST_WORK

    def _schedule(self, form: Form, player: int) -> ThreadSchedule:
        treeplex, first = form.treeplexes[player], self._states[player]
        if (work := _WORK_PER_SEQUENCE * treeplex.num_sequences) < threads.LEAST_WORK:
            return ThreadSchedule(self._states[None, player : player + 2], [])
        top, parts = ThreadSchedule.of(treeplex, threads.num_parts(work))
        return ThreadSchedule(top + first, [part + first for part in parts])

    def _update(self, player: int, t: float) -> None:
        flow, spans = self._flow, self._spans
        totals, plan = self._table[_TOTAL, spans[player]], flow[spans[player]]
        count = threads.num_parts(len(plan))
        weight = t**self._rule.gamma
        threads.run(lambda part: _accumulate(totals, plan, weight, part, count), count)
        self._form.product(player, flow[spans[1 - player]], flow[spans[player]])
        self._go_up(player, t)
        self._go_down(player)

    def _go_up(self, player: int, t: float) -> None:
        """Updates the player's regrets and behaviour from its counterfactual values."""
        top, parts = self._schedules[player]
        alpha, beta, _, is_predictive = self._rule
        arguments: tuple[Any, ...] = *self._tree, t, alpha, beta, is_predictive, self._negligible
        threads.run(lambda k: _regret(self._table, self._flow, parts[k], *arguments), len(parts))
        _regret(self._table, self._flow, top, *arguments)

    def _go_down(self, player: int) -> None:
        """Computes the player's realisation plan from its behaviour."""
        top, parts = self._schedules[player]
        self._flow[self._spans[player].start or 0] = 1.0
        _plan(self._table, self._flow, top, *self._tree)
        threads.run(lambda k: _plan(self._table, self._flow, parts[k], *self._tree), len(parts))


def _magnitude(form: Form) -> float:
    """The size of the largest payoff against an opponent who plays every action at once."""
    payoffs = np.empty(form.treeplexes[0].num_sequences)
    form.product(0, np.ones(form.treeplexes[1].num_sequences), payoffs)
    return float(max(payoffs.max(), -payoffs.min()))


@kernel
def _iterate(
    table: Floats,
    flow: Floats,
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
    alpha: float,
    beta: float,
    gamma: float,
    is_predictive: bool,
) -> None:
    """Runs `count` whole iterations of a small game, after the `done` that it has had."""
    shift, totals = len(starts_1) - 1, table[_TOTAL]
    x, y = flow[:shift], flow[shift:]
    for turn in range(2 * count):
        player, t = turn % 2, float(done + 1 + turn // 2)
        first, end = (shift, len(flow)) if player else (0, shift)
        _add(totals, flow, t**gamma, first, end)
        if player:
            scatter(starts_1, targets_1, payoffs_1, x, y, 0, len(y))
        else:
            scatter(starts_0, targets_0, payoffs_0, y, x, 0, len(x))
        low, high = states[player], states[player + 1]
        gain, loss = _kept(t, alpha), _kept(t, beta)
        _match(table, flow, low, high, parents, firsts, ends, gain, loss, is_predictive, 1e-280)
        flow[first] = 1.0
        _extend(table, flow, low, high, parents, firsts, ends)


@kernel
def _accumulate(totals: NDArray, plan: Floats, weight: float, part: int, count: int) -> None:
    _add(totals, plan, weight, len(plan) * part // count, len(plan) * (part + 1) // count)


@kernel
def _regret(
    table: NDArray,
    values: Floats,
    runs: Ints,
    parents: Indices,
    firsts: Indices,
    ends: Indices,
    t: float,
    alpha: float,
    beta: float,
    is_predictive: bool,
    negligible: float,
) -> None:
    gain, loss = _kept(t, alpha), _kept(t, beta)
    for run in range(len(runs) - 1, -1, -1):
        low, high = runs[run, 0], runs[run, 1]
        _match(
            table, values, low, high, parents, firsts, ends, gain, loss, is_predictive, negligible
        )


@kernel
def _plan(
    table: NDArray, plan: Floats, runs: Ints, parents: Indices, firsts: Indices, ends: Indices
) -> None:
    for run in range(len(runs)):
        _extend(table, plan, runs[run, 0], runs[run, 1], parents, firsts, ends)


@borrowing
def _kept(t: float, exponent: float) -> float:
    """The share of a regret that is kept after iteration t."""
    return 1.0 * (exponent > 0) if abs(exponent) == np.inf else t**exponent / (t**exponent + 1)


@borrowing
def _add(totals: NDArray, plan: Floats, weight: float, first: Any, end: Any) -> None:
    for sequence in range(np.uint64(first), np.uint64(end)):
        totals[sequence] += weight * plan[sequence]


@borrowing
def _match(
    table: NDArray,
    values: Floats,
    low: int,
    high: int,
    parents: Indices,
    firsts: Indices,
    ends: Indices,
    keep_gain: float,
    keep_loss: float,
    is_predictive: bool,
    negligible: float,
) -> None:
    """Regret matching at the states from `high` down to `low`, whose values go to their parents."""
    rule = keep_gain, keep_loss, is_predictive, negligible
    for top in range(high, low, -_STATES_PER_CHUNK):
        bottom = max(top - _STATES_PER_CHUNK, low)
        first, count = np.uint64(firsts[bottom]), _common_count(firsts, ends, bottom, top)
        # With a constant count, the loops over actions are unrolled, and the others vectorised.
        if count == 2:
            _match_alike(table, values, parents, bottom, top, first, 2, rule)
        elif count == 3:
            _match_alike(table, values, parents, bottom, top, first, 3, rule)
        elif count == 4:
            _match_alike(table, values, parents, bottom, top, first, 4, rule)
        else:
            _match_each(table, values, parents, bottom, top, firsts, ends, rule)


@borrowing
def _common_count(firsts: Indices, ends: Indices, low: int, high: int) -> int:
    """The number of actions that all these states have, or else 0."""
    count, others = int(ends[low] - firsts[low]), 0
    if ends[high - 1] - firsts[low] != count * (high - low):
        return 0
    for state in range(np.uint64(low), np.uint64(high)):
        others += ends[state] - firsts[state] != count
    return 0 if others else count


@inlined
def _weight(table: NDArray, sequence: Any, gain: float, rule: tuple) -> float:
    """Adds a gain to a sequence's regret, and returns the weight with which it is played."""
    keep_gain, keep_loss, is_predictive, negligible = rule
    regret = table[_REGRET, sequence] + gain
    regret *= keep_gain if regret >= 0 else keep_loss
    table[_REGRET, sequence] = regret = regret if abs(regret) > negligible else 0.0
    return max(regret + gain if is_predictive else regret, 0.0)


@borrowing
def _match_each(
    table: NDArray,
    values: Floats,
    parents: Indices,
    low: int,
    high: int,
    firsts: Indices,
    ends: Indices,
    rule: tuple,
) -> None:
    for signed in range(high - 1, low - 1, -1):
        state = np.uint32(signed)
        first, end = firsts[state], ends[state]
        if end - first == 1:
            values[parents[state]] += values[first]
            table[_BEHAVIOUR, first] = 1.0
            continue
        value, total = 0.0, 0.0
        for sequence in range(first, end):
            value += table[_BEHAVIOUR, sequence] * values[sequence]
        values[parents[state]] += value
        for sequence in range(first, end):
            values[sequence] = weight = _weight(table, sequence, values[sequence] - value, rule)
            total += weight
        for sequence in range(first, end):
            table[_BEHAVIOUR, sequence] = (
                values[sequence] / total if total > 0 else 1 / (end - first)
            )


@inlined
def _match_alike(
    table: NDArray,
    values: Floats,
    parents: Indices,
    low: int,
    high: int,
    start: Any,
    count: int,
    rule: tuple,
) -> None:
    """`_match_each` to the last bit, for states of `count` actions, in passes without branches."""
    width, size = np.uint64(count), np.uint64(high - low)
    for signed in range(high - low - 1, -1, -1):
        first, value = start + width * np.uint64(signed), 0.0
        for k in range(width):
            value += table[_BEHAVIOUR, first + k] * values[first + k]
        for k in range(width):
            values[first + k] -= value
        values[parents[np.uint64(low + signed)]] += value
    for sequence in range(start, start + width * size):
        values[sequence] = _weight(table, sequence, values[sequence], rule)
    for state in range(size):
        first, total = start + width * state, 0.0
        for k in range(width):
            total += values[first + k]
        extra = np.float64(total == 0)  # Without any weight, each action gets 1.
        total += extra * count
        for k in range(width):
            table[_BEHAVIOUR, first + k] = (values[first + k] + extra) / total


@borrowing
def _extend(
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
        plan[first + k] = reach * table[_BEHAVIOUR, first + k]
