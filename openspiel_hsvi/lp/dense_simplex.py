"""A compiled revised simplex method for small programs that change a little between solves.

A search solves tens of thousands of programs with a few dozen rows, each a few pivots away from
the last. A general solver spends most of such a call on setting up. This one keeps the inverse of
the basis as a dense array, and skips its zeros. The dual method restores feasibility after a change
of the right-hand side, and the primal method optimality after a change of costs or columns.
The kernel pauses for the budget after a fixed amount of work, and goes on exactly where it was.
"""

import numpy as np

from openspiel_hsvi.lp.backend import Solution, StandardForm
from openspiel_hsvi.lp.pivoting import (
    FEASIBILITY,
    MAX_ROUNDS,
    NEGLIGIBLE,
    NOISE,
    NONBASIC,
    PERTURBATION,
    RESIDUAL,
    exchange,
    jitter,
    price,
    ratio_test,
)
from openspiel_hsvi.runtime.arrays import Floats, Ints, Mask
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.runtime.compiled import kernel, subkernel

# The multiplications between two looks at the budget, at most: some 30 ms of work.
_WORK_PER_PAUSE = 50_000_000

_FAILED, _PAUSED = -1.0, -2.0
# Where the kernel starts: at a round with or without a valid inverse, or within a round.
_WARM, _COLD, _INVERTING, _PIVOTING = range(4)


class DenseSimplex:
    """A `Backend` that starts from a non-singular `basis` that holds all the free columns."""

    def __init__(self, basis: Ints, budget: Budget) -> None:
        self._basis, self._budget = basis.copy(), budget
        self._inverse = np.empty((len(basis), len(basis)))  # transposed
        self._scratch = np.empty((2, len(basis)), np.int64)
        self._paused = np.zeros(7)  # the kernel's variables, of which the first is its phase
        self._paused[0] = _COLD

    def solve(self, problem: StandardForm) -> Solution | None:
        matrix, num_free, costs, rhs, slack = problem
        by_row, by_column = np.empty((5, len(rhs))), np.empty((4, matrix.num_columns))
        positions = np.empty(matrix.num_columns, np.int64)
        while True:
            tolerance = _solve(
                *matrix,
                num_free,
                costs,
                rhs,
                max(slack, FEASIBILITY),
                self._basis,
                self._inverse,
                by_row,
                by_column,
                positions,
                self._scratch,
                self._paused,
                _WORK_PER_PAUSE,
            )
            if tolerance > 0:
                return Solution(by_column[0], by_row[0], self._basis, tolerance)
            if tolerance != _PAUSED:
                return None
            self._budget.check()

    def drop(self, keep: Mask) -> None:
        self._basis = (np.cumsum(keep) - 1)[self._basis]


