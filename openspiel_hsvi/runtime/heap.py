"""Giving freed memory back to the system."""

import contextlib
import ctypes
import mmap

from numpy.typing import NDArray


def trim() -> None:
    """Arrays of up to 32 MB come from glibc's heap, which keeps the holes that they leave."""
    with contextlib.suppress(OSError, AttributeError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)


def discard(part: NDArray) -> None:
    """Frees the whole pages of a contiguous part of an array, which nobody will read again."""
    first = -(-part.ctypes.data // mmap.PAGESIZE) * mmap.PAGESIZE
    end = (part.ctypes.data + part.nbytes) // mmap.PAGESIZE * mmap.PAGESIZE
    with contextlib.suppress(OSError, AttributeError, TypeError):
        if first < end:
            span = ctypes.c_void_p(first), ctypes.c_size_t(end - first)
            ctypes.CDLL(None).madvise(*span, mmap.MADV_DONTNEED)
