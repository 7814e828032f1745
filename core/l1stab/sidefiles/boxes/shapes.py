"""A shape as a file gives it, the sets of columns or keys that can describe one, and the error if none does."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from itertools import count, takewhile
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ...errors import L1StabError
from ...types import Array, PathLike
from ..text.units import LENGTH, PIXEL, UnitError

SIZES = [("w", "h"), ("width", "height")]
NEAR_CORNERS = [("left", "top"), ("xmin", "ymin"), ("minx", "miny"), ("x0", "y0"), ("x1", "y1")]
NEAR_CORNERS += [("xtl", "ytl"), ("tlx", "tly"), ("topleftx", "toplefty"), ("originx", "originy")]
CENTRES = [("cx", "cy"), ("xc", "yc"), ("xcenter", "ycenter"), ("centerx", "centery")]
CENTRES += [("xcentre", "ycentre"), ("centrex", "centrey")]
BOTH_CORNERS = [
    ("x1", "y1", "x2", "y2"),
    ("x0", "y0", "x1", "y1"),
    ("xmin", "ymin", "xmax", "ymax"),
    ("minx", "miny", "maxx", "maxy"),
    ("left", "top", "right", "bottom"),
    ("xtl", "ytl", "xbr", "ybr"),
]
POINT = ("x", "y")
LARGEST_SHARE = 2.0  # The largest coordinate in shares of a side. A box may overhang, but not by a whole picture.
PREFIXES = ("bbox", "box", "bb", "")  # A box with a prefix, as in bbox_x, is preferred to a plain x and y beside it.

# A row of four numbers, times one of these, is x, y, width and height.
FROM_NEAR_CORNER = np.eye(4)
FROM_BOTH_CORNERS = np.eye(4) - np.eye(4, k=2)  # The size is the far corner less the near corner.
FROM_CENTRE = np.eye(4) - np.eye(4, k=-2) / 2  # The near corner is the centre less half the size.
# This maps the columns of a box to their matrix. The first set that a file has is used. Plain x and y are the most
# ambiguous, so they come last.
_UNPREFIXED_BOXES: dict[tuple[str, ...], Array] = {
    **dict.fromkeys(BOTH_CORNERS, FROM_BOTH_CORNERS),
    **{(*corner, *size): FROM_NEAR_CORNER for corner in NEAR_CORNERS for size in SIZES},
    **{(*centre, *size): FROM_CENTRE for centre in CENTRES for size in SIZES},
    **{(*POINT, *size): FROM_NEAR_CORNER for size in SIZES},
}
BOXES = {
    tuple(prefix + name for name in names): matrix for prefix in PREFIXES for names, matrix in _UNPREFIXED_BOXES.items()
}

# This is whatever the file holds. A value of the wrong type raises an error, and `reading` names its place.
Json: TypeAlias = Any
JsonObject: TypeAlias = dict[str, Json]


class FileShape(NamedTuple):
    """One shape as it was read from a file, before its units and its frame number are settled."""

    where: str  # Its line or entry, for messages.
    at: float  # Its frame number, or its time in seconds if `by_time`.
    shape: Array  # (4,) x, y, width and height, or (k, 2) points.
    by_time: bool = False
    in_pixels: bool = False  # Whether it is known to be in pixels. If not, it may be in shares of the picture.
    track: str = ""
    label: str = ""  # The kind of object, which helps the user to choose a track.
    serial: str = ""  # The value of a plain "id", which may number either tracks or rows.
    from_one: bool = False  # Whether its format counts frames from 1.
    rate: float | None = None  # The frames a second that its frame number assumes, if the file states that.


class ShapeColumns(NamedTuple):
    """The names of the columns or keys that describe a shape. They alternate between x and y."""

    names: tuple[str, ...]
    to_box: Array | None  # The matrix that turns their values into a box, or None if they are points.

    def shape(self, numbers: Array) -> Array:
        return numbers.reshape(-1, 2) if self.to_box is None else numbers @ self.to_box


def bare(name: str) -> str:
    """A plain name without a unit of length at its end."""
    return LENGTH.stem(name) or name


def find_shape_columns(names: Collection[str]) -> ShapeColumns | None:
    """The columns that describe a shape, among names as `bare` gives them.

    An x and a y alone are a point. If a width or a height is there without the other, there is no shape.
    """
    present = set(names)
    first = 0 if "x0" in present else 1
    corners = list(takewhile(present.issuperset, ((f"x{n}", f"y{n}") for n in count(first))))
    if len(corners) > 2:
        return ShapeColumns(tuple(name for corner in corners for name in corner), None)
    for columns, to_box in BOXES.items():
        if present.issuperset(columns):
            return ShapeColumns(columns, to_box)
    has_size = any(prefix + name in present for prefix in PREFIXES for size in SIZES for name in size)
    return ShapeColumns(POINT, None) if present.issuperset(POINT) and not has_size else None


def pixels_per_unit(titles: Sequence[str], size: tuple[int, int]) -> Array | None:
    """The pixels in one unit of each of a shape's columns, or None if their titles state no unit."""
    units = [LENGTH.size(title) for title in titles]
    if all(unit is None for unit in units):
        return None
    if None in units and any(units):
        raise UnitError(f'"{titles[units.index(None)]}" has no unit, and the others are not in pixels. Give it one')
    sides = np.resize(size, len(units))
    return np.array([1.0 if unit in (None, PIXEL) else unit * side for unit, side in zip(units, sides, strict=True)])


def is_placeholder(numbers: Array) -> bool:
    """Whether the numbers mean that nothing was detected: empty cells, or a box that is all 0 or all -1."""
    if np.isnan(numbers).all():
        return True
    is_point = numbers.size == 2
    return not is_point and bool((numbers == 0).all() or (numbers == -1).all())


def turned(box: Array, degrees: float, pivot: Array) -> Array:
    """The (4, 2) corners of a box that is rotated clockwise about a pivot, or the box itself if the angle is 0."""
    if degrees == 0:
        return box
    corners = box[:2] + box[2:] * np.array([[0, 0], [1, 0], [1, 1], [0, 1]])
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    # The half pixel converts from coordinates of pixels' edges to those of their centres.
    return (corners - pivot) @ [[cos, sin], [-sin, cos]] + pivot - 0.5


class ShapeError(ValueError):
    """A shape that cannot be read. The message gives the cause and the remedy, and `reading` adds the place."""


@contextmanager
def reading(path: PathLike, where: str) -> Iterator[None]:
    """Within the block, turn an error from a malformed part of a document into a message that names the place."""
    try:
        yield
    except (ShapeError, UnitError) as error:
        raise L1StabError(f"{path}, {where}: {error}.") from None
    except (TypeError, ValueError, LookupError, AttributeError, OverflowError, RecursionError):
        example = '{"frame": 0, "bbox": [x, y, width, height]}'
        raise L1StabError(f"{path}, {where}: this is not a box. Write it as {example}.") from None