@kernel
def _solve(
    starts: Ints,
    rows: Ints,
    values: Floats,
    num_free: int,
    costs: Floats,
    rhs: Floats,
    slack: float,
    basis: Ints,
    inverse: Floats,
    by_row: Floats,
    by_column: Floats,
    positions: Ints,
    scratch: Ints,
    paused: Floats,
    work: int,
) -> float:
    """Runs the simplex method. Leaves the solution in `by_column[0]`, the duals in `by_row[0]`.

    Returns the tolerance to which both are feasible, or `_FAILED`. After so much `work` the result
    is `_PAUSED`, and a call with the same arrays goes on from there.
    """
    duals, levels, column, row, row_weights = by_row[0], by_row[1], by_row[2], by_row[3], by_row[4]
    primal, reduced, pivot_row, weights = by_column[0], by_column[1], by_column[2], by_column[3]
    num_rows, num_columns = len(rhs), len(primal)
    support, pending = scratch[0], scratch[1]
    phase, rounds, pivots, inverted, is_feasible = int(paused[0]), 0, 0, 0, False
    perturbation, tolerance = max(PERTURBATION, slack), slack
    if phase >= _INVERTING:
        rounds, pivots, inverted = int(paused[1]), int(paused[2]), int(paused[3])
        is_feasible, perturbation, tolerance = paused[4] != 0, paused[5], paused[6]
    paused[0] = _COLD  # as a failure leaves it
    # The helpers pass over labels below a limit: free columns, or none.
    any_column = -num_columns
    while rounds < MAX_ROUNDS:
        if work <= 0 and phase >= _INVERTING:
            paused[0], paused[1], paused[2], paused[3] = phase, rounds, pivots, inverted
            paused[4], paused[5], paused[6] = is_feasible, perturbation, tolerance
            return _PAUSED
        if phase == _COLD:
            _start_inversion(starts, basis, inverse, pending)
            phase, inverted = _INVERTING, 0
        if phase == _INVERTING and inverted < num_rows:
            index = pending[inverted]
            _solve_column(starts, rows, values, index, inverse, column)
            if not _eliminate(index, basis, inverse, column, support):
                return _FAILED
            inverted += 1
            work -= 2 * num_rows * num_rows
            continue

        if phase != _PIVOTING:
            error = _evaluate(
                starts, rows, values, costs, rhs, basis, inverse, levels, duals, reduced, row
            )
            if phase == _WARM and not error <= max(RESIDUAL, 0.01 * slack):
                phase, rounds = _COLD, rounds + 1
                continue

            is_feasible = is_optimal = True
            for j in range(num_columns):
                positions[j], primal[j], weights[j] = NONBASIC, 0.0, 1.0
            for i in range(num_rows):
                positions[basis[i]], primal[basis[i]] = i, levels[i]
                reduced[basis[i]], row_weights[i] = 0.0, 1.0
                is_feasible &= basis[i] < num_free or levels[i] >= -tolerance
            for j in range(num_columns):
                is_optimal &= reduced[j] >= -tolerance
            if is_feasible and is_optimal:
                paused[0] = _WARM
                return tolerance

            # Either method needs a feasible start, so the other side is shifted until it is one.
            if is_feasible:
                for i in range(num_rows):
                    if basis[i] >= num_free:
                        levels[i] = max(levels[i], 0.0) + perturbation * jitter(i)
            else:
                for j in range(num_columns):
                    if positions[j] == NONBASIC:
                        reduced[j] = abs(reduced[j]) + perturbation * jitter(j)
            perturbation *= 0.3
            phase = _PIVOTING

        while work > 0:
            if tolerance > max(NOISE, 10 * slack) or pivots > 1000 + 10 * num_rows:
                return _FAILED
            if is_feasible:
                entering = price(reduced, weights, positions, any_column, slack)
                if entering < 0:
                    phase = _WARM
                    break
                _solve_column(starts, rows, values, entering, inverse, column)
                leaving = ratio_test(levels, column, 1.0, basis, num_free, slack)
                if leaving < 0:
                    tolerance, reduced[entering] = max(tolerance, -2 * reduced[entering]), 0.0
                    continue
                _solve_row(starts, rows, values, leaving, inverse, positions, row, pivot_row)
            else:
                leaving = price(levels, row_weights, basis, num_free, slack)
                if leaving < 0:
                    phase = _WARM
                    break
                _solve_row(starts, rows, values, leaving, inverse, positions, row, pivot_row)
                entering = ratio_test(reduced, pivot_row, -1.0, positions, any_column, slack)
                if entering < 0:
                    tolerance, levels[leaving] = max(tolerance, -2 * levels[leaving]), 0.0
                    continue
                _solve_column(starts, rows, values, entering, inverse, column)

            pivot = column[leaving]
            if abs(pivot - pivot_row[entering]) > 1e-6 * abs(pivot):
                phase = _COLD
                break
            exchange(levels, row_weights, column, leaving, pivot)
            exchange(reduced, weights, pivot_row, entering, pivot)
            left = basis[leaving]
            reduced[left], reduced[entering] = -reduced[entering], 0.0
            weights[left] = weights[entering]
            basis[leaving], positions[entering], positions[left] = entering, leaving, NONBASIC
            _update_inverse(inverse, column, leaving, support)
            pivots += 1
            work -= num_rows * num_rows + len(rows) + num_columns
        if phase != _PIVOTING:
            rounds += 1
    return _FAILED


