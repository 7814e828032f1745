"""Keeping the memory from growing during a long render.

Older versions of glibc do not reuse the holes that aligned allocations leave, once small allocations lie between them.
VapourSynth's planes and a Python callback's objects make exactly that pattern, so the process would grow by a plane
every frame or two.
"""

import ctypes
import sys

# The heap is trimmed this seldom because a trim walks all of it. Only some tens of planes gather in between.
TRIM_INTERVAL_FRAMES = 64

_trim = getattr(ctypes.CDLL(None), "malloc_trim", None) if sys.platform == "linux" else None


def release(frame: int) -> None:
    """Return the heap's free pages to the system, if this frame's number is a multiple of the interval."""
    if _trim and frame % TRIM_INTERVAL_FRAMES == 0:
        _trim(0)
