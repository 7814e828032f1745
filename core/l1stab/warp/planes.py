"""Warping each plane by its own mapping, which allows for subsampling, siting, black bars and the order in memory."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from .. import geometry
from ..geometry import mesh, siting
from ..geometry.orientation import Orientation
from ..jit.loading import Kernel
from ..records.plan import Plan, intact_area, shot_at, size_in_output
from ..types import Array
from . import reference
from .antialiasing import LowPass

WOBBLE_NODES = 25  # The wobble is smooth enough to be interpolated between this many points along each axis.
_NODE_SHARES = np.indices((WOBBLE_NODES, WOBBLE_NODES))[::-1].reshape(2, -1).T / (WOBBLE_NODES - 1)
CACHED_MAPPINGS = 64  # This is enough for the planes of several clips that are rendered at once.

CountsXY = tuple[int, int]  # A number of samples along x, and one along y.
ShapeAndOffset = tuple[tuple[int, ...], tuple[float, ...]]  # An array's shape, and its first sample's position.
ResamplingJob = tuple[Array, Array, Array, Array | None, str, int | None]  # The arguments of `reference.resample`.

_kernel = Kernel(__package__)


@dataclass(frozen=True)
class Plane:
    """One plane of a source frame, and the same plane of its output.

    Both arrays are upright. They may be turned or mirrored views, which cost no extra time.

    Attributes
    ----------
    source : (height, width) array
        The source's samples, as uint8, uint16, float16 or float32.
    target : (height, width) array
        The array that receives the output's samples.
    step : (int, int)
        The luma pixels from one sample to the next, along x and y. It is (2, 2) for 4:2:0 chroma.
    offset : (float, float)
        The first sample's position in luma pixels. It is (0, 0.5) for left-sited 4:2:0 chroma. See `offset_for`.
    peak : int or None
        The largest legal value, if that is less than the type's. It is 1023 for 10 bits.
    target_offset : (float, float) or None
        The output's `offset`, if it differs from the source's.
    black : float
        The value of a black border. For 8 bits it is 16 for limited-range luma and 128 for chroma. For alpha it is 0,
        which makes the border transparent.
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
        """The value of full scale: 1 for floats, and otherwise `peak` or the type's largest value."""
        return 1.0 if self.source.dtype.kind == "f" else self.peak or np.iinfo(self.source.dtype).max

    @staticmethod
    def offset_for(location: int, step: tuple[int, int]) -> tuple[float, float]:
        """Work out a chroma plane's `offset`.

        Parameters
        ----------
        location : int
            The frame's chroma location. H.273 numbers these from 0: left, centre, top left, top, bottom left and
            bottom. Any other number is treated as left.
        step : (int, int)
            The plane's `step`.

        Returns
        -------
        (float, float)
            The x and y of the plane's first sample, in luma pixels.
        """
        return siting.offset(location, step)


def luma_to_samples(plane: Plane) -> Array:
    """The matrix from the source's luma pixels to this plane's samples."""
    scale = 1 / np.array(plane.step)
    return geometry.scale_and_shift(scale, -scale * plane.offset)


def warp_planes(plan: Plan, index: int, planes: Sequence[Plane]) -> None:
    """Fill each plane's target from its source, in one resampling. Beyond the source, its edges repeat."""
    area = plan.areas[shot_at(plan, index)]
    offsets = _wobble_offsets(plan, index, area)
    low_pass = LowPass.of(plan, index)
    intact = intact_area(area, plan.fringes, index, plan.size)
    mappings = [_PlaneMapping.of(plane, area, intact) for plane in planes]
    # Resampling evicts Python's own code from the processor's cache, so all planes are made ready before any of it.
    jobs = [_prepare(plane, mapping, plan, index, offsets) for plane, mapping in zip(planes, mappings, strict=True)]
    for job, mapping in zip(jobs, mappings, strict=True):
        _resample(_filtered(job, low_pass, mapping.orientation) if low_pass else job, has_border=plan.filled[index] > 0)


def _prepare(plane: Plane, mapping: "_PlaneMapping", plan: Plan, index: int, offsets: Array | None) -> ResamplingJob:
    # Black bars are copied as they are, and never sampled.
    if any(mapping.before + mapping.after):
        _copy_bars(plane, mapping.before, mapping.after)
    source = mapping.orientation.stored(without_bars(plane.source, *mapping.spoiled))
    target = mapping.orientation.stored(without_bars(plane.target, mapping.before, mapping.after))
    matrix = mapping.luma_to_source @ plan.output_to_source[index] @ mapping.target_to_luma
    stored_offsets = None if offsets is None else mapping.orientation.stored(offsets) @ mapping.luma_to_source[:2, :2].T
    return source, target, matrix, stored_offsets, plan.interpolation, plane.peak


