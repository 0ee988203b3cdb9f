"""Limits on a file, checked before its words become objects and its wildcards become tables."""

from pathlib import Path

from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.runtime.errors import InputError

MAX_LINES = 20_000_000
_CHUNK = 2**20
# About the least that it takes to write out a model's tables and names, and to check them.
_BYTES_PER_ENTRY, _SECONDS_PER_ENTRY, _SECONDS_PER_STATE = 100, 5e-7, 2e-6
BYTES_PER_LISTED = 160  # for an entry of a table that a file lists, or writes with wildcards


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