@subkernel
def _evaluate(
    starts: Ints,
    rows: Ints,
    values: Floats,
    costs: Floats,
    rhs: Floats,
    basis: Ints,
    inverse: Floats,
    levels: Floats,
    duals: Floats,
    reduced: Floats,
    residuals: Floats,
) -> float:
    """Computes the basic solution and its reduced costs. Returns their largest residual."""
    size = len(rhs)
    for i in range(size):
        levels[i], duals[i], residuals[i] = 0.0, 0.0, rhs[i]
    for i in range(size):
        if rhs[i] != 0:
            for k in range(size):
                levels[k] += rhs[i] * inverse[i, k]
        if basis[i] < len(costs):
            for k in range(size):
                duals[k] += costs[basis[i]] * inverse[k, i]
    for j in range(len(reduced)):
        total = costs[j] if j < len(costs) else 0.0
        for entry in range(starts[j], starts[j + 1]):
            total -= duals[rows[entry]] * values[entry]
        reduced[j] = total
    error = 0.0
    for i in range(size):
        error = max(error, abs(reduced[basis[i]]))
        for entry in range(starts[basis[i]], starts[basis[i] + 1]):
            residuals[rows[entry]] -= levels[i] * values[entry]
    for i in range(size):
        error = max(error, abs(residuals[i]))
    return error


@subkernel
def _solve_column(
    starts: Ints, rows: Ints, values: Floats, index: int, inverse: Floats, column: Floats
) -> None:
    """Expresses a column of the matrix in the basis."""
    for k in range(len(column)):
        column[k] = 0.0
    for entry in range(starts[index], starts[index + 1]):
        source, value = inverse[rows[entry]], values[entry]
        for k in range(len(column)):
            column[k] += value * source[k]


@subkernel
def _solve_row(
    starts: Ints,
    rows: Ints,
    values: Floats,
    position: int,
    inverse: Floats,
    positions: Ints,
    row: Floats,
    pivot_row: Floats,
) -> None:
    """Computes one row of the tableau, over the non-basic columns."""
    for i in range(len(row)):
        row[i] = inverse[i, position]
    for j in range(len(pivot_row)):
        total = 0.0
        if positions[j] == NONBASIC:
            # Unsigned indices spare the check for negative ones in the hottest loop.
            for entry in range(np.uint64(starts[j]), np.uint64(starts[j + 1])):
                total += row[np.uint64(rows[entry])] * values[entry]
        pivot_row[j] = total


@subkernel
def _update_inverse(inverse: Floats, column: Floats, position: int, support: Ints) -> None:
    """Replaces the basis's column at `position` by the one that is `column` in that basis."""
    size, count = len(column), 0
    for k in range(size):
        if abs(column[k]) > NEGLIGIBLE:
            support[count] = k
            count += 1
        else:
            column[k] = 0.0
    for i in range(size):
        factor = inverse[i, position]
        if abs(factor) <= NEGLIGIBLE:
            inverse[i, position] = 0.0
            continue
        factor /= column[position]
        target = inverse[i]
        if 6 * count < size:
            for index in range(count):
                place = np.uint64(support[index])
                target[place] -= factor * column[place]
        else:
            for j in range(size):
                target[j] -= factor * column[j]
        target[position] = factor


@subkernel
def _start_inversion(starts: Ints, basis: Ints, inverse: Floats, pending: Ints) -> None:
    """Empties the basis into `pending`, for Gauss-Jordan elimination to bring it back."""
    # Short columns go first, which keeps the inverse sparse for longest.
    size, shortest, done = len(basis), 0, 0
    while done < size:
        longest = 2 * shortest + 1
        for index in basis:
            if shortest <= starts[index + 1] - starts[index] <= longest:
                pending[done] = index
                done += 1
        shortest = longest + 1
    for i in range(size):
        basis[i] = NONBASIC
        for k in range(size):
            inverse[i, k] = 0.0
        inverse[i, i] = 1.0


@subkernel
def _eliminate(index: int, basis: Ints, inverse: Floats, column: Floats, support: Ints) -> bool:
    """Gives the column `index` the best empty place in the basis. Says whether there was one."""
    position, largest = len(basis), FEASIBILITY
    for i in range(len(basis)):
        if basis[i] == NONBASIC and abs(column[i]) > largest:
            position, largest = i, abs(column[i])
    if position == len(basis):
        return False
    _update_inverse(inverse, column, position, support)
    basis[position] = index
    return True
