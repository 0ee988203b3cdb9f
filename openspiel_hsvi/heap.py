"""Giving freed memory back to the system."""

import contextlib
import ctypes


def trim() -> None:
    """Arrays of up to 32 MB come from glibc's heap, which keeps the holes that they leave."""
    with contextlib.suppress(OSError, AttributeError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)
