"""A dual simplex method for kernels, whose programs have few variables and many constraints.

    minimise costs . x   subject to   x >= 0   and   constants[j] + rows[:, j] . x >= 0

The costs are not negative, so x = 0 is a dual feasible start. A solve may be cut short, and may go
on after constraints are added. The duals are feasible throughout, up to rounding.
"""

from typing import NamedTuple

import numpy as np

from openspiel_hsvi.runtime.arrays import Floats, Ints
from openspiel_hsvi.runtime.compiled import borrowing, inlined

_FEASIBILITY = 1e-13
_SMALLEST_PIVOT = 1e-9


class Tableau(NamedTuple):
    """A program and the present vertex, as views of one array."""

    rows: Floats  # (variables, room for constraints)
    constants: Floats
    point: Floats  # (variables,) x
    # As many constraints are tight as there are variables. -1 - i stands for x[i] >= 0.
    tight: Ints
    duals: Floats  # of the tight constraints, which start as the costs
    directions: Floats  # column k moves x off tight constraint k, and keeps it on the others
    slacks: Floats
    rates: Floats


@borrowing
def tableau_size(size: int, room: int) -> int:
    """The length of the array for a tableau of `size` variables and `room` constraints."""
    return (size + 2) * room + (size + 3) * size


@inlined
def new_tableau(size: int, room: int, numbers: Floats, tight: Ints) -> Tableau:
    """A tableau within the arrays. The caller writes the constraints, and the costs as `duals`."""
    split = (size + 2) * room
    rows = numbers[:split].reshape((size + 2, room))
    square = numbers[split : tableau_size(size, room)].reshape((size + 3, size))
    for i in range(size):
        for k in range(size):
            square[i, k] = 0.0
        tight[i], square[i, i], square[size, i] = -1 - i, 1.0, 0.0
    point, duals, rates = square[size], square[size + 1], square[size + 2]
    return Tableau(rows, rows[size], point, tight[:size], duals, square, rows[size + 1], rates)


@borrowing
def optimise(tableau: Tableau, count: int, enough: float, fuel: Floats) -> None:
    """Solves over the first `count` constraints, while `fuel[0]` multiplications are left.

    The solve stops early once the objective has risen by `enough`.
    """
    rows, constants, point, tight, duals, directions, slacks, rates = tableau
    size = len(point)
    for _ in range(50 + 20 * size):
        fuel[0] -= size * (2 * size + count)
        if fuel[0] < 0:
            return
        for j in range(count):
            slacks[j] = constants[j]
        worst, violation = 0, -_FEASIBILITY
        for i in range(size):
            level = point[i]
            if level != 0:
                for j in range(count):
                    slacks[j] += level * rows[i, j]
                if level < violation:
                    worst, violation = -1 - i, level
        for i in range(size):
            if tight[i] >= 0:
                slacks[tight[i]] = 0.0
        for j in range(count):
            if slacks[j] < violation:
                worst, violation = j, slacks[j]
        if violation == -_FEASIBILITY:
            return

        for k in range(size):
            rates[k] = 0.0
        for i in range(size):
            factor = rows[i, worst] if worst >= 0 else 1.0 * (i == -1 - worst)
            if factor != 0:
                for k in range(size):
                    rates[k] += factor * directions[i, k]
        step = np.inf
        for k in range(size):
            if rates[k] > _SMALLEST_PIVOT:
                step = min(step, (duals[k] + 1e-15) / rates[k])
        leaving, pivot = -1, _SMALLEST_PIVOT
        for k in range(size):
            if rates[k] > pivot and duals[k] <= step * rates[k]:
                leaving, pivot = k, rates[k]
        if leaving < 0:
            return

        step = duals[leaving] / pivot
        for k in range(size):
            duals[k] = max(duals[k] - step * rates[k], 0.0)
        duals[leaving], tight[leaving] = step, worst
        enough += step * violation
        if enough <= 0:
            return
        for i in range(size):
            factor = directions[i, leaving] / pivot
            if factor != 0:
                for k in range(size):
                    directions[i, k] -= factor * rates[k]
                directions[i, leaving] = factor
                point[i] -= violation * factor
        if worst < 0:
            point[-1 - worst] = 0.0
            for k in range(size):
                directions[-1 - worst, k] = 1.0 * (k == leaving)
