"""Keeping a long render's memory flat.

Older glibc does not reuse the holes that aligned allocations leave once small ones settle between them. VapourSynth's
planes and a Python callback's objects make exactly that pattern, and the process grows by a plane every frame or two.
"""

import ctypes
import sys

INTERVAL = 64  # frames; a trim walks the whole heap, and only some tens of planes gather in between

_trim = getattr(ctypes.CDLL(None), "malloc_trim", None) if sys.platform == "linux" else None


def release(frame: int) -> None:
    """Now and then, hand the holes back to the system."""
    if _trim and frame % INTERVAL == 0:
        _trim(0)
