"""The JSON files that hold policies and checkpoints. docs/saving.md specifies them."""

import base64
import hashlib
import json
import math
import zlib
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from openspiel_hsvi.arrays import Document
from openspiel_hsvi.errors import InputError
from openspiel_hsvi.formats.text import read_text, write_text

FORMAT = "openspiel-hsvi policy"
VERSION = 1

_MAX_BYTES = 4 * 2**30  # of the text, and of any one array
_TYPES = {"int32": "<i4", "int64": "<i8", "float64": "<f8"}


def write_document(path: Path, document: Document) -> None:
    """The document holds what JSON does, and arrays."""
    content = _packed({"format": FORMAT, "version": VERSION} | document)
    content["sha256"] = _checksum(content)
    lines = (f"{json.dumps(name)}: {json.dumps(value)}" for name, value in content.items())
    write_text(path, "{\n" + ",\n".join(lines) + "\n}\n")


def read_json(path: Path) -> dict[str, Any]:
    def distinct(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(found := dict(pairs)) < len(pairs):
            ((name, _),) = Counter(name for name, _ in pairs).most_common(1)
            raise InputError(f"{path} has the key {name!r} twice in one object. Keep one.")
        return found

    text = read_text(path, _MAX_BYTES)
    try:
        content = json.loads(text, object_pairs_hook=distinct)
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
    except RecursionError:
        content = None
    if not isinstance(content, dict):
        raise InputError(f"{path} holds no policy. Give a JSON object.")
    return content


def is_document(content: dict[str, Any]) -> bool:
    return content.get("format") == FORMAT


def document_of(content: dict[str, Any], path: Path) -> Document:
    """What `write_document` was given."""
    version = content.get("version")
    if type(version) is int and version > VERSION:
        raise InputError(
            f"{path} has the format version {version}, which is newer than the {VERSION} that this "
            "openspiel-hsvi reads. Upgrade it."
        )
    content = dict(content)
    if version != VERSION or content.pop("sha256", None) != _checksum(content):
        raise InputError(f"{path} is damaged or has been edited. Copy or save it again.")
    try:
        return _unpacked(content)
    except (LookupError, TypeError, ValueError, zlib.error):
        raise InputError(f"{path} has a damaged array. Copy or save it again.") from None


def table_of(content: dict[str, Any], path: Path) -> dict[str, list[tuple[Any, Any]]]:
    """Another tool's table, with each row as (action, probability) pairs."""
    table = {}
    for key, row in content.items():
        if isinstance(row, dict) and all(action.isdecimal() for action in row):
            row = [[int(action), chance] for action, chance in row.items()]
        elif isinstance(row, list) and not any(isinstance(entry, list) for entry in row):
            row = [list(pair) for pair in enumerate(row)]
        if not (isinstance(row, list) and all(map(_is_entry, row))):
            raise InputError(
                f"{path}: {json.dumps(content[key]):.80} is no row for the information state "
                f'{key!r}. Give probabilities by the actions\' numbers, as {{"0": 0.4, "1": 0.6}}, '
                "[[0, 0.4], [1, 0.6]] or [0.4, 0.6]."
            )
        table[key] = [(action, chance) for action, chance in row]
    return table


def _is_entry(entry: Any) -> bool:
    types = list(map(type, entry)) if isinstance(entry, list) else []
    return types == [int, float] or (types == [int, int] and entry[1] in (0, 1))


def _checksum(content: dict[str, Any]) -> str:
    text = json.dumps(content, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(text.encode()).hexdigest()


def _packed(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        name = "float64"
        if value.dtype.kind != "f":
            name = "int32" if np.abs(value).max(initial=0) < 2**31 else "int64"
        data = zlib.compress(value.astype(_TYPES[name]).tobytes(), 1)
        return {"type": name, "shape": list(value.shape), "zlib": base64.b64encode(data).decode()}
    if isinstance(value, dict):
        return {name: _packed(own) for name, own in value.items()}
    return [_packed(own) for own in value] if isinstance(value, list | tuple) else value


def _unpacked(value: Any) -> Any:
    if not isinstance(value, dict):
        return [_unpacked(own) for own in value] if isinstance(value, list) else value
    if not isinstance(value.get("zlib"), str):
        return {name: _unpacked(own) for name, own in value.items()}
    kind = np.dtype(_TYPES[value["type"]])
    size = min(kind.itemsize * math.prod(value["shape"]), _MAX_BYTES)
    data = zlib.decompressobj().decompress(base64.b64decode(value["zlib"]), max(size, 0) + 1)
    array = np.frombuffer(data, kind).reshape(value["shape"])
    return array.astype(np.float64 if kind.kind == "f" else np.int64)
