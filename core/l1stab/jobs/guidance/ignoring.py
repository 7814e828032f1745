"""Parts of the picture that the analysis must not use."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TypeAlias, TypeGuard

import cv2
import numpy as np

from ...errors import L1StabError
from ...media import pixels
from ...media.files import IMAGE_ENCODERS
from ...media.read.source import Source
from ...records.direction import Shape, outline
from ...sidefiles.marks import TimedOutlines, read_outlines
from ...types import Array, PathLike

# A region is a shape, a mask array, or the path of a mask image or of a file of boxes.
Region: TypeAlias = Shape | PathLike

MASK_SIDE_PX = 640  # The mask's long side. The analysis uses no more than this.
LARGEST_COORDINATE_PX = 1e5  # A polygon is clipped to this, so that it fits in OpenCV's integers.
BOX_REACH_FRAMES = 3  # A box from a file also covers this many frames on each side, since detectors skip frames.
BOX_REACH_SECONDS = 0.1  # The same for a file that gives times.


class IgnoreMask:
    """The mask of each frame, from boxes, polygons, mask arrays, mask images and files of per-frame boxes.

    A host gives such a mask to the analysis as a `Picture`'s `ignore`.

    Parameters
    ----------
    items : sequence
        The regions, as `analyze` takes them.
    size : (int, int)
        The picture's width and height.
    """

    def __init__(self, items: Sequence[Region], size: tuple[int, int]) -> None:
        self._scale = min(MASK_SIDE_PX / max(size), 1.0)
        self._fixed = np.zeros([max(round(side * self._scale), 1) for side in size[::-1]], np.uint8)
        self._moving: list[TimedOutlines] = []
        for item in items:
            if isinstance(item, str | os.PathLike):
                if is_mask_file(item):
                    self._add_mask(read_mask(item))
                else:
                    self._moving.append(read_outlines(item, size, all_tracks=True))
            elif is_mask(item):
                self._add_mask(item != 0)
            else:
                self._draw(self._fixed, outline(item))
        if self._fixed.all():
            raise L1StabError("The whole picture is ignored. In a mask, white is ignored and black is used.")

    def at(self, index: int, time: float) -> Array:
        """The mask for the frame with this number and time. It is non-zero where the picture is ignored."""
        mask = self._fixed.copy() if self._moving else self._fixed
        for timed in self._moving:
            now, reach = (time, BOX_REACH_SECONDS) if timed.by_time else (index, BOX_REACH_FRAMES)
            near = np.abs(timed.at - now) <= reach
            for which in np.flatnonzero(near):
                self._draw(mask, timed.outlines[which])
        return mask

    @property
    def parts(self) -> tuple[Array, list[TimedOutlines]]:
        """All that it holds: the mask that every frame has, and the outlines that move."""
        return self._fixed, self._moving

    def _add_mask(self, marked: Array) -> None:
        self._fixed |= cv2.resize(marked.astype(np.uint8) * 255, self._fixed.shape[::-1], interpolation=cv2.INTER_AREA)

    def _draw(self, mask: Array, points: Array) -> None:
        in_mask = ((points + 0.5) * self._scale - 0.5).round()
        cv2.fillPoly(mask, [in_mask.clip(-LARGEST_COORDINATE_PX, LARGEST_COORDINATE_PX).astype(np.int32)], 255)


def is_mask(item: object) -> TypeGuard[Array]:
    """Whether this is a mask array. A polygon's array has only two columns."""
    return isinstance(item, np.ndarray) and item.ndim == 2 and item.shape[1] > 2


def is_mask_file(path: PathLike) -> bool:
    return Path(path).suffix.lower() in IMAGE_ENCODERS


def read_mask(path: PathLike) -> Array:
    """A boolean mask that is true where the image is white.

    If the image is a dark shape on a transparent background, the mask is true where it is opaque.
    """
    source = Source(path)
    rgba = source.video.orientation.upright(pixels.convert(next(source.frames(1)), "rgba").to_ndarray())
    light, opaque = rgba[..., :3].max(axis=2) > 127, rgba[..., 3] > 127
    return light & opaque if (light & opaque).any() or opaque.all() else opaque
