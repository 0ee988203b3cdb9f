"""The entries, rows and matrices of T, O and R statements."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from openspiel_hsvi.formats.header import probability
from openspiel_hsvi.formats.overlay import Overlay
from openspiel_hsvi.formats.statements import ANY, Word
from openspiel_hsvi.runtime.errors import InputError


def write_numbers(
    table: Overlay,
    place: list[int],
    data: Sequence[Word],
    parse: Callable[[Word], float],
    line: int,
    form: str,
) -> None:
    """Writes the entry, the row or the matrix whose place starts with `place`.

    `form` shows a single entry, for the message that the count is wrong.
    """
    shape = table.shape[len(place) :]
    if len(data) != math.prod(shape):
        wanted = f"{math.prod(shape):,} numbers" if shape else "one number"
        raise InputError(
            f"the last field must be followed by {wanted}, and is followed by {len(data):,} "
            f"words. Check those, and the colons: one entry is {form}."
        )
    if shape:
        table.write(place + [ANY] * len(shape), 0.0, line)
    for inner, word in zip(np.ndindex(shape), data, strict=True):
        value = parse(word)
        if value != 0 or not shape:
            table.write([*place, *inner], value, word.line)


def write_probabilities(
    table: Overlay, place: list[int], data: Sequence[Word], row_axes: int, line: int, form: str
) -> None:
    """The same for a table of distributions over its last `row_axes` axes, with the shortcuts."""
    rest, columns = table.shape[len(place) :], table.shape[-row_axes:]
    shortcut = data[0].text.lower() if len(data) == 1 and rest else None
    if shortcut == "uniform":
        table.write(place + [ANY] * len(rest), 1 / math.prod(columns), line)
    elif shortcut == "identity":
        if len(rest) != 1 + row_axes or rest[0] != math.prod(columns):
            raise InputError(
                "identity stands for a square matrix, and this is none. Give the numbers."
            )
        table.write(place + [ANY] * len(rest), 0.0, line)
        rows = np.arange(rest[0])
        table.write_many(place, [rows, *np.unravel_index(rows, columns)], np.ones(len(rows)), line)
    else:
        write_numbers(table, place, data, probability, line, form)
