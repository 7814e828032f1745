"""Fields that have a row for each frame, step or shot of a clip. Checking, selecting and joining follow from that."""

from collections.abc import Iterator, Sequence
from dataclasses import MISSING, dataclass, field, fields, replace
from typing import Any, Literal, TypeVar

import numpy as np
import numpy.typing as npt

from ..errors import UsageError
from ..types import Array

Record = TypeVar("Record", bound=Any)  # A `Motion` or a `Plan`.


@dataclass(frozen=True)
class Rows:
    """The declaration of one field."""

    per: Literal["frame", "step", "shot"]
    dtype: npt.DTypeLike
    shape: tuple[int, ...]  # The shape of one row, in which -1 matches any length.
    blank: Any  # What a row holds where nothing is known, or a function that makes that from the record.
    is_optional: bool  # Whether the field stays None if it is not given. Otherwise its rows are then blank.

    def blanks(self, record: Any, count: int, shape: tuple[int, ...]) -> Array:
        blank = self.blank(record) if callable(self.blank) else self.blank
        return np.broadcast_to(np.asarray(blank, self.dtype), (count, *shape))


def per(
    unit: Literal["frame", "step", "shot"],
    dtype: npt.DTypeLike,
    *shape: int,
    blank: Any = 0,
    optional: bool = False,
    required: bool = False,
) -> Any:
    """A dataclass's field with a row for each `unit`."""
    return field(default=MISSING if required else None, metadata={"rows": Rows(unit, dtype, shape, blank, optional)})


def _declared(record: Any) -> Iterator[tuple[str, Rows]]:
    return ((item.name, item.metadata["rows"]) for item in fields(record) if item.metadata)


def _counts(record: Any) -> dict[str, int]:
    return {"frame": len(record), "step": len(record) - 1, "shot": len(record.cuts) + 1}


def read_only(array: Array) -> Array:
    """The same array, made read-only, so that a record can take it without a copy."""
    array.flags.writeable = False
    return array


def frozen(name: str, value: Any, dtype: npt.DTypeLike, shape: tuple[int, ...]) -> Array:
    """A field's value as a read-only array, if it is finite and has this shape. A length of -1 matches any."""
    is_safe = isinstance(value, np.ndarray) and not value.flags.writeable  # Otherwise the caller could change it.
    array = np.asarray(value, dtype) if is_safe else np.array(value, dtype)
    if array.ndim != len(shape) or any(want not in (-1, got) for want, got in zip(shape, array.shape, strict=True)):
        raise UsageError(f"{name} has shape {array.shape}; it must be {shape}.".replace("-1", "n"))
    if not np.isfinite(array).all():
        raise UsageError(f"{name} holds NaN or infinity; give finite numbers.")
    return read_only(array)


def freeze(record: Any) -> None:
    """Check a new record's declared fields, fill in those that were not given, and make them all read-only."""
    counts = _counts(record)
    for name, rows in _declared(record):
        value = getattr(record, name)
        if value is None and not rows.is_optional:
            value = rows.blanks(record, counts[rows.per], rows.shape).copy()
        if value is not None:
            object.__setattr__(record, name, frozen(name, value, rows.dtype, (counts[rows.per], *rows.shape)))


def selected(record: Record, frames: slice | Array, cuts: Array | None = None, **changes: Any) -> Record:
    """The record of some frames, each with the step that leads to it. `cuts` are those to keep, as renumbered."""
    numbers = np.arange(len(record))[frames]
    shots = np.searchsorted(record.cuts, numbers, side="right")
    cuts = np.flatnonzero(np.diff(shots)) + 1 if cuts is None else cuts
    steps = slice(numbers[0], numbers[-1]) if isinstance(frames, slice) else numbers[1:] - 1
    chosen = {"frame": frames, "step": steps, "shot": shots[[0, *cuts]]}
    present = ((name, getattr(record, name), rows) for name, rows in _declared(record))
    parts = {name: read_only(value[chosen[rows.per]]) for name, value, rows in present if value is not None}
    return replace(record, cuts=cuts, **parts | changes)


def joined(parts: Sequence[Record]) -> Record:
    """One record of parts in which each begins with the last frame of the one before.

    A shot that runs through several parts is described as it is for most of its frames.
    """
    starts = np.cumsum([0, *(len(part) - 1 for part in parts)])
    cuts = np.concatenate([part.cuts + start for part, start in zip(parts, starts, strict=False)])
    whole: dict[str, Array] = {}
    for name, rows in _declared(parts[0]):
        given = [getattr(part, name) for part in parts]
        shape = next((value.shape[1:] for value in given if value is not None), None)
        if shape is None:
            continue
        pieces: list[Array] = []
        for part, value in zip(parts, given, strict=True):
            value = rows.blanks(part, _counts(part)[rows.per], shape) if value is None else value
            if rows.per == "shot":
                value = value[np.searchsorted(part.cuts, np.arange(len(part)), side="right")]
            pieces.append(value[1:] if pieces and rows.per != "step" else value)
        values = np.concatenate(pieces)
        whole[name] = read_only(np.array(list(map(_typical, np.split(values, cuts)))) if rows.per == "shot" else values)
    return replace(parts[0], cuts=cuts, **whole)


def _typical(values: Array) -> Array:
    """The row that is nearest to the median of all."""
    return values[np.abs(values - np.median(values, axis=0)).sum(axis=1).argmin()]
