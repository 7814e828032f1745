"""Handing freed memory back to the system."""

import ctypes
import sys


def release_freed() -> None:
    """glibc keeps what was freed in the middle of its heap, and the next stage's memory would come on top."""
    trim = getattr(ctypes.CDLL(None), "malloc_trim", None) if sys.platform == "linux" else None
    if trim:
        trim(0)
