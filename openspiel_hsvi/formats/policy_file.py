"""The JSON files that hold policies and checkpoints. See docs/internals/policy-files.md."""

import contextlib
import hashlib
import json
import os
import re
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from types import NoneType
from typing import Any

import numpy as np

from openspiel_hsvi.formats.json_text import read_object
from openspiel_hsvi.formats.packed_arrays import Packer, is_packed, require_room, unpacked
from openspiel_hsvi.formats.policy_sheet import parse_policy_sheet
from openspiel_hsvi.formats.text import format_suffix, open_unpacked, read_text
from openspiel_hsvi.formats.writing import is_taken, require_writable, write_pieces
from openspiel_hsvi.runtime.arrays import Document
from openspiel_hsvi.runtime.errors import InputError, shortened

FORMAT = "openspiel-hsvi policy"
VERSION = 3
# These parts are written last, and while they are being packed.
_BULKY = "players", "search"
# The searches whose float32 and uint8 arrays keep their type.
_NARROW_SEARCHES = "regrets", "layers"
_WEIGHTS_KEYS = {"kind", "graph_sha256", "is_merged", "weights"}
# Gzip finds no repeats in arrays that are compressed already, and takes long to look among so many.
_MANY_ENTRIES = 1_000_000
_OPENING = re.compile(rb'\s*\{\s*"format":\s*"%s"' % FORMAT.encode())
_SEARCH, _CHUNK = b'"search":', 2**20
# Other kinds of file, by their first bytes, with a way out.
_BINARY = {
    (b"\x80", b"(dp"): ("a pickle", "If you trust it, load its policy or table with pickle.load"),
    (b"\x93NUMPY",): (
        "a NumPy array, without the information states' strings",
        "Load it with numpy.load into the action_probability_array of a TabularPolicy",
    ),
    (b"PK\x03\x04",): (
        "an archive, such as PyTorch's weights, NumPy's .npz or a workbook",
        "Save a table as .csv, or load the weights into a function of (player, tensors, legal)",
    ),
}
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
    """Writes a document, which may hold what JSON does, and arrays."""
    content = {"format": FORMAT, "version": VERSION} | document
    arrays = [array for array in _arrays_in(content) if isinstance(array, np.ndarray)]
    pieces = _file(content, Packer(arrays))
    if path.suffix.lower() == ".gz":
        is_packed_already = sum(array.size for array in arrays) > _MANY_ENTRIES
        pieces = _gzipped(
            pieces, zlib.Z_HUFFMAN_ONLY if is_packed_already else zlib.Z_DEFAULT_STRATEGY
        )
    write_pieces(path, pieces)


def require_replaceable(path: Path) -> None:
    """Refuses to write a policy over anything but an earlier one."""
    require_writable(path)
    if is_taken(path) and (kind := _other_kind(path)):
        raise InputError(
            f"{path} is {kind}, and would be overwritten. Name another file, or pass --force "
            "(force=True)."
        )


def _other_kind(path: Path) -> str:
    """What the file is, unless it is a policy. It is not parsed, since it may be huge."""
    with contextlib.suppress(OSError, EOFError, zlib.error), open_unpacked(path) as file:
        if _OPENING.match(text := file.read(_CHUNK)):
            while _SEARCH not in text and (more := file.read(_CHUNK)):
                text = text[-len(_SEARCH) :] + more
            return "a checkpoint" if _SEARCH in text else ""
    return "no policy file of this package"


def array_bytes(document: Document) -> int:
    return sum(array.nbytes for array in _arrays_in(document))


def read_json(path: Path) -> dict[str, Any]:
    if (content := read_object(path)) is None:
        raise InputError(f"{path} holds no policy. Give a JSON object.")
    return content


def read_policy_file(path: Path) -> dict[str, Any]:
    """An unchecked document, or another tool's table with its rows as they are written."""
    try:
        if format_suffix(path) in (".csv", ".tsv"):
            return parse_policy_sheet(read_text(path), path)
        return read_json(path)
    except InputError:
        _refuse_binary(path)
        raise


def _refuse_binary(path: Path) -> None:
    """Refuses by name the binary kinds of file that people keep policies in."""
    if not os.path.isfile(path) or not os.access(path, os.R_OK):
        return
    with path.open("rb") as file:
        start = file.read(8)
    for marks, (kind, way_out) in _BINARY.items():
        if start.startswith(marks):
            raise InputError(
                f"{path} is {kind}, which is not read here. {way_out}, and pass that to evaluate, "
                "or name it on the command line as FILE.py:NAME."
            ) from None


def is_document(content: dict[str, Any]) -> bool:
    return content.get("format") == FORMAT


def document_of(content: dict[str, Any], path: Path) -> Document:
    """Checks a file's content, and unpacks it to the document that `write_document` was given."""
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
    """Turns the errors of code that trusts a file's content into a refusal of the file."""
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


def _require_fields(content: dict[str, Any]) -> None:
    first, second = (own["kind"] for own in content["players"])
    game = {"identity": (str,)} if first == second == "convex" else _GAME_FIELDS
    for part, fields in (("result", _RESULT_FIELDS), ("game", game)):
        for name, types in fields.items():
            if type(content[part][name]) not in types:
                raise TypeError(name)


def _arrays_in(value: Any) -> Iterator[Any]:
    """All the arrays within a value, packed or not."""
    if isinstance(value, np.ndarray) or is_packed(value):
        yield value
    elif isinstance(value, dict | list | tuple):
        for name, part in value.items() if isinstance(value, dict) else enumerate(value):
            if name != "rows":  # A table is most of its file, and holds none.
                yield from _arrays_in(part)


def _file(content: Document, packer: Packer) -> Iterator[bytes]:
    """The file's bytes. The bulky parts are encoded once, for both the file and its checksum."""
    head = {n: b"".join(_json(part, packer)) for n, part in content.items() if n not in _BULKY}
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
    """JSON with sorted keys and no spaces, in pieces of which none holds a large array."""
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
                yield from _json(value[name], packer, _may_be_narrow(value))
        yield b"}"
    elif isinstance(value, list | tuple) and next(_arrays_in(value), None) is not None:
        for number, item in enumerate(value):
            yield b"," if number else b"["
            yield from _json(item, packer)
        yield b"]"
    else:
        yield _plain(value)


def _may_be_narrow(section: dict[str, Any]) -> bool:
    """Whether its arrays may have under 64 bits, as may a strategy that is only its weights."""
    is_weights = "kind" in section and section.keys() <= _WEIGHTS_KEYS
    return is_weights or section.get("kind") in _NARROW_SEARCHES


def _plain(value: Any) -> bytes:
    return json.dumps(value, sort_keys=True, separators=(",", ":")).encode()


def _unpacked(value: Any, may_be_narrow: bool = False) -> Any:
    if not isinstance(value, dict):
        return [_unpacked(item) for item in value] if isinstance(value, list) else value
    if is_packed(value):
        return unpacked(value, may_be_narrow)
    is_narrow = _may_be_narrow(value)
    return {n: part if n == "rows" else _unpacked(part, is_narrow) for n, part in value.items()}
