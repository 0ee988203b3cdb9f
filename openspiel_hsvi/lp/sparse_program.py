"""One large sparse linear program, solved once by HiGHS or by OR-Tools' GLOP."""

from openspiel_hsvi.lp import glop, highs
from openspiel_hsvi.lp.matrix import Infeasible, Optimum, Program, Unbounded
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.runtime.errors import SolverError

TOLERANCE = 1e-10


def minimise(program: Program, solver: str, budget: Budget) -> Optimum:
    """Raises `SolverError` if the solver, "highs" or "glop", finds no optimum."""
    budget.check()
    try:
        return (_glop if solver == "glop" else _highs)(program, budget)
    except SolverError:
        budget.check()  # It may have stopped for the budget's sake.
        raise


def minimise_by_either(program: Program, budget: Budget) -> Optimum:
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


def _highs(program: Program, budget: Budget) -> Optimum:
    return highs.minimise(program, TOLERANCE, budget)


def _glop(program: Program, budget: Budget) -> Optimum:
    return glop.minimise(program, TOLERANCE, budget)
