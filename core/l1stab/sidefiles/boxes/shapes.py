"""A shape as a file gives it, and the sets of columns or keys that spell one."""

from collections.abc import Collection, Sequence
from itertools import count, takewhile
from typing import NamedTuple

import numpy as np

from ...types import Array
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
LARGEST_SHARE = 2.0  # of the picture's side: a box may overhang the edge, but not by a whole picture
PREFIXES = ("bbox", "box", "bb", "")  # as in bbox_x; such a box comes before an x and a y beside it

# A row of four numbers, times one of these, is x, y, width and height.
FROM_NEAR_CORNER = np.eye(4)
FROM_BOTH_CORNERS = np.eye(4) - np.eye(4, k=2)  # size = far corner - near corner
FROM_CENTRE = np.eye(4) - np.eye(4, k=-2) / 2  # near corner = centre - size / 2
# Each box's columns and its matrix. The first that a file has is taken, so x and y, which say least, come last.
_BOXES: dict[tuple[str, ...], Array] = {
    **dict.fromkeys(BOTH_CORNERS, FROM_BOTH_CORNERS),
    **{(*corner, *size): FROM_NEAR_CORNER for corner in NEAR_CORNERS for size in SIZES},
    **{(*centre, *size): FROM_CENTRE for centre in CENTRES for size in SIZES},
    **{(*POINT, *size): FROM_NEAR_CORNER for size in SIZES},
}
BOXES = {tuple(prefix + name for name in names): matrix for prefix in PREFIXES for names, matrix in _BOXES.items()}


class Found(NamedTuple):
    where: str  # its line or entry, for messages
    at: float
    shape: Array  # (4,) x, y, width and height; or (k, 2) points
    by_time: bool = False
    in_pixels: bool = False  # for certain; otherwise it may be in shares of the picture
    track: str = ""
    label: str = ""  # what it is, to help in choosing a track
    serial: str = ""  # a bare "id", which may number tracks or rows
    from_one: bool = False  # its format counts frames from 1
    rate: float | None = None  # frames a second at which its frame was counted, if the file says


class Layout(NamedTuple):
    """The columns of a shape, x and y in turn."""

    names: tuple[str, ...]
    to_box: Array | None  # None for points

    def shape(self, numbers: Array) -> Array:
        return numbers.reshape(-1, 2) if self.to_box is None else numbers @ self.to_box


def bare(name: str) -> str:
    """A plain name without a unit of length at its end."""
    return LENGTH.stem(name) or name


def find_layout(names: Collection[str]) -> Layout | None:
    """From bare names. A lone x and y are a point, unless half a size is there too."""
    present = set(names)
    first = 0 if "x0" in present else 1
    corners = list(takewhile(present.issuperset, ((f"x{n}", f"y{n}") for n in count(first))))
    if len(corners) > 2:
        return Layout(tuple(name for corner in corners for name in corner), None)
    for columns, to_box in BOXES.items():
        if present.issuperset(columns):
            return Layout(columns, to_box)
    has_size = any(prefix + name in present for prefix in PREFIXES for size in SIZES for name in size)
    return Layout(POINT, None) if present.issuperset(POINT) and not has_size else None


def pixels_per_unit(titles: Sequence[str], size: tuple[int, int]) -> Array | None:
    """For each of a layout's titles; None if they state no unit."""
    units = [LENGTH.size(title) for title in titles]
    if all(unit is None for unit in units):
        return None
    if None in units and any(units):
        raise UnitError(f'"{titles[units.index(None)]}" has no unit, and the others are not in pixels. Give it one')
    sides = np.resize(size, len(units))
    return np.array([1.0 if unit in (None, PIXEL) else unit * side for unit, side in zip(units, sides, strict=True)])


def means_nothing(numbers: Array) -> bool:
    """Detectors write "nothing here" as empty cells, or as a box that is all 0 or all -1."""
    if np.isnan(numbers).all():
        return True
    is_point = numbers.size == 2
    return not is_point and bool((numbers == 0).all() or (numbers == -1).all())


def turned(box: Array, degrees: float, pivot: Array) -> Array:
    """A box turned clockwise: its (4, 2) corners, or itself if it is not turned."""
    if degrees == 0:
        return box
    corners = box[:2] + box[2:] * np.array([[0, 0], [1, 0], [1, 1], [0, 1]])
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    return (corners - pivot) @ [[cos, sin], [-sin, cos]] + pivot - 0.5  # from pixels' edges to their centres
