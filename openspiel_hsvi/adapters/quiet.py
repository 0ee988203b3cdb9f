"""OpenSpiel's errors, which it both prints and raises."""

import contextlib
import os
import re
import sys
from collections.abc import Iterator

_STDERR = 2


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
