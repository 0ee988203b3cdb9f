"""A compiled simplex method, with its column generation, for the LP of a single move.

    minimise    sum over i of  costs[i] v[i]
    subject to  v[owner of r] >= constants[r] + sum_k w_k a_k[r]    for each *value row* r
                sum_k w_k a_k[r] <= capacities[r]                   for each *reach row* r

The rows fall into groups, and each column k >= 0 lies within one. It is a cut, less the default
cuts that would otherwise cover its reach. So w = 0 is feasible, and most groups never leave it.

The method keeps only the tight constraints, each with the direction that frees it alone. A pivot
costs the square of their number, however many rows there are.
"""

from typing import NamedTuple

import numpy as np

from openspiel_hsvi.lp.pivoting import FEASIBILITY, NEGLIGIBLE, jitter
from openspiel_hsvi.runtime.arrays import Floats, Ints
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.runtime.compiled import borrowing, kernel, reordering, subkernel
from openspiel_hsvi.runtime.tuple_views import by_reference

# A block of defaults holds three matrices (reach rows, value rows), for a unit of reach each.
DEFAULT, CORNER, WORST = range(3)

# What a computed value may be off by, for each unit of the terms that were summed for it.
ROUNDING = 4 * np.finfo(np.float64).eps

_ADMITTED = 12  # cuts, for each group in each round of pricing
_FIRST_ROOM = 64  # for basic columns. Every stage of a trajectory holds its arrays at once.
_PATIENCE = 2  # rounds that an idle column stays
# A pivot on rounding noise ruins the directions. The solve then starts again, with the next number.
_SMALLEST_PIVOTS = 1e-9, 1e-6, 1e-4
# Devex weights only grow. Beyond this they say little, and at last they would overflow.
_MAX_WEIGHT = 1e3
_WORK_PER_PAUSE = 60_000_000
# A solution serves as a warm start while its error is below the first number, and is accepted at
# all below the second. Both limits rise by `_MAX_LOOSENESS` times the tolerance.
_MAX_DRIFT, _MAX_ERROR = 1e-10, 1e-6
_MAX_LOOSENESS = 100

_NONE, _ENDLESS = -1, 2**60
_OPTIMAL, _PAUSED, _FULL = range(3)
_SIZE, _COLUMNS, _ROUND, _PIVOTS = range(4)  # in `counters`
_GROUP, _ORIGIN, _POSITION, _LAST_USE = range(4)  # in `labels`


@by_reference
class Groups(NamedTuple):
    """The rows of a program. Those after the last group are value rows without columns."""

    starts: Ints  # (groups + 1,)
    splits: Ints  # (groups,) where the reach rows end
    sources: Ints  # (groups,) the number of each one's block of cuts, and of defaults
    owners: Ints  # (rows,) or `_NONE` for a reach row
    factors: Floats  # (rows,) what a unit of a cut's value is worth in a value row


@by_reference
class Supply(NamedTuple):
    """The pools of cuts and the default cuts, from which columns are generated.

    A cut is a row of its reach and then its values.
    """

    cuts: Floats
    first_cuts: Ints
    counts: Ints
    defaults: Floats
    first_defaults: Ints


@by_reference
class _CoveringState(NamedTuple):
    """The simplex method's arrays.

    The variables are v and then the basic columns, and as many constraints are tight.
    """

    counters: Ints
    limits: Floats  # (rows,) capacities, or constants with the sign changed
    slacks: Floats  # (rows,)
    rates: Floats  # (rows,)
    spread: Floats  # (rows,) a number for each tight row, and 0 elsewhere
    places: Ints  # (rows,) among the tight ones, or `_NONE`
    tight: Ints  # (room,) rows
    duals: Floats  # (room,), like the next four
    entries: Floats
    row_weights: Floats
    effects: Floats
    levels: Floats
    basic: Ints  # (room,) the column of each variable after v
    members: Ints  # (room,)
    directions: Floats  # (room, room) for each tight constraint, the change of each variable
    columns: Floats  # (columns, widest group)
    labels: Ints  # (columns, 4). An origin is a cut's number, or -1 - j for a corner or removal j.
    reduced: Floats  # (columns,)
    weights: Floats  # (columns,)


