"""Reading and writing game files, by a table of what each suffix holds and what parses it."""

import contextlib
import os
import re
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from types import MappingProxyType
from typing import Any, NamedTuple

from openspiel_hsvi import games
from openspiel_hsvi.formats.dpomdp import dpomdp_text, parse_dpomdp
from openspiel_hsvi.formats.gambit import parse_efg, parse_nfg
from openspiel_hsvi.formats.osposg import osposg_text, parse_osposg
from openspiel_hsvi.formats.pomdp import parse_pomdp, pomdp_text
from openspiel_hsvi.formats.pomdpx.elements import MAX_XML_BYTES
from openspiel_hsvi.formats.pomdpx.reader import parse_pomdpx
from openspiel_hsvi.formats.sheet import parse_sheet
from openspiel_hsvi.formats.sizes import afford_reading, require_lines
from openspiel_hsvi.formats.text import (
    chunks_of,
    decoded,
    format_suffix,
    read_text,
)
from openspiel_hsvi.formats.writing import write_text
from openspiel_hsvi.models.kinds import ArrayModel, kind_name
from openspiel_hsvi.models.momdp import MDP, MOMDP
from openspiel_hsvi.models.one_sided import OneSidedPOSG
from openspiel_hsvi.models.pomdp import POMDP
from openspiel_hsvi.models.posg import POSG
from openspiel_hsvi.runtime import one_time
from openspiel_hsvi.runtime.budget import Budget, OutOfBudget
from openspiel_hsvi.runtime.errors import InputError, require_discount, shortened

MAX_SOURCE_BYTES = 16 * 2**20
# A board's game passes the limits on models long before its file is this large.
MAX_BOARD_BYTES = 2 * 2**20
_ONE_AGENT = re.compile(r'(?im)^[^\S\n]*+"?agents"?\s*+:\s*+1[^\S\n]*+(#|$)')
_FIRST_MARK = re.compile(r"(?m)^[^\S\n]*+([^\s#])")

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


class PythonSource(NamedTuple):
    text: str
    path: Path


class GameString(NamedTuple):
    text: str
    path: Path


class Format(NamedTuple):
    # From (text, path) to a model, a `Matrix`, an `Efg`, a `GameString` or a `PythonSource`.
    parse: Callable[..., Any]
    # A model takes a horizon and a discount. Its parser is also given (discount, budget).
    is_model: bool = False
    # For each class of model that the format holds: its text, from (model, comment).
    writers: Mapping[type, Callable[..., str]] = MappingProxyType({})
    max_bytes: int | None = None


def _parse_agents(text: str, path: Path, discount: float | None, budget: Budget) -> ArrayModel:
    """Parses a POSG, or a POMDP if there is one agent: SDMS gives those a game's suffixes."""
    is_alone = _ONE_AGENT.search(text, 0, 2**16)
    return (parse_pomdp if is_alone else parse_dpomdp)(text, path, discount, budget)


def _parse_posg(text: str, path: Path, discount: float | None, budget: Budget) -> ArrayModel:
    """Parses either format that has the suffix `.posg`. Horák's starts with a number."""
    if (first := _FIRST_MARK.search(text)) and first[1] in "+0123456789":
        return parse_osposg(text, path, discount, budget)
    return _parse_agents(text, path, discount, budget)


def _parse_by_game(text: str, path: Path, *options: Any) -> Any:
    """Parses a format that holds only one game, by that game's hook."""
    name = games.FILES[format_suffix(path)]
    return one_time.load(games.hooks_module(name)).HOOKS[name].parse_file(text, path, *options)


FORMATS: dict[str, Format] = {
    ".efg": Format(parse_efg),
    ".nfg": Format(parse_nfg),
    ".csv": Format(parse_sheet),
    ".tsv": Format(parse_sheet),
    ".game": Format(_parse_by_game, max_bytes=MAX_SOURCE_BYTES),
    ".py": Format(PythonSource, max_bytes=MAX_SOURCE_BYTES),
    ".dpomdp": Format(_parse_agents, True, {POSG: dpomdp_text}),
    ".zsposg": Format(_parse_agents, True, {POSG: dpomdp_text}),
    ".osposg": Format(parse_osposg, True, {OneSidedPOSG: osposg_text}),
    ".posg": Format(_parse_posg, True, {POSG: dpomdp_text, OneSidedPOSG: osposg_text}),
    ".pomdp": Format(parse_pomdp, True, {POMDP: pomdp_text}),
    ".pomdpx": Format(parse_pomdpx, True, max_bytes=MAX_XML_BYTES),
    ".mdp": Format(parse_pomdp, True),
    ".yard": Format(_parse_by_game, True, max_bytes=MAX_BOARD_BYTES),
}


def format_of(path: Path | str) -> Format | None:
    return FORMATS.get(format_suffix(Path(path)))


def is_model_file(path: Path | str) -> bool:
    return (found := format_of(path)) is not None and found.is_model


