"""Giving freed memory back to the system, and pausing the garbage collector."""

from __future__ import annotations

import contextlib
import ctypes
import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager


def trim_heap() -> None:
    """glibc keeps freed arrays of up to 32 MiB for itself, which can double a process's size."""
    if sys.platform == "linux":
        with contextlib.suppress(OSError, AttributeError):
            ctypes.CDLL(None).malloc_trim(0)


@contextmanager
def without_garbage_collection() -> Iterator[None]:
    """For work that makes many lasting objects, and so would set off full collections in vain."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()
