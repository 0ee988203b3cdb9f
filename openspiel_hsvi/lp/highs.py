"""HiGHS. Every call into it is made here, and its status is checked."""

import functools
from typing import Any

import numpy as np
from scipy import sparse

from openspiel_hsvi.lp.backend import (
    Infeasible,
    Optimum,
    Solution,
    SparseProgram,
    StandardForm,
    Unbounded,
)
from openspiel_hsvi.lp.libraries import WATCHED_ENTRIES, highs_library, library_seconds
from openspiel_hsvi.runtime.arrays import Floats, Ints, Mask
from openspiel_hsvi.runtime.budget import Budget, OutOfTime
from openspiel_hsvi.runtime.errors import SolverError

_TOLERANCE = 1e-9
# What HiGHS takes before it can first be interrupted, as measured.
_BYTES_PER_ENTRY, _BYTES_PER_LINE, _SECONDS_PER_ENTRY = 120, 400, 3.5e-7


def minimise(program: SparseProgram, tolerance: float, budget: Budget) -> Optimum:
    """Solves a program from scratch. Raises `SolverError` unless HiGHS finds an optimum."""
    costs, matrix, least, most, lower, upper = program
    _reserve(matrix, budget)
    model = _Model(tolerance, budget)
    model.call("setOptionValue", "small_matrix_value", 1e-12)
    model.call("addVars", len(costs), lower, upper)
    model.set_costs(costs)
    model.call("addRows", len(least), least, most, *_entries(matrix))
    return model.optimum()


class Highs:
    """A `Backend`. It is kept alive between solves, so that it starts from its last basis."""

    def __init__(self, num_rows: int, budget: Budget) -> None:
        self._budget = budget
        self._model: _Model | None = None
        self._rhs, self._num_columns = np.zeros(num_rows), 0  # as the model has them

    def solve(self, problem: StandardForm) -> Solution | None:
        try:
            model = self._model = self._updated(problem)
            primal, duals = model.optimum()
            return Solution(primal, duals, model.basic_columns(), _TOLERANCE)
        except SolverError:
            self._model = None
            return None

    def drop(self, keep: Mask) -> None:
        dropped = np.flatnonzero(~keep[: self._num_columns]).astype(np.int32)
        if self._model is not None:
            try:
                self._model.call("deleteCols", len(dropped), dropped)
                self._num_columns -= len(dropped)
            except SolverError:
                self._model = None

    def _updated(self, problem: StandardForm) -> "_Model":
        """The model, changed to hold the problem, or a new one if there is none."""
        model, (matrix, num_free, costs, rhs, _) = self._model, problem
        if model is None:
            model, self._rhs, self._num_columns = _Model(_TOLERANCE, self._budget), rhs.copy(), 0
            model.call("addRows", len(rhs), rhs, rhs, 0, np.zeros(len(rhs), np.int32), [], [])
        if count := matrix.num_columns - self._num_columns:
            new = matrix.summed(len(rhs), self._num_columns)
            _reserve(new, self._budget)
            lower = np.where(self._num_columns + np.arange(count) < num_free, -np.inf, 0.0)
            upper = np.full(count, np.inf)
            model.call("addCols", count, np.zeros(count), lower, upper, *_entries(new))
            model.call("setOptionValue", "simplex_iteration_limit", problem.max_pivots)
            self._num_columns += count
        model.set_costs(costs)
        # One at a time, since highspy 1.12 has no call for many. Few change.
        for row in np.flatnonzero(rhs != self._rhs).tolist():
            model.call("changeRowBounds", row, rhs[row], rhs[row])
        self._rhs = rhs.copy()
        return model


class _Model:
    """One instance of HiGHS. Whatever it refuses or does not solve is a `SolverError`."""

    def __init__(self, tolerance: float, budget: Budget) -> None:
        self._library, self._budget = highs_library(), budget
        self._highs = _quiet_highs()()
        self.call("setOptionValue", "output_flag", False)
        self.call("setOptionValue", "solver", "simplex")
        self.call("setOptionValue", "primal_feasibility_tolerance", tolerance)
        self.call("setOptionValue", "dual_feasibility_tolerance", tolerance)

    def call(self, name: str, *arguments: object) -> None:
        self._require(getattr(self._highs, name)(*arguments), name)

    def set_costs(self, costs: Floats) -> None:
        self.call("changeColsCost", len(costs), np.arange(len(costs), dtype=np.int32), costs)

    def optimum(self) -> Optimum:
        highs, statuses = self._highs, self._library.HighsModelStatus
        # The limit is on the sum of all the runs.
        seconds = highs.getRunTime() + library_seconds(self._budget)
        self.call("setOptionValue", "time_limit", seconds)
        outcome = self._run_watched() if highs.getNumNz() > WATCHED_ENTRIES else highs.run()
        if (status := highs.getModelStatus()) == statuses.kTimeLimit:
            raise OutOfTime
        if status != statuses.kOptimal:
            kinds = {statuses.kInfeasible: Infeasible, statuses.kUnbounded: Unbounded}
            message = f"HiGHS ended with the status {highs.modelStatusToString(status)!r}"
            raise kinds.get(status, SolverError)(message)
        self._require(outcome, "run")
        solution = highs.getSolution()
        if not (solution.value_valid and solution.dual_valid):
            raise SolverError("HiGHS reported an optimum, and gave none")
        return Optimum(np.array(solution.col_value), np.array(solution.row_dual))

    def basic_columns(self) -> Ints:
        status, variables = self._highs.getBasicVariables()
        self._require(status, "getBasicVariables")
        basis = np.asarray(variables, np.int64)
        return basis[basis >= 0]

    def _run_watched(self) -> Any:
        """Runs HiGHS with a callback that checks the budget."""
        stops: list[BaseException] = []

        def check(event: Any) -> None:
            try:
                self._budget.check()
            except BaseException as stop:  # It must not pass through HiGHS.
                stops.append(stop)
                event.interrupt()

        self._highs.cbSimplexInterrupt.subscribe(check)
        outcome = self._highs.run()
        self._highs.cbSimplexInterrupt.clear()
        if stops:
            raise stops[0]
        return outcome

    def _require(self, status: Any, name: str) -> None:
        # A warning says that tiny coefficients were dropped. Callers check what they get.
        if status == self._library.HighsStatus.kError:
            raise SolverError(f"HiGHS refused the program in {name}. Its numbers may be too large")


@functools.cache
def _quiet_highs() -> type:
    """A `Highs` class without the banner that highspy 1.16.0 prints on enabling its callbacks."""

    class Quiet(highs_library().Highs):  # type: ignore[misc]
        def enableCallbacks(self) -> None:
            self.setOptionValue("output_flag", False)
            super().enableCallbacks()

    return Quiet


def _entries(matrix: sparse.csr_array | sparse.csc_array) -> tuple[object, ...]:
    return matrix.nnz, matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data


def _reserve(matrix: sparse.csr_array | sparse.csc_array, budget: Budget) -> None:
    if matrix.nnz > WATCHED_ENTRIES:
        budget.afford(_BYTES_PER_ENTRY * matrix.nnz + _BYTES_PER_LINE * sum(matrix.shape))
        budget.afford_seconds(_SECONDS_PER_ENTRY * matrix.nnz)