def _filtered(job: ResamplingJob, low_pass: LowPass, orientation: Orientation) -> ResamplingJob:
    """The same job, from a filtered copy of the part of the source that it shows."""
    source, target, matrix, offsets, interpolation, peak = job
    corners = geometry.apply(matrix, (geometry.CORNERS + 1) / 2 * target.shape[::-1])
    margin = 0.0 if offsets is None else np.abs(offsets).max()
    part, to_part = low_pass.filtered(source, orientation.transpose, corners, margin)
    return part, target, to_part @ matrix, None if offsets is None else offsets @ to_part[:2, :2], interpolation, peak


def _resample(job: ResamplingJob, has_border: bool) -> None:
    _kernel.run(lambda kernel: kernel.resample(*job, has_border), lambda: reference.resample(*job))


@dataclass(frozen=True)
class _PlaneMapping:
    """How a plane's samples relate to luma pixels, which is the same in all frames of a shot.

    Resampling is only fast along rows in memory. So the matrices are for the arrays as they are stored, without any
    bars.
    """

    before: CountsXY  # The samples of the bars at the left and the top.
    after: CountsXY  # The samples of the bars at the right and the bottom.
    spoiled: tuple[CountsXY, CountsXY]  # The same two for the bars and the fringes together, which are never sampled.
    orientation: Orientation
    luma_to_source: Array
    target_to_luma: Array

    @staticmethod
    def of(plane: Plane, area: Array, intact: Array) -> "_PlaneMapping":
        source = plane.source.shape, tuple(plane.offset)
        target = plane.target.shape, tuple(plane.target_offset or plane.offset)
        bars, spoiled = bar_sizes(plane, area), bar_sizes(plane, intact)
        return _plane_mapping(source, target, tuple(plane.step), Orientation.of(plane.source), bars, spoiled)


@lru_cache(maxsize=CACHED_MAPPINGS)
def _plane_mapping(
    source: ShapeAndOffset,
    target: ShapeAndOffset,
    step: tuple[int, ...],
    orientation: Orientation,
    bars: tuple[CountsXY, CountsXY],
    spoiled: tuple[CountsXY, CountsXY],
) -> _PlaneMapping:
    def to_luma(shape: tuple[int, ...], offset: tuple[float, ...], before: CountsXY, after: CountsXY) -> Array:
        size = shape[1] - before[0] - after[0], shape[0] - before[1] - after[1]
        upright_to_luma = geometry.scale_and_shift(np.array(step), np.multiply(before, step) + offset)
        return upright_to_luma @ orientation.to_upright(orientation.swap(size))

    return _PlaneMapping(
        *bars, spoiled, orientation, np.linalg.inv(to_luma(*source, *spoiled)), to_luma(*target, *bars)
    )


def _wobble_offsets(plan: Plan, index: int, area: Array) -> Array | None:
    """The shifts that the wobble adds to the source positions, or None if the frame has no wobble.

    They are (WOBBLE_NODES, WOBBLE_NODES, 2), on a grid over the output's picture.
    """
    if plan.wobble is None or not plan.wobble[index].any():
        return None
    nodes = area[:2] + _NODE_SHARES * (size_in_output(plan, area) - 1)
    offsets = mesh.at(plan.wobble[index].astype(float), geometry.apply(plan.output_to_source[index], nodes), plan.size)
    return offsets.reshape(WOBBLE_NODES, WOBBLE_NODES, 2)


def bar_sizes(plane: Plane, area: Array) -> tuple[CountsXY, CountsXY]:
    """How many of a plane's samples lie before the picture and after it, along x and y."""
    left, top, width, height = area.tolist()
    (step_x, step_y), (rows, columns) = plane.step, plane.source.shape
    right, bottom = math.ceil((left + width) / step_x), math.ceil((top + height) / step_y)
    return (left // step_x, top // step_y), (columns - right, rows - bottom)


def without_bars(array: Array, before: CountsXY, after: CountsXY) -> Array:
    """A view of the picture inside the bars that `bar_sizes` gives."""
    return array[before[1] : array.shape[0] - after[1], before[0] : array.shape[1] - after[0]]


def _copy_bars(plane: Plane, before: CountsXY, after: CountsXY) -> None:
    for axis in 0, 1:
        source, target = (array if axis else array.T for array in (plane.source, plane.target))
        length = target.shape[1]
        target[: before[axis]] = source[: before[axis], :length]
        target[len(target) - after[axis] :] = source[len(source) - after[axis] :, :length]
