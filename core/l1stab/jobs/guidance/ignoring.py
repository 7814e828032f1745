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
from ...sidefiles.marks import Marks, read_marks
from ...types import Array, PathLike

Region: TypeAlias = Shape | PathLike  # a shape or a mask array; or the path of a mask image or of a file of boxes

MASK_SIDE = 640  # pixels on the long side, which is all that the analysis uses
FAR = 1e5  # pixels to which a polygon is clipped, so that OpenCV's integers hold it
HELD_FRAMES, HELD_SECONDS = 3, 0.1  # a box from a file also covers its neighbours, since detectors skip frames


class Ignored:
    """From boxes, polygons, mask arrays, mask images and files of per-frame boxes."""

    def __init__(self, items: Sequence[Region], size: tuple[int, int]) -> None:
        self._scale = min(MASK_SIDE / max(size), 1.0)
        self._fixed = np.zeros([max(round(side * self._scale), 1) for side in size[::-1]], np.uint8)
        self._moving: list[Marks] = []
        for item in items:
            if isinstance(item, str | os.PathLike):
                if is_mask_file(item):
                    self._add_mask(read_mask(item))
                else:
                    self._moving.append(read_marks(item, size, all_tracks=True))
            elif is_mask(item):
                self._add_mask(item != 0)
            else:
                self._draw(self._fixed, outline(item))
        if self._fixed.all():
            raise L1StabError("The whole picture is ignored. In a mask, white is ignored and black is used.")

    def at(self, index: int, time: float) -> Array:
        mask = self._fixed.copy() if self._moving else self._fixed
        for marks in self._moving:
            near = np.abs(marks.at - time) <= HELD_SECONDS if marks.by_time else np.abs(marks.at - index) <= HELD_FRAMES
            for which in np.flatnonzero(near):
                self._draw(mask, marks.outlines[which])
        return mask

    def _add_mask(self, marked: Array) -> None:
        self._fixed |= cv2.resize(marked.astype(np.uint8) * 255, self._fixed.shape[::-1], interpolation=cv2.INTER_AREA)

    def _draw(self, mask: Array, points: Array) -> None:
        cv2.fillPoly(mask, [((points + 0.5) * self._scale - 0.5).round().clip(-FAR, FAR).astype(np.int32)], 255)


def is_mask(item: object) -> TypeGuard[Array]:
    """An array is a mask if it is wider than a polygon's points."""
    return isinstance(item, np.ndarray) and item.ndim == 2 and item.shape[1] > 2


def is_mask_file(path: PathLike) -> bool:
    return Path(path).suffix.lower() in IMAGE_ENCODERS


def read_mask(path: PathLike) -> Array:
    """White is marked. In an image of one colour on transparency, what is opaque is."""
    source = Source(path)
    rgba = source.video.orientation.upright(pixels.convert(next(source.frames(1)), "rgba").to_ndarray())
    light, opaque = rgba[..., :3].max(axis=2) > 127, rgba[..., 3] > 127
    return light & opaque if (light & opaque).any() or opaque.all() else opaque
