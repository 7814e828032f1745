"""The nodes that apply a homography together with its wobble, from four keyed vectors and one packed image.

The image holds each frame's control points as a tile. The nodes cut out the frame's tile, work out on a coarse grid how
far each place moves, and let a Displace node resample the picture once. A place is a share of the picture's width and
height, with y up, so the nodes also fit a proxy.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import bpy
import numpy as np
from bpy.types import NodeSocket

from ..timeline.curves import OWNER_MARK
from ..worker.messages import OUTER_CONTROLS, TaskResult
from . import keymath
from .group_builder import GroupBuilder

# These are the keyed vectors, with values that move nothing: the matrix's rows, and the first pixel of the tile.
KEYED = {"Row X": (1, 0, 0), "Row Y": (0, 1, 0), "Row W": (0, 0, 1), "Tile": (0, 0)}
# The grid has this many steps in each span of the spline. Straight lines between its points then miss by under a
# hundredth of the wobble, and at 1080p it has a small share of the picture's pixels.
GRID_STEPS_PER_SPAN = 16
# Undoing the wobble takes this many rounds. Each multiplies the error by the wobble's slope, which is under a tenth.
INVERSION_ROUNDS = 3


@dataclass(frozen=True)
class Tiles:
    """The wobble of some frames, as a grid of tiles in an image that is packed into the .blend file."""

    image: bpy.types.Image
    controls: tuple[int, int]  # A tile's columns and rows.
    origins: np.ndarray  # The (n, 2) lower left pixel of each frame's tile.

    @classmethod
    def pack(cls, result: TaskResult, positions: np.ndarray) -> Self:
        """The tiles for frames that show these positions. Frames that show the same position share a tile."""
        assert result.wobble is not None
        used, tile_of_frame = np.unique(result.indices(positions), return_inverse=True)
        rows, columns = result.wobble.shape[1:3]
        across = math.ceil(math.sqrt(len(used) * rows / columns))  # A square holds the most within a GPU's limit.
        origins = np.column_stack(np.divmod(np.arange(len(used)), across))[:, ::-1] * (columns, rows)
        # The grid takes its size from a part of this image, which must therefore be at least as large.
        width, height = np.maximum(origins.max(axis=0) + np.array([columns, rows]), _grid((columns, rows))).tolist()
        pixels = np.zeros((height, width, 4), np.float32)
        pixels[..., 3] = 1
        for (x, y), index in zip(origins.tolist(), used.tolist(), strict=True):
            pixels[y : y + rows, x : x + columns, :2] = result.wobble[index, ::-1]
        image = bpy.data.images.new(".l1stab Wobble", width, height, float_buffer=True, is_data=True)
        image[OWNER_MARK] = True
        image.pixels.foreach_set(pixels.ravel())
        image.pack()
        image.use_half_precision = False
        return cls(image, (columns, rows), origins[tile_of_frame])

    def keys(self, matrices: np.ndarray, size: tuple[int, int]) -> np.ndarray:
        """The (n, 11) values of `KEYED`, for matrices in the pixels of a picture of this size."""
        return np.hstack([keymath.matrix_rows(matrices, size), self.origins])


class Dewobbler:
    """Adds the nodes to a group."""

    def __init__(
        self,
        builder: GroupBuilder,
        tiles: Tiles,
        keyed: Sequence[NodeSocket],
        size: tuple[int, int],
        margin: tuple[int, int] = (0, 0),
    ) -> None:
        """`keyed` gives the vectors of `KEYED`. The picture has this `size`, and the frame lies `margin` inside it."""
        self._builder, self._math, self._size, self._margin = builder, builder.vector_math, size, margin
        *self._rows, origin = keyed
        image, self._controls = builder.image(tiles.image), tiles.controls
        # Cutting the tile out by whole pixels keeps its place in the image from costing any precision.
        self._tile = builder.crop(image, builder.add("ShaderNodeSeparateXYZ", origin).outputs[:2], tiles.controls)
        grid = _grid(tiles.controls)
        self._steps = grid - 1
        centres = builder.add("CompositorNodeImageCoordinates", builder.crop(image, (0, 0), grid.tolist()))
        # The outermost points lie on the picture's edges.
        self._places = self._linear(centres.outputs["Normalized"], grid / self._steps, -0.5 / self._steps)

    def steadied(self, picture: NodeSocket) -> NodeSocket:
        """The picture as the plan shows it. The keys must hold the matrices from the output to the source."""
        places = self._projected(self._places)
        return self._displaced([picture], self._math("ADD", places, self._wobble(places)))[0]

    def restored(self, pictures: Sequence[NodeSocket]) -> list[NodeSocket]:
        """Steadied pictures as they were shot. The keys must hold the matrices from the source to the output."""
        places = self._places
        for _ in range(INVERSION_ROUNDS):
            places = self._math("SUBTRACT", self._places, self._wobble(places))
        return self._displaced(pictures, self._projected(places))

    def _linear(self, places: NodeSocket, factor: np.ndarray, offset: np.ndarray) -> NodeSocket:
        """The places, scaled and shifted. Their third value is 1, as a matrix and Map UV both need."""
        return self._math("MULTIPLY_ADD", places, (*factor, 0), (*offset, 1))

    def _projected(self, places: NodeSocket) -> NodeSocket:
        x, y, w = (self._math("DOT_PRODUCT", row, places) for row in self._rows)
        return self._math("DIVIDE", self._builder.add("ShaderNodeCombineXYZ", x, y, w).outputs[0], w)

    def _wobble(self, places: NodeSocket) -> NodeSocket:
        """The spline at these places. Beyond the frame it keeps the value that it has on the edge."""
        size, margin, controls = np.array(self._size), np.array(self._margin), np.array(self._controls)
        inside = self._math("MINIMUM", self._math("MAXIMUM", places, (*margin / size, 0)), (*1 - margin / size, 1))
        per_pixel = (controls - OUTER_CONTROLS) / controls / (size - 2 * margin)
        in_tile = self._linear(inside, per_pixel * size, OUTER_CONTROLS / 2 / controls - per_pixel * margin)
        # Blender's Bicubic is the uniform cubic B-spline, so it evaluates the plan's spline as it is.
        pixels = self._builder.add("CompositorNodeMapUV", self._tile, in_tile, "Bicubic", "Extend", "Extend")
        return self._math("MULTIPLY", pixels.outputs[0], (1 / size[0], -1 / size[1], 0))

    def _displaced(self, pictures: Sequence[NodeSocket], sources: NodeSocket) -> list[NodeSocket]:
        """Pictures of one size, in which each place of the grid shows what was at its source."""
        add = self._builder.add
        size = add("CompositorNodeImageInfo", pictures[0]).outputs["Dimensions"]
        moves = self._math("MULTIPLY", self._math("SUBTRACT", self._places, sources), size)
        # A Scale node would be shorter, but it rounds sizes and so misplaces the grid.
        pixels, grid = add("CompositorNodeImageCoordinates", pictures[0]).outputs["Normalized"], self._steps + 1
        in_grid = self._linear(pixels, self._steps / grid, 0.5 / grid)
        enlarged = add("CompositorNodeMapUV", moves, in_grid, "Bilinear", "Extend", "Extend").outputs[0]
        return [
            add("CompositorNodeDisplace", picture, enlarged, "Bilinear", "Extend", "Extend").outputs[0]
            for picture in pictures
        ]


def _grid(controls: tuple[int, int]) -> np.ndarray:
    """The grid's number of points along x and y."""
    return (np.array(controls) - OUTER_CONTROLS) * GRID_STEPS_PER_SPAN + 1