class CoveringSolution(NamedTuple):
    """The values and the duals at the end of a solve."""

    values: Floats  # v
    prices: Floats  # (rows,) a value row's dual, or what a unit of a reach row's capacity is worth
    is_cut_short: bool  # in which case the solution is feasible, and the prices are rough


class Cover(NamedTuple):
    """A solution that is exactly feasible, with the values that it really has."""

    groups: Ints  # (cuts in use,)
    numbers: Ints  # (cuts in use,) in their blocks
    weights: Floats  # (cuts in use,)
    # (rows,) each. For a reach row: what corner cuts cover, and what is then left to the default
    # cut, or is removed if negative. For a value row: nothing, and the payoff, rounded upwards.
    corners: Floats
    totals: Floats


class Covering:
    """The LP at given capacities. It may be solved again, as the costs and the cuts change."""

    _state: _CoveringState

    def __init__(self, groups: Groups, supply: Supply, given: Floats, slack: float) -> None:
        """`given` holds the capacities, and the payoffs that the value rows have without cuts."""
        self._groups, self.given = groups, given
        self._num_owners, self._slack = int(groups.owners.max()) + 1, max(slack, FEASIBILITY)
        self._width = int(np.diff(groups.starts).max())
        self._reset(supply)

    @property
    def num_bytes(self) -> int:
        return self._state.directions.nbytes + self._state.columns.nbytes

    def solve(
        self, supply: Supply, costs: Floats, least_gain: float, effort: float, budget: Budget
    ) -> CoveringSolution:
        """Solves the LP, or stops after about `effort` multiplications.

        Only columns whose reduced cost is below `-least_gain` are admitted.
        """
        prices, least_gain = np.zeros(len(self.given)), max(least_gain, self._slack)
        for pivot in _SMALLEST_PIVOTS:
            self._state.counters[_PIVOTS] = 0
            arguments = costs, self._slack, pivot, least_gain, prices, _WORK_PER_PAUSE
            left = self._run(supply, arguments, effort, budget)
            self._drift = _drift(self._groups, self._state, self._num_owners)
            if self._drift < _MAX_ERROR + _MAX_LOOSENESS * self._slack:
                break
            self._reset(supply)
        else:  # The defaults are a poor solution, but a ruined one would spoil the pool.
            self._state.counters[_PIVOTS] = _ENDLESS
            left = self._run(supply, arguments, effort, budget)
        return CoveringSolution(self._state.levels[: self._num_owners], prices, left < 0)

    def serves(self, slack: float) -> bool:
        """Whether the basis is still accurate enough for a warm start. It is never refactored."""
        return self._drift + self._slack < _MAX_DRIFT + _MAX_LOOSENESS * slack

    def cover(self, supply: Supply) -> Cover:
        """The latest solution, made exactly feasible."""
        state, basic = self._state, slice(self._num_owners, self._state.counters[_SIZE])
        labels, levels = state.labels[state.basic[basic]], state.levels[basic]
        corners, totals = np.zeros(len(self.given)), self.given.copy()
        _settle(self._groups, supply, labels, levels, corners, totals)
        used = (labels[:, _ORIGIN] >= 0) & (levels > 0)
        return Cover(labels[used, _GROUP], labels[used, _ORIGIN], levels[used], corners, totals)

    def _reset(self, supply: Supply) -> None:
        size, self._drift = len(self.given), 0.0
        rows: tuple = np.zeros(4, np.int64), *np.zeros((4, size)), np.empty(size, np.int64)
        self._state = _CoveringState(*rows, *self._arrays(self._num_owners + _FIRST_ROOM))
        _start(self._groups, supply, self._state, self.given, self._num_owners, self._slack)

    def _run(self, supply: Supply, arguments: tuple, effort: float, budget: Budget) -> float:
        """Runs the kernel, and checks the budget in its pauses. Returns the effort left."""
        while stop := _solve(self._groups, supply, self._state, *arguments):
            budget.check()
            if stop == _FULL:
                self._grow(budget)
            elif (effort := effort - _WORK_PER_PAUSE) < 0:
                self._state.counters[_PIVOTS] = _ENDLESS
        return effort

    def _arrays(self, room: int) -> tuple:
        """The arrays of `_CoveringState` from `tight` on, for `room` tight constraints."""
        count = 2 * room + _ADMITTED
        return (
            np.empty(room, np.int64),
            *np.empty((5, room)),
            *np.empty((2, room), np.int64),
            np.empty((room, room)),
            np.empty((count, self._width)),
            np.empty((count, 4), np.int64),
            *np.empty((2, count)),
        )

    def _grow(self, budget: Budget) -> None:
        budget.reserve(3 * self.num_bytes)
        arrays = self._arrays(len(self._state.tight) * 3 // 2)
        for old, new in zip(self._state[-len(arrays) :], arrays, strict=True):
            new[tuple(map(slice, old.shape))] = old
        self._state = _CoveringState._make((*self._state[: -len(arrays)], *arrays))


@reordering
def dot(one: Floats, first: int, other: Floats, other_first: int, count: int) -> float:
    """The dot product of `count` numbers of each array, from the given places on."""
    total = 0.0
    for k in range(np.uint64(count)):
        total += one[np.uint64(first) + k] * other[np.uint64(other_first) + k]
    return total


@borrowing
def rank(number: int, cost: float, best: Ints, least: Floats, found: int) -> int:
    """Puts a cut into a sorted list, which loses its last if it is full. Returns the length."""
    place = min(found, len(best) - 1)
    while place and cost < least[place - 1]:
        best[place], least[place] = best[place - 1], least[place - 1]
        place -= 1
    best[place], least[place] = number, cost
    return min(found + 1, len(best))


@borrowing
def _add(
    target: Floats, first: int, source: Floats, source_first: int, count: int, factor: float
) -> None:
    for k in range(np.uint64(count)):
        target[np.uint64(first) + k] += factor * source[np.uint64(source_first) + k]


@borrowing
def _default(groups: Groups, supply: Supply, group: int, kind: int, j: int) -> int:
    """Where the values of one kind of default start, for the group's reach row j."""
    num_reach = groups.splits[group] - groups.starts[group]
    num_values = groups.starts[group + 1] - groups.splits[group]
    return supply.first_defaults[groups.sources[group]] + (kind * num_reach + j) * num_values


@kernel
def _start(
    groups: Groups,
    supply: Supply,
    state: _CoveringState,
    given: Floats,
    num_owners: int,
    slack: float,
) -> None:
    """Sets up the first basis: default cuts cover all reach, and each owner's best row is tight."""
    limits, owners, levels = state.limits, groups.owners, state.levels
    for group in range(len(groups.splits)):
        first, split, end = groups.starts[group], groups.splits[group], groups.starts[group + 1]
        for row in range(first, split):
            if given[row] > FEASIBILITY:
                limits[row] = given[row]
                source = _default(groups, supply, group, DEFAULT, row - first)
                _add(limits, split, supply.defaults, source, end - split, given[row])
    for i in range(num_owners):
        levels[i], state.row_weights[i] = -np.inf, 1.0
        for k in range(num_owners):
            state.directions[i, k] = 1.0 * (i == k)
    for row in range(len(limits)):
        state.places[row] = _NONE
        if owners[row] != _NONE:  # Ties between actions are broken, or pivots would stall.
            limits[row] = -given[row] - groups.factors[row] * limits[row] + slack * jitter(row)
            if -limits[row] > levels[owners[row]]:
                levels[owners[row]], state.tight[owners[row]] = -limits[row], row
    for row in range(len(limits)):
        state.slacks[row] = limits[row] + (0.0 if owners[row] == _NONE else levels[owners[row]])
    for i in range(num_owners):
        state.places[state.tight[i]] = i
    state.counters[_SIZE] = num_owners


@kernel
def _solve(
    groups: Groups,
    supply: Supply,
    state: _CoveringState,
    costs: Floats,
    slack: float,
    smallest_pivot: float,
    least_gain: float,
    prices: Floats,
    work: int,
) -> int:
    """Pivots and prices until the optimum, or for so many multiplications."""
    counters, duals, reduced, labels = state.counters, state.duals, state.reduced, state.labels
    directions, columns = state.directions.ravel(), state.columns.ravel()
    room = len(duals)
    best, least = np.empty(_ADMITTED, np.int64), np.empty(_ADMITTED)
    for t in range(counters[_SIZE]):
        duals[t] = dot(directions, t * room, costs, 0, len(costs))
    _spread(state, duals)
    for k in range(counters[_COLUMNS]):
        reduced[k] = _column_dot(groups, state, columns, k)

    while work > 0:
        size, count = counters[_SIZE], counters[_COLUMNS]
        if size == room:
            return _FULL
        # Devex pricing, over the tight rows and the columns at hand.
        freed, entering, score = _NONE, _NONE, 0.0
        for t in range(size):
            if -duals[t] * abs(duals[t]) > score * state.row_weights[t] and duals[t] < -slack:
                freed, score = t, duals[t] * duals[t] / state.row_weights[t]
        for k in range(count):
            is_best = -reduced[k] * abs(reduced[k]) > score * state.weights[k]
            if is_best and reduced[k] < -least_gain and labels[k, _POSITION] == _NONE:
                entering, score = k, reduced[k] * reduced[k] / state.weights[k]
        is_over = counters[_PIVOTS] > 2000 + 100 * size  # Then it is cycling.
        if score == 0 or is_over:
            _spread(state, duals)
            _evict(state)
            count = counters[_COLUMNS]
            for group in range(len(groups.splits)):
                work -= _generate(groups, supply, state, group, 3 * least_gain, prices, best, least)
            for row in range(groups.starts[-1], len(prices)):
                prices[row] = state.spread[row]
            counters[_PIVOTS] += 1
            if counters[_COLUMNS] == len(reduced):
                return _FULL
            if is_over or counters[_COLUMNS] == count:
                return _OPTIMAL
            continue
        if entering != _NONE:
            freed = _widen(groups, state, directions, entering)
        _pivot(groups, state, directions, columns, freed, len(costs), slack, smallest_pivot)
        counters[_PIVOTS] += 1
        work -= size * size // 2 + count * state.columns.shape[1] + 4 * len(prices)
    return _PAUSED


@borrowing
def _spread(state: _CoveringState, numbers: Floats) -> None:
    """Lays a number for each tight constraint out by row."""
    spread = state.spread
    for row in range(len(spread)):
        spread[row] = 0.0
    for t in range(state.counters[_SIZE]):
        if state.tight[t] != _NONE:
            spread[np.uint64(state.tight[t])] = numbers[t]


@borrowing
def _column_dot(groups: Groups, state: _CoveringState, columns: Floats, k: int) -> float:
    first, end = groups.starts[state.labels[k, _GROUP]], groups.starts[state.labels[k, _GROUP] + 1]
    return dot(columns, k * state.columns.shape[1], state.spread, first, end - first)


@borrowing
def _evict(state: _CoveringState) -> None:
    """Starts a round of pricing, by dropping the columns that have long been idle."""
    labels, counters, kept = state.labels, state.counters, 0
    counters[_ROUND] += 1
    for k in range(counters[_COLUMNS]):
        if labels[k, _POSITION] != _NONE:
            labels[k, _LAST_USE], state.basic[labels[k, _POSITION]] = counters[_ROUND], kept
        if labels[k, _LAST_USE] >= counters[_ROUND] - _PATIENCE:
            if kept < k:
                for j in range(state.columns.shape[1]):
                    state.columns[kept, j] = state.columns[k, j]
                for j in range(4):
                    labels[kept, j] = labels[k, j]
                state.reduced[kept], state.weights[kept] = state.reduced[k], state.weights[k]
            kept += 1
    counters[_COLUMNS] = kept


@subkernel
def _generate(
    groups: Groups,
    supply: Supply,
    state: _CoveringState,
    group: int,
    least_gain: float,
    prices: Floats,
    best: Ints,
    least: Floats,
) -> int:
    """Admits a group's columns of least reduced cost, and sets its prices. Returns the work."""
    first, split, end = groups.starts[group], groups.splits[group], groups.starts[group + 1]
    num_reach, num_values, defaults = split - first, end - split, supply.defaults
    duals, worth, is_idle = state.spread, state.rates, True
    for row in range(first, end):
        worth[row], prices[row] = duals[row] * groups.factors[row], duals[row]
        is_idle &= abs(duals[row]) <= NEGLIGIBLE
    if is_idle:
        return 0
    for row in range(first, split):
        # Reach without capacity is always removed, so such a row is in no column.
        is_open = state.limits[row] > 0
        source = _default(groups, supply, group, DEFAULT if is_open else WORST, row - first)
        prices[row] = dot(defaults, source, worth, split, num_values) - duals[row]
        worth[row] = -prices[row]
        for kind in range(CORNER, WORST + 1 if is_open else CORNER):
            source = _default(groups, supply, group, kind, row - first)
            cost = dot(defaults, source, worth, split, num_values) - prices[row]
            cost = cost if kind == CORNER else -cost
            if cost < -least_gain:
                _admit(
                    groups, supply, state, group, -1 - (row - first) - num_reach * (kind - 1), cost
                )

    block, count = supply.first_cuts[groups.sources[group]], supply.counts[groups.sources[group]]
    found = 0
    for k in range(count):
        cost = dot(supply.cuts, block + k * (end - first), worth, first, end - first)
        if cost < (-least_gain if found < len(best) else least[-1]):
            found = rank(k, cost, best, least, found)
    for place in range(found):
        _admit(groups, supply, state, group, best[place], least[place])
    return (count + (3 + found) * num_reach) * (end - first)


@subkernel
def _admit(
    groups: Groups, supply: Supply, state: _CoveringState, group: int, origin: int, cost: float
) -> None:
    k = state.counters[_COLUMNS]
    if k == len(state.reduced):
        return
    first, split, end = groups.starts[group], groups.splits[group], groups.starts[group + 1]
    num_reach, num_values, column = split - first, end - split, state.columns[k]
    for j in range(end - first):
        column[j] = 0.0
    if origin >= 0:
        source = supply.first_cuts[groups.sources[group]] + origin * (end - first)
        _add(column, 0, supply.cuts, source, end - first, 1.0)
    else:
        kind, j = CORNER + (-1 - origin) // num_reach, (-1 - origin) % num_reach
        column[j] = 1.0 if kind == CORNER else -1.0
        source = _default(groups, supply, group, kind, j)
        _add(column, num_reach, supply.defaults, source, num_values, column[j])
    for j in range(num_reach):
        if column[j] != 0:
            is_open = state.limits[first + j] > 0
            source = _default(groups, supply, group, DEFAULT if is_open else WORST, j)
            _add(column, num_reach, supply.defaults, source, num_values, -column[j])
            column[j] *= is_open
    for j in range(num_reach, end - first):
        column[j] *= groups.factors[first + j]
    labels = state.labels
    labels[k, _GROUP], labels[k, _ORIGIN], labels[k, _POSITION] = group, origin, _NONE
    labels[k, _LAST_USE], state.reduced[k], state.weights[k] = state.counters[_ROUND], cost, 1.0
    state.counters[_COLUMNS] = k + 1


@borrowing
def _widen(groups: Groups, state: _CoveringState, directions: Floats, k: int) -> int:
    """Makes a column a variable, with w_k >= 0 as one more tight constraint, which it returns."""
    new, room, group = state.counters[_SIZE], len(state.duals), state.labels[k, _GROUP]
    for i in range(new):
        directions[new * room + i] = directions[i * room + new] = 0.0
    for row in range(groups.starts[group], groups.starts[group + 1]):
        entry = state.columns[k, row - groups.starts[group]]
        if state.places[row] != _NONE and entry != 0:
            _add(directions, new * room, directions, state.places[row] * room, new, entry)
    directions[new * room + new], state.levels[new], state.tight[new] = 1.0, 0.0, _NONE
    state.duals[new], state.row_weights[new] = state.reduced[k], state.weights[k]
    state.basic[new], state.labels[k, _POSITION], state.reduced[k] = k, new, 0.0
    state.counters[_SIZE] = new + 1
    return new


@borrowing
def _row_changes(
    groups: Groups,
    state: _CoveringState,
    columns: Floats,
    changes: Floats,
    first: int,
    num_owners: int,
) -> None:
    """Sets `rates` to what a change of the variables adds to each row's slack."""
    rates, owners, width = state.rates, groups.owners, state.columns.shape[1]
    for row in range(len(rates)):
        rates[row] = 0.0 if owners[row] == _NONE else changes[np.uint64(first + owners[row])]
    for i in range(num_owners, state.counters[_SIZE]):
        if abs(changes[first + i]) > NEGLIGIBLE:
            group = state.labels[state.basic[i], _GROUP]
            start, end = groups.starts[group], groups.starts[group + 1]
            _add(rates, start, columns, state.basic[i] * width, end - start, -changes[first + i])


@borrowing
def _pivot(
    groups: Groups,
    state: _CoveringState,
    directions: Floats,
    columns: Floats,
    freed: int,
    num_owners: int,
    slack: float,
    smallest_pivot: float,
) -> None:
    """Moves off a tight constraint until a row or a variable's bound takes its place."""
    size, room, along = state.counters[_SIZE], len(state.duals), freed * len(state.duals)
    slacks, rates, levels, places = state.slacks, state.rates, state.levels, state.places
    _row_changes(groups, state, columns, directions, along, num_owners)
    # Harris's ratio test: of the constraints that about first become tight, the fastest.
    step = np.inf
    for row in range(len(rates)):
        rate, left = rates[row], max(slacks[row], 0.0) + slack
        if left < -step * rate and rate < -smallest_pivot and places[row] == _NONE:
            step = left / -rate
    for i in range(num_owners, size):
        rate = directions[along + i]
        if max(levels[i], 0.0) + slack < -step * rate and rate < -smallest_pivot:
            step = (max(levels[i], 0.0) + slack) / -rate
    blocking, leaving, pivot = _NONE, _NONE, -smallest_pivot
    for row in range(len(rates)):
        if max(rates[row] - pivot, slacks[row] + step * rates[row]) <= 0 and places[row] == _NONE:
            blocking, pivot = row, rates[row]
    for i in range(num_owners, size):
        if max(directions[along + i] - pivot, levels[i] + step * directions[along + i]) <= 0:
            leaving, pivot = i, directions[along + i]
    if blocking == _NONE and leaving == _NONE:  # The gain along this ray is rounding.
        state.duals[freed] = 0.0
        if state.tight[freed] == _NONE:
            _narrow(state, directions, freed, size - 1)
        return

    step = max(levels[leaving] if leaving != _NONE else slacks[blocking], 0.0) / -pivot
    _add(slacks, 0, rates, 0, len(rates), step)
    _add(levels, 0, directions, along, size, step)
    effects = state.effects  # of each tight constraint's direction on the new one
    if leaving != _NONE:
        for t in range(size):
            effects[t] = directions[t * room + leaving]
    else:
        _row_effects(groups, state, directions, blocking, num_owners)
    _spread(state, effects)
    if leaving == _NONE:
        state.spread[blocking] = -1.0

    gain, weight = state.duals[freed] / pivot, state.row_weights[freed] / (pivot * pivot)
    if weight > _MAX_WEIGHT:
        weight = 0.0
        for t in range(size):
            state.row_weights[t] = 1.0
        for k in range(state.counters[_COLUMNS]):
            state.weights[k] = 1.0
    for k in range(state.counters[_COLUMNS]):
        if state.labels[k, _POSITION] == _NONE:
            effect = _column_dot(groups, state, columns, k)
            state.reduced[k] -= gain * effect
            state.weights[k] = max(state.weights[k], effect * effect * weight)
    for t in range(size):
        if t != freed and abs(effects[t]) > NEGLIGIBLE:
            _add(directions, t * room, directions, along, size, -effects[t] / pivot)
            state.duals[t] -= gain * effects[t]
            state.row_weights[t] = max(state.row_weights[t], effects[t] * effects[t] * weight)
    for i in range(size):
        directions[along + i] /= pivot
    state.duals[freed], state.row_weights[freed] = gain, max(weight, 1.0)
    if state.tight[freed] != _NONE:
        places[state.tight[freed]] = _NONE
    if leaving != _NONE:
        _narrow(state, directions, freed, leaving)
    else:
        state.tight[freed], places[blocking] = blocking, freed


@borrowing
def _row_effects(
    groups: Groups, state: _CoveringState, directions: Floats, row: int, num_owners: int
) -> None:
    """Sets `effects` to what each tight constraint's direction adds to the row's slack."""
    size, room, count = state.counters[_SIZE], len(state.duals), 0
    members, entries, owner = state.members, state.entries, groups.owners[row]
    for i in range(num_owners, size):
        k = state.basic[i]
        first = groups.starts[state.labels[k, _GROUP]]
        if first <= row < groups.starts[state.labels[k, _GROUP] + 1]:
            members[count], entries[count] = i, state.columns[k, row - first]
            count += entries[count] != 0
    for t in range(size):
        total = 0.0 if owner == _NONE else directions[t * room + owner]
        for m in range(count):
            total -= entries[m] * directions[np.uint64(t * room + members[m])]
        state.effects[t] = total


@borrowing
def _narrow(state: _CoveringState, directions: Floats, bound: int, variable: int) -> None:
    """Drops a variable and its tight bound. The last of each takes the place."""
    last, room, k = state.counters[_SIZE] - 1, len(state.duals), state.basic[variable]
    state.reduced[k], state.weights[k] = state.duals[bound], state.row_weights[bound]
    for t in range(last + 1):
        directions[t * room + variable] = directions[t * room + last]
    state.levels[variable], state.basic[variable] = state.levels[last], state.basic[last]
    state.labels[state.basic[variable], _POSITION] = variable
    state.labels[k, _POSITION], state.labels[k, _LAST_USE] = _NONE, state.counters[_ROUND]
    if bound != last:
        for i in range(last):
            directions[bound * room + i] = directions[last * room + i]
        state.duals[bound], state.row_weights[bound] = state.duals[last], state.row_weights[last]
        state.tight[bound], state.places[state.tight[last]] = state.tight[last], bound
    state.counters[_SIZE] = last


@kernel
def _drift(groups: Groups, state: _CoveringState, num_owners: int) -> float:
    """The largest residual of a tight constraint, which measures the accumulated rounding."""
    _row_changes(groups, state, state.columns.ravel(), state.levels, 0, num_owners)
    drift = 0.0
    for t in range(state.counters[_SIZE]):
        error = abs(state.limits[state.tight[t]] + state.rates[state.tight[t]])
        drift = max(drift, error) if np.isfinite(error) else np.inf
    return drift


@kernel
def _settle(
    groups: Groups, supply: Supply, labels: Ints, levels: Floats, corners: Floats, totals: Floats
) -> None:
    """Works `Cover.totals` out from the weights alone, in place of the given numbers."""
    sums, sizes = np.zeros(len(totals)), np.zeros(len(totals))
    for k in range(len(levels)):
        group, origin = labels[k, _GROUP], labels[k, _ORIGIN]
        first, split, end = groups.starts[group], groups.splits[group], groups.starts[group + 1]
        if levels[k] > 0 and origin >= 0:
            source = supply.first_cuts[groups.sources[group]] + origin * (end - first)
            _tally(sums, sizes, first, supply.cuts, source, end - first, levels[k])
        elif levels[k] > 0 and -1 - origin < split - first:
            corners[first - 1 - origin] += levels[k]
    for group in range(len(groups.splits)):
        first, split, end = groups.starts[group], groups.splits[group], groups.starts[group + 1]
        for row in range(first, split):
            totals[row] -= sums[row] + corners[row]
            for kind in range(3):
                weight = corners[row] if kind == CORNER else totals[row]
                if weight < 0 if kind == WORST else weight > 0:
                    source = _default(groups, supply, group, kind, row - first)
                    _tally(sums, sizes, split, supply.defaults, source, end - split, weight)
    for row in range(len(totals)):
        if groups.owners[row] != _NONE:
            size = abs(totals[row]) + groups.factors[row] * sizes[row]
            totals[row] += groups.factors[row] * sums[row] + ROUNDING * size


@borrowing
def _tally(
    sums: Floats, sizes: Floats, first: int, source: Floats, start: int, count: int, weight: float
) -> None:
    """Adds a multiple of some numbers to `sums`, and their sizes to `sizes`."""
    for k in range(count):
        sums[first + k] += weight * source[start + k]
        sizes[first + k] += abs(weight * source[start + k])
