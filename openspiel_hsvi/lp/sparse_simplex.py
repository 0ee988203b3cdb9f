"""The method of `dense_simplex` on sparse LU factors, for programs of many rows.

A wide stage's program is a block for each successor, with a few rows and columns between them. A
pivot touches few blocks, and costs their entries. With a dense inverse it costs the rows squared.
"""

from typing import NamedTuple

import numpy as np

from openspiel_hsvi.lp.backend import Columns, Solution, StandardForm
from openspiel_hsvi.lp.pivoting import (
    FEASIBILITY,
    MAX_ROUNDS,
    NOISE,
    NONBASIC,
    PERTURBATION,
    RESIDUAL,
    exchange,
    jitter,
    price,
    ratio_test,
)
from openspiel_hsvi.lp.sparse_lu import (
    Factors,
    Lines,
    TooDense,
    factors_of,
    has_room,
    lines_of,
    solve_column,
    solve_row,
    subtract,
    update,
)
from openspiel_hsvi.runtime.arrays import Floats, Ints, Mask
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.runtime.compiled import kernel, subkernel
from openspiel_hsvi.runtime.tuple_views import by_reference

# The copy of the matrix by rows is made again when this share of the entries is missing from it.
_STALE_SHARE = 0.1

_OPTIMAL, _FEASIBLE, _INFEASIBLE, _INACCURATE = range(4)  # what a basis is
_DONE, _FULL, _DRIFTED, _FAILED = range(4)  # why pivoting stops


@by_reference
class _SimplexState(NamedTuple):
    """A problem, and the vectors of the simplex method. The first three fields are the matrix."""

    starts: Ints
    rows: Ints
    values: Floats
    num_free: int
    costs: Floats
    rhs: Floats
    slack: float
    basis: Ints
    positions: Ints  # (columns,) in the basis, or `NONBASIC`
    tolerance: Floats  # (1,) which grows where no pivot can mend an infeasibility
    duals: Floats  # (rows,), like the next four
    levels: Floats
    column: Floats
    row: Floats
    row_weights: Floats
    primal: Floats  # (columns,), like the next three
    reduced: Floats
    pivot_row: Floats
    weights: Floats


class SparseSimplex:
    """A `Backend` that starts from a non-singular `basis` that holds all the free columns."""

    def __init__(self, basis: Ints, budget: Budget) -> None:
        self._basis, self._budget = basis.copy(), budget
        self._factors: Factors | None = None
        self._by_row: Lines | None = None
        self._num_copied = 0  # the columns that are in `_by_row`
        self._pivots = 0  # of the present solve
        self.is_outgrown = False  # whether it failed because the factors were too dense

    def solve(self, problem: StandardForm) -> Solution | None:
        try:
            return self._solve(problem)
        except TooDense:
            self.is_outgrown = True
            return None

    def drop(self, keep: Mask) -> None:
        self._basis = (np.cumsum(keep) - 1)[self._basis]
        if not keep[: self._num_copied].all():
            self._by_row = None

    def _solve(self, problem: StandardForm) -> Solution | None:
        matrix, num_free, costs, rhs, slack = problem
        slack, size = max(slack, FEASIBILITY), matrix.num_columns
        given = *matrix, num_free, costs, rhs, slack, self._basis
        borders = *np.empty((5, len(rhs))), *np.empty((4, size))
        state = _SimplexState._make((*given, np.empty(size, np.int64), np.array([slack]), *borders))
        self._pivots, perturbation = 0, max(PERTURBATION, slack)
        for _ in range(MAX_ROUNDS):
            is_fresh = self._factors is None
            if (factors := self._factors or self._factor(matrix)) is None:
                break
            found = _evaluate(state, factors, perturbation, is_fresh)
            if found == _OPTIMAL:
                return Solution(state.primal, state.duals, self._basis, float(state.tolerance[0]))
            stop = (
                _DRIFTED if found == _INACCURATE else self._run(matrix, state, found == _FEASIBLE)
            )
            if stop == _FAILED:
                break
            if stop == _DRIFTED:
                self._factors = None
            perturbation *= 0.3
        return None

    def _run(self, matrix: Columns, state: _SimplexState, is_primal: bool) -> int:
        """Runs the primal or the dual method, with new factors whenever they are full."""
        by_row = self._rows(matrix)
        while self._factors is not None and self._pivots <= 1000 + 10 * len(self._basis):
            stop, count = _pivot(state, self._factors, by_row, self._num_copied, is_primal)
            if stop != _FULL:
                return stop
            self._pivots += count
            self._factor(matrix)
        return _FAILED

    def _factor(self, matrix: Columns) -> Factors | None:
        self._budget.check()
        self._factors = factors_of(matrix, self._basis)
        return self._factors

    def _rows(self, matrix: Columns) -> Lines:
        """A copy of the matrix by rows. It may lack the newest columns."""
        starts, rows, values = matrix
        if self._by_row is None or starts[self._num_copied] < (1 - _STALE_SHARE) * len(rows):
            columns = np.arange(matrix.num_columns).repeat(np.diff(starts))
            self._by_row = lines_of(rows, columns, values, len(self._basis))
            self._num_copied = matrix.num_columns
        return self._by_row


