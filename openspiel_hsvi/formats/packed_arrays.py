"""Arrays within JSON: compressed, in Base64, and if they are large in chunks for several cores."""

import binascii
import json
import math
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from openspiel_hsvi.formats.json_text import require_memory
from openspiel_hsvi.runtime import threads
from openspiel_hsvi.runtime.errors import InputError

# The arrays may unpack to this many bytes in all, or to so many for each of their packed ones.
FREE_BYTES, BYTES_PER_BYTE = 2**30, 50
# The entries of a chunk. An array of over a quarter as many is stored in chunks.
CHUNK = 2**19
_TYPES = {"uint8": "u1", "int32": "<i4", "int64": "<i8", "float32": "<f4", "float64": "<f8"}
_NARROW = "uint8", "float32"
# How often an array is held while it is taken up, if it is in one piece and if it is in chunks.
_COPIES = 3, 2
_CHUNKS_AT_ONCE = 8
# A compression is tried on a few stretches of a plane, and must save so much to be worth its time.
_STRETCHES, _STRETCH, _WORTHWHILE = 8, 2048, 0.9


def is_packed(value: Any) -> bool:
    return isinstance(value, dict) and isinstance(value.get("zlib"), str | list)


class Packer:
    """Packs the arrays of one file, and never so tightly that `require_room` would refuse them."""

    def __init__(self, arrays: Sequence[NDArray]) -> None:
        """`arrays` are all those that it will be given."""
        is_limited = sum(8 * array.size for array in arrays) > FREE_BYTES
        self._allowance = 0.0 if is_limited else math.inf  # the bytes that may yet be unpacked

    def pieces(self, array: NDArray, may_be_narrow: bool) -> Iterator[bytes]:
        """The array's JSON, with sorted keys and no spaces."""
        name, flat = _type_of(array, may_be_narrow), array.reshape(-1)
        shape = json.dumps(array.shape, separators=(",", ":"))
        head, width = f'"shape":{shape},"type":"{name}","zlib":', _width(name)
        if flat.size <= CHUNK // 4:
            data = flat.astype(_TYPES[name], copy=False).tobytes()
            text = self._allowed([data], [zlib.compress(data, 1)], width * flat.size)
            yield b"{%s%s}" % (head.encode(), text)
            return
        yield f'{{"chunk":{CHUNK},{head}['.encode()
        for first in range(0, flat.size, _CHUNKS_AT_ONCE * CHUNK):
            batch = _packed_chunks(flat[first : first + _CHUNKS_AT_ONCE * CHUNK], _TYPES[name])
            for number, (planes, streams) in enumerate(batch):
                yield b"," * bool(first or number)
                yield self._allowed(planes, streams, width * len(planes[0]))
        yield b"]}"

    def _allowed(self, planes: Sequence[Any], streams: list[bytes], size: int) -> bytes:
        """The streams as strings, or the planes uncompressed if those would expand too much."""
        if size > self._allowance + BYTES_PER_BYTE * sum(map(len, streams)):
            streams = [zlib.compress(plane, 0) for plane in planes]
        self._allowance += BYTES_PER_BYTE * sum(map(len, streams)) - size
        return b'"%s"' % b'","'.join(binascii.b2a_base64(part, newline=False) for part in streams)


def require_room(arrays: Sequence[dict[str, Any]], path: Path) -> None:
    """Refuses packed arrays that would unpack beyond the limits or the free memory."""
    for shape in (array["shape"] for array in arrays):
        if len(shape) > 8 or not all(type(length) is int and length >= 0 for length in shape):
            raise ValueError("an array has no shape")
    sizes = [_width(array["type"]) * math.prod(array["shape"]) for array in arrays]
    packed = sum(len(text) for array in arrays for text in _texts(array))
    if sum(sizes) > (limit := max(FREE_BYTES, BYTES_PER_BYTE * packed)):
        raise InputError(
            f"the arrays of {path} unpack to {sum(sizes) / 2**30:.3g} GiB, and the limit for its "
            f"size is {limit / 2**30:.3g} GiB. Check that it is the right file."
        )
    pairs = zip(arrays, sizes, strict=True)
    require_memory(sum(_COPIES["chunk" in array] * size for array, size in pairs), path)


