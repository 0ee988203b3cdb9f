"""The arrays of the bounds on beliefs, for policy files and checkpoints.

Kernels check no index, so whatever does not fit its graph raises `ValueError` here.
"""

from typing import Any

import numpy as np

from openspiel_hsvi.algorithms.hsvi.beliefs.sheets import (
    COUNT,
    FIRST,
    HEIGHT,
    ROOM,
    Sheets,
    snapshot,
)
from openspiel_hsvi.runtime.arrays import Document, Floats, Ints, offsets, ranges


def export_bound(bound: Any, *names: str) -> Document:
    """The named arrays of a bound, and its sheets."""
    return {name: getattr(bound, name) for name in names} | snapshot(bound.sheets)._asdict()


def sheets_in(saved: Document, heights: Ints) -> Sheets:
    """`heights` has the rows that each stage's sheet must have."""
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


def row_of(sheets: Sheets, row: int) -> tuple[Floats, Ints]:
    """One row of every sheet, and the stage of each number. A row below 0 counts from the last."""
    shapes = sheets.shapes
    firsts = shapes[:, FIRST] + (row + (row < 0) * shapes[:, HEIGHT]) * shapes[:, ROOM]
    stages = np.arange(len(shapes)).repeat(shapes[:, COUNT])
    return sheets.numbers[ranges(firsts, shapes[:, COUNT])], stages


def restored(bound: Any, saved: Document, heights: Ints, *names: str) -> Any:
    """The bound with the saved sheets, and the saved arrays in place of those of their shapes."""
    for name in names:
        require_shape(saved[name], getattr(bound, name).shape)
    sheets = sheets_in(saved, heights)
    return bound._replace(sheets=sheets, **{name: saved[name].copy() for name in names})


def require_shape(array: np.ndarray, shape: tuple[int, ...]) -> None:
    if (array.shape, array.dtype) != (shape, np.float64) or not np.isfinite(array).all():
        raise ValueError(f"an array of the shape {array.shape} holds no {shape} finite numbers")
