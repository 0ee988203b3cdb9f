"""Compilation of the inner loops."""

import contextlib
import functools
import gc
import hashlib
import inspect
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar

import numba
from llvmlite.binding import ffi
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import intrinsic, is_jitted, overload
from numba.types import unliteral

from openspiel_hsvi.runtime import lanes, one_time, tuple_views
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
    caches.append(cache := KernelCache(function, _source_digest(function)))
    return _kernel(function, cache)


def kernel_around(function: Function, callee: Callable) -> Function:
    """A `kernel` whose closure calls `callee`. It is stored only if that is the package's own."""
    if not is_ours(callee):
        return _kernel(function, KernelCache(function, None))
    ours, theirs = _source_digest(function), _source_digest(callee)
    caches.append(cache := KernelCache(function, ours and theirs and ours + theirs))
    return _kernel(function, cache)


def is_ours(function: Callable) -> bool:
    return str(function.__module__).startswith("openspiel_hsvi.")


def named_after(callee: Callable) -> Callable[[Function], Function]:
    """Names a closure after its `callee`, since numba links stored machine code by name."""

    def rename(function: Function) -> Function:
        suffix = re.sub(r"\W", "_", f"{callee.__module__}.{callee.__name__}")
        function.__name__ = function.__qualname__ = f"{function.__name__}_{suffix}"
        return function

    return rename


def _kernel(function: Function, cache: KernelCache) -> Function:
    compiled = numba.njit(function, **_OPTIONS)
    if not is_jitted(compiled):  # NUMBA_DISABLE_JIT, with which people debug
        return compiled
    compiled._cache = cache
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


def checked(function: Function) -> Function:
    """A `subkernel` for a user's function. It is inlined, and an index out of range raises."""
    return _inner(function, _nrt=True, forceinline=True, boundscheck=True)


def compile_for(function: Any, *kinds: Any) -> Any:
    """Compiles a `subkernel` for arguments of these types, and returns the type of its result."""
    if not is_jitted(function):
        return numba.float64
    with _compiling():
        function.compile(kinds)
    return function.nopython_signatures[-1].return_type


def window(array: Any, first: int, shape: Any) -> Any:
    """A view of this shape, from row `first` on. In a kernel it counts no references."""
    return array[first:][: shape if isinstance(shape, int) else shape[0]]


@intrinsic
def _row_address(context: Any, array: Any, row: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        proxy = context.make_array(array)(context, builder, arguments[0])
        width = [builder.extract_value(proxy.shape, 1)] if array.ndim == 2 else []
        return builder.gep(proxy.data, [functools.reduce(builder.mul, width, arguments[1])])

    return numba.types.CPointer(array.dtype)(array, numba.intp), generate


@overload(window, jit_options={"forceinline": True})
def _window(array: Any, first: Any, shape: Any) -> Any:
    def view(array: Any, first: Any, shape: Any) -> Any:
        return numba.carray(_row_address(array, first), shape)

    return view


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
    files = [__file__, lanes.__file__, tuple_views.__file__, inspect.getfile(function)]
    pending = [function]
    try:
        for caller in pending:
            cells = [cell.cell_contents for cell in caller.__closure__ or ()]
            for value in [*caller.__globals__.values(), *cells]:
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
