"""OR-Tools' GLOP. Each problem is solved from scratch, which makes it a good last resort."""

import math

import numpy as np
from ortools.linear_solver.python import model_builder_helper as ortools
from scipy import sparse

from openspiel_hsvi.arrays import Mask
from openspiel_hsvi.budget import Budget
from openspiel_hsvi.lp.matrix import Problem, Solution

_TOLERANCE = 1e-9
# Presolve and scaling are thrown by the rounding noise in cuts.
_PARAMETERS = (
    "use_preprocessing: false use_scaling: false "
    f"primal_feasibility_tolerance: {_TOLERANCE} dual_feasibility_tolerance: {_TOLERANCE}"
)


class Glop:
    """A `Backend`."""

    def __init__(self, budget: Budget) -> None:
        self._budget = budget

    def solve(self, problem: Problem) -> Solution | None:
        (starts, rows, values), num_free, costs, rhs, _ = problem
        size = problem.matrix.num_columns
        model = ortools.ModelBuilderHelper()
        model.fill_model_from_sparse_data(
            np.where(np.arange(size) < num_free, -np.inf, 0.0),
            np.full(size, np.inf),
            np.pad(costs, (0, size - len(costs))),
            rhs,
            rhs,
            sparse.csc_matrix((values, rows, starts), (len(rhs), size)).tocsr(),
        )
        solver = ortools.ModelSolverHelper("glop")
        solver.set_solver_specific_parameters(_PARAMETERS)
        if math.isfinite(self._budget.remaining):
            solver.set_time_limit_in_seconds(max(self._budget.remaining, 1e-3))
        solver.solve(model)
        if solver.status() != ortools.SolveStatus.OPTIMAL:
            return None
        primal = solver.variable_values()
        return Solution(primal, solver.dual_values(), np.flatnonzero(primal), _TOLERANCE)

    def drop(self, keep: Mask) -> None:
        """There is nothing to forget."""
