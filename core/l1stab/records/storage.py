"""Versioned files for `Motion` and `Plan`: a zip of NumPy arrays, never a pickle. See docs/formats.md."""

import zipfile
import zlib
from dataclasses import Field, fields
from typing import Any, ClassVar, Self

import numpy as np
import numpy.typing as npt

from ..errors import L1StabError, UsageError, reason
from ..system.atomic import writing
from ..types import Array, PathLike

MAX_UNPACKED_BYTES = 4 << 30  # A small zip can unpack to more than the memory holds.
_MIN_CONTROLS = 4  # One span of a cubic spline needs this many control points along each axis.
# These are raised by zipfile, NumPy and the records' own checks for a file that is foreign or incomplete.
_DAMAGE_ERRORS = (ValueError, TypeError, KeyError, EOFError, MemoryError, RuntimeError, zipfile.BadZipFile, zlib.error)


class Stored:
    """The base of the frozen dataclasses that can be saved. Their fields are arrays, plain values or None."""

    __dataclass_fields__: ClassVar[dict[str, Field[Any]]]
    _KIND: ClassVar[str]
    _VERSION: ClassVar[int]

    def save(self, path: PathLike) -> None:
        """Write this record to a file, atomically.

        Parameters
        ----------
        path : str or path-like
            The file to write. Any file of that name is replaced.
        """
        values = {item.name: getattr(self, item.name) for item in fields(self)}
        values |= {"format": f"l1stab {self._KIND}", "version": self._VERSION}
        present = {name: value for name, value in values.items() if value is not None}
        with writing(path) as temporary, open(temporary, "wb") as file:
            np.savez_compressed(file, **present)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a file that `save` wrote, in this release or an earlier one.

        Parameters
        ----------
        path : str or path-like
            The file to read.

        Returns
        -------
        Motion or Plan
            A record of the class on which this was called.

        Raises
        ------
        L1StabError
            If the file is unreadable, damaged, of another kind, or from a newer release.
        """
        try:
            values = _read_arrays(path)
            if str(values.pop("format", "")) != f"l1stab {cls._KIND}":
                raise ValueError
            version = int(values.pop("version"))
            if version > cls._VERSION:
                raise L1StabError(f"{path} has {cls._KIND} format {version}, from a newer l1stab. Upgrade to read it.")
            return cls(**values)
        except OSError as error:
            raise L1StabError(f"Cannot read {path}: {reason(error)}. Check the name.") from None
        except _DAMAGE_ERRORS:
            raise L1StabError(
                f"{path} is not an l1stab {cls._KIND} file, or it is truncated or damaged. Make it again."
            ) from None

    def _set(self, name: str, value: object) -> None:
        object.__setattr__(self, name, value)

    def _freeze(
        self, name: str, dtype: npt.DTypeLike, shape: tuple[int, ...], default: npt.ArrayLike | None = None
    ) -> None:
        """Check that a field is a finite array of this shape, and make it read-only.

        A length of -1 in `shape` matches any length. A field that is None is filled with `default`, if there is one.
        """
        value = getattr(self, name)
        if value is None:
            if default is None:
                return
            value = np.broadcast_to(default, shape)
        # An array that the caller could still change is copied.
        shared = isinstance(value, np.ndarray) and not value.flags.writeable
        array = np.asarray(value, dtype) if shared else np.array(value, dtype)
        if not _has_shape(array.shape, shape):
            raise UsageError(f"{name} has shape {array.shape}; it must be {shape}.".replace("-1", "n"))
        if not np.isfinite(array).all():
            raise UsageError(f"{name} holds NaN or infinity; give finite numbers.")
        self._set(name, read_only(array))

    def _freeze_size(self, name: str) -> None:
        size = tuple(int(side) for side in getattr(self, name))
        if len(size) != 2 or min(size) < 1:
            raise UsageError(f"{name} is {size}; give a positive (width, height).")
        self._set(name, size)

    def _freeze_wobble(self, frames: int) -> None:
        self._freeze("wobble", np.float16, (frames, -1, -1, 2))
        wobble = vars(self)["wobble"]
        if wobble is not None and min(wobble.shape[1:3]) < _MIN_CONTROLS:
            raise UsageError(
                f"wobble must have at least {_MIN_CONTROLS} rows and {_MIN_CONTROLS} columns of control points."
            )

    def _freeze_shots(self, frames: int, size: tuple[int, int]) -> None:
        """Check and freeze the fields `cuts` and `areas`."""
        self._freeze("cuts", np.int64, (-1,))
        bounds = [0, *vars(self)["cuts"], frames]
        if (np.diff(bounds) <= 0).any():
            raise UsageError(f"cuts must be increasing frame numbers from 1 to {frames - 1}.")
        self._freeze("areas", np.int64, (len(bounds) - 1, 4), default=(0, 0, *size))
        origins, sizes = np.hsplit(vars(self)["areas"], 2)
        if (origins < 0).any() or (sizes < 1).any() or (origins + sizes > size).any():
            raise UsageError("areas must be (x, y, width, height) rectangles inside the frame.")


def read_only(array: Array) -> Array:
    """The same array, made read-only, so that a record can take it without a copy."""
    array.flags.writeable = False
    return array


def _has_shape(shape: tuple[int, ...], wanted: tuple[int, ...]) -> bool:
    if len(shape) != len(wanted):
        return False
    return all(want in (-1, got) for want, got in zip(wanted, shape, strict=True))


def _read_arrays(path: PathLike) -> dict[str, Any]:
    with zipfile.ZipFile(path) as archive:
        unpacked = sum(entry.file_size for entry in archive.infolist())
        if unpacked > MAX_UNPACKED_BYTES:
            raise L1StabError(f"{path} unpacks to more than {MAX_UNPACKED_BYTES >> 30} GiB. Analyse the clip in parts.")
        values = {}
        for name in archive.namelist():
            with archive.open(name) as file:
                array = read_only(np.lib.format.read_array(file, allow_pickle=False))
            values[name.removesuffix(".npy")] = array.item() if array.ndim == 0 else array
    return values