def is_path(text: str) -> bool:
    """Whether the text names a file, and not a game of OpenSpiel's."""
    return format_of(text) is not None or ("(" not in text and any(mark in text for mark in "./\\"))


def read_file(path: Path, discount: float | None = None, budget: Budget | None = None) -> Any:
    """The file's content, parsed by the format that its suffix names."""
    row = FORMATS[format_suffix(path)]
    text = read_text(path, row.max_bytes)
    if not row.is_model:
        return row.parse(text, path)
    require_lines(text, path)
    return row.parse(text, path, discount, budget or Budget())


def read_model(path: str | os.PathLike, *, discount: float | None = None) -> ArrayModel:
    """The model in a file.

    Args:
        path: A `.dpomdp`, `.zsposg`, `.posg`, `.osposg`, `.pomdp`, `.pomdpx`, `.mdp` or `.yard`
            file. With `.gz` after that, it is gzipped.
        discount: A discount for a file that leaves its own out. It replaces none.

    Returns:
        A `POSG`, a `OneSidedPOSG` or a `POMDP`, whichever the file holds.

    Raises:
        InputError: The file is unreadable or malformed, or holds an MDP whose start is random.

    Example:
        >>> import openspiel_hsvi as hsvi
        >>> model = hsvi.to_posg("hsvi_mabc")
        >>> hsvi.write_model(model, "mabc.dpomdp")
        >>> hsvi.read_model("mabc.dpomdp") == model
        True
    """
    with naming_xml(Path(str(path))):
        checked = model_path(path)
    return require_fixed_start(read_within(checked, discount, None), path)


def require_fixed_start(model: ArrayModel, path: str | os.PathLike) -> ArrayModel:
    if isinstance(model, MDP) and model.needs_opening:
        raise InputError(
            f"{path} has no observations, so it holds an MDP, and its agent sees where it starts. "
            "A POMDP cannot say that. Solve the file itself, or give it one start, as in "
            f"start: {model.state_names[0]}."
        )
    return model


def read_within(path: Path, discount: float | None, budget: Budget | None) -> ArrayModel:
    """`read_model`, with a budget for reading it."""
    if discount is not None:
        require_discount(discount)
    try:
        if budget is not None:
            afford_reading(path, budget)
        with naming_xml(path):
            return read_file(path, discount, budget)
    except OutOfBudget:
        raise
    except MemoryError:
        raise InputError(
            f"{path} needs more memory than this process may have. Use a smaller model."
        ) from None


def write_model(model: ArrayModel, path: str | os.PathLike, *, comment: str = "") -> None:
    """Writes a file that `read_model` reads back as the same model.

    The model of a `.pomdpx` file whose fully observed variables start at random gets a first step
    that shows them, since no other format can say that.

    Args:
        model: A `POSG`, a `OneSidedPOSG` or a `POMDP`.
        path: The file, which is replaced if it exists. It ends in `.dpomdp`, `.zsposg` or `.posg`
            for a POSG, in `.osposg` or `.posg` for a one-sided game, and in `.pomdp` for a POMDP.
            With `.gz` after that, it is gzipped.
        comment: Text for the head of the file. A one-sided game's file cannot hold any.

    Raises:
        InputError: The name or the comment does not suit the model, or the file cannot be written.
    """
    if not isinstance(model, ArrayModel):
        raise InputError(
            f"a {type(model).__name__} cannot be written. Pass a POSG, a OneSidedPOSG or a POMDP, "
            "or make a POSG with to_posg."
        )
    path = model_path(path)
    if isinstance(model, MOMDP) and model.needs_opening:
        model = model.flattened()
    writers = {
        suffix: write
        for suffix, row in FORMATS.items()
        for kind, write in row.writers.items()
        if isinstance(model, kind)
    }
    if format_suffix(path) not in writers:
        raise InputError(
            f"a {kind_name(model)} cannot be written as {path.name}. "
            f"Give it a name that ends in {' or '.join(writers)}."
        )
    write_text(path, writers[format_suffix(path)](model, comment))


def model_path(path: object) -> Path:
    if not (isinstance(path, str | os.PathLike) and is_model_file(Path(path))):
        suffixes = (suffix for suffix, row in FORMATS.items() if row.is_model)
        raise InputError(
            f"{path} is not the name of a model file. "
            f"That ends in {', '.join(suffixes)}, with or without .gz."
        )
    return Path(path)


@contextlib.contextmanager
def naming_xml(path: Path) -> Iterator[None]:
    """Replaces a refusal of the file by one that names its kind, if it holds unexpected XML."""
    try:
        yield
    except InputError:
        head = decoded(next(chunks_of(path), b"")).lower()
        if not _XML.match(head):
            raise
        root = _ROOT.search(re.sub(r"(?s)<!--.*?(-->|\Z)", "", head))
        kind, way_out = _XML_KINDS.get(root[1] if root else "", _OTHER_XML)
        if format_suffix(path) == ".pomdpx" and ".pomdpx" in way_out:
            raise
        raise InputError(f"{shortened(str(path))} is {kind}. {way_out}") from None
