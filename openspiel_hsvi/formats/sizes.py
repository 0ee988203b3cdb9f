"""Limits on a file's text. They are checked at the speed of C, before words become objects."""

from pathlib import Path

from openspiel_hsvi.errors import InputError

MAX_LINES = 20_000_000
_CHUNK = 2**20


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
