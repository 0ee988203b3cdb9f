"""Compilation of the inner loops."""

from collections.abc import Callable
from typing import TypeVar

import numba

Function = TypeVar("Function", bound=Callable[..., object])

_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compiles `function` at its first call, and caches the machine code on disk.

    Numba notices changes to a kernel's own file only, so kernels never call across files.
    """
    try:
        return numba.njit(function, cache=True, **_OPTIONS)
    except RuntimeError:  # No folder is writable: compile in each process.
        return numba.njit(function, **_OPTIONS)


def subkernel(function: Function) -> Function:
    """A function that only kernels call. Without an entry from Python, it compiles sooner."""
    return numba.njit(function, no_cpython_wrapper=True, **_OPTIONS)
