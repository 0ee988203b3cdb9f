"""A linear program that is kept between solves, on whichever back end suits it."""

from collections.abc import Iterator

from openspiel_hsvi.lp.backend import Backend, Columns, Solution, StandardForm
from openspiel_hsvi.lp.dense_simplex import DenseSimplex
from openspiel_hsvi.lp.glop import Glop
from openspiel_hsvi.lp.highs import Highs
from openspiel_hsvi.lp.sparse_simplex import SparseSimplex
from openspiel_hsvi.runtime.arrays import Floats, Ints, Mask
from openspiel_hsvi.runtime.budget import Budget

# Beyond this many rows, a dense inverse loses to sparse factors.
MAX_DENSE_ROWS = 300
# Each of our pivots passes over all the rows. Beyond this many, HiGHS gains by skipping most.
MAX_SPARSE_ROWS = 40_000
# A series of warm solves of a larger program can take long, though none of them pauses.
_UNCHECKED_ROWS = 200


class LPFailure(RuntimeError):
    """No back end found an optimum."""


class LinearProgram:
    """A series of `StandardForm`s that share a matrix, to which columns can be added.

    `basis` is any non-singular set of columns that includes the free ones and is never dropped.
    """

    def __init__(
        self, matrix: Columns, num_free: int, basis: Ints, solver: str, budget: Budget
    ) -> None:
        self.matrix = matrix
        self._num_free = num_free
        self._basis = basis
        self._solver = solver
        self._budget = budget
        self._backend: Backend | None = None
        # Roughly what the back end will hold.
        self.num_bytes = 8 * min(len(basis), MAX_DENSE_ROWS) ** 2 + 64 * len(matrix.rows) + 4096

    def add_columns(self, columns: Columns) -> None:
        self.matrix = self.matrix.joined(columns)

    def drop_columns(self, keep: Mask) -> None:
        """Drops the columns outside `keep`, which must hold the last solution's basis."""
        self.matrix = self.matrix.kept(keep)
        if self._backend is not None:
            self._backend.drop(keep)

    def solve(self, costs: Floats, rhs: Floats, slack: float = 0.0) -> Solution:
        """Solves from the last basis, or failing that from the first, or by another back end."""
        problem = StandardForm(self.matrix, self._num_free, costs, rhs, slack)
        if len(rhs) > _UNCHECKED_ROWS:
            self._budget.check()
        # A back end that a limit stops in mid-solve is not used again.
        warm, self._backend = self._backend, None
        if warm is not None and (solution := warm.solve(problem)) is not None:
            self._backend = warm
            return solution
        for attempt, backend in enumerate(self._fresh_backends()):
            self._budget.check()
            solution = backend.solve(problem)
            if solution is not None:
                # A fallback serves once: the next problem goes to the first choice again.
                self._backend = backend if attempt == 0 else None
                return solution
        self._budget.check()
        raise LPFailure(f"no LP back end solved a program of {len(rhs)} rows")

    def _fresh_backends(self) -> Iterator[Backend]:
        """New back ends, in the order in which they are tried."""
        if self._solver == "auto" and len(self._basis) <= MAX_DENSE_ROWS:
            yield DenseSimplex(self._basis, self._budget)
        elif self._solver == "auto" and len(self._basis) <= MAX_SPARSE_ROWS:
            yield (first := SparseSimplex(self._basis, self._budget))
            if first.is_outgrown:
                self._solver = "highs"
        for name in ("glop", "highs") if self._solver == "glop" else ("highs", "glop"):
            yield Highs(len(self._basis), self._budget) if name == "highs" else Glop(self._budget)
