"""The arrays of the bounds on beliefs, for policy files and checkpoints."""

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
from openspiel_hsvi.arrays import Document


def export_bound(bound: Any, *names: str) -> Document:
    """The named arrays of a bound, and its sheets."""
    return {name: getattr(bound, name) for name in names} | snapshot(bound.sheets)._asdict()


def sheets_in(saved: Document, num_stages: int) -> Sheets:
    """Kernels check no index, so sheets that do not fit raise `ValueError` here."""
    numbers, shapes = saved["numbers"].copy(), saved["shapes"].copy()
    ends = shapes[:, FIRST] + shapes[:, HEIGHT] * shapes[:, ROOM]
    is_within = (shapes >= 0).all() and (ends <= len(numbers)).all()
    if (
        shapes.shape != (num_stages, 5)
        or not is_within
        or (shapes[:, COUNT] > shapes[:, ROOM]).any()
    ):
        raise ValueError("its sheets are of another size")
    return Sheets(numbers, shapes)


def restored(bound: Any, saved: Document, *names: str) -> Any:
    """The bound with the saved sheets, and the saved arrays in place of those of their shapes."""
    for name in names:
        require_shape(saved[name], getattr(bound, name).shape)
    sheets = sheets_in(saved, len(bound.sheets.shapes))
    return bound._replace(sheets=sheets, **{name: saved[name].copy() for name in names})


def require_shape(array: np.ndarray, shape: tuple[int, ...]) -> None:
    if array.shape != shape:
        raise ValueError(f"an array has the shape {array.shape}, and not {shape}")
