"""The JSON files that hold policies and checkpoints. docs/saving.md specifies them."""

import base64
import contextlib
import hashlib
import json
import math
import zlib
from collections.abc import Iterator
from pathlib import Path
from types import NoneType
from typing import Any

import numpy as np

from openspiel_hsvi.arrays import Document
from openspiel_hsvi.errors import InputError, shortened
from openspiel_hsvi.formats.json_text import read_object, require_memory
from openspiel_hsvi.formats.text import write_text

FORMAT = "openspiel-hsvi policy"
VERSION = 2
# The arrays may unpack to this many bytes in all, or to so many for each of their packed ones.
FREE_ARRAY_BYTES, ARRAY_BYTES_PER_BYTE = 2**30, 50
# An array is held three times while it is taken up.
_COPIES = 3
_TYPES = {"int32": "<i4", "int64": "<i8", "float64": "<f8"}
_NUMBER = int, float
_RESULT_FIELDS = {
    "objective": (str,),
    "tremble": _NUMBER,
    "lower_bound": _NUMBER,
    "upper_bound": _NUMBER,
    "iterations": (int,),
}
# A convex game has only the first.
_GAME_FIELDS = {
    "identity": (str,),
    "name": (str,),
    "is_loadable": (bool,),
    "is_turn_based": (bool,),
    "restore_recall": (bool,),
    "horizon": (int, NoneType),
    "discount": (*_NUMBER, NoneType),
    "factoring": (str, NoneType),
}


def write_document(path: Path, document: Document) -> None:
    """The document holds what JSON does, and arrays."""
    content = _packed({"format": FORMAT, "version": VERSION} | document)
    content["sha256"] = _checksum(content)
    lines = (f"{json.dumps(name)}: {json.dumps(value)}" for name, value in content.items())
    write_text(path, "{\n" + ",\n".join(lines) + "\n}\n")


def read_json(path: Path) -> dict[str, Any]:
    if (content := read_object(path)) is None:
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
    is_known = type(version) is int and version >= 1
    if not is_known or content.pop("sha256", None) != _checksum(content):
        raise InputError(f"{path} is damaged or has been edited. Copy or save it again.")
    with refusing_damage(path):
        _require_fields(content)
        _require_room(list(_arrays_in(content)), path)
        document = _unpacked(content)
    lower, upper = content["result"]["lower_bound"], content["result"]["upper_bound"]
    if not lower <= upper:
        raise InputError(
            f"{path} has the bounds {lower:g} and {upper:g}, which cross, so it has been edited or "
            "is no result. Solve the game again."
        )
    return document


@contextlib.contextmanager
def refusing_damage(path: Path | str) -> Iterator[None]:
    """For code that takes a file's content on trust."""
    try:
        yield
    except InputError:
        raise
    except (
        LookupError,
        TypeError,
        ValueError,
        AttributeError,
        ArithmeticError,
        zlib.error,
    ) as error:
        raise InputError(
            f"{path} is damaged, or does not fit its game ({shortened(repr(error), 100)}). "
            "Save it again."
        ) from error


def table_of(content: dict[str, Any], path: Path) -> dict[str, list[tuple[Any, Any]]]:
    """Another tool's table, with each row as (action, probability) pairs."""
    table = {}
    for key, row in content.items():
        if isinstance(row, dict) and all(a.isdecimal() and len(a) < 19 for a in row):
            row = [[int(action), chance] for action, chance in row.items()]
        elif isinstance(row, list) and not any(isinstance(entry, list) for entry in row):
            row = [list(pair) for pair in enumerate(row)]
        if not (isinstance(row, list) and all(map(_is_entry, row))):
            raise InputError(
                f"{path}: {json.dumps(content[key]):.80} is no row for the information state "
                f"{shortened(repr(key), 500)}. Give probabilities by the actions' numbers, as "
                '{"0": 0.4, "1": 0.6}, [[0, 0.4], [1, 0.6]] or [0.4, 0.6].'
            )
        table[key] = [(action, chance) for action, chance in row]
    return table


def _is_entry(entry: Any) -> bool:
    types = list(map(type, entry)) if isinstance(entry, list) else []
    return types == [int, float] or (types == [int, int] and entry[1] in (0, 1))


def _require_fields(content: dict[str, Any]) -> None:
    first, second = (own["kind"] for own in content["players"])
    game = {"identity": (str,)} if first == second == "convex" else _GAME_FIELDS
    for part, fields in (("result", _RESULT_FIELDS), ("game", game)):
        for name, types in fields.items():
            if type(content[part][name]) not in types:
                raise TypeError(name)


def _arrays_in(value: Any) -> Iterator[dict[str, Any]]:
    if _is_array(value):
        yield value
    elif isinstance(value, dict | list):
        for name, own in value.items() if isinstance(value, dict) else enumerate(value):
            if name != "rows":  # A table is most of its file, and holds none.
                yield from _arrays_in(own)


def _is_array(value: Any) -> bool:
    return isinstance(value, dict) and isinstance(value.get("zlib"), str)


def _require_room(arrays: list[dict[str, Any]], path: Path) -> None:
    for shape in (own["shape"] for own in arrays):
        if len(shape) > 8 or not all(type(length) is int and length >= 0 for length in shape):
            raise ValueError("an array has no shape")
    size = sum(8 * math.prod(own["shape"]) for own in arrays)
    packed = sum(len(own["zlib"]) for own in arrays)
    if size > (limit := max(FREE_ARRAY_BYTES, ARRAY_BYTES_PER_BYTE * packed)):
        raise InputError(
            f"the arrays of {path} unpack to {size / 2**30:.3g} GiB, and the limit for its size is "
            f"{limit / 2**30:.3g} GiB. Check that it is the right file."
        )
    require_memory(_COPIES * size, path)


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
    if not _is_array(value):
        return {name: own if name == "rows" else _unpacked(own) for name, own in value.items()}
    kind = np.dtype(_TYPES[value["type"]])
    size = kind.itemsize * math.prod(value["shape"])
    data = zlib.decompressobj().decompress(base64.b64decode(value["zlib"]), size + 1)
    array = np.frombuffer(data, kind).reshape(value["shape"])
    if kind.kind == "f" and np.isnan(array).any():
        raise ValueError("an array holds NaN")
    return array.astype(np.float64 if kind.kind == "f" else np.int64)
