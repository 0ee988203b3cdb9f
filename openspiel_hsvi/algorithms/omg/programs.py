"""The primal and the dual LP of Appendix D.3.1, which one solve gives together."""

import numpy as np

from openspiel_hsvi.lp.matrix import Columns
from openspiel_hsvi.lp.program import LinearProgram
from openspiel_hsvi.runtime.arrays import Floats, Ints, Sparse, added
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.sequence_form.treeplex import Treeplex

_BYTES_PER_PAYOFF = 130


def solve_bayesian_game(
    payoffs: Floats,
    prior: Floats,
    row_starts: Ints,
    column_starts: Ints,
    lp_solver: str,
    budget: Budget,
) -> tuple[Floats, Floats]:
    """Optimal rules of the maximiser, whose type i has the rows `row_starts[i]:row_starts[i + 1]`,
    and of the minimiser, whose types have the columns likewise.

        minimise  prior . v   subject to  v[i] >= payoffs[row] . psi  for each row of each type i

    The paper prints one variable v, but the dual of its primal LP has one for each type.
    """
    (num_rows, num_columns), num_types = payoffs.shape, len(prior)
    budget.afford(_BYTES_PER_PAYOFF * int(np.count_nonzero(payoffs)))
    own, other = (np.repeat(np.arange(len(s) - 1), np.diff(s)) for s in (row_starts, column_starts))
    rows, columns, first = np.arange(num_rows), np.arange(num_columns), num_types + num_rows
    places = payoffs.nonzero()
    matrix = added(
        [
            Sparse(rows, own, np.ones(num_rows)),
            Sparse(rows, num_types + rows, -np.ones(num_rows)),
            Sparse(places[0], first + places[1], -payoffs[places]),
            Sparse(num_rows + other, first + columns, np.ones(num_columns)),
        ]
    )
    # The minimiser's last actions, and a best response to them, are a feasible start.
    start = column_starts[1:] - 1
    best = np.lexsort((-payoffs[:, start].sum(axis=1), own))[row_starts[:-1]]
    basis = np.concatenate([np.arange(num_types), num_types + np.delete(rows, best), first + start])
    program = LinearProgram(
        Columns.of(matrix, first + num_columns), num_types, basis, lp_solver, budget
    )
    solution = program.solve(prior, np.concatenate([np.zeros(num_rows), np.ones(len(start))]))
    return _rule(row_starts, solution.duals[:num_rows]), _rule(
        column_starts, solution.primal[first:]
    )


def _rule(starts: Ints, weights: Floats) -> Floats:
    """The solver's answer as exact distributions."""
    count = len(starts) - 1
    treeplex = Treeplex(np.arange(count), count + starts, np.zeros(count, np.int64))
    return treeplex.plan(np.ones(count), np.concatenate([np.zeros(count), weights]))[count:]
