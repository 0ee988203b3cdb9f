"""Reading and writing the files that hold models."""

import os
from pathlib import Path

from openspiel_hsvi.formats.preview import afford_reading, naming_xml
from openspiel_hsvi.formats.table import FORMATS, is_model_file, read_file
from openspiel_hsvi.formats.text import format_suffix
from openspiel_hsvi.formats.writing import write_text
from openspiel_hsvi.models.kinds import ArrayModel, kind_name
from openspiel_hsvi.models.mdp import MDP
from openspiel_hsvi.models.momdp import MOMDP
from openspiel_hsvi.runtime.budget import Budget, OutOfBudget
from openspiel_hsvi.runtime.errors import InputError, require_discount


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
