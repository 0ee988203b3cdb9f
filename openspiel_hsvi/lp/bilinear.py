"""A bilinear game over two polyhedra as one linear program (Koller, Megiddo and von Stengel).

With y in {F y = f, y >= 0}, the least of x' A y is by duality the most of f' q with F' q <= A' x.
So player 0 maximises f' q over x and q, and the duals of those rows are player 1's y.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from openspiel_hsvi.lp.backend import SparseProgram
from openspiel_hsvi.lp.sparse_program import minimise, minimise_folded
from openspiel_hsvi.runtime.arrays import Floats, Mask
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.runtime.errors import SolverError

# The memory that it takes to assemble the program and fold it.
_BYTES_PER_ENTRY = 80


class PlanSet(NamedTuple):
    """One player's polyhedron of plans.

    It has the z with `matrix @ z >= rhs`, with equality in some rows, and `z >= 0` where not free.
    """

    matrix: sparse.csr_array
    rhs: Floats
    is_equality: Mask  # (rows,)
    is_free: Mask  # (columns,)

    def program(self, costs: Floats) -> SparseProgram:
        """The LP that minimises `costs` over the set."""
        most = np.where(self.is_equality, self.rhs, np.inf)
        lower = np.where(self.is_free, -np.inf, 0.0)
        return SparseProgram(costs, self.matrix, self.rhs, most, lower, np.full(len(lower), np.inf))


def saddle_points(
    payoffs: sparse.csr_array, first: PlanSet, second: PlanSet, solver: str, budget: Budget
) -> Iterator[tuple[Floats, Floats]]:
    """Yields optimal x and y, and on demand those of another attempt, in case they were inexact.

    Raises `SolverError` if no attempt succeeds.
    """
    num_rows, num_columns = payoffs.shape
    budget.afford(_BYTES_PER_ENTRY * (payoffs.nnz + first.matrix.nnz + second.matrix.nnz))
    payoffs = payoffs / (np.abs(payoffs.data).max(initial=0.0) or 1.0)
    plans = first.program(np.zeros(num_rows))
    program = SparseProgram(
        costs=np.concatenate([plans.costs, -second.rhs]),
        matrix=sparse.block_array([[payoffs.T, -second.matrix.T], [first.matrix, None]]).tocsr(),
        least=np.concatenate([np.zeros(num_columns), plans.least]),
        most=np.concatenate([np.where(second.is_free, 0.0, np.inf), plans.most]),
        lower=np.concatenate([plans.lower, np.where(second.is_equality, -np.inf, 0.0)]),
        upper=np.full(num_rows + len(second.rhs), np.inf),
    )
    names = ("glop", "highs") if solver == "glop" else ("highs", "glop")
    attempts, failures = ((minimise_folded, names[0]), (minimise, names[1])), []
    for solve, name in attempts:
        try:
            primal, duals = solve(program, name, budget)
        except SolverError as failure:
            failures.append(str(failure))
        else:
            yield primal[:num_rows], duals[:num_columns]
    if len(failures) == len(attempts):
        raise SolverError(
            f"the LP of {len(program.least):,} rows was not solved: {', and '.join(failures)}. "
            "Payoffs or probabilities of very different sizes can do that. Rescale them, or use "
            "the method hsvi or cfr+."
        )


def matrix_equilibrium(payoffs: Floats) -> list[Floats]:
    """Optimal distributions over the rows, whose player maximises, and over the columns."""
    rows, columns = (
        PlanSet(sparse.csr_array(np.ones((1, n))), np.ones(1), np.ones(1, bool), np.zeros(n, bool))
        for n in payoffs.shape
    )
    found = next(saddle_points(sparse.csr_array(payoffs), rows, columns, "highs", Budget()))
    mixtures = [np.maximum(weights, 0) for weights in found]
    return [weights / weights.sum() for weights in mixtures]
