"""The errors of games, which OpenSpiel both prints and raises."""

import contextlib
import os
import re
import sys
import traceback
from collections.abc import Iterator

import pyspiel

from openspiel_hsvi.budget import OutOfBudget
from openspiel_hsvi.errors import InputError

_STDERR = 2
_PACKAGE = os.path.dirname(os.path.dirname(__file__))


@contextlib.contextmanager
def quiet_errors() -> Iterator[None]:
    """Mutes standard error, to which OpenSpiel's C++ code writes every error before raising it."""
    try:
        saved = os.dup(_STDERR)
    except OSError:  # It is closed already.
        yield
        return
    try:
        sys.stderr.flush()
        with open(os.devnull, "wb") as sink:
            os.dup2(sink.fileno(), _STDERR)
        yield
    finally:
        os.dup2(saved, _STDERR)
        os.close(saved)


def first_line(error: Exception) -> str:
    """What an OpenSpiel error says, without the place in OpenSpiel's source."""
    line = str(error).strip().partition("\n")[0] or type(error).__name__
    return re.sub(r"^\S+\.(cc|h):\d+ ", "it requires ", line).rstrip(". ")


@contextlib.contextmanager
def refusing_failures(name: str) -> Iterator[None]:
    """Turns what a game's own code raises into a refusal, with the place if that is in Python."""
    try:
        yield
    except (InputError, OutOfBudget, MemoryError):
        raise
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        foreign = [
            f for f in frames if not f.filename.startswith((_PACKAGE, contextlib.__file__, "<"))
        ]
        place = f" at {foreign[-1].filename}:{foreign[-1].lineno}" if foreign else ""
        kind = "" if isinstance(error, pyspiel.SpielError) else f"{type(error).__name__}: "
        raise InputError(
            f"{name}: the game fails{place}: {kind}{first_line(error)}. "
            "Check its parameters, or its code if it is your own."
        ) from error
