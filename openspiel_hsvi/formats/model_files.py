"""Reading and writing the files that hold models."""

import os
from pathlib import Path

from openspiel_hsvi.budget import Budget
from openspiel_hsvi.errors import InputError, require_discount
from openspiel_hsvi.formats.table import FORMATS, is_model_file, read_file
from openspiel_hsvi.formats.text import format_suffix, write_text
from openspiel_hsvi.models.kinds import ArrayModel, kind_name
from openspiel_hsvi.models.mdp import MDP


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
        return read_file(path, discount, budget)
    except MemoryError:
        raise InputError(
            f"{path} needs more memory than this process may have. Use a smaller model."
        ) from None


def write_model(model: ArrayModel, path: str | os.PathLike, *, comment: str = "") -> None:
    """Writes a file that reads back as the same model. A name that ends in `.gz` is gzipped."""
    if not isinstance(model, ArrayModel):
        raise InputError(
            f"a {type(model).__name__} cannot be written. Pass a POSG, a OneSidedPOSG or a POMDP, "
            "or make a POSG with to_posg."
        )
    path = model_path(path)
    writers = {
        suffix: write
        for suffix, own in FORMATS.items()
        for kind, write in own.writers.items()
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
        suffixes = (suffix for suffix, own in FORMATS.items() if own.is_model)
        raise InputError(
            f"{path} is not the name of a model file. "
            f"That ends in {', '.join(suffixes)}, with or without .gz."
        )
    return Path(path)
