"""The iterations of CFR and its variants (Kovařík et al., 2019, section 5).

The players update in turn, as in OpenSpiel.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from openspiel_hsvi.algorithms.cfr.sweeps import BEHAVIOUR, TOTAL, Sweeps, add_plan, extend
from openspiel_hsvi.runtime.arrays import Floats, Ints
from openspiel_hsvi.runtime.compiled import borrowing, inlined, kernel
from openspiel_hsvi.sequence_form.form import Folded, Form
from openspiel_hsvi.sequence_form.scatter import Indices, scatter

_REGRET = 1  # the row of the table between those of `Sweeps`
# From this many sequences on, the tables leave the cache, and single precision pays.
MANY_SEQUENCES = 500_000
_MOST_SINGLE_GAMMA = 5
# Discounting would take regrets down to subnormal numbers, which are slow.
_NEGLIGIBLE = {np.float64: 1e-280, np.float32: 1e-30}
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


class Regrets(Sweeps):
    """The regrets and the strategies of both players."""

    def __init__(self, form: Form, variant: Variant, folded: Folded | None = None) -> None:
        """Starts from uniform play. It iterates on `folded` if given, but plays in `form`."""
        self._folded, self._variant, form = folded, variant, folded or form
        size = sum(treeplex.num_sequences for treeplex in form.treeplexes)
        is_single = size >= MANY_SEQUENCES and is_single_safe(variant, _magnitude(form))
        kind = np.float32 if is_single else np.float64
        self._negligible = _NEGLIGIBLE[kind]
        super().__init__(form, np.zeros((3, size), kind), variant.gamma, is_alternating=True)

    def _update(self, runs: Ints, t: float) -> None:
        alpha, beta, _, is_predictive = self._variant
        arguments: tuple[Any, ...] = *self._tree, t, alpha, beta, is_predictive, self._negligible
        _regret(self._table, self._values, runs, *arguments)

    def _iterate_at_once(self, count: int, *arrays: Any) -> None:
        arguments: tuple[Any, ...] = *arrays, *self._variant
        _iterate(self._table, self._plans, self.iterations, count, *arguments)

    def _strategy(self, row: int, player: int) -> NDArray:
        if self._folded is None:
            return super()._strategy(row, player)
        return self._folded.unfolded(player, self._table[row, self._spans[player]])


def is_single_safe(variant: Variant, magnitude: float) -> bool:
    """Whether the average's weights, and payoffs of this size, are far within single precision."""
    return variant.gamma <= _MOST_SINGLE_GAMMA and 1e-12 < magnitude < 1e12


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
    shift, totals = len(starts_1) - 1, table[TOTAL]
    x, y = flow[:shift], flow[shift:]
    for turn in range(2 * count):
        player, t = turn % 2, float(done + 1 + turn // 2)
        first, end = (shift, len(flow)) if player else (0, shift)
        add_plan(totals, flow, t**gamma, first, end)
        if player:
            scatter(starts_1, targets_1, payoffs_1, x, y, 0, len(y))
        else:
            scatter(starts_0, targets_0, payoffs_0, y, x, 0, len(x))
        low, high = states[player], states[player + 1]
        gain, loss = _kept_share(t, alpha), _kept_share(t, beta)
        _match(table, flow, low, high, parents, firsts, ends, gain, loss, is_predictive, 1e-280)
        flow[first] = 1.0
        extend(table, flow, low, high, parents, firsts, ends)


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
    gain, loss = _kept_share(t, alpha), _kept_share(t, beta)
    for run in range(len(runs) - 1, -1, -1):
        low, high = runs[run, 0], runs[run, 1]
        _match(
            table, values, low, high, parents, firsts, ends, gain, loss, is_predictive, negligible
        )


def kept_share(t: float, exponent: float) -> float:
    """The share of a regret that is kept after iteration t."""
    return 1.0 * (exponent > 0) if abs(exponent) == np.inf else t**exponent / (t**exponent + 1)


_kept_share = borrowing(kept_share)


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
            table[BEHAVIOUR, first] = 1.0
            continue
        value, total = 0.0, 0.0
        for sequence in range(first, end):
            value += table[BEHAVIOUR, sequence] * values[sequence]
        values[parents[state]] += value
        for sequence in range(first, end):
            values[sequence] = weight = _weight(table, sequence, values[sequence] - value, rule)
            total += weight
        for sequence in range(first, end):
            table[BEHAVIOUR, sequence] = (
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
            value += table[BEHAVIOUR, first + k] * values[first + k]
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
            table[BEHAVIOUR, first + k] = (values[first + k] + extra) / total
