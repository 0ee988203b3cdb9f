"""Reading text files: their bytes, their words, and the refusals that name a line."""

import contextlib
import gc
import gzip
import math
import os
import re
import stat
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, NamedTuple

from openspiel_hsvi.runtime import one_time
from openspiel_hsvi.runtime.errors import InputError, shortened

MAX_FILE_BYTES = 256 * 2**20  # after unpacking

_NUMBER = re.compile(r"[+-]?(\d++\.?\d*+|\.\d++)([eE][+-]?\d++)?", re.ASCII)
_INDEX = re.compile(r"\+?\d{1,30}", re.ASCII)


def format_suffix(path: Path) -> str:
    """The extension that names the file's format, in lower case and without `.gz`."""
    return Path(path.name.lower().removesuffix(".gz")).suffix


def read_text(path: Path, max_bytes: int | None = None) -> str:
    """The file's text with plain line ends. It may be UTF-8, UTF-16 or Latin-1, and gzipped."""
    limit = max_bytes or MAX_FILE_BYTES
    try:
        _require_plain_file(path, limit)
        with open_unpacked(path) as file:
            data = _read_within_limit(file, path, limit)
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise InputError(f"{path} is a damaged gzip file. Fetch or pack it again.") from None
    except OSError as error:
        raise InputError(f"{shortened(str(path))}: {error.strerror}. Check the path.") from None
    text = decoded(data)
    if "\0" in text:
        raise InputError(
            f"{path} is not a text file, or is UTF-16 without a byte order mark. Save it as UTF-8."
        )
    if not text or text.isspace():
        raise InputError(f"{path} is empty. Check that it was saved.")
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def decoded(data: bytes) -> str:
    """The text in the encoding of its byte order mark, or else in UTF-8 or Latin-1."""
    if not data:
        return ""  # The library would log a warning.
    # Latin-1 takes any bytes, so the library never comes to guess.
    dammit = one_time.load("bs4").UnicodeDammit(data, user_encodings=["utf-8", "latin-1"])
    return dammit.unicode_markup


@contextlib.contextmanager
def open_unpacked(path: Path) -> Iterator[IO[bytes] | gzip.GzipFile]:
    """Opens a file to read its bytes, through gzip if it is packed."""
    with path.open("rb") as file:
        yield gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file


def as_path(path: object) -> Path:
    if not (isinstance(path, str | os.PathLike) and Path(path).name):
        raise InputError(f"{path!r} is no path. Give the name of a file.")
    return Path(path)


def _require_plain_file(path: Path, limit: int) -> None:
    """Refuses a pipe, which may block for ever, a device, and a file above the limit."""
    try:
        status = path.stat()
    except ValueError:
        raise InputError(f"{shortened(str(path))!r} is no path. Check its characters.") from None
    if not (stat.S_ISREG(status.st_mode) or stat.S_ISDIR(status.st_mode)):
        raise InputError(f"{path} is a pipe or a device. Save its text to a file, and name that.")
    if stat.S_ISREG(status.st_mode) and status.st_size > limit:
        raise _too_large(path, limit)


def _too_large(path: Path, limit: int) -> InputError:
    size = f"{limit // 2**20:,} MiB" if limit >= 2**20 else f"{limit:,} bytes"
    return InputError(
        f"{path} holds more than the limit of {size} of text. "
        "Check that it is the right file, or make it smaller."
    )


def _read_within_limit(file: IO[bytes] | gzip.GzipFile, path: Path, limit: int) -> bytes:
    """The file's bytes. They are counted first, so that a gzip bomb costs no memory."""
    size = 0
    while chunk := file.read(2**20):
        size += len(chunk)
        if size > limit:
            raise _too_large(path, limit)
    file.seek(0)
    return file.read(size)


class Fault(InputError):
    """An `InputError` with a line number. `in_file` adds the file's name."""

    def __init__(self, message: str, line: int = 0) -> None:
        super().__init__(message)
        self.line = line


@contextlib.contextmanager
def at_line(line: int) -> Iterator[None]:
    """Gives the line number to each `InputError` raised within that has none."""
    try:
        yield
    except InputError as error:
        raise Fault(str(error), getattr(error, "line", line)) from None


@contextlib.contextmanager
def in_file(path: Path) -> Iterator[None]:
    try:
        yield
    except Fault as fault:
        raise InputError(f"{path}:{fault.line}: {shortened(str(fault), 600)}") from None


class Word(NamedTuple):
    text: str
    line: int
    is_quoted: bool = False

    def is_number(self) -> bool:
        return _NUMBER.fullmatch(self.text) is not None

    def is_index(self) -> bool:
        return _INDEX.fullmatch(self.text) is not None

    def number(self) -> float:
        if not self.is_number():
            raise Fault(f"{self} is not a number. Write one as 0.25 or 2.5e-1.", self.line)
        if math.isinf(float(self.text)):
            raise Fault(f"{self} is too large a number. Scale the model down.", self.line)
        return float(self.text)

    def __str__(self) -> str:
        return quoted(self.text)


def quoted(text: str) -> str:
    """The text in quotation marks and cut short, for a message."""
    return f'"{text if len(text) <= 40 else text[:37] + "..."}"'


def chunks_of(path: Path) -> Iterator[bytes]:
    """The file's bytes after unpacking, as far as they can be read. Its reader names any fault."""
    with contextlib.suppress(OSError, ValueError, EOFError, zlib.error):
        if path.is_file():
            with open_unpacked(path) as file:
                while chunk := file.read(2**20):
                    yield chunk


@contextlib.contextmanager
def without_collection() -> Iterator[None]:
    """Pauses the garbage collector, which would spend most of a parse scanning the new objects."""
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_collecting:
            gc.enable()
