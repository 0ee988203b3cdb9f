"""An experiment's TOML file, within limits that are checked before it is parsed."""

import os
import re
import tomllib
from pathlib import Path
from typing import Any

from openspiel_hsvi.formats.text import read_text
from openspiel_hsvi.runtime.errors import InputError, shortened

MAX_BYTES = 2**20
MAX_NESTING = 16  # of lists, of tables, and of the parts of a dotted key
MAX_WORD = 100  # characters of a number or a bare key

# A string may lack its end, so that no match fails and is tried again from the next quote.
_TOKEN = re.compile(
    r"""(?P<string>"{3}(?:\\.|[^"\\]|"(?!""))*+"{0,5}|'{3}(?:[^']|'(?!''))*+'{0,5}"""
    r"""|"(?:\\.|[^"\\\n])*+"?|'[^'\n]*+'?)"""
    r"|(?P<comment>#[^\n]*)|(?P<word>[\w+-]+)|(?P<mark>[\[\]{}.,=\n])",
    re.DOTALL,
)


def read_toml(path: Path) -> dict[str, Any]:
    if os.path.exists(path) and not os.path.isfile(path):
        raise InputError(f"{path} is no plain file. Name a TOML file.")
    if os.path.isfile(path) and os.path.getsize(path) > MAX_BYTES:
        raise InputError(
            f"{path} holds more than the limit of {MAX_BYTES // 2**20} MiB. Split the experiment."
        )
    text = read_text(path, MAX_BYTES)
    _require_within_limits(text, path)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        # The line's `repr` shows what an editor hides, such as a no-break space.
        place = re.search(r"\(at line (\d+), column \d+\)$", str(error))
        line = ": " + shortened(repr(text.split("\n")[int(place[1]) - 1]), 100) if place else ""
        raise InputError(f"{path}: {shortened(str(error))}{line}. Correct the file.") from None


def _require_within_limits(text: str, path: Path) -> None:
    """The parser recurses into lists, and its work grows as the square of a key's parts."""
    depth = dots = 0
    for token in _TOKEN.finditer(text):
        fault = None
        if token["word"] and len(token["word"]) > MAX_WORD:
            fault = f"a number or a key is longer than the limit of {MAX_WORD} characters"
        elif mark := token["mark"]:
            depth = max(depth + (mark in "[{") - (mark in "]}"), 0)
            dots = dots + 1 if mark == "." else 0
            if max(depth, dots) > MAX_NESTING:
                fault = f"this is nested deeper than the limit of {MAX_NESTING} levels"
        if fault:
            line = text.count("\n", 0, token.start()) + 1
            raise InputError(f"{path}:{line}: {fault}. Correct the file.")
