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

f32, u64 = np.float32, np.uint64  # an unsigned index needs no test for wrapping, which would stop vectorization

Function = TypeVar("Function", bound=Callable[..., object])
Flat = tuple[Array, int, int, int]  # a plane's samples with their padding; then its stride, width and height

# numba's cache watches only the file that a function stands in, and these files are compiled into each other.
_SOURCES = zlib.crc32(b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))))


class _ForgivingCache(FunctionCache):
    """numba's own cache fails on every later run once a crash or a full disk has damaged one of its files."""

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
    """It frees the interpreter, and does not test for division by zero."""
    options = {"nogil": True, "fastmath": fastmath, "error_model": "numpy"}
    function.__qualname__ += f"_{_SOURCES:08x}"  # which names the cache's files
    dispatcher = numba.njit(**options)(function)
    with suppress(RuntimeError):  # There may be nowhere to write a cache.
        dispatcher._cache = _ForgivingCache(function)  # numba's `cache=True` does the same with its own class.
    return dispatcher


def compiled_loosely(function: Function) -> Function:
    """For loops that the compiler is to vectorize itself, which strict rounding and NaNs would forbid."""
    return compiled(function, fastmath=True)


def has_rows(array: Array) -> bool:
    return array.strides[1] == array.itemsize and array.strides[0] > 0 and array.strides[0] % array.itemsize == 0


def flat(array: Array, writeable: bool) -> Flat:
    """One type for numba, whatever the padding is, so that it compiles once."""
    height, width = array.shape
    stride = array.strides[0] // array.itemsize
    length = (height - 1) * stride + width  # the last row's padding may lie outside the buffer
    samples = as_strided(array, (length,), (array.itemsize,), writeable=writeable)
    return samples, stride, width, height


@compiled
def copy_row(values: Array, target: Flat, row: int) -> None:
    """A row is made in scratch, since its last vector runs over."""
    samples, stride, width, _ = target
    for i in range(u64(width)):
        samples[u64(row * stride) + i] = values[i]
