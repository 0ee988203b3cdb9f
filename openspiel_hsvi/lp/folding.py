"""Folding a linear program along its symmetries, by colour refinement.

Rows and columns are coloured until those of one colour meet each other colour with the same
numbers. Some optimum is then constant on each colour, so one row and one column of each will do
(Grohe, Kersting, Mladenov and Selman, 2014). In poker this removes the suits.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from openspiel_hsvi.arrays import Floats, Ints
from openspiel_hsvi.budget import Budget
from openspiel_hsvi.compiled import kernel, subkernel
from openspiel_hsvi.lp.sparse_program import Optimum, Program, minimise

Colours = NDArray[np.uint64]

# A long game needs about a round for each move, and is then left as it is.
_MAX_ROUNDS = 60
# Folding is given up once the colours are this share of the rows and columns.
_LEAST_GAIN = 0.9


def minimise_folded(program: Program, solver: str, budget: Budget) -> Optimum:
    """Colours are hashes, so the caller must check the result."""
    colours = _stable_colours(program, budget)
    if colours is None:
        return minimise(program, solver, budget)
    (rows, row_groups), (columns, groups) = (
        np.unique(own, return_index=True, return_inverse=True)[1:] for own in colours
    )
    members = sparse.csr_array((np.ones(len(groups)), groups, np.arange(len(groups) + 1)))
    costs, matrix, least, most, lower, upper = program
    folded = Program(
        costs @ members,
        matrix[rows] @ members,
        least[rows],
        most[rows],
        lower[columns],
        upper[columns],
    )
    primal, duals = minimise(folded, solver, budget)
    return Optimum(primal[groups], (duals / np.bincount(row_groups))[row_groups])


def _stable_colours(program: Program, budget: Budget) -> tuple[Colours, Colours] | None:
    costs, matrix, least, most, lower, upper = program
    rows, columns = _first_colours(least, most), _first_colours(costs, lower, upper)
    starts, indices = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64)
    count, limit = 0, _LEAST_GAIN * (len(rows) + len(columns))
    for _ in range(_MAX_ROUNDS):
        budget.check()
        _refine(starts, indices, matrix.data.view(np.uint64), rows, columns)
        count, before = _count(rows) + _count(columns), count
        if count > limit:
            break
        if count == before:
            return rows, columns
    return None


def _count(colours: Colours) -> int:
    return 1 + int(np.count_nonzero(np.diff(np.sort(colours))))


def _first_colours(*numbers: Floats) -> Colours:
    colours = np.zeros(len(numbers[0]), np.int64)
    for own in numbers:
        distinct, ranks = np.unique(own, return_inverse=True)
        colours = colours * len(distinct) + ranks
    return colours.astype(np.uint64)


@subkernel
def _mix(colour: np.uint64, number: np.uint64) -> np.uint64:
    mixed = (colour + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15) + number
    mixed = (mixed ^ (mixed >> np.uint64(32))) * np.uint64(0xD6E8FEB86659FD93)
    return mixed ^ (mixed >> np.uint64(32))


@kernel
def _refine(starts: Ints, indices: Ints, numbers: Colours, rows: Colours, columns: Colours) -> None:
    """Adds to each row's colour the multiset of its entries, and then to each column's."""
    for row in range(len(rows)):
        for entry in range(starts[row], starts[row + 1]):
            rows[row] += _mix(columns[indices[entry]], numbers[entry])
    for row in range(len(rows)):
        for entry in range(starts[row], starts[row + 1]):
            columns[indices[entry]] += _mix(rows[row], numbers[entry])
