"""OR-Tools' GLOP. Every call into it is made here, and its status is checked."""

import math
import time
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any

import numpy as np
from scipy import sparse

from openspiel_hsvi.lp.backend import Optimum, Solution, SparseProgram, StandardForm
from openspiel_hsvi.lp.libraries import GRACE, WATCHED_ENTRIES, glop_library, library_seconds
from openspiel_hsvi.runtime.arrays import Mask
from openspiel_hsvi.runtime.budget import Budget, OutOfTime
from openspiel_hsvi.runtime.errors import SolverError

_TOLERANCE = 1e-9
# Presolve and scaling are thrown by the rounding noise in cuts.
_FOR_CUTS = "use_preprocessing: false use_scaling: false"
_SECONDS_PER_LOOK = 0.02
# What GLOP allocates before it can first be interrupted, as measured.
_BYTES_PER_ENTRY, _BYTES_PER_LINE = 120, 600


def minimise(
    program: SparseProgram, tolerance: float, budget: Budget, parameters: str = ""
) -> Optimum:
    """Solves a program from scratch. Raises `SolverError` unless GLOP finds an optimum."""
    costs, matrix, least, most, lower, upper = program
    ortools = glop_library()
    if is_large := matrix.nnz > WATCHED_ENTRIES:
        budget.afford(_BYTES_PER_ENTRY * matrix.nnz + _BYTES_PER_LINE * sum(matrix.shape))
    # These calls have no status. What is wrong with their arguments shows in that of the solve.
    model, solver = ortools.ModelBuilderHelper(), ortools.ModelSolverHelper("glop")
    model.fill_model_from_sparse_data(lower, upper, costs, least, most, sparse.csr_matrix(matrix))
    solver.set_solver_specific_parameters(
        f"primal_feasibility_tolerance: {tolerance} dual_feasibility_tolerance: {tolerance} "
        + parameters
    )
    seconds = math.inf if is_large else library_seconds(budget)
    if math.isfinite(seconds):
        solver.set_time_limit_in_seconds(seconds)
    start = time.perf_counter()  # The solver's own `wall_time` stays 0.
    if is_large:
        _solve_watched(solver, model, budget)
    else:
        solver.solve(model)
    if solver.status() != ortools.SolveStatus.OPTIMAL:
        # No status tells of the time limit, and GLOP stops when it expects to pass that.
        if time.perf_counter() - start > seconds - GRACE:
            raise OutOfTime
        raise SolverError(f"GLOP ended with the status {solver.status().name!r}")
    primal, duals = solver.variable_values(), solver.dual_values()
    if (len(duals), len(primal)) != matrix.shape:
        raise SolverError("GLOP reported an optimum, and gave none")
    return Optimum(primal, duals)


class Glop:
    """A `Backend`. Each problem is solved from scratch, which makes it a good last resort."""

    def __init__(self, budget: Budget) -> None:
        self._budget = budget

    def solve(self, problem: StandardForm) -> Solution | None:
        matrix, num_free, costs, rhs, _ = problem
        size = matrix.num_columns
        program = SparseProgram(
            np.pad(costs, (0, size - len(costs))),
            matrix.summed(len(rhs)).tocsr(),
            rhs,
            rhs,
            np.where(np.arange(size) < num_free, -np.inf, 0.0),
            np.full(size, np.inf),
        )
        parameters = f"{_FOR_CUTS} max_number_of_iterations: {problem.max_pivots}"
        try:
            primal, duals = minimise(program, _TOLERANCE, self._budget, parameters)
        except SolverError:
            return None
        return Solution(primal, duals, np.flatnonzero(primal), _TOLERANCE)

    def drop(self, keep: Mask) -> None:
        """Does nothing, since no basis is kept."""


def _solve_watched(solver: Any, model: Any, budget: Budget) -> None:
    """Solves in a thread while this one checks the budget, since GLOP has no callback."""
    with ThreadPoolExecutor(1) as thread:
        pending = thread.submit(solver.solve, model)
        try:
            while not wait([pending], _SECONDS_PER_LOOK).done:
                budget.check()
        except BaseException:
            solver.interrupt_solve()
            raise
        pending.result()
