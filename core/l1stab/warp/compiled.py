"""Calling the compiled kernels, which only save time. Where they cannot run, OpenCV and NumPy do the work."""

import logging
from collections.abc import Callable
from functools import cache
from types import ModuleType
from typing import TypeVar

from ..errors import warn
from ..system.threads import loader_lock

Result = TypeVar("Result")

log = logging.getLogger(__name__)
_has_failed = False


def attempt(work: Callable[[ModuleType], Result]) -> Result | None:
    """What `work` gives for the `kernel` package, or None if that cannot be used. One failure turns it off for good.

    numba compiles a function when it is first called with each type, so a failure may come at any call.
    """
    global _has_failed
    if _has_failed:
        return None
    try:
        kernel = _started()
        return work(kernel) if kernel else None
    except MemoryError:
        raise
    except Exception as error:  # numba and LLVM raise errors of many kinds.
        _has_failed = True
        log.info("the kernel failed: %r", error)
        cause = f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0]}"
        warn(f"The compiled warp cannot run ({cause}), so OpenCV's slower one is used. Reinstall numba and llvmlite.")
        return None


def load_kernel() -> None:
    """Spend now the half second that numba takes to start. Otherwise the first frame does."""
    attempt(lambda kernel: None)


@cache
def _started() -> ModuleType | None:
    with loader_lock:
        try:
            from . import kernel
        except ModuleNotFoundError:  # The Blender extension comes without numba.
            log.info("warping with OpenCV, as numba is not installed")
            return None
        kernel.start()
    log.info("warping with the compiled kernel")
    return kernel
