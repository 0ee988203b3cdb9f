"""Importing HiGHS and GLOP, and their limits. Most games need neither, so the import is late."""

import ctypes
import functools
import importlib.util
from pathlib import Path
from typing import Any

from openspiel_hsvi.runtime import one_time
from openspiel_hsvi.runtime.budget import Budget

# A library's own clock stops it so many seconds after the budget's, which should come first.
GRACE = 0.1
# A program with fewer entries is solved before Ctrl-C or the memory limit could matter.
WATCHED_ENTRIES = 20_000


def library_seconds(budget: Budget) -> float:
    """The time limit to give a library."""
    return max(budget.remaining, 0.0) + GRACE


@functools.cache
def highs_library() -> Any:
    _load("highspy")
    import highspy

    return highspy


@functools.cache
def glop_library() -> Any:
    _load("ortools.linear_solver.python.model_builder_helper")
    from ortools.linear_solver.python import model_builder_helper

    return model_builder_helper


def _load(module: str) -> None:
    """Imports one library, even if the other has been imported before it.

    OR-Tools and highspy 1.15 each ship another HiGHS as `libhighs.so.1`, and the loader gives both
    the one that came first. Global symbols take precedence, so the second gets its own that way.
    """
    try:
        one_time.load(module)
    except ImportError as error:
        spec = importlib.util.find_spec(module.partition(".")[0])
        if spec is None or "undefined symbol" not in str(error):
            raise
        for folder in spec.submodule_search_locations or []:
            for path in Path(folder).rglob("libhighs.so.1"):
                ctypes.CDLL(str(path), ctypes.RTLD_GLOBAL)
