"""Model files, told apart by their names."""

import os
from pathlib import Path

from openspiel_hsvi.errors import InputError, require_discount
from openspiel_hsvi.formats.dpomdp import parse_dpomdp
from openspiel_hsvi.formats.dpomdp_writer import dpomdp_text
from openspiel_hsvi.formats.text import format_suffix, read_text, write_text
from openspiel_hsvi.models.posg import POSG

MODEL_SUFFIXES = (".dpomdp", ".zsposg", ".posg")


def is_model_file(path: Path) -> bool:
    return format_suffix(path) in MODEL_SUFFIXES


def read_model(path: str | os.PathLike, *, discount: float | None = None) -> POSG:
    """The model in a `.dpomdp`, `.zsposg` or `.posg` file, which may be gzipped.

    `discount` stands in for one that the file leaves out.
    """
    if discount is not None:
        require_discount(discount)
    path = model_path(path)
    return parse_dpomdp(read_text(path), path, discount)


def write_model(model: POSG, path: str | os.PathLike, *, comment: str = "") -> None:
    """Writes a file that reads back as the same model. A name that ends in `.gz` is gzipped."""
    if not isinstance(model, POSG):
        raise InputError(
            f"a {type(model).__name__} cannot be written. Pass a POSG, or make one with to_posg."
        )
    write_text(model_path(path), dpomdp_text(model, comment))


def model_path(path: object) -> Path:
    if not (isinstance(path, str | os.PathLike) and is_model_file(Path(path))):
        raise InputError(
            f"{path} is not the name of a model file. "
            f"That ends in {', '.join(MODEL_SUFFIXES)}, with or without .gz."
        )
    return Path(path)
