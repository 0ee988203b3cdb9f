"""One large sparse linear program, solved once by HiGHS or by OR-Tools' GLOP.

It can first be *folded* along its symmetries. Colour refinement colours the rows and columns until
those of one colour meet each other colour with the same numbers. Some optimum is then constant on
each colour, so one row and one column of each will do (Grohe, Kersting, Mladenov and Selman, 2014).
In poker this removes the suits.
"""

import numpy as np
from scipy import sparse

from openspiel_hsvi.lp import glop, highs
from openspiel_hsvi.lp.backend import Infeasible, Optimum, SparseProgram, Unbounded
from openspiel_hsvi.runtime.arrays import Floats
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.runtime.errors import SolverError
from openspiel_hsvi.sequence_form.colours import Colours, absorb, stabilise

_TOLERANCE = 1e-10

# A long game needs about a round for each move, and is then left as it is.
_MAX_ROUNDS = 60
# Folding is given up once the colours are this share of the rows and columns.
_LEAST_GAIN = 0.9


def minimise(program: SparseProgram, solver: str, budget: Budget) -> Optimum:
    """The optimum by the solver "highs" or "glop". Raises `SolverError` if that finds none."""
    budget.check()
    try:
        return (glop if solver == "glop" else highs).minimise(program, _TOLERANCE, budget)
    except SolverError:
        budget.check()  # It may have stopped for the budget's sake.
        raise


def minimise_by_either(program: SparseProgram, budget: Budget) -> Optimum:
    """The optimum by HiGHS, or by GLOP where coefficients of very different sizes defeat that."""
    try:
        return minimise(program, "highs", budget)
    except (Infeasible, Unbounded):
        raise
    except SolverError as first:
        try:
            return minimise(program, "glop", budget)
        except SolverError as second:
            raise SolverError(f"{first}, and {second}. Round tiny coefficients to 0.") from None


def minimise_folded(program: SparseProgram, solver: str, budget: Budget) -> Optimum:
    """Solves the folded program. Colours are hashes, so the caller must check the result."""
    colours = _stable_colours(program, budget)
    if colours is None:
        return minimise(program, solver, budget)
    (rows, row_groups), (columns, groups) = (
        np.unique(part, return_index=True, return_inverse=True)[1:] for part in colours
    )
    members = sparse.csr_array((np.ones(len(groups)), groups, np.arange(len(groups) + 1)))
    costs, matrix, least, most, lower, upper = program
    folded = SparseProgram(
        costs @ members,
        matrix[rows] @ members,
        least[rows],
        most[rows],
        lower[columns],
        upper[columns],
    )
    primal, duals = minimise(folded, solver, budget)
    return Optimum(primal[groups], (duals / np.bincount(row_groups))[row_groups])


def _stable_colours(program: SparseProgram, budget: Budget) -> tuple[Colours, Colours] | None:
    """The colours of the rows and of the columns, or None if folding would gain too little."""
    costs, matrix, least, most, lower, upper = program
    colours = _first_colours(least, most), _first_colours(costs, lower, upper)
    rows = np.arange(len(least)).repeat(np.diff(matrix.indptr))
    columns, values = matrix.indices.astype(np.int64), matrix.data.view(np.uint64)

    def refine() -> None:
        absorb(rows, columns, values, colours[0], colours[1])
        absorb(columns, rows, values, colours[1], colours[0])

    return colours if stabilise(refine, colours, _MAX_ROUNDS, _LEAST_GAIN, budget) else None


def _first_colours(*numbers: Floats) -> Colours:
    colours = np.zeros(len(numbers[0]), np.int64)
    for column in numbers:
        distinct, ranks = np.unique(column, return_inverse=True)
        colours = colours * len(distinct) + ranks
    return colours.astype(np.uint64)
