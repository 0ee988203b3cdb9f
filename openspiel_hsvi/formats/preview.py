"""A look at a game file before it is parsed: what that will cost, and whether it is XML."""

import contextlib
import re
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from openspiel_hsvi.formats.text import MAX_FILE_BYTES, decoded, format_suffix, open_unpacked
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.runtime.errors import InputError, shortened

_CHUNK, _FEW_BYTES = 2**20, 200_000
_IS_GAP = np.isin(np.arange(256), list(b" \t\r\n,;"))
_XML = re.compile(r"\s*<(?:\?xml|!doctype|!--|[a-z][\w:.-]*[\s>])")
_ROOT = re.compile(r"<([a-z][\w:.-]*)")
_SHEET_WAY_OUT = "Open it in a spreadsheet program, and save the payoffs as .csv."
# By the root element: what the file is, and the way out.
_XML_KINDS = {
    "pomdpx": ("XML in the PomdpX format", "Rename it to end in .pomdpx."),
    "html": ("a web page", "Download the raw file, and not the page that shows it."),
    "gambit:document": ("one of Gambit's XML workbooks", "Export it as .efg or .nfg."),
    "workbook": ("a spreadsheet in XML", _SHEET_WAY_OUT),
    "office:document": ("a spreadsheet in XML", _SHEET_WAY_OUT),
}
_OTHER_XML = "XML", "The only XML that is read is PomdpX, in a file that ends in .pomdpx."


class _Cost(NamedTuple):
    """Of the work on a file that cannot consult a budget, as measured."""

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
    for chunk in _chunks(path):
        if (size := size + len(chunk)) > MAX_FILE_BYTES:
            return  # Its reader refuses it.
        is_gap = _IS_GAP[np.frombuffer(chunk, np.uint8)]
        words += int(np.count_nonzero(is_gap[:-1] > is_gap[1:]))
    if size > _FEW_BYTES:
        cost = _COSTS.get(format_suffix(path), _TEXT)
        num_bytes = cost.bytes_per_byte * size + cost.bytes_per_word * words
        budget.reserve(num_bytes, f"its file has {words:,} words")
        budget.afford_seconds(cost.seconds_per_word * words)


@contextlib.contextmanager
def naming_xml(path: Path) -> Iterator[None]:
    """If the file is refused meanwhile, and holds XML of another format, the refusal says so."""
    try:
        yield
    except InputError:
        head = decoded(next(_chunks(path), b"")).lower()
        if not _XML.match(head):
            raise
        root = _ROOT.search(re.sub(r"(?s)<!--.*?(-->|\Z)", "", head))
        kind, way_out = _XML_KINDS.get(root[1] if root else "", _OTHER_XML)
        if format_suffix(path) == ".pomdpx" and ".pomdpx" in way_out:
            raise
        raise InputError(f"{shortened(str(path))} is {kind}. {way_out}") from None


def _chunks(path: Path) -> Iterator[bytes]:
    """The file's bytes after unpacking, as far as they can be read. Its reader names any fault."""
    with contextlib.suppress(OSError, ValueError, EOFError, zlib.error):
        if path.is_file():
            with open_unpacked(path) as file:
                while chunk := file.read(_CHUNK):
                    yield chunk
