"""A growing table for each stage, laid out so that a kernel can reach those of all stages."""

from typing import NamedTuple

import numpy as np

from openspiel_hsvi.arrays import Floats, Ints
from openspiel_hsvi.budget import Budget
from openspiel_hsvi.compiled import borrowing, inlined
from openspiel_hsvi.tuple_views import by_reference

# The two bounds, as arguments of kernels and as rows of their arrays.
UPPER, LOWER = range(2)
# A bound that moves by less has only been rounded, so its sheet gets no column.
NOISE = 1e-13
# Pruning looks at so many older columns for each new one. That keeps up, and no step stalls.
SUSPECTS = 5
_FIRST_ROOM = 4


@by_reference
class Sheets(NamedTuple):
    """An alpha vector or a point is a column, so a sparse belief is priced along a few rows."""

    numbers: Floats
    # For each stage: where its sheet starts, its rows, its columns in use and in all, and the
    # column that pruning looks at next.
    shapes: Ints


FIRST, HEIGHT, COUNT, ROOM, CURSOR = range(5)


def no_sheets(num_stages: int) -> Sheets:
    return Sheets(np.zeros(1), np.zeros((num_stages, 5), np.int64))


def with_column(sheets: Sheets, stage: int, height: int, budget: Budget) -> Sheets:
    """The sheets, with a free column in the stage's. `numbers[0]` counts the numbers in use."""
    numbers, shapes = sheets
    first, _, count, room, cursor = shapes[stage].tolist()
    if count < room:
        return sheets
    start, more = int(numbers[0]) + 1, max(2 * room, _FIRST_ROOM)
    budget.reserve(8 * height * more)
    if start + height * more > len(numbers):
        budget.reserve(8 * start)
        numbers = np.zeros(2 * (start + height * more))
        numbers[:start] = sheets.numbers[:start]
        shapes = shapes.copy()  # The old sheets stay whole if this is interrupted.
    old = numbers[first : first + height * room].reshape(height, room)
    numbers[start : start + height * more].reshape(height, more)[:, :room] = old
    numbers[0] += height * more
    shapes[stage] = start, height, count, more, cursor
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
    sheet = sheet_of(sheets, stage)
    sheets.shapes[stage, COUNT] -= 1
    for row in range(len(sheet)):
        sheet[row, column] = sheet[row, sheets.shapes[stage, COUNT]]


@borrowing
def weigh(sheet: Floats, count: int, places: Ints, masses: Floats, totals: Floats) -> None:
    """The product of a sparse belief with each of the first `count` columns."""
    for j in range(count):
        totals[j] = 0.0
    for k in range(len(places)):
        row, mass = sheet[places[k]], masses[k]
        for j in range(count):
            totals[j] += mass * row[j]
