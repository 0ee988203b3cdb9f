"""HiGHS, kept alive between solves so that it starts from its last basis."""

import highspy
import numpy as np

from openspiel_hsvi.arrays import Mask
from openspiel_hsvi.budget import Budget
from openspiel_hsvi.lp.matrix import Problem, Solution

_TOLERANCE = 1e-9


class Highs:
    """A `Backend`."""

    def __init__(self, num_rows: int, budget: Budget) -> None:
        self._budget = budget
        self._highs = highspy.Highs()
        self._highs.setOptionValue("output_flag", False)
        self._highs.setOptionValue("solver", "simplex")
        self._highs.setOptionValue("primal_feasibility_tolerance", _TOLERANCE)
        self._highs.setOptionValue("dual_feasibility_tolerance", _TOLERANCE)
        self._rows = np.arange(num_rows, dtype=np.int32)
        zeros = np.zeros(num_rows)
        self._highs.addRows(num_rows, zeros, zeros, 0, np.zeros_like(self._rows), [], [])

    def solve(self, problem: Problem) -> Solution | None:
        highs, (_, _, costs, rhs, _) = self._highs, problem
        self._add_new_columns(problem)
        highs.changeColsCost(len(costs), np.arange(len(costs), dtype=np.int32), costs)
        highs.changeRowsBounds(len(rhs), self._rows, rhs, rhs)
        # The limit is on the sum of all the runs.
        highs.setOptionValue("time_limit", highs.getRunTime() + max(self._budget.remaining, 0))
        highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return None
        solution = highs.getSolution()
        basis = np.asarray(highs.getBasicVariables()[1], np.int64)
        return Solution(
            np.array(solution.col_value), np.array(solution.row_dual), basis[basis >= 0], _TOLERANCE
        )

    def drop(self, keep: Mask) -> None:
        dropped = np.flatnonzero(~keep[: self._highs.getNumCol()]).astype(np.int32)
        self._highs.deleteCols(len(dropped), dropped)

    def _add_new_columns(self, problem: Problem) -> None:
        starts, rows, values = problem.matrix
        new = np.arange(self._highs.getNumCol(), problem.matrix.num_columns)
        if len(new) == 0:
            return
        first = starts[new[0]]
        self._highs.addCols(
            len(new),
            np.zeros(len(new)),
            np.where(new < problem.num_free, -np.inf, 0.0),
            np.full(len(new), np.inf),
            len(rows) - first,
            (starts[new] - first).astype(np.int32),
            rows[first:].astype(np.int32),
            values[first:],
        )
