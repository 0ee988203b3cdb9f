"""The types that the LP back ends share.

A `StandardForm` is one of a series that a `Backend` solves from a warm start. A `SparseProgram` has
general bounds, and is solved once.
"""

from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from openspiel_hsvi.runtime.arrays import Floats, Ints, Mask, Sparse, offsets, ranges
from openspiel_hsvi.runtime.errors import SolverError


class Columns(NamedTuple):
    """A matrix in compressed sparse columns. Entries that share a row and a column add up."""

    starts: Ints  # (columns + 1,)
    rows: Ints
    values: Floats

    @classmethod
    def of(cls, matrix: Sparse, num_columns: int) -> "Columns":
        columns, rows, values = matrix.transposed().summed()
        return cls(offsets(np.bincount(columns, minlength=num_columns)), rows, values)

    @property
    def num_columns(self) -> int:
        return len(self.starts) - 1

    def summed(self, num_rows: int, first: int = 0) -> sparse.csc_array:
        """The columns from `first` on, with one entry for each place, as the libraries demand."""
        starts = self.starts[first:]
        entries, shape = slice(starts[0], starts[-1]), (num_rows, len(starts) - 1)
        parts = self.values[entries], self.rows[entries], starts - starts[0]
        matrix = sparse.csc_array(parts, shape, copy=True)
        matrix.sum_duplicates()
        return matrix

    def joined(self, other: "Columns") -> "Columns":
        """This matrix, with the columns of `other` appended."""
        return Columns(
            np.concatenate([self.starts[:-1], self.starts[-1] + other.starts]),
            np.concatenate([self.rows, other.rows]),
            np.concatenate([self.values, other.values]),
        )

    def kept(self, keep: Mask) -> "Columns":
        """The columns that `keep` marks."""
        counts = np.diff(self.starts)[keep]
        entries = ranges(self.starts[:-1][keep], counts)
        return Columns(offsets(counts), self.rows[entries], self.values[entries])


class StandardForm(NamedTuple):
    """Minimise `costs @ z` subject to `matrix @ z = rhs`, and `z >= 0` after `num_free` columns."""

    matrix: Columns
    num_free: int
    costs: Floats  # of the first columns; the others cost nothing
    rhs: Floats
    slack: float = 0.0  # by how much values and reduced costs may be negative, if that saves time

    @property
    def max_pivots(self) -> int:
        """The iteration limit of HiGHS and GLOP. A solve that needs more is cycling."""
        return 10_000 + 50 * (len(self.rhs) + self.matrix.num_columns)


class Solution(NamedTuple):
    """An optimal basic solution of a `StandardForm`."""

    primal: Floats  # (columns,)
    duals: Floats  # (rows,)
    basis: Ints  # the columns that the back end needs for its next warm start
    tolerance: float  # by how much a reduced cost may be negative


class Backend(Protocol):
    """Solves a series of problems. Between calls, columns are appended or announced as dropped."""

    def solve(self, problem: StandardForm) -> Solution | None:
        """An optimal solution, or None if none was found."""

    def drop(self, keep: Mask) -> None:
        """Forgets the columns outside `keep`. None of them is in the last solution's basis."""


class SparseProgram(NamedTuple):
    """Minimise `costs @ z` subject to `least <= matrix @ z <= most` and `lower <= z <= upper`."""

    costs: Floats
    matrix: sparse.csr_array
    least: Floats
    most: Floats
    lower: Floats
    upper: Floats


class Optimum(NamedTuple):
    """An optimal solution of a `SparseProgram`."""

    primal: Floats
    duals: Floats  # the slope of the optimal cost in each row's bound


class Infeasible(SolverError):
    """The program has no feasible point."""


class Unbounded(SolverError):
    """The program's cost has no lower bound."""
