"""The checks that every model makes of its arrays and its names."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from openspiel_hsvi.models.limits import require_entries, require_set_size
from openspiel_hsvi.runtime.arrays import Floats, Ints, Sparse, row_keys, run_starts, sum_by
from openspiel_hsvi.runtime.errors import InputError

Names = tuple[str, ...]

# Files round their probabilities. A sum that is this close to 1 is renormalised.
SUM_TOLERANCE = 1e-4
# A sum that is this close is left alone, so that renormalising twice changes nothing.
_ROUNDING = 1e-14


class BadRow(InputError):
    """Row `row` of the table `table` is refused. A reader adds the line that wrote it."""

    def __init__(self, message: str, table: str = "", row: tuple[int, ...] = ()) -> None:
        super().__init__(message)
        self.table, self.row = table, row


def dense(name: str, array: Any) -> Floats:
    if sparse.issparse(array):
        require_entries(math.prod(array.shape), f"entries of {name}")
        array = array.toarray()
    try:
        if np.iscomplexobj(array):
            raise TypeError
        numbers = np.array(array, np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{name} is not an array of real numbers. Pass one.") from None
    except OverflowError:
        raise InputError(f"{name} has too large a number. Scale it down.") from None
    if not np.isfinite(numbers).all():
        raise InputError(f"{name} has an entry that is not finite. Give it finite numbers.")
    return numbers


def matrix_of(entries: Sparse, shape: tuple[int, ...]) -> sparse.csr_array:
    return sparse.csr_array((entries.values, (entries.rows, entries.columns)), shape)


def entries_of(matrix: Any) -> Sparse:
    table = sparse.coo_array(matrix)
    return Sparse(table.row.astype(np.int64), table.col.astype(np.int64), table.data)


def sorted_table(name: str, array: Any, axes: str) -> sparse.coo_array:
    """The array as a sparse table, sorted and without zeros, after checking its axes."""
    if not sparse.issparse(array):
        array = dense(name, array)
    if array.ndim != len(axes.split()) or 0 in array.shape:
        raise InputError(f"{name} has the shape {array.shape}. Give it the axes ({axes}).")
    require_set_size(max(array.shape), f"places on one axis of {name}")
    table = sparse.coo_array(array)
    require_entries(table.nnz, f"entries of {name}")
    values, places = dense(name, table.data), np.array(table.coords)
    keys = row_keys(places, table.shape)
    if (keys[1:] <= keys[:-1]).any():
        order = keys.argsort(kind="stable")
        starts = run_starts(keys[order])
        values, places = np.add.reduceat(values[order], starts), places[:, order[starts]]
    if not values.all():
        values, places = values[values != 0], places[:, values != 0]
    return sparse.coo_array((values, tuple(places)), table.shape)


def require_shape(name: str, shape: tuple[int, ...], wanted: tuple[int, ...]) -> None:
    if shape != wanted:
        raise InputError(
            f"{name} has the shape {shape}. To match the states and actions, give it {wanted}."
        )


def normalised_rows(
    table: sparse.coo_array, depth: int, name: str, describe: Callable[[str, tuple[int, ...]], str]
) -> sparse.coo_array:
    """Normalises a table whose first `depth` axes pick a distribution over the others."""
    shape = table.shape[:depth]
    rows = np.zeros(table.nnz, np.int64)
    if depth:
        rows = np.ravel_multi_index(table.coords[:depth], shape)

    def refuse(row: int, fault: str) -> BadRow:
        place = tuple(map(int, np.unravel_index(row, shape)))
        return BadRow(f"{describe(name, place)} {fault}", name, place)

    normalise_rows(table.data, rows, math.prod(shape), refuse)
    return table


def normalise_rows(
    values: Floats, rows: Ints, num_rows: int, refuse: Callable[[int, str], BadRow]
) -> None:
    """Makes each row's values sum to 1, in place. `refuse` words the fault of a row."""
    sums = sum_by(rows, values, num_rows)
    for entry in np.flatnonzero(values < 0)[:1]:
        raise refuse(rows[entry], f"include {values[entry]:g}. None may be negative.")
    for row in np.flatnonzero(np.abs(sums - 1) > SUM_TOLERANCE + _ROUNDING)[:1]:
        if sums[row] == 0:
            raise refuse(row, "are all zero. Give them probabilities that sum to 1.")
        raise refuse(row, f"sum to {sums[row]:.6g}, not 1. Correct them.")
    rounding = np.maximum(_ROUNDING, np.finfo(float).eps * np.bincount(rows))
    values /= np.where(np.abs(sums - 1) > rounding, sums, 1.0)[rows]


def checked_names(names: Sequence[str] | None, size: int, members: str) -> Names:
    if names is None:
        return tuple(map(str, range(size)))
    given = () if isinstance(names, str) or not np.iterable(names) else tuple(names)
    are_text = all(isinstance(name, str) and name for name in given)
    if not (are_text and len(given) == len(set(given)) == size):
        raise InputError(f"there are {size} {members}. Give them {size} different names, as text.")
    return tuple(map(str, given))


def names_by_player(
    names: Sequence[Sequence[str]] | None, sizes: Sequence[int], members: str
) -> tuple[Names, ...]:
    if names is not None and not (np.iterable(names) and len(names) == 2):
        raise InputError(f"the names of the {members} must be two lists, one for each player.")
    return tuple(
        checked_names(
            None if names is None else names[player], size, f"{members} of player {player}"
        )
        for player, size in enumerate(sizes)
    )
