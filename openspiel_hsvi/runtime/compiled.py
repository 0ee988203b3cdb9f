"""Compilation of the inner loops."""

import contextlib
import gc
import hashlib
import inspect
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar

import numba
from llvmlite.binding import ffi
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import is_jitted
from numba.types import unliteral

from openspiel_hsvi.runtime import one_time, tuple_views
from openspiel_hsvi.runtime.kernel_cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., object])

_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
# The compiler makes millions of objects that live until it ends. Python would scan them every 700.
_OBJECTS_PER_COLLECTION = 1_000_000

caches: list[KernelCache] = []  # of the kernels that have been imported

# The last is LLVM's, which the garbage collector takes in any thread.
one_time.hold_across_forks(one_time.import_lock, global_compiler_lock, ffi.lib._lock._lock)


def kernel(function: Function) -> Function:
    """Compiles `function` at its first call, or loads it from disk. No limit is charged for it."""
    compiled = numba.njit(function, **_OPTIONS)
    if not is_jitted(compiled):  # NUMBA_DISABLE_JIT, with which people debug
        return compiled
    compiled._cache = KernelCache(function, _source_digest(function))
    caches.append(compiled._cache)
    # Numba calls this when it has no code for the arguments' types.
    compiled._compile_for_args = _compiling()(compiled._compile_for_args)
    return compiled


def subkernel(function: Function) -> Function:
    """A function that only kernels call. Without an entry from Python, it compiles sooner."""
    return _inner(function, _nrt=True)


def borrowing(function: Function) -> Function:
    """A `subkernel` that counts no references, which costs much where tuples hold many arrays.

    It cannot allocate, and must not be handed a new array by a function that it calls.
    """
    return _inner(function, _nrt=False)


def embedded(function: Function) -> Function:
    """A `borrowing` function that LLVM must inline, where a call would cost as much as its work."""
    return _inner(function, _nrt=False, forceinline=True)


def reordering(function: Function) -> Function:
    """A `borrowing` function whose sums may be taken in any order, and so in vector registers."""
    return _inner(function, _nrt=False, fastmath={"reassoc", "contract"})


def inlined(function: Function) -> Function:
    """A `subkernel` that becomes part of its caller, so it may give a view to a `borrowing` one."""
    return _inner(function, inline="always")


def _inner(function: Function, **options: Any) -> Function:
    compiled = numba.njit(function, no_cpython_wrapper=True, **options, **_OPTIONS)
    if not is_jitted(compiled):
        return compiled
    template = compiled.get_call_template

    def call_template(types: Any, named: Any) -> Any:
        one_time.check_interrupt()  # A large kernel takes seconds, and can be left here.
        # Numba would compile it once more for each constant that a caller passes.
        return template(tuple(map(unliteral, types)), named)

    compiled.get_call_template = call_template
    return compiled


@contextlib.contextmanager
def _compiling() -> Iterator[None]:
    with one_time.uncharged(), global_compiler_lock:
        first, *others = gc.get_threshold()
        gc.set_threshold(first and max(first, _OBJECTS_PER_COLLECTION), *others)
        try:
            yield
        finally:
            gc.set_threshold(first, *others)
            one_time.announce(False)


def _source_digest(function: Any) -> str | None:
    """Of its file, those of the functions and tuples that it may use, and those that compile it."""
    files = [__file__, tuple_views.__file__, inspect.getfile(function)]
    pending = [function]
    try:
        for caller in pending:
            for value in list(caller.__globals__.values()):
                if is_jitted(value) and inspect.getfile(value.py_func) not in files:
                    files.append(inspect.getfile(value.py_func))
                    pending.append(value.py_func)
        for caller in pending:
            classes = [value for value in caller.__globals__.values() if isinstance(value, type)]
            files += [inspect.getfile(cls) for cls in classes if hasattr(cls, "_fields")]
        sources = (Path(name).read_bytes() for name in dict.fromkeys(files))
        return hashlib.sha256(b"".join(sources)).hexdigest()
    except (OSError, TypeError):  # It has no file, as at a prompt.
        return None
