"""The storage of alpha vectors and points: for each stage a *sheet*, with a column for each.

All sheets lie in one array, so that a kernel can reach those of every stage. Kernels check no
index, so sheets that are read from a file raise `ValueError` unless they fit their graph.
"""

from typing import Any, NamedTuple

import numpy as np

from openspiel_hsvi.runtime import machine
from openspiel_hsvi.runtime.arrays import Document, Floats, Ints, offsets, ranges
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.runtime.compiled import borrowing, inlined
from openspiel_hsvi.runtime.tuple_views import by_reference

# The two bounds, as arguments of kernels and as rows of their arrays.
UPPER, LOWER = range(2)
# A bound that moves by less has only been rounded, so its sheet gets no column.
NOISE = 1e-13
# What rounding and the LPs of player 1's play may cost at a step, as a share of the values' size.
ERROR = 1e-12
# Pruning tests this many older columns for each new one, which spreads its cost evenly.
SUSPECTS = 5
_FIRST_ROOM = 4
_MANY_NUMBERS, _MOST_SPARE = 50_000, 100_000_000


@by_reference
class Sheets(NamedTuple):
    """The sheets of all stages.

    An alpha vector or a point is a column, so a sparse belief is priced along a few rows.
    """

    numbers: Floats
    # For each stage: where its sheet starts, its rows, its columns in use and in all, and the
    # column that pruning looks at next.
    shapes: Ints


FIRST, HEIGHT, COUNT, ROOM, CURSOR = range(5)


def no_sheets(num_stages: int) -> Sheets:
    return Sheets(np.zeros(1), np.zeros((num_stages, 5), np.int64))


