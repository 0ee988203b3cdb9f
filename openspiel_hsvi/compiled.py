"""Compilation of the inner loops."""

from collections.abc import Callable
from typing import TypeVar

import numba

Function = TypeVar("Function", bound=Callable[..., object])


def kernel(function: Function) -> Function:
    """Compiles `function` at its first call, and caches the machine code on disk.

    Numba notices changes to a kernel's own file only, so kernels never call across files.
    """
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        return numba.njit(function, cache=True, **options)
    except RuntimeError:  # No folder is writable: compile in each process.
        return numba.njit(function, **options)
