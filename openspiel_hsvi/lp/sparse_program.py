"""One large sparse linear program, solved once by HiGHS or by OR-Tools' GLOP."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from openspiel_hsvi.arrays import Floats
from openspiel_hsvi.budget import Budget
from openspiel_hsvi.errors import SolverError

TOLERANCE = 1e-10


class Program(NamedTuple):
    """Minimise `costs @ z` subject to `least <= matrix @ z <= most` and `lower <= z <= upper`."""

    costs: Floats
    matrix: sparse.csr_array
    least: Floats
    most: Floats
    lower: Floats
    upper: Floats


class Optimum(NamedTuple):
    primal: Floats
    duals: Floats  # the slope of the optimal cost in each row's bound


class Infeasible(SolverError):
    pass


class Unbounded(SolverError):
    pass


def minimise(program: Program, solver: str, budget: Budget) -> Optimum:
    """Raises `SolverError` if the solver, "highs" or "glop", finds no optimum."""
    budget.check()
    try:
        return (_glop if solver == "glop" else _highs)(program, budget)
    except SolverError:
        budget.check()  # It may have stopped for the budget's sake.
        raise


def minimise_by_either(program: Program, budget: Budget) -> Optimum:
    """By HiGHS, or by GLOP where coefficients of very different sizes defeat that."""
    try:
        return minimise(program, "highs", budget)
    except (Infeasible, Unbounded):
        raise
    except SolverError as first:
        try:
            return minimise(program, "glop", budget)
        except SolverError as second:
            raise SolverError(f"{first}, and {second}. Round tiny coefficients to 0.") from None


def _highs(program: Program, budget: Budget) -> Optimum:
    import highspy

    costs, matrix, least, most, lower, upper = program
    highs, stops = highspy.Highs(), []
    options = {
        "output_flag": False,
        "solver": "simplex",
        "primal_feasibility_tolerance": TOLERANCE,
        "dual_feasibility_tolerance": TOLERANCE,
        "small_matrix_value": 1e-12,
        "time_limit": max(budget.remaining, 0.0) + 1e-3,
    }
    for name, value in options.items():
        highs.setOptionValue(name, value)
    highs.addVars(len(costs), lower, upper)
    highs.changeColsCost(len(costs), np.arange(len(costs), dtype=np.int32), costs)
    starts, columns = matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32)
    added = highs.addRows(len(least), least, most, matrix.nnz, starts, columns, matrix.data)
    if added == highspy.HighsStatus.kError:
        raise SolverError("HiGHS refused the program, whose numbers may be too large")

    def check(event: Any) -> None:
        try:
            budget.check()
        except BaseException as stop:  # It must not pass through HiGHS.
            stops.append(stop)
            event.interrupt()

    highs.cbSimplexInterrupt.subscribe(check)
    highs.run()
    highs.cbSimplexInterrupt.clear()
    if stops:
        raise stops[0]
    status, statuses = highs.getModelStatus(), highspy.HighsModelStatus
    if status != statuses.kOptimal:
        kinds = {statuses.kInfeasible: Infeasible, statuses.kUnbounded: Unbounded}
        message = f"HiGHS ended with the status {highs.modelStatusToString(status)!r}"
        raise kinds.get(status, SolverError)(message)
    solution = highs.getSolution()
    return Optimum(np.array(solution.col_value), np.array(solution.row_dual))


def _glop(program: Program, budget: Budget) -> Optimum:
    from ortools.linear_solver.python import model_builder_helper as ortools

    costs, matrix, least, most, lower, upper = program
    model = ortools.ModelBuilderHelper()
    model.fill_model_from_sparse_data(lower, upper, costs, least, most, sparse.csr_matrix(matrix))
    solver = ortools.ModelSolverHelper("glop")
    solver.set_solver_specific_parameters(
        f"primal_feasibility_tolerance: {TOLERANCE} dual_feasibility_tolerance: {TOLERANCE}"
    )
    if math.isfinite(budget.remaining):
        solver.set_time_limit_in_seconds(max(budget.remaining, 0.0) + 1e-2)
    solver.solve(model)
    if solver.status() != ortools.SolveStatus.OPTIMAL:
        raise SolverError(f"GLOP ended with the status {solver.status().name!r}")
    return Optimum(solver.variable_values(), solver.dual_values())
