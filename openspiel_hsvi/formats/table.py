"""The table of game files: what each suffix holds, what reads it, and what writes it."""

import re
from collections.abc import Callable, Mapping
from pathlib import Path
from types import MappingProxyType
from typing import Any, NamedTuple

from openspiel_hsvi.formats.acpc import parse_acpc
from openspiel_hsvi.formats.dpomdp import parse_dpomdp
from openspiel_hsvi.formats.dpomdp_writer import dpomdp_text
from openspiel_hsvi.formats.gambit import parse_efg, parse_nfg
from openspiel_hsvi.formats.osposg import parse_osposg
from openspiel_hsvi.formats.osposg_writer import osposg_text
from openspiel_hsvi.formats.pomdp import parse_pomdp
from openspiel_hsvi.formats.pomdp_writer import pomdp_text
from openspiel_hsvi.formats.pomdpx.elements import MAX_XML_BYTES
from openspiel_hsvi.formats.pomdpx.reader import parse_pomdpx
from openspiel_hsvi.formats.sheet import parse_sheet
from openspiel_hsvi.formats.sizes import require_lines
from openspiel_hsvi.formats.text import format_suffix, read_text
from openspiel_hsvi.formats.yard import MAX_BOARD_BYTES, parse_yard
from openspiel_hsvi.models.kinds import ArrayModel
from openspiel_hsvi.models.one_sided import OneSidedPOSG
from openspiel_hsvi.models.pomdp import POMDP
from openspiel_hsvi.models.posg import POSG
from openspiel_hsvi.runtime.budget import Budget

MAX_SOURCE_BYTES = 16 * 2**20
_BOTH = "discount", "budget"
_ONE_AGENT = re.compile(r'(?im)^[^\S\n]*+"?agents"?\s*+:\s*+1[^\S\n]*+(#|$)')
_FIRST_MARK = re.compile(r"(?m)^[^\S\n]*+([^\s#])")


class PythonSource(NamedTuple):
    text: str
    path: Path


class Format(NamedTuple):
    # From (text, path) to a model, a `Matrix`, an `Efg`, a `GameString` or a `PythonSource`.
    parse: Callable[..., Any]
    is_model: bool = False  # A model takes a horizon and a discount.
    takes: tuple[str, ...] = ()  # which of `discount` and `budget` the parser is given
    # For each class of model that the format holds: its text, from (model, comment).
    writers: Mapping[type, Callable[..., str]] = MappingProxyType({})
    max_bytes: int | None = None


def _parse_agents(text: str, path: Path, discount: float | None, budget: Budget) -> ArrayModel:
    """SDMS gives a POMDP any of the suffixes of a game."""
    is_alone = _ONE_AGENT.search(text, 0, 2**16)
    return (parse_pomdp if is_alone else parse_dpomdp)(text, path, discount, budget)


def _parse_posg(text: str, path: Path, discount: float | None, budget: Budget) -> ArrayModel:
    """Two formats share this suffix, and Horák's starts with a number."""
    if (first := _FIRST_MARK.search(text)) and first[1] in "+0123456789":
        return parse_osposg(text, path, budget)
    return _parse_agents(text, path, discount, budget)


FORMATS: dict[str, Format] = {
    ".efg": Format(parse_efg),
    ".nfg": Format(parse_nfg),
    ".csv": Format(parse_sheet),
    ".tsv": Format(parse_sheet),
    ".game": Format(parse_acpc, max_bytes=MAX_SOURCE_BYTES),
    ".py": Format(PythonSource, max_bytes=MAX_SOURCE_BYTES),
    ".dpomdp": Format(_parse_agents, True, _BOTH, {POSG: dpomdp_text}),
    ".zsposg": Format(_parse_agents, True, _BOTH, {POSG: dpomdp_text}),
    ".osposg": Format(parse_osposg, True, ("budget",), {OneSidedPOSG: osposg_text}),
    ".posg": Format(_parse_posg, True, _BOTH, {POSG: dpomdp_text, OneSidedPOSG: osposg_text}),
    ".pomdp": Format(parse_pomdp, True, _BOTH, {POMDP: pomdp_text}),
    ".pomdpx": Format(parse_pomdpx, True, _BOTH, max_bytes=MAX_XML_BYTES),
    ".mdp": Format(parse_pomdp, True, _BOTH),
    ".yard": Format(parse_yard, True, _BOTH, max_bytes=MAX_BOARD_BYTES),
}


def format_of(path: Path | str) -> Format | None:
    return FORMATS.get(format_suffix(Path(path)))


def is_model_file(path: Path | str) -> bool:
    return (found := format_of(path)) is not None and found.is_model


def is_path(text: str) -> bool:
    """Whether the text names a file, and not a game of OpenSpiel's."""
    return format_of(text) is not None or ("(" not in text and any(mark in text for mark in "./\\"))


def read_file(path: Path, discount: float | None = None, budget: Budget | None = None) -> Any:
    """What the parser of the file's format makes of it."""
    own, given = FORMATS[format_suffix(path)], {"discount": discount, "budget": budget or Budget()}
    text = read_text(path, own.max_bytes)
    if own.is_model:
        require_lines(text, path)
    return own.parse(text, path, **{name: given[name] for name in own.takes})
