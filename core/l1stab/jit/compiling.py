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
from numba.core.caching import FunctionCache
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


class _Cache(FunctionCache):
    """A cache that differs from numba's own in two ways.

    It discards damaged files, with which numba's fails on every run. And it imports the compiler only if there is
    something to compile, which halves the time that numba takes to start.
    """

    def load_overload(self, signature: object, context: Any) -> object:
        try:
            rtsys.initialize(context)  # Compiled code allocates its arrays through this.
            code = self._load_overload(signature, context)
        except Exception:  # Unpickling a damaged file can raise anything.
            code = None
            with suppress(OSError):
                self.flush()
        if code is None:
            note_compilation()
            with loader_lock:
                context.refresh()
        return code

    def save_overload(self, signature: object, code: object) -> None:
        with suppress(Exception):
            super().save_overload(signature, code)


@cache
def _sources_checksum(folder: Path) -> int:
    """A checksum of the files that may be compiled into a function. Numba's cache watches only the function's own.

    They are those in the function's folder, in the folders above it within the package, and in this one.
    """
    here = Path(__file__).parent
    folders = [folder, *(above for above in folder.parents if here.parent in above.parents), here]
    paths = [path for each in folders for path in sorted(each.glob("*.py"))]
    return zlib.crc32(b"".join(path.read_bytes() for path in paths))


def compiled(function: Function, fastmath: bool = False) -> Function:
    """Compile a function that Python calls, and cache it. It releases the GIL."""
    # The cache's files are named after this.
    function.__qualname__ += f"_{_sources_checksum(Path(inspect.getfile(function)).parent):08x}"
    dispatcher = numba.njit(nogil=True, fastmath=fastmath, **_OPTIONS)(function)
    with suppress(RuntimeError):  # There may be nowhere to write a cache.
        dispatcher._cache = _Cache(function)  # Numba's `cache=True` does the same with its own class.
    return dispatcher


def compiled_fastmath(function: Function) -> Function:
    """Compile with `fastmath`, so that the compiler may vectorize loops in which strict rounding would forbid it."""
    return compiled(function, fastmath=True)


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
