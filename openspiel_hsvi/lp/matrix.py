"""What every LP back end is given, and what it gives back."""

from typing import NamedTuple, Protocol

import numpy as np

from openspiel_hsvi.arrays import Floats, Ints, Mask, Sparse, offsets, ranges


class Columns(NamedTuple):
    """A matrix in compressed sparse columns."""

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

    def joined(self, other: "Columns") -> "Columns":
        return Columns(
            np.concatenate([self.starts[:-1], self.starts[-1] + other.starts]),
            np.concatenate([self.rows, other.rows]),
            np.concatenate([self.values, other.values]),
        )

    def kept(self, keep: Mask) -> "Columns":
        counts = np.diff(self.starts)[keep]
        entries = ranges(self.starts[:-1][keep], counts)
        return Columns(offsets(counts), self.rows[entries], self.values[entries])


class Problem(NamedTuple):
    """Minimise `costs @ z` subject to `matrix @ z = rhs`, and `z >= 0` after `num_free` columns."""

    matrix: Columns
    num_free: int
    costs: Floats  # of the first columns; the others cost nothing
    rhs: Floats
    slack: float = 0.0  # by how much values and reduced costs may be negative, if that saves time


class Solution(NamedTuple):
    primal: Floats  # (columns,)
    duals: Floats  # (rows,)
    basis: Ints  # the columns that the back end needs for its next warm start
    tolerance: float  # by how much a reduced cost may be negative


class Backend(Protocol):
    """Solves a series of problems. Between calls, columns are appended or announced as dropped."""

    def solve(self, problem: Problem) -> Solution | None:
        """An optimal solution, or None if none was found."""

    def drop(self, keep: Mask) -> None:
        """Forgets the columns outside `keep`. None of them is in the last solution's basis."""
