"""Limits on a file, checked before its words become objects and its wildcards become tables."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from openspiel_hsvi.formats.text import MAX_FILE_BYTES, chunks_of, format_suffix
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.runtime.errors import InputError

MAX_LINES = 20_000_000
_CHUNK, _FEW_BYTES = 2**20, 200_000
_IS_GAP = np.isin(np.arange(256), list(b" \t\r\n,;"))
# About the least that it takes to write out a model's tables and names, and to check them.
_BYTES_PER_ENTRY, _SECONDS_PER_ENTRY, _SECONDS_PER_STATE = 100, 5e-7, 2e-6
BYTES_PER_LISTED = 160  # for an entry of a table that a file lists, or writes with wildcards


class _Cost(NamedTuple):
    """The measured memory and time of parsing a file, where the parser checks no budget."""

    bytes_per_byte: float
    bytes_per_word: float = 0.0
    seconds_per_word: float = 0.0


# Model files are parsed under the budget, so only their text counts here.
_TEXT, _SHEET, _LINES = _Cost(3), _Cost(6, 115, 4e-7), _Cost(3, 13, 5e-8)
_COSTS = {
    ".csv": _SHEET,
    ".tsv": _SHEET,
    ".nfg": _Cost(2, 40, 6e-7),
    ".efg": _Cost(4, 45, 1e-6),
    ".osposg": _LINES,
    ".posg": _LINES,
}


def afford_reading(path: Path, budget: Budget) -> None:
    """Raises `OutOfBudget` unless the limits leave room to read the file."""
    size = words = 0
    for chunk in chunks_of(path):
        if (size := size + len(chunk)) > MAX_FILE_BYTES:
            return  # Its reader refuses it.
        is_gap = _IS_GAP[np.frombuffer(chunk, np.uint8)]
        words += int(np.count_nonzero(is_gap[:-1] > is_gap[1:]))
    if size > _FEW_BYTES:
        cost = _COSTS.get(format_suffix(path), _TEXT)
        num_bytes = cost.bytes_per_byte * size + cost.bytes_per_word * words
        budget.reserve(num_bytes, f"its file has {words:,} words")
        budget.afford_seconds(cost.seconds_per_word * words)


def afford_model(
    budget: Budget, num_states: int, num_entries: int, bytes_per_entry: int = _BYTES_PER_ENTRY
) -> None:
    budget.reserve(bytes_per_entry * num_entries, f"its tables have {num_entries:,} entries")
    budget.afford_seconds(_SECONDS_PER_STATE * num_states + _SECONDS_PER_ENTRY * num_entries)


def require_lines(text: str, path: Path, limit: int = MAX_LINES) -> None:
    if text.count("\n") > limit:
        raise InputError(f"{path} has more than the limit of {limit:,} lines. Use a smaller game.")


def has_more_words(text: str, limit: int) -> bool:
    """Whether white space divides the text into more than `limit` words."""
    if len(text) <= 2 * limit:
        return False
    count = 0
    for start in range(0, len(text), _CHUNK):
        is_cut = start > 0 and not (text[start - 1].isspace() or text[start].isspace())
        count += len(text[start : start + _CHUNK].split()) - is_cut
        if count > limit:
            return True
    return False
