"""The JSON files that hold policies and checkpoints. docs/saving.md specifies them."""

import contextlib
import hashlib
import json
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from types import NoneType
from typing import Any

import numpy as np

from openspiel_hsvi.arrays import Document
from openspiel_hsvi.errors import InputError, shortened
from openspiel_hsvi.formats.json_text import read_object
from openspiel_hsvi.formats.packed_arrays import Packer, is_packed, require_room, unpacked
from openspiel_hsvi.formats.text import write_pieces

FORMAT = "openspiel-hsvi policy"
VERSION = 2
# These are written as they are packed, after the rest.
_BULKY = "players", "search"
# In a section of these kinds, float32 and uint8 arrays keep their type. Others have 64 bits.
_NARROW_KINDS = "public", "phantom", "steps", "regrets", "layers"
# Gzip finds no repeats in arrays that are compressed already, and takes long to look among so many.
_MANY_ENTRIES = 1_000_000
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
    content = {"format": FORMAT, "version": VERSION} | document
    arrays = [own for own in _arrays_in(content) if isinstance(own, np.ndarray)]
    pieces = _file(content, Packer(arrays))
    if path.suffix.lower() == ".gz":
        is_packed_already = sum(array.size for array in arrays) > _MANY_ENTRIES
        pieces = _gzipped(
            pieces, zlib.Z_HUFFMAN_ONLY if is_packed_already else zlib.Z_DEFAULT_STRATEGY
        )
    write_pieces(path, pieces)


def array_bytes(document: Document) -> int:
    return sum(array.nbytes for array in _arrays_in(document))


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
        require_room(list(_arrays_in(content)), path)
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


def _arrays_in(value: Any) -> Iterator[Any]:
    """Whether they are packed or not."""
    if isinstance(value, np.ndarray) or is_packed(value):
        yield value
    elif isinstance(value, dict | list | tuple):
        for name, own in value.items() if isinstance(value, dict) else enumerate(value):
            if name != "rows":  # A table is most of its file, and holds none.
                yield from _arrays_in(own)


def _file(content: Document, packer: Packer) -> Iterator[bytes]:
    """What is bulky is encoded once, for both the file and its checksum."""
    head = {n: b"".join(_json(own, packer)) for n, own in content.items() if n not in _BULKY}
    yield b"{\n"
    for name, text in head.items():
        if next(_arrays_in(content[name]), None) is None:  # People read these lines.
            text = json.dumps(content[name]).encode()
        yield b"%s: %s,\n" % (_plain(name), text)
    digest = hashlib.sha256()
    for number, name in enumerate(sorted(content)):
        digest.update(b"%s%s:" % (b"," if number else b"{", _plain(name)))
        if name in head:
            digest.update(head[name])
            continue
        yield _plain(name) + b": "
        for piece in _json(content[name], packer):
            digest.update(piece)
            yield piece
        yield b",\n"
    digest.update(b"}")
    yield b'"sha256": "%s"\n}\n' % digest.hexdigest().encode()


def _gzipped(pieces: Iterable[bytes], strategy: int) -> Iterator[bytes]:
    compressor = zlib.compressobj(wbits=16 + zlib.MAX_WBITS, strategy=strategy)
    yield from map(compressor.compress, pieces)
    yield compressor.flush()


def _checksum(content: dict[str, Any]) -> str:
    digest = hashlib.sha256()
    for piece in _json(content, Packer([])):
        digest.update(piece)
    return digest.hexdigest()


def _json(value: Any, packer: Packer, may_be_narrow: bool = False) -> Iterator[bytes]:
    """With sorted keys and no spaces, in pieces of which none holds a large array."""
    if isinstance(value, np.ndarray):
        yield from packer.pieces(value, may_be_narrow)
    elif isinstance(value, dict):
        yield b"{"
        for number, name in enumerate(sorted(value)):
            yield b"%s%s:" % (b"," * bool(number), _plain(str(name)))
            if name == "rows":
                yield _plain(value[name])
            elif name == "zlib" and isinstance(value[name], list):  # Base64 needs no escapes.
                yield b"["
                for k, text in enumerate(value[name]):
                    yield b'%s"%s"' % (b"," * bool(k), str(text).encode(errors="replace"))
                yield b"]"
            else:
                yield from _json(value[name], packer, value.get("kind") in _NARROW_KINDS)
        yield b"}"
    elif isinstance(value, list | tuple) and next(_arrays_in(value), None) is not None:
        for number, own in enumerate(value):
            yield b"," if number else b"["
            yield from _json(own, packer)
        yield b"]"
    else:
        yield _plain(value)


def _plain(value: Any) -> bytes:
    return json.dumps(value, sort_keys=True, separators=(",", ":")).encode()


def _unpacked(value: Any, may_be_narrow: bool = False) -> Any:
    if not isinstance(value, dict):
        return [_unpacked(own) for own in value] if isinstance(value, list) else value
    if is_packed(value):
        return unpacked(value, may_be_narrow)
    is_narrow = value.get("kind") in _NARROW_KINDS
    return {n: own if n == "rows" else _unpacked(own, is_narrow) for n, own in value.items()}
