"""Compiling with numba, and handing it arrays."""

import inspect
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core.caching import CompileResultCacheImpl, FunctionCache, NullCache
from numba.core.runtime import rtsys
from numba.extending import register_jitable
from numpy.lib.stride_tricks import as_strided

from ..system.threads import loader_lock
from ..types import Array
from .loading import note_compilation

f32, u64 = np.float32, np.uint64  # An unsigned index needs no test for wrapping, which would stop vectorization.

Function = TypeVar("Function", bound=Callable[..., object])
Flat = tuple[Array, int, int, int]  # A plane's samples with their padding, and its stride, width and height.

# A division by zero raises nothing. No function is called through a C pointer, so no time is spent on that wrapper.
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}


class _Cache(NullCache):
    """A function's cache, which differs from numba's own in three ways.

    It also reads the folders that numba passes over for being read-only. It discards damaged files, with which numba's
    fails on every run. And it imports the compiler only if there is something to compile, which halves the time that
    numba takes to start. It uses numba's private names, so pyproject.toml allows only versions that have been tried.
    """

    def __init__(self, function: Callable[..., object]) -> None:
        # Numba's first three locators give NUMBA_CACHE_DIR, the package's `__pycache__`, and the user's cache folder.
        self._folders: list[FunctionCache] = []
        for locator in CompileResultCacheImpl._locator_classes[0 if numba.config.CACHE_DIR else 1 : 3]:
            self._folders.append(_cache_in(locator, function))
            if locator.from_function(function, inspect.getfile(function)):  # This is None unless it can write there.
                break

    def load_overload(self, signature: object, context: Any) -> object:
        rtsys.initialize(context)  # Compiled code allocates its arrays through this.
        for folder in self._folders:
            try:
                if code := folder._load_overload(signature, context):
                    return code
            except Exception:  # Unpickling a damaged file can raise anything.
                with suppress(OSError):
                    folder.flush()
        note_compilation()
        with loader_lock:
            context.refresh()
        return None

    def save_overload(self, signature: object, code: object) -> None:
        with suppress(Exception):  # There may be nowhere to write.
            self._folders[-1].save_overload(signature, code)


def _cache_in(locator: type, function: Callable[..., object]) -> FunctionCache:
    """Numba's own cache of a function in the folder that one locator gives, even if that is read-only."""
    unchecked = type("Unchecked", (locator,), {"ensure_cache_path": lambda self: None})
    storage = type("Storage", (CompileResultCacheImpl,), {"_locator_classes": [unchecked]})
    return type("Folder", (FunctionCache,), {"_impl_class": storage})(function)


@cache
def _sources_checksum(folder: Path) -> int:
    """A checksum of the files that may be compiled into a function. Numba's cache watches only the function's own.

    They are those in the function's folder, and in this one.
    """
    paths = [path for each in (folder, Path(__file__).parent) for path in sorted(each.glob("*.py"))]
    return zlib.crc32(b"".join(path.read_bytes() for path in paths))


def compiled(function: Function) -> Function:
    """Compile a function that Python calls, and cache it. It releases the GIL."""
    # The cache's files are named after this.
    function.__qualname__ += f"_{_sources_checksum(Path(inspect.getfile(function)).parent):08x}"
    dispatcher = numba.njit(nogil=True, **_OPTIONS)(function)
    with suppress(RuntimeError):  # Numba caches no function whose source is not a file.
        dispatcher._cache = _Cache(function)  # Numba's `cache=True` does the same with its own class.
    return dispatcher


def inner(function: Function) -> Function:
    """Let compiled code call a function. It gets no wrapper for Python and no cache, so it compiles more quickly."""
    register_jitable(**_OPTIONS)(function)
    return function


def inlined(function: Function) -> Function:
    """Do as `inner` does, but give each caller a copy. The compiler can then fit it to any constant arguments.

    The function must make no array. It does not count its references to arrays, which takes longer than a small
    function's own work.
    """
    register_jitable(forceinline=True, _nrt=False, **_OPTIONS)(function)
    return function


def has_rows(array: Array) -> bool:
    """Whether each row's samples lie side by side in memory, and the rows follow in order."""
    return array.strides[1] == array.itemsize and array.strides[0] > 0 and array.strides[0] % array.itemsize == 0


def flat(array: Array, writeable: bool) -> Flat:
    """A plane as a `Flat`. That has one numba type whatever the padding is, so functions are compiled only once."""
    height, width = array.shape
    stride = array.strides[0] // array.itemsize
    if array.flags.c_contiguous:  # This is the usual case, and `as_strided` is slow to call.
        samples = array.reshape(-1)
        samples.setflags(write=writeable)
    else:
        length = (height - 1) * stride + width  # The last row's padding may lie outside the buffer.
        samples = as_strided(array, (length,), (array.itemsize,), writeable=writeable)
    return samples, stride, width, height


@inner
def copy_row(values: Array, target: Flat, row: int) -> None:
    """Copy a finished row into the target. Rows are made in a scratch array, since their last vector may overrun."""
    samples, stride, width, _ = target
    for i in range(u64(width)):
        samples[u64(row * stride) + i] = values[i]
