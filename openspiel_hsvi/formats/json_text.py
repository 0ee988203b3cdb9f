"""Reading JSON within limits, so that no small file can take much memory or time.

The limits on expansion grow with the file's size on disk, so a file that is simply large passes.
"""

import json
from collections import Counter
from pathlib import Path
from typing import Any

from openspiel_hsvi.formats.text import read_text, without_collection
from openspiel_hsvi.runtime import machine
from openspiel_hsvi.runtime.errors import InputError, shortened

MAX_DEPTH = 32
MAX_BYTES = 4 * 2**30  # of the text
# A gzipped file may unpack to this many bytes and values, or to so many for each of its own bytes.
FREE_BYTES, BYTES_PER_BYTE = 2**28, 100
FREE_VALUES, VALUES_PER_BYTE = 20_000_000, 10
_MAX_WHOLE = 2**63
# What Python takes, with the copies that checking a file makes.
_MEMORY_PER_BYTE, _MEMORY_PER_VALUE = 4, 80


def read_object(path: Path) -> dict[str, Any] | None:
    """The file's JSON object, or None if it holds another value."""
    try:
        size = path.stat().st_size
    except (OSError, ValueError):
        size = 0  # Reading it says why.
    require_memory(_MEMORY_PER_BYTE * min(size, MAX_BYTES), path)
    limit = min(max(FREE_BYTES, BYTES_PER_BYTE * size), MAX_BYTES)
    text = read_text(path, int(min(limit, machine.bytes_free() / _MEMORY_PER_BYTE + 2**20)))
    count = sum(map(text.count, ",[{"))
    if count > (limit := max(FREE_VALUES, VALUES_PER_BYTE * size)):
        raise InputError(
            f"{path} unpacks to {count:,} values, and the limit for its size is {limit:,}. "
            "If it is sound, unpack it first."
        )
    require_memory(_MEMORY_PER_BYTE * len(text) + _MEMORY_PER_VALUE * count, path)
    content = _parsed(text, path)
    if not isinstance(content, dict):
        return None
    _require_plain(content, path)
    return content


def require_memory(num_bytes: float, path: Path) -> None:
    if num_bytes > (free := machine.bytes_free()):
        raise InputError(
            f"{path} needs about {num_bytes / 1e9:.2g} GB of memory to be read, and "
            f"{free / 1e9:.2g} GB is free. Check that it is the right file, or free more."
        )


def _parsed(text: str, path: Path) -> Any:
    def distinct(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(found := dict(pairs)) < len(pairs):
            ((name, _),) = Counter(name for name, _ in pairs).most_common(1)
            raise InputError(
                f"{path} has the key {shortened(repr(name))} twice in one object. Keep one."
            )
        return found

    try:
        with without_collection():
            return json.loads(text, object_pairs_hook=distinct)
    except json.JSONDecodeError as error:
        is_cut = "Unterminated" in error.msg or not text[error.pos + 8 :].strip()
        if is_cut and text.lstrip().startswith("{") and "Extra data" not in error.msg:
            raise InputError(
                f"{path} is truncated, or wrong in its last characters. Copy or save it again."
            ) from None
        raise InputError(
            f"{path}:{error.lineno}: this is no JSON ({error.msg}, at column {error.colno}). "
            "Give a file that solve --output wrote, or a JSON table."
        ) from None
    except InputError:
        raise
    except RecursionError:
        raise _too_deep(path) from None
    except ValueError:  # Python reads no whole number of over 4,300 digits.
        raise _too_long(path) from None


def _require_plain(content: dict[str, Any], path: Path) -> None:
    level: list[Any] = [content]
    for _ in range(MAX_DEPTH):
        level = [
            value
            for parent in level
            for value in (parent.values() if type(parent) is dict else parent)
            if (kind := type(value)) is not float
            and (
                not -_MAX_WHOLE <= value < _MAX_WHOLE if kind is int else kind is not str and value
            )
            and value is not True
        ]
        if int in set(map(type, level)):
            raise _too_long(path)
        if not level:
            return
    raise _too_deep(path)


def _too_deep(path: Path) -> InputError:
    return InputError(
        f"{path} is nested deeper than the limit of {MAX_DEPTH} levels, so it is no policy. "
        "Check that it is the right file."
    )


def _too_long(path: Path) -> InputError:
    return InputError(f"{path} has a whole number of more than 64 bits. Correct it.")
