"""The errors of games, which OpenSpiel both prints and raises."""

import contextlib
import os
import re
import sys
import threading
import traceback
from collections.abc import Iterator

import pyspiel

from openspiel_hsvi.runtime.budget import OutOfBudget
from openspiel_hsvi.runtime.errors import InputError, shortened

_STDERR = 2
_PACKAGE = os.path.dirname(os.path.dirname(__file__))
_COMPARISONS = {
    ">=": "at least",
    ">": "above",
    "<=": "at most",
    "<": "below",
    "==": "equal to",
}


class _Muting:
    """The muting of standard error. The first thread to enter mutes, and the last one restores."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._holders: list[int] = []  # a thread for each block that is open
        self._saved: int | None = None
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(
                before=self._lock.acquire,
                after_in_parent=self._lock.release,
                after_in_child=self._forget_other_threads,
            )

    def enter(self) -> None:
        with self._lock:
            self._holders.append(threading.get_ident())
            if self._saved is None:
                # Standard error may be closed or absent.
                with contextlib.suppress(OSError, ValueError, AttributeError):
                    sys.stderr.flush()
                with contextlib.suppress(OSError):
                    self._saved = os.dup(_STDERR)
                    with open(os.devnull, "wb") as sink:
                        os.dup2(sink.fileno(), _STDERR)

    def leave(self) -> None:
        with self._lock:
            with contextlib.suppress(ValueError):  # Ctrl-C may have come before `enter` began.
                self._holders.remove(threading.get_ident())
            self._restore_if_free()

    def _forget_other_threads(self) -> None:
        self._holders = [thread for thread in self._holders if thread == threading.get_ident()]
        self._restore_if_free()
        self._lock.release()

    def _restore_if_free(self) -> None:
        if not self._holders and self._saved is not None:
            os.dup2(self._saved, _STDERR)
            saved, self._saved = self._saved, None
            os.close(saved)


_MUTING = _Muting()


@contextlib.contextmanager
def quiet_errors() -> Iterator[None]:
    """Mutes standard error, to which OpenSpiel's C++ code writes every error before raising it."""
    try:
        _MUTING.enter()
        yield
    finally:
        _MUTING.leave()


def first_line(error: Exception) -> str:
    """What an OpenSpiel error says, in words and without the place in OpenSpiel's source."""
    line, _, rest = str(error).strip().partition("\n")
    if assertion := re.match(r"\S+\.(?:cc|h):\d+ (.*)", line):
        line = _in_words(assertion[1], rest)
    elif re.match(r"(std::|vector::|cannot create std::)", line):
        line = "a size is negative or too large"
    return shortened(line or type(error).__name__, 300).rstrip(". ")


def _in_words(condition: str, values: str) -> str:
    """A failed assertion in words. `values` is OpenSpiel's line with a comparison's two sides."""
    condition = re.sub(r"^CHECK_TRUE\((.*)\)$", r"\1", condition.strip())
    name = r"(?:\w+\.)?([A-Za-z]\w*?)(?:_str)?_?"
    choices = [
        re.fullmatch(rf'{name} == "?([\w-]+)"?', choice) for choice in condition.split(" || ")
    ]
    if len(choices) > 1 and all(choices) and len({choice[1] for choice in choices if choice}) == 1:
        named = [choice.groups() for choice in choices if choice]
        return f"{named[0][0]} must be {' or '.join(value for _, value in named)}"
    comparison = re.fullmatch(rf"{name} ([<>]=?|[=!]=) \S+", condition)
    sides = re.match(r"\S+ = (\S+), \S+ = (\S+)", values)
    if comparison and sides and comparison[2] != "!=":
        return f"{comparison[1]} must be {_COMPARISONS[comparison[2]]} {sides[2]}, not {sides[1]}"
    return f"it requires {condition}"


@contextlib.contextmanager
def refusing_failures(name: str) -> Iterator[None]:
    """Turns what a game's own code raises into a refusal, with the place if that is in Python."""
    try:
        yield
    except (InputError, OutOfBudget, MemoryError):
        raise
    except Exception as error:
        if isinstance(error.__cause__, MemoryError):  # pybind11 wraps it in a TypeError.
            raise MemoryError from error
        frames = traceback.extract_tb(error.__traceback__)
        foreign = [
            f for f in frames if not f.filename.startswith((_PACKAGE, contextlib.__file__, "<"))
        ]
        place = f" at {foreign[-1].filename}:{foreign[-1].lineno}" if foreign else ""
        kind = "" if isinstance(error, pyspiel.SpielError) else f"{type(error).__name__}: "
        raise InputError(
            f"{shortened(name)}: the game fails{place}: {kind}{first_line(error)}. "
            "Check its parameters, or its code if it is your own."
        ) from error
