"""The array types that the numerical code passes around."""

import itertools
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

# One integer and one float type throughout, so that each kernel is compiled once.
Ints = NDArray[np.int64]
Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]

# What goes into a file: whatever JSON holds, and arrays.
Document = dict[str, Any]
Size = TypeVar("Size", int, Ints)
Record = TypeVar("Record", bound=tuple)


class Sparse(NamedTuple):
    """A matrix as a list of entries. Entries at the same place add up.

    Stages have thousands of tiny matrices, for which SciPy's classes cost more than the arithmetic.
    """

    rows: Ints
    columns: Ints
    values: Floats  # (entries,), or (entries, k) for k matrices with one pattern

    def transposed(self) -> "Sparse":
        return Sparse(self.columns, self.rows, self.values)

    def select(self, entries: NDArray | slice) -> "Sparse":
        return Sparse(self.rows[entries], self.columns[entries], self.values[entries])

    def scaled(self, factor: float) -> "Sparse":
        return Sparse(self.rows, self.columns, self.values * factor)

    def shifted(self, row: int, column: int) -> "Sparse":
        """The matrix as a block whose first entry is at (`row`, `column`)."""
        return Sparse(self.rows + row, self.columns + column, self.values)

    def times(self, vector: Floats, num_rows: int) -> Floats:
        return sum_by(self.rows, self.values * vector[self.columns], num_rows)

    def summed(self) -> "Sparse":
        """The same matrix with one entry for each non-zero place, in row-major order."""
        width = int(self.columns.max(initial=0)) + 1
        places = self.rows * width + self.columns
        order = places.argsort(kind="stable")
        starts = run_starts(places[order])
        values = np.add.reduceat(self.values[order], starts)
        entries = order[starts[values != 0]]
        return Sparse(self.rows[entries], self.columns[entries], values[values != 0])

    def pulled_back(self, mapping: "Sparse") -> "Sparse":
        """The product `mapping.T @ self`, for a `mapping` that is sorted by row."""
        first = mapping.rows.searchsorted(self.rows)
        counts = mapping.rows.searchsorted(self.rows, side="right") - first
        entries, mapped = np.arange(len(counts)).repeat(counts), ranges(first, counts)
        values = np.ascontiguousarray((self.values[entries].T * mapping.values[mapped]).T)
        return Sparse(mapping.columns[mapped], self.columns[entries], values)


def diagonal(size: int, value: float = 1.0) -> Sparse:
    return Sparse(np.arange(size), np.arange(size), np.full(size, value))


def added(matrices: Sequence[Sparse]) -> Sparse:
    """The sum of one or more matrices."""
    return Sparse(*(np.concatenate(part) for part in zip(*matrices, strict=True)))


def sum_by(groups: Ints, values: Floats, num_groups: int) -> Floats:
    """The sum of `values` in each group."""
    return np.bincount(groups, values, num_groups).astype(np.float64, copy=False)


def offsets(counts: Ints | Sequence[int]) -> Ints:
    """Where consecutive runs of the given lengths start, and where the last one ends."""
    result = np.zeros(len(counts) + 1, np.int64)
    np.add.accumulate(counts, dtype=np.int64, out=result[1:])
    return result


def ranges(firsts: Ints, counts: Ints) -> Ints:
    """The concatenation of `range(first, first + count)` for each pair."""
    starts = offsets(counts)
    return np.arange(starts[-1]) + (firsts - starts[:-1]).repeat(counts)


def run_starts(keys: Ints) -> Ints:
    """Where each run of equal keys starts."""
    is_first = np.empty(len(keys), bool)
    is_first[:1], is_first[1:] = True, keys[1:] != keys[:-1]
    return is_first.nonzero()[0]


def row_keys(columns: Iterable[Ints], sizes: Iterable[int]) -> Ints:
    """A key for each row of a table, which sorts as the rows do. Column k is below `sizes[k]`."""
    keys, span = np.zeros(1, np.int64), 1
    for column, size in zip(columns, sizes, strict=True):
        if span * int(size) >= 2**63:
            distinct, keys = np.unique(keys, return_inverse=True)
            span = len(distinct)
        keys, span = keys * size + column, span * int(size)
    return keys


def with_room(array: NDArray, size: int) -> NDArray:
    """`array`, or a longer copy if it is shorter than `size`. Doubling keeps appends cheap."""
    if size <= len(array):
        return array
    longer = np.zeros(2 * size, array.dtype)
    longer[: len(array)] = array
    return longer


def ragged(rows: Sequence[NDArray]) -> Document:
    values = np.concatenate(rows) if rows else np.zeros(0, np.int64)
    return {"starts": offsets([len(row) for row in rows]), "values": values}


def rows_of(saved: Document) -> list[NDArray]:
    """The inverse of `ragged`."""
    values, starts = saved["values"], saved["starts"]
    if (
        values.ndim != 1
        or starts[0] < 0
        or starts[-1] != len(values)
        or (np.diff(starts) < 0).any()
    ):
        raise ValueError("the rows of a ragged array do not cover it")
    return [values[first:end] for first, end in itertools.pairwise(starts.tolist())]


def columns_of(records: Sequence[Any]) -> Document:
    """Named tuples of arrays, as a ragged array for each field."""
    fields = records[0]._fields if records else ()
    return dict(zip(fields, map(ragged, zip(*records, strict=True)), strict=True))


def records_of(kind: type[Record], saved: Document) -> list[Record]:
    """The inverse of `columns_of`."""
    fields: tuple[str, ...] = kind._fields  # type: ignore[attr-defined]
    columns = [rows_of(saved[name]) for name in fields] if fields[0] in saved else []
    return [kind(*row) for row in zip(*columns, strict=True)]
