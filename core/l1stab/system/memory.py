"""Handing freed memory back to the system."""

import ctypes
import sys


def release_freed() -> None:
    """Return freed memory to the system.

    glibc keeps what was freed in the middle of its heap, so the next stage's memory would otherwise add to it.
    """
    trim = getattr(ctypes.CDLL(None), "malloc_trim", None) if sys.platform == "linux" else None
    if trim:
        trim(0)
