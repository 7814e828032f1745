"""Versioned files for `Motion` and `Plan`: a zip of NumPy arrays, never a pickle. See docs/formats.md."""

import zipfile
from dataclasses import Field, fields
from typing import Any, ClassVar, Self

import numpy as np

from ..errors import L1StabError, UsageError, reason
from ..system.atomic import writing
from ..types import PathLike
from . import rows

MAX_UNPACKED_BYTES = 4 << 30  # A small zip can unpack to more than the memory holds.
_MIN_CONTROLS = 4  # One span of a cubic spline needs this many control points along each axis.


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
        values = self._entries() | {"format": f"l1stab {self._KIND}", "version": self._VERSION}
        present: dict[str, Any] = {name: value for name, value in values.items() if value is not None}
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
            return cls._from_entries(values, version)
        except (FileNotFoundError, PermissionError, IsADirectoryError, NotADirectoryError) as error:
            raise L1StabError(f"Cannot read {path}: {reason(error)}. Check the name.") from None
        except Exception as error:  # One flipped bit can make zipfile or NumPy's parser raise almost anything.
            if isinstance(error, L1StabError) and not isinstance(error, UsageError):
                raise
            raise L1StabError(
                f"{path} is not an l1stab {cls._KIND} file, or it is truncated or damaged. Make it again."
            ) from None

    def _entries(self) -> dict[str, Any]:
        """The fields as they are stored."""
        return {item.name: getattr(self, item.name) for item in fields(self)}

    @classmethod
    def _from_entries(cls, entries: dict[str, Any], version: int) -> Self:
        return cls(**entries)

    def _freeze(self, frames: int, *sizes: str) -> None:
        """Check the fields of a new record with so many frames, and make them immutable. `sizes` names some fields."""
        record: Any = self
        for name in sizes:
            size = tuple(int(side) for side in getattr(self, name))
            if len(size) != 2 or min(size) < 1:
                raise UsageError(f"{name} is {size}; give a positive (width, height).")
            object.__setattr__(self, name, size)
        object.__setattr__(self, "cuts", rows.frozen("cuts", record.cuts, np.int64, (-1,)))
        if (np.diff([0, *record.cuts, frames]) <= 0).any():
            raise UsageError(f"cuts must be increasing frame numbers from 1 to {frames - 1}.")
        rows.freeze(self)
        origins, sides = np.hsplit(record.areas, 2)
        if (origins < 0).any() or (sides < 1).any() or (origins + sides > record.size).any():
            raise UsageError("areas must be (x, y, width, height) rectangles inside the frame.")
        if record.wobble is not None and min(record.wobble.shape[1:3]) < _MIN_CONTROLS:
            raise UsageError(f"wobble must have at least {_MIN_CONTROLS} rows and columns of control points.")


def _read_arrays(path: PathLike) -> dict[str, Any]:
    with zipfile.ZipFile(path) as archive:
        unpacked = sum(entry.file_size for entry in archive.infolist())
        if unpacked > MAX_UNPACKED_BYTES:
            raise L1StabError(f"{path} unpacks to more than {MAX_UNPACKED_BYTES >> 30} GiB. Analyse the clip in parts.")
        values = {}
        for name in archive.namelist():
            with archive.open(name) as file:
                array = rows.read_only(np.lib.format.read_array(file, allow_pickle=False))
            values[name.removesuffix(".npy")] = array.item() if array.ndim == 0 else array
    return values
