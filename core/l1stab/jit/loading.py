"""Calling the compiled kernels, which only save time. Where they cannot run, OpenCV does the work."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, cached_property
from importlib import import_module
from types import ModuleType
from typing import TypeVar

from ..errors import warn
from ..system.threads import loader_lock

Result = TypeVar("Result")

log = logging.getLogger(__name__)
_has_failed = False
_awaiting_compilation: list[Callable[[], None]] = []


class Kernel:
    """A module of compiled code in a package. It needs numba, so it is imported only when it is first used."""

    def __init__(self, package: str | None, name: str = "kernel") -> None:
        self._package, self._name = package, name

    def run(self, work: Callable[[ModuleType], Result], fallback: Callable[[], Result]) -> Result:
        """Call `work` with the module. Call `fallback` if compiled code cannot be used, or the result is false.

        If `work` fails where `fallback` succeeds, all kernels are turned off for the rest of the process. That may come
        at any call, because numba compiles a function when it is first called with each type.
        """
        global _has_failed
        try:
            result = None if _has_failed or not _has_numba() else work(self._module)
        except MemoryError:
            raise
        except Exception as error:  # Numba and LLVM raise errors of many kinds.
            result = fallback()  # If this raises too, the arguments are at fault and not the kernel.
            _has_failed = True
            log.info("a kernel failed: %r", error)
            cause = f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0]}"
            warn(f"The compiled code cannot run ({cause}), so slower code is used. Reinstall numba and llvmlite.")
            return result
        return result or fallback()

    @cached_property
    def _module(self) -> ModuleType:
        return import_module(f".{self._name}", self._package)


@contextmanager
def on_first_compilation(callback: Callable[[], None]) -> Iterator[None]:
    """Within the block, call back once if a kernel has to be compiled. Any thread may make that call."""
    _awaiting_compilation.append(callback)
    try:
        yield
    finally:
        with suppress(ValueError):
            _awaiting_compilation.remove(callback)


def note_compilation() -> None:
    """Tell the log, and whoever has asked, that a function is about to be compiled."""
    log.info("compiling a function that is not in the cache")
    while _awaiting_compilation:
        _awaiting_compilation.pop()()


def start_numba() -> None:
    """Import numba now, which takes a third of a second. Otherwise the first frame has to wait for it."""
    with suppress(Exception):  # The first kernel that is run reports it.
        _has_numba()


@cache
def _has_numba() -> bool:
    with loader_lock:
        return _import_numba()


@cache  # Several threads may be waiting for the lock, and only the first is to write to the log.
def _import_numba() -> bool:
    """Import numba, and tell whether it is installed. The Blender extension comes without it."""
    try:
        import_module("numba")
    except ModuleNotFoundError:
        log.info("tracking and warping with OpenCV, as numba is not installed")
        return False
    log.info("tracking and warping with compiled kernels")
    return True
