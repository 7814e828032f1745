"""Each plane's own mapping: its subsampling and siting, the picture's area, and its order in memory."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from .. import geometry
from ..geometry import mesh, siting
from ..geometry.orientation import Orientation
from ..records.plan import Plan
from ..types import Array
from . import compiled, reference

NODES = 25  # the wobble is smooth enough to be interpolated between this many points each way
_NODE_SHARES = np.indices((NODES, NODES))[::-1].reshape(2, -1).T / (NODES - 1)
PLACINGS = 64  # that are remembered: the planes of several clips that are rendered at once

Pair = tuple[int, int]  # along x and y
Sited = tuple[tuple[int, ...], tuple[float, ...]]  # an array's shape, and its first sample's position


@dataclass(frozen=True)
class Plane:
    """One plane of a source frame and of its output. Both arrays are upright; turned or mirrored views cost nothing.

    source, target  (height, width) of uint8, uint16, float16 or float32
    step    luma pixels between samples, along x and y: (2, 2) for 4:2:0 chroma
    offset  the first sample's position in luma pixels: (0, 0.5) for left-sited 4:2:0 chroma
    peak    the largest legal value, if less than the type's: 1023 for 10 bits
    target_offset  the output's `offset`, if it is sited differently
    black   the value of a black border: 16 for limited-range luma, 128 for chroma, 0 for alpha, which makes it clear
    """

    source: Array
    target: Array
    step: tuple[int, int] = (1, 1)
    offset: tuple[float, float] = (0.0, 0.0)
    peak: int | None = None
    target_offset: tuple[float, float] | None = None
    black: float = 0.0

    @property
    def white(self) -> float:
        return 1.0 if self.source.dtype.kind == "f" else self.peak or np.iinfo(self.source.dtype).max

    def _to_samples(self) -> Array:
        """The matrix from the source's luma pixels to this plane's samples."""
        scale = 1 / np.array(self.step)
        return geometry.scale_and_shift(scale, -scale * self.offset)

    @staticmethod
    def offset_for(location: int, step: tuple[int, int]) -> tuple[float, float]:
        """The `offset` of a plane with this `step`, from the frame's chroma location.

        H.273 numbers those from 0: left, centre, top left, top, bottom left, bottom. Any other is taken for left.
        """
        return siting.offset(location, step)


def warp_planes(plan: Plan, index: int, planes: Sequence[Plane]) -> None:
    """Fill each plane's target from its source, in one resampling. Beyond the source, its edges repeat."""
    area = plan.areas[plan._shot_at(index)]
    offsets = _wobble_offsets(plan, index, area)
    for plane in planes:
        _warp_plane(plane, _Placing.of(plane, area), plan, index, offsets)


def _warp_plane(plane: Plane, placing: "_Placing", plan: Plan, index: int, offsets: Array | None) -> None:
    # Black bars are copied as they are, and never sampled.
    if any(placing.first + placing.after):
        _copy_bars(plane, placing.first, placing.after)
    source = placing.orientation.stored(inside(plane.source, placing.first, placing.after))
    target = placing.orientation.stored(inside(plane.target, placing.first, placing.after))
    matrix = placing.luma_to_source @ plan.output_to_source[index] @ placing.target_to_luma
    turned = None if offsets is None else placing.orientation.stored(offsets) @ placing.luma_to_source[:2, :2].T
    job = source, target, matrix, turned, plan.interpolation, plane.peak
    if not compiled.attempt(lambda kernel: kernel.resample(*job, has_border=plan.filled[index] > 0)):
        reference.resample(*job)


@dataclass(frozen=True)
class _Placing:
    """Where a plane's samples lie, which is the same in all frames of a shot.

    Rows are only quick in the order in which they lie in memory, so the matrices are for the planes as they are stored.
    """

    first: Pair
    after: Pair
    orientation: Orientation
    luma_to_source: Array
    target_to_luma: Array

    @staticmethod
    def of(plane: Plane, area: Array) -> "_Placing":
        source = plane.source.shape, tuple(plane.offset)
        target = plane.target.shape, tuple(plane.target_offset or plane.offset)
        return _placing(source, target, tuple(plane.step), Orientation.of(plane.source), *bars(plane, area))


@lru_cache(maxsize=PLACINGS)
def _placing(
    source: Sited, target: Sited, step: tuple[int, ...], orientation: Orientation, first: Pair, after: Pair
) -> _Placing:
    def to_luma(shape: tuple[int, ...], offset: tuple[float, ...]) -> Array:
        size = shape[1] - first[0] - after[0], shape[0] - first[1] - after[1]
        upright_to_luma = geometry.scale_and_shift(np.array(step), np.multiply(first, step) + offset)
        return upright_to_luma @ orientation.to_upright(orientation.swap(size))

    return _Placing(first, after, orientation, np.linalg.inv(to_luma(*source)), to_luma(*target))


def _wobble_offsets(plan: Plan, index: int, area: Array) -> Array | None:
    """(NODES, NODES, 2): what the wobble adds to the source position, on a grid over the output's picture."""
    if plan.wobble is None or not plan.wobble[index].any():
        return None
    extent = plan._shown_size(area) - 1
    nodes = area[:2] + _NODE_SHARES * extent
    places = geometry.apply(plan.output_to_source[index], nodes)
    job = np.array(plan.wobble[index], float, order="C"), np.ascontiguousarray(places), plan.size
    values = compiled.attempt(lambda kernel: kernel.spline.at(*job))
    return (mesh.at(*job) if values is None else values).reshape(NODES, NODES, 2)


def bars(plane: Plane, area: Array) -> tuple[Pair, Pair]:
    """How many of a plane's samples lie before the picture and after it, along x and y."""
    left, top, width, height = area.tolist()
    (step_x, step_y), (rows, columns) = plane.step, plane.source.shape
    right, bottom = math.ceil((left + width) / step_x), math.ceil((top + height) / step_y)
    return (left // step_x, top // step_y), (columns - right, rows - bottom)


def inside(array: Array, first: Pair, after: Pair) -> Array:
    return array[first[1] : array.shape[0] - after[1], first[0] : array.shape[1] - after[0]]


def _copy_bars(plane: Plane, first: Pair, after: Pair) -> None:
    for axis in 0, 1:
        source, target = (array if axis else array.T for array in (plane.source, plane.target))
        length = target.shape[1]
        target[: first[axis]] = source[: first[axis], :length]
        target[len(target) - after[axis] :] = source[len(source) - after[axis] :, :length]