def unpacked(packed: dict[str, Any], may_be_narrow: bool) -> NDArray:
    """The array, with 64 bits for each entry unless its type is a narrow one."""
    name, size = packed["type"], math.prod(packed["shape"])
    kind = np.dtype(_TYPES[name])
    if name in _NARROW and not may_be_narrow:  # Kernels are compiled for the wide types.
        raise ValueError(f"an array cannot have the type {name} there")
    flat = np.empty(size, name if name in _NARROW else f"{kind.kind}8")
    if "chunk" not in packed:
        flat[:] = _numbers(_inflated(packed["zlib"], kind.itemsize * size).view(kind))
        return flat.reshape(packed["shape"])
    texts, width, firsts = _texts(packed), kind.itemsize, range(0, size, packed["chunk"])
    if firsts.step < 0 or len(texts) != width * len(firsts):
        raise ValueError("an array has other chunks than its shape needs")
    count = threads.num_parts(size)

    def fill(part: int) -> None:
        for number in range(part, len(firsts), count):
            chunk = flat[firsts[number] :][: firsts.step]
            data = np.empty((len(chunk), width), np.uint8)
            for plane in range(width):
                data[:, plane] = _inflated(texts[width * number + plane], len(chunk))
            chunk[:] = _numbers(data.view(kind)[:, 0])

    threads.run(fill, count)
    return flat.reshape(packed["shape"])


def _type_of(array: NDArray, may_be_narrow: bool) -> str:
    if may_be_narrow and array.dtype.name in _NARROW:
        return array.dtype.name
    if array.dtype.kind == "f":
        return "float64"
    is_short = int(array.min(initial=0)) > -(2**31) and int(array.max(initial=0)) < 2**31
    return "int32" if is_short else "int64"


def _width(name: str) -> int:
    """The bytes of an entry that has been unpacked."""
    return np.dtype(name).itemsize if name in _NARROW else 8


def _texts(packed: dict[str, Any]) -> list[str]:
    return [packed["zlib"]] if isinstance(packed["zlib"], str) else packed["zlib"]


def _packed_chunks(flat: NDArray, kind: str) -> list[tuple[Any, list[bytes]]]:
    """Each chunk's planes and their streams. Plane k has byte k of every entry."""
    firsts, count = range(0, flat.size, CHUNK), threads.num_parts(flat.size)
    chunks: list[Any] = [None] * len(firsts)

    def pack(part: int) -> None:
        for number in range(part, len(firsts), count):
            chunk = np.ascontiguousarray(flat[firsts[number] :][:CHUNK], kind)
            planes = np.ascontiguousarray(chunk.view(np.uint8).reshape(len(chunk), -1).T)
            chunks[number] = planes, list(map(_deflated, planes))

    threads.run(pack, count)
    return chunks


def _deflated(plane: NDArray[np.uint8]) -> bytes:
    """Compresses a plane only if a sample shrinks, since the last digits of floats are noise."""
    starts = range(0, len(plane), len(plane) // _STRETCHES + 1)
    sample = np.concatenate([plane[start : start + _STRETCH] for start in starts])
    best, least = None, float(len(sample))
    for strategy in (zlib.Z_RLE, zlib.Z_DEFAULT_STRATEGY):
        if (size := len(_stream(sample, strategy))) < _WORTHWHILE * least:
            best, least = strategy, size
    return zlib.compress(plane.data, 0) if best is None else _stream(plane, best)


def _stream(data: NDArray[np.uint8], strategy: int) -> bytes:
    compressor = zlib.compressobj(1, strategy=strategy)
    return compressor.compress(data.data) + compressor.flush()


def _inflated(text: str, size: int) -> NDArray[np.uint8]:
    data = zlib.decompressobj().decompress(binascii.a2b_base64(text), size + 1)
    if len(data) != size:
        raise ValueError("an array has another size than its shape")
    return np.frombuffer(data, np.uint8)


def _numbers(array: NDArray) -> NDArray:
    if array.dtype.kind == "f" and np.isnan(array).any():
        raise ValueError("an array holds NaN")
    return array
