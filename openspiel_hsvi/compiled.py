"""Compilation of the inner loops."""

import hashlib
import inspect
import math
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.extending import is_jitted
from numba.types import unliteral

from openspiel_hsvi.budget import Budget

Function = TypeVar("Function", bound=Callable[..., object])

_COMPILER = "openspiel-hsvi compiler"
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compiles `function` at its first call, and caches the machine code on disk.

    Numba notices changes to a kernel's own file only. It names the cache after the function, so
    the name gets a digest of the other files whose compiled functions have been imported.
    """
    try:
        if files := _imported_files(function) - {inspect.getfile(function)}:
            sources = b"".join(Path(name).read_bytes() for name in sorted(files))
            function.__qualname__ += "_" + hashlib.sha256(sources).hexdigest()[:8]
        return numba.njit(function, cache=True, **_OPTIONS)
    except (RuntimeError, OSError):  # No folder is writable: compile in each process.
        return numba.njit(function, **_OPTIONS)


def subkernel(function: Function) -> Function:
    """A function that only kernels call. Without an entry from Python, it compiles sooner."""
    return _inner(function, _nrt=True)


def borrowing(function: Function) -> Function:
    """A `subkernel` that counts no references, which costs much where tuples hold many arrays.

    It cannot allocate, and must not be handed a new array by a function that it calls.
    """
    return _inner(function, _nrt=False)


def inlined(function: Function) -> Function:
    """A `subkernel` that becomes part of its caller, so it may give a view to a `borrowing` one."""
    return _inner(function, inline="always")


def _inner(function: Function, **options: Any) -> Function:
    compiled = numba.njit(function, no_cpython_wrapper=True, **options, **_OPTIONS)
    # Numba would compile it once more for each constant that a caller passes.
    template = compiled.get_call_template
    compiled.get_call_template = lambda types, named: template(tuple(map(unliteral, types)), named)
    return compiled


def compile_in_time(rehearse: Callable[[], object], budget: Budget) -> None:
    """Runs a small job that calls some kernels, so that compiling them overruns no time limit.

    Compiling cannot be stopped. It goes on in a thread, and serves the next run.
    """
    if math.isfinite(budget.remaining):
        thread = threading.Thread(target=rehearse, name=_COMPILER)
        thread.start()
        while thread.is_alive():
            budget.check()
            thread.join(0.02)


def is_compiling() -> bool:
    return any(thread.name == _COMPILER for thread in threading.enumerate())


def _imported_files(function: Any) -> set[str]:
    files, pending = {inspect.getfile(function)}, [function]
    for own in pending:
        for value in own.__globals__.values():
            if is_jitted(value) and inspect.getfile(value.py_func) not in files:
                files.add(inspect.getfile(value.py_func))
                pending.append(value.py_func)
    return files
