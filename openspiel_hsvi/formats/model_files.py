"""Model files, told apart by their names and their first words."""

import os
import re
from pathlib import Path

from openspiel_hsvi.budget import Budget
from openspiel_hsvi.errors import InputError, require_discount
from openspiel_hsvi.formats.dpomdp import parse_dpomdp
from openspiel_hsvi.formats.dpomdp_writer import dpomdp_text
from openspiel_hsvi.formats.osposg import parse_osposg
from openspiel_hsvi.formats.osposg_writer import osposg_text
from openspiel_hsvi.formats.pomdp import parse_pomdp
from openspiel_hsvi.formats.pomdp_writer import pomdp_text
from openspiel_hsvi.formats.sizes import require_lines
from openspiel_hsvi.formats.suffixes import MODEL_SUFFIXES, format_suffix
from openspiel_hsvi.formats.text import read_text, write_text
from openspiel_hsvi.formats.yard import MAX_BOARD_BYTES, parse_yard
from openspiel_hsvi.models.kinds import ArrayModel, kind_name
from openspiel_hsvi.models.mdp import MDP
from openspiel_hsvi.models.one_sided import OneSidedPOSG
from openspiel_hsvi.models.pomdp import POMDP
from openspiel_hsvi.models.posg import POSG

_WRITTEN_AS = {
    POSG: (".dpomdp", ".zsposg", ".posg"),
    OneSidedPOSG: (".osposg", ".posg"),
    POMDP: (".pomdp",),
}
_ONE_AGENT = re.compile(r'(?im)^[^\S\n]*+"?agents"?\s*+:\s*+1[^\S\n]*+(#|$)')
_FIRST_MARK = re.compile(r"(?m)^[^\S\n]*+([^\s#])")


def is_model_file(path: Path) -> bool:
    return format_suffix(path) in MODEL_SUFFIXES


def read_model(path: str | os.PathLike, *, discount: float | None = None) -> ArrayModel:
    """The `POSG`, `OneSidedPOSG` or `POMDP` in a model file, which may be gzipped.

    `discount` stands in for one that the file leaves out.
    """
    model = read_within(model_path(path), discount, None)
    if isinstance(model, MDP) and model.needs_opening:
        raise InputError(
            f"{path} has no observations, so it holds an MDP, and its agent sees where it starts. "
            "A POMDP cannot say that. Solve the file itself, or give it one start, as in "
            f"start: {model.state_names[0]}."
        )
    return model


def read_within(path: Path, discount: float | None, budget: Budget | None) -> ArrayModel:
    """`read_model`, with a budget for making a game of a board."""
    if discount is not None:
        require_discount(discount)
    try:
        return _read(path, discount, budget)
    except MemoryError:
        raise InputError(
            f"{path} needs more memory than this process may have. Use a smaller model."
        ) from None


def _read(path: Path, discount: float | None, budget: Budget | None) -> ArrayModel:
    suffix = format_suffix(path)
    text = read_text(path, MAX_BOARD_BYTES if suffix == ".yard" else None)
    require_lines(text, path)
    if suffix in (".pomdp", ".mdp"):
        return parse_pomdp(text, path, discount)
    if suffix == ".yard":
        return parse_yard(text, path, discount, budget)
    first = _FIRST_MARK.search(text)
    if suffix == ".osposg" or (suffix == ".posg" and first and first[1] in "+0123456789"):
        return parse_osposg(text, path)
    if _ONE_AGENT.search(text, 0, 2**16):  # SDMS gives a POMDP any of these extensions.
        return parse_pomdp(text, path, discount)
    return parse_dpomdp(text, path, discount)


def write_model(model: ArrayModel, path: str | os.PathLike, *, comment: str = "") -> None:
    """Writes a file that reads back as the same model. A name that ends in `.gz` is gzipped."""
    if not isinstance(model, ArrayModel):
        raise InputError(
            f"a {type(model).__name__} cannot be written. Pass a POSG, a OneSidedPOSG or a POMDP, "
            "or make a POSG with to_posg."
        )
    path = model_path(path)
    suffixes = next(own for kind, own in _WRITTEN_AS.items() if isinstance(model, kind))
    if format_suffix(path) not in suffixes:
        raise InputError(
            f"a {kind_name(model)} cannot be written as {path.name}. "
            f"Give it a name that ends in {' or '.join(suffixes)}."
        )
    if isinstance(model, OneSidedPOSG):
        if comment:
            raise InputError("an .osposg file cannot hold a comment. Leave it out.")
        write_text(path, osposg_text(model))
    elif isinstance(model, POMDP):
        write_text(path, pomdp_text(model, comment))
    else:
        write_text(path, dpomdp_text(model, comment))


def model_path(path: object) -> Path:
    if not (isinstance(path, str | os.PathLike) and is_model_file(Path(path))):
        raise InputError(
            f"{path} is not the name of a model file. "
            f"That ends in {', '.join(MODEL_SUFFIXES)}, with or without .gz."
        )
    return Path(path)
