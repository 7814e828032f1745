"""Versioned files for `Motion` and `Plan`: a zip of NumPy arrays, never a pickle. See docs/formats.md."""

import zipfile
import zlib
from dataclasses import Field, fields
from typing import Any, ClassVar, Self

import numpy as np
import numpy.typing as npt

from ..errors import L1StabError, UsageError, reason
from ..system.atomic import writing
from ..types import PathLike

MAX_BYTES = 4 << 30  # unpacked; a small zip can claim more than the memory holds
_FEWEST_CONTROLS = 4  # each way: one span of a cubic spline
# What zipfile, NumPy and the records' own checks raise for a file that is not ours, or not whole.
_DAMAGE = (ValueError, TypeError, KeyError, EOFError, MemoryError, RuntimeError, zipfile.BadZipFile, zlib.error)


class Stored:
    """Base of the frozen dataclasses whose fields are arrays, plain values or None."""

    __dataclass_fields__: ClassVar[dict[str, Field[Any]]]
    _KIND: ClassVar[str]
    _VERSION: ClassVar[int]

    def save(self, path: PathLike) -> None:
        """Write the file atomically, replacing any that is there."""
        values = {item.name: getattr(self, item.name) for item in fields(self)}
        values |= {"format": f"l1stab {self._KIND}", "version": self._VERSION}
        present = {name: value for name, value in values.items() if value is not None}
        with writing(path) as temporary, open(temporary, "wb") as file:
            np.savez_compressed(file, **present)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a file that `save` wrote, in this release or an earlier one."""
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
        except _DAMAGE:
            raise L1StabError(
                f"{path} is not an l1stab {cls._KIND} file, or it is truncated or damaged. Make it again."
            ) from None

    def _set(self, name: str, value: object) -> None:
        object.__setattr__(self, name, value)

    def _freeze(
        self, name: str, dtype: npt.DTypeLike, shape: tuple[int, ...], default: npt.ArrayLike | None = None
    ) -> None:
        """Make a field a read-only, finite array of this shape (-1: any length). None takes the default, if any."""
        value = getattr(self, name)
        if value is None:
            if default is None:
                return
            value = np.broadcast_to(default, shape)
        # An array that the caller could still change is copied.
        shared = isinstance(value, np.ndarray) and not value.flags.writeable
        array = np.asarray(value, dtype) if shared else np.array(value, dtype)
        if not _fits(array.shape, shape):
            raise UsageError(f"{name} has shape {array.shape}; it must be {shape}.".replace("-1", "n"))
        if not np.isfinite(array).all():
            raise UsageError(f"{name} holds NaN or infinity; give finite numbers.")
        array.flags.writeable = False
        self._set(name, array)

    def _freeze_size(self, name: str) -> None:
        size = tuple(int(side) for side in getattr(self, name))
        if len(size) != 2 or min(size) < 1:
            raise UsageError(f"{name} is {size}; give a positive (width, height).")
        self._set(name, size)

    def _freeze_wobble(self, frames: int) -> None:
        self._freeze("wobble", np.float16, (frames, -1, -1, 2))
        wobble = vars(self)["wobble"]
        if wobble is not None and min(wobble.shape[1:3]) < _FEWEST_CONTROLS:
            raise UsageError(
                f"wobble must have at least {_FEWEST_CONTROLS} rows and {_FEWEST_CONTROLS} columns of control points."
            )

    def _freeze_shots(self, frames: int, size: tuple[int, int]) -> None:
        """Check the fields `cuts` and `areas`."""
        self._freeze("cuts", np.int64, (-1,))
        bounds = [0, *vars(self)["cuts"], frames]
        if (np.diff(bounds) <= 0).any():
            raise UsageError(f"cuts must be increasing frame numbers from 1 to {frames - 1}.")
        self._freeze("areas", np.int64, (len(bounds) - 1, 4), default=(0, 0, *size))
        origins, sizes = np.hsplit(vars(self)["areas"], 2)
        if (origins < 0).any() or (sizes < 1).any() or (origins + sizes > size).any():
            raise UsageError("areas must be (x, y, width, height) rectangles inside the frame.")


def _fits(shape: tuple[int, ...], wanted: tuple[int, ...]) -> bool:
    if len(shape) != len(wanted):
        return False
    return all(want in (-1, got) for want, got in zip(wanted, shape, strict=True))


def _read_arrays(path: PathLike) -> dict[str, Any]:
    with zipfile.ZipFile(path) as archive:
        unpacked = sum(entry.file_size for entry in archive.infolist())
        if unpacked > MAX_BYTES:
            raise L1StabError(f"{path} unpacks to more than {MAX_BYTES >> 30} GiB. Analyse the clip in parts.")
        values = {}
        for name in archive.namelist():
            with archive.open(name) as file:
                array = np.lib.format.read_array(file, allow_pickle=False)
            array.flags.writeable = False
            values[name.removesuffix(".npy")] = array.item() if array.ndim == 0 else array
    return values