def with_column(sheets: Sheets, stage: int, height: int, budget: Budget) -> Sheets:
    """The sheets, with a free column in that of `stage`. `numbers[0]` counts the numbers in use."""
    numbers, shapes = sheets
    first, _, count, room, cursor = shapes[stage].tolist()
    if count < room:
        return sheets
    # Small sheets double. Large ones grow by half, which wastes less.
    more = max(2 * room if height * room < _MANY_NUMBERS else room + (room + 1) // 2, _FIRST_ROOM)
    budget.reserve(8 * height * more)
    old = numbers[first : first + height * room].reshape(height, room)
    if numbers[0] + height * more >= len(numbers):
        numbers, shapes = _moved(sheets, stage, height * more, budget)
    start = int(numbers[0]) + 1
    numbers[start : start + height * more].reshape(height, more)[:, :room] = old
    numbers[0] += height * more
    shapes[stage] = start, height, count, more, cursor
    if old.size >= _MANY_NUMBERS and numbers is sheets.numbers:
        machine.discard_pages(old)
    return Sheets(numbers, shapes)


def _moved(sheets: Sheets, stage: int, wanted: int, budget: Budget) -> Sheets:
    """A copy with room for a new sheet of the stage. An interrupt leaves the original whole."""
    shapes, used = sheets.shapes.copy(), int(sheets.numbers[0])
    if used < 100 * _MANY_NUMBERS:
        budget.reserve(8 * used)
        numbers = np.zeros(2 * (1 + used + wanted))
        numbers[: 1 + used] = sheets.numbers[: 1 + used]
        return Sheets(numbers, shapes)
    # The sheets that have been outgrown are left behind.
    shapes[stage, ROOM] = 0
    sizes = shapes[:, HEIGHT] * shapes[:, ROOM]
    starts = 1 + offsets(sizes)
    budget.reserve(8 * starts[-1])
    # A move needs the memory twice. So it is rare: free room costs only addresses.
    needed = int(starts[-1]) + wanted
    numbers = np.zeros(needed + min(7 * needed, max(needed, _MOST_SPARE)))
    for moved in np.flatnonzero(sizes).tolist():
        first = shapes[moved, FIRST]
        numbers[starts[moved] : starts[moved + 1]] = sheets.numbers[first : first + sizes[moved]]
    numbers[0], shapes[:, FIRST] = starts[-1] - 1, starts[:-1]
    return Sheets(numbers, shapes)


def snapshot(sheets: Sheets) -> Sheets:
    """A copy without free room."""
    shapes, parts, start = sheets.shapes.copy(), [np.zeros(1)], 1
    for stage in np.flatnonzero(shapes[:, ROOM]).tolist():
        first, height, count, room, _ = shapes[stage].tolist()
        parts.append(sheets.numbers[first : first + height * room].reshape(height, room)[:, :count])
        shapes[stage] = start, height, count, count, 0
        start += height * count
    parts[0][0] = start - 1
    return Sheets(np.concatenate([part.ravel() for part in parts]), shapes)


@inlined
def sheet_of(sheets: Sheets, stage: int) -> Floats:
    """A stage's sheet, as a view of the shape (rows, room for columns)."""
    first, height = sheets.shapes[stage, FIRST], sheets.shapes[stage, HEIGHT]
    room = sheets.shapes[stage, ROOM]
    return sheets.numbers[first : first + height * room].reshape((height, room))


@borrowing
def next_suspect(sheets: Sheets, stage: int) -> int:
    """The column that pruning looks at next. The columns take turns."""
    shape = sheets.shapes[stage]
    shape[CURSOR] = (shape[CURSOR] + 1) % shape[COUNT]
    return shape[CURSOR]


@borrowing
def remove_column(sheets: Sheets, stage: int, column: int) -> None:
    """Overwrites a column with the last one."""
    sheet = sheet_of(sheets, stage)
    sheets.shapes[stage, COUNT] -= 1
    for row in range(len(sheet)):
        sheet[row, column] = sheet[row, sheets.shapes[stage, COUNT]]


@borrowing
def weigh(sheet: Floats, count: int, places: Ints, masses: Floats, totals: Floats) -> None:
    """Writes the product of a sparse belief with each of the first `count` columns to `totals`."""
    for j in range(count):
        totals[j] = 0.0
    for k in range(len(places)):
        row, mass = sheet[places[k]], masses[k]
        for j in range(count):
            totals[j] += mass * row[j]


def export_bound(bound: Any, *names: str) -> Document:
    """The named arrays of a bound, and its sheets."""
    return {name: getattr(bound, name) for name in names} | snapshot(bound.sheets)._asdict()


def sheets_in(saved: Document, heights: Ints) -> Sheets:
    """The sheets of a file, checked. `heights` has the rows that each stage's sheet must have."""
    numbers, shapes = saved["numbers"].copy(), saved["shapes"].copy()
    if not (
        (numbers.ndim, numbers.dtype) == (1, np.float64)
        and (shapes.shape, shapes.dtype) == ((len(heights), 5), np.int64)
        and (shapes >= 0).all()
        and (shapes[:, ROOM] <= len(numbers)).all()
        and numbers[0] == len(numbers) - 1
        and (shapes[:, COUNT] <= shapes[:, ROOM]).all()
    ):
        raise ValueError("its sheets are of another size")
    is_used = shapes[:, ROOM] > 0
    sizes = (shapes[:, HEIGHT] * shapes[:, ROOM])[is_used]
    is_packed = np.array_equal(np.append(shapes[is_used, FIRST], len(numbers)), 1 + offsets(sizes))
    if not (is_packed and np.array_equal(shapes[is_used, HEIGHT], heights[is_used])):
        raise ValueError("its sheets are of another size")
    return Sheets(numbers, shapes)


def row_of_sheets(sheets: Sheets, row: int) -> tuple[Floats, Ints]:
    """One row of every sheet, and the stage of each number. A row below 0 counts from the last."""
    shapes = sheets.shapes
    firsts = shapes[:, FIRST] + (row + (row < 0) * shapes[:, HEIGHT]) * shapes[:, ROOM]
    stages = np.arange(len(shapes)).repeat(shapes[:, COUNT])
    return sheets.numbers[ranges(firsts, shapes[:, COUNT])], stages


def restored(bound: Any, saved: Document, heights: Ints, *names: str) -> Any:
    """The bound with its sheets and the named arrays taken from a file, once they are checked."""
    for name in names:
        require_saved_array(saved[name], getattr(bound, name).shape)
    sheets = sheets_in(saved, heights)
    return bound._replace(sheets=sheets, **{name: saved[name].copy() for name in names})


def require_saved_array(array: np.ndarray, shape: tuple[int, ...]) -> None:
    if (array.shape, array.dtype) != (shape, np.float64) or not np.isfinite(array).all():
        raise ValueError(f"an array of the shape {array.shape} holds no {shape} finite numbers")