@kernel
def _evaluate(state: _SimplexState, factors: Factors, perturbation: float, is_fresh: bool) -> int:
    """Computes the basic solution and its reduced costs, and says what the basis is.

    Either method needs a feasible start, so the other side is shifted until it is one.
    """
    basis, costs, levels, duals = state.basis, state.costs, state.levels, state.duals
    reduced, residuals, tolerance = state.reduced, state.row, state.tolerance[0]
    for i in range(len(basis)):
        levels[i] = residuals[i] = state.rhs[i]
        duals[i] = costs[basis[i]] if basis[i] < len(costs) else 0.0
    solve_column(factors, levels)
    solve_row(factors, duals)
    for j in range(len(reduced)):
        reduced[j] = (costs[j] if j < len(costs) else 0.0) - _column_dot(state, j, duals)
        state.positions[j], state.primal[j], state.weights[j] = NONBASIC, 0.0, 1.0
    error, is_feasible, is_optimal = 0.0, True, True
    for i in range(len(basis)):
        error += abs(reduced[basis[i]])
        _add_column(state, basis[i], -levels[i], residuals)
        state.positions[basis[i]], state.primal[basis[i]] = i, levels[i]
        reduced[basis[i]], state.row_weights[i] = 0.0, 1.0
        is_feasible &= basis[i] < state.num_free or levels[i] >= -tolerance
    for i in range(len(basis)):
        error += abs(residuals[i])
    # The errors are summed, so that a NaN shows.
    if not error <= (1e-3 if is_fresh else 10 * max(RESIDUAL, 0.01 * state.slack)):
        return _INACCURATE
    for j in range(len(reduced)):
        is_optimal &= reduced[j] >= -tolerance
    if not is_feasible:
        for j in range(len(reduced)):
            if state.positions[j] == NONBASIC:
                reduced[j] = abs(reduced[j]) + perturbation * jitter(j)
        return _INFEASIBLE
    for i in range(len(basis)):
        if basis[i] >= state.num_free:
            levels[i] = max(levels[i], 0.0) + perturbation * jitter(i)
    return _OPTIMAL if is_optimal else _FEASIBLE


@kernel
def _pivot(
    state: _SimplexState, factors: Factors, by_row: Lines, num_copied: int, is_primal: bool
) -> tuple[int, int]:
    """Pivots while the factors have room. Returns why it stopped, and the number of pivots."""
    basis, positions, slack, tolerance = state.basis, state.positions, state.slack, state.tolerance
    levels, column, row_weights = state.levels, state.column, state.row_weights
    reduced, pivot_row, weights = state.reduced, state.pivot_row, state.weights
    any_column, pivots = -len(reduced), 0
    while has_room(factors):
        if tolerance[0] > max(NOISE, 10 * slack):
            return _FAILED, pivots
        if is_primal:
            entering = price(reduced, weights, positions, any_column, slack)
            if entering < 0:
                return _DONE, pivots
            _tableau_column(state, factors, entering)
            leaving = ratio_test(levels, column, 1.0, basis, state.num_free, slack)
            if leaving < 0:
                tolerance[0], reduced[entering] = max(tolerance[0], -2 * reduced[entering]), 0.0
                continue
            _tableau_row(state, factors, by_row, num_copied, leaving)
        else:
            leaving = price(levels, row_weights, basis, state.num_free, slack)
            if leaving < 0:
                return _DONE, pivots
            _tableau_row(state, factors, by_row, num_copied, leaving)
            entering = ratio_test(reduced, pivot_row, -1.0, positions, any_column, slack)
            if entering < 0:
                tolerance[0], levels[leaving] = max(tolerance[0], -2 * levels[leaving]), 0.0
                continue
            _tableau_column(state, factors, entering)

        pivot = column[leaving]
        if not abs(pivot - pivot_row[entering]) <= 1e-6 * abs(pivot):
            return _DRIFTED, pivots
        exchange(levels, row_weights, column, leaving, pivot)
        exchange(reduced, weights, pivot_row, entering, pivot)
        left = basis[leaving]
        reduced[left], reduced[entering] = -reduced[entering], 0.0
        weights[left] = weights[entering]
        basis[leaving], positions[entering], positions[left] = entering, leaving, NONBASIC
        update(factors, leaving, pivot)
        pivots += 1
    return _FULL, pivots


@subkernel
def _tableau_column(state: _SimplexState, factors: Factors, index: int) -> None:
    """Expresses a column of the matrix in the basis, as `state.column`."""
    column = state.column
    for i in range(len(column)):
        column[i] = 0.0
    _add_column(state, index, 1.0, column)
    solve_column(factors, column)


@subkernel
def _tableau_row(
    state: _SimplexState, factors: Factors, by_row: Lines, num_copied: int, position: int
) -> None:
    """Computes one row of the tableau over the non-basic columns, as `state.pivot_row`."""
    row, pivot_row = state.row, state.pivot_row
    for i in range(len(row)):
        row[i] = 0.0
    row[position] = 1.0
    solve_row(factors, row)
    for j in range(num_copied):
        pivot_row[j] = 0.0
    for i in range(len(row)):
        if row[i] != 0:
            subtract(by_row, i, -row[i], pivot_row)
    for j in range(num_copied, len(pivot_row)):
        pivot_row[j] = _column_dot(state, j, row)
    for j in state.basis:
        pivot_row[j] = 0.0


@subkernel
def _add_column(state: _SimplexState, index: int, factor: float, vector: Floats) -> None:
    for entry in range(np.uint64(state.starts[index]), np.uint64(state.starts[index + 1])):
        vector[np.uint64(state.rows[entry])] += factor * state.values[entry]


@subkernel
def _column_dot(state: _SimplexState, index: int, vector: Floats) -> float:
    total = 0.0
    for entry in range(np.uint64(state.starts[index]), np.uint64(state.starts[index + 1])):
        total += vector[np.uint64(state.rows[entry])] * state.values[entry]
    return total
