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
    """The result of calling `work` with the `kernel` package, or None if the package cannot be used.

    One failure turns the package off for the rest of the process. A failure may come at any call, because numba
    compiles a function when it is first called with each type.
    """
    global _has_failed
    if _has_failed:
        return None
    try:
        kernel = _started()
        return work(kernel) if kernel else None
    except MemoryError:
        raise
    except Exception as error:  # Numba and LLVM raise errors of many kinds.
        _has_failed = True
        log.info("the kernel failed: %r", error)
        cause = f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0]}"
        warn(f"The compiled warp cannot run ({cause}), so OpenCV's slower one is used. Reinstall numba and llvmlite.")
        return None


def load_kernel() -> None:
    """Start numba now, which takes half a second. Otherwise the first frame has to wait for it."""
    attempt(lambda kernel: None)


@cache
def _started() -> ModuleType | None:
    """The `kernel` package with numba started, or None if numba is not installed."""
    with loader_lock:
        try:
            from . import kernel
        except ModuleNotFoundError:  # The Blender extension comes without numba.
            log.info("warping with OpenCV, as numba is not installed")
            return None
        kernel.start()
    log.info("warping with the compiled kernel")
    return kernel
