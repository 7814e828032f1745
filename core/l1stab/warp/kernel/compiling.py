"""Compiling with numba, and handing it arrays."""

import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numpy.lib.stride_tricks import as_strided

from ...types import Array

f32, u64 = np.float32, np.uint64  # An unsigned index needs no test for wrapping, which would stop vectorization.

Function = TypeVar("Function", bound=Callable[..., object])
Flat = tuple[Array, int, int, int]  # A plane's samples with their padding, and its stride, width and height.

# Numba's cache watches only the file that defines a function, but these files are compiled into each other.
_SOURCES_CHECKSUM = zlib.crc32(b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))))


class _ForgivingCache(FunctionCache):
    """A cache that discards damaged files. Numba's own fails on every run once a crash has damaged one."""

    def load_overload(self, signature: object, context: object) -> object:
        try:
            return super().load_overload(signature, context)
        except Exception:  # Unpickling a damaged file can raise anything.
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: object, code: object) -> None:
        with suppress(Exception):
            super().save_overload(signature, code)


def compiled(function: Function, fastmath: bool = False) -> Function:
    """Compile a function with numba, and cache it. It releases the GIL, and does not test for division by zero."""
    options = {"nogil": True, "fastmath": fastmath, "error_model": "numpy"}
    function.__qualname__ += f"_{_SOURCES_CHECKSUM:08x}"  # The cache's files are named after this.
    dispatcher = numba.njit(**options)(function)
    with suppress(RuntimeError):  # There may be nowhere to write a cache.
        dispatcher._cache = _ForgivingCache(function)  # Numba's `cache=True` does the same with its own class.
    return dispatcher


def compiled_fastmath(function: Function) -> Function:
    """Compile with `fastmath`, so that the compiler may vectorize loops in which strict rounding would forbid it."""
    return compiled(function, fastmath=True)


def has_rows(array: Array) -> bool:
    """Whether each row's samples lie side by side in memory, and the rows follow in order."""
    return array.strides[1] == array.itemsize and array.strides[0] > 0 and array.strides[0] % array.itemsize == 0


def flat(array: Array, writeable: bool) -> Flat:
    """A plane as a `Flat`. That has one numba type whatever the padding is, so functions are compiled only once."""
    height, width = array.shape
    stride = array.strides[0] // array.itemsize
    if array.flags.c_contiguous:  # This is the usual case, and `as_strided` is slow to call.
        samples = array.reshape(-1)
        samples.flags.writeable = writeable
    else:
        length = (height - 1) * stride + width  # The last row's padding may lie outside the buffer.
        samples = as_strided(array, (length,), (array.itemsize,), writeable=writeable)
    return samples, stride, width, height


@compiled
def copy_row(values: Array, target: Flat, row: int) -> None:
    """Copy a finished row into the target. Rows are made in a scratch array, since their last vector may overrun."""
    samples, stride, width, _ = target
    for i in range(u64(width)):
        samples[u64(row * stride) + i] = values[i]
