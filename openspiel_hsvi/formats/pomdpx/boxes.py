"""A table that is written box by box, where a later box overwrites an earlier one."""

import math
import operator
from collections import defaultdict

import numpy as np

from openspiel_hsvi.models.limits import MAX_ENTRIES, require_entries
from openspiel_hsvi.runtime.arrays import Floats, Ints
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.runtime.errors import InputError

MAX_WRITTEN = 500_000_000  # cells, over all the tables of a file
MAX_CELLS = 10**18  # of one table, whose cells are numbered in 64 bits
_MOST_DENSE_CELLS, _MOST_DENSE_AXES = MAX_ENTRIES, 32
# A cell that is listed takes as long as so many that are filled in.
LISTED = 25
_BYTES_PER_LISTED = 50

# For each axis one place, or None for all.
Box = tuple[int | None, ...]


class Work:
    """Counts the cells that a file stands for, so that a short one cannot take long."""

    def __init__(self, budget: Budget) -> None:
        self.budget, self._cells = budget, 0

    def spend(self, cells: int, num_bytes: int = 0) -> None:
        self._cells += cells
        if self._cells > MAX_WRITTEN:
            raise InputError(
                f"with their wildcards written out, the tables pass the limit of {MAX_WRITTEN:,} "
                "cells. Give them fewer parents, or fewer entries that overlap."
            )
        self.budget.afford(num_bytes)


class Boxes:
    """Cells are numbered in row-major order. A small table is filled in, and a large one listed."""

    def __init__(self, shape: tuple[int, ...], work: Work) -> None:
        self._shape, self._work, size = shape, work, math.prod(shape)
        if size > MAX_CELLS:
            raise InputError(
                f"the table has more than the limit of {MAX_CELLS:.0e} cells. Use fewer parents."
            )
        self._strides = [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
        self._dense: Floats | None = None
        if size <= _MOST_DENSE_CELLS and len(shape) <= _MOST_DENSE_AXES:
            work.spend(4 * size, 8 * size)
            self._dense = np.zeros(shape)
        self._cells: list[Ints] = []
        self._values: list[Floats] = []
        self._count = 0
        # The boxes of one cell, each with the number of larger ones before it, and its value.
        self._singles: dict[int, tuple[int, float]] = {}
        # By the axes that a box fixes, and then by its first cell: the latest such box.
        self._latest: dict[tuple[int, ...], dict[int, int]] = defaultdict(dict)

    def fill(self, box: Box, values: Floats | float, cycled: tuple[int, ...] = ()) -> None:
        """`values` runs through the `cycled` axes in row-major order, and repeats along others."""
        if self._dense is None and None not in box:
            cell = sum(map(operator.mul, box, self._strides))
            self._singles[cell] = len(self._cells), float(values)
        elif self._dense is None:
            places = np.flatnonzero(values)
            self._list(box, cycled, places, np.ravel(values)[places])
        elif None not in box:
            self._dense[box] = values
        else:
            view = self._dense[tuple(slice(None) if place is None else place for place in box)]
            self._work.spend(view.size if box[-1] is None else 4 * view.size)
            axes = (axis for axis, place in enumerate(box) if place is None)
            view[...] = np.reshape(values, [self._shape[k] if k in cycled else 1 for k in axes])

    def fill_identity(self, box: Box, cycled: tuple[int, ...], side: int) -> None:
        """The `cycled` axes make a square matrix."""
        if self._dense is None:
            self._list(box, cycled, np.arange(side) * (side + 1), np.ones(side))
        else:
            self.fill(box, np.eye(side), cycled)

    def entries(self) -> tuple[Ints, Floats]:
        """The cells that are not zero, in ascending order, and their values."""
        if self._dense is not None:
            count = int(np.count_nonzero(self._dense))
            self._work.spend(10 * count, 16 * count)
            cells = np.flatnonzero(self._dense)
            return cells, self._dense.ravel()[cells]
        self._work.spend(LISTED * (self._count + len(self._singles)) * len(self._latest) // 4)
        singles = np.array(list(self._singles), np.int64)
        times, own_values = np.reshape(list(self._singles.values()), (-1, 2)).T
        cells = np.concatenate([singles, *self._cells])
        values = np.concatenate([own_values, *self._values])
        writers = np.repeat(np.arange(len(self._cells)), list(map(len, self._cells)))
        writers = np.append(times - 0.5, writers)
        is_kept = np.ones(len(cells), bool)
        for axes, boxes in self._latest.items():
            self._work.budget.check()
            firsts, numbers = np.array(sorted(boxes.items())).T
            own = np.zeros(len(cells), np.int64)
            for axis in axes:
                own += cells // self._strides[axis] % self._shape[axis] * self._strides[axis]
            found = firsts.searchsorted(own).clip(max=len(firsts) - 1)
            is_kept &= (firsts[found] != own) | (numbers[found] <= writers)
        # A single cell that no later box covers is its cell's last writer, be it with 0.
        is_kept[len(singles) :] &= ~np.isin(cells[len(singles) :], singles[is_kept[: len(singles)]])
        is_kept &= values != 0
        order = cells[is_kept].argsort(kind="stable")
        return cells[is_kept][order], values[is_kept][order]

    def _list(self, box: Box, cycled: tuple[int, ...], places: Ints, values: Floats) -> None:
        fixed = {axis: place for axis, place in enumerate(box) if place is not None}
        first = sum(place * self._strides[axis] for axis, place in fixed.items())
        repeated = [axis for axis in range(len(box)) if axis not in fixed and axis not in cycled]
        repeats = math.prod(self._shape[axis] for axis in repeated)
        self._count += (count := len(places) * repeats)
        require_entries(self._count, "entries of a table, with its wildcards written out,")
        self._work.spend(LISTED * count // 4, _BYTES_PER_LISTED * count)
        cells = np.full(len(places), first)
        for axis in reversed(cycled):
            places, digits = np.divmod(places, self._shape[axis])
            cells += digits * self._strides[axis]
        for axis in repeated if count else ():
            cells = np.add.outer(cells, np.arange(self._shape[axis]) * self._strides[axis]).ravel()
        self._latest[tuple(fixed)][first] = len(self._cells)
        self._cells.append(cells)
        self._values.append(values.repeat(repeats) if count else values)
