"""Each plane's own mapping: its subsampling and siting, the picture's area, and its order in memory."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from .. import geometry
from ..geometry import mesh, siting
from ..geometry.orientation import Orientation
from ..hints import Array
from ..records.plan import Plan
from . import reference

NODES = 25  # the wobble is smooth enough to be interpolated between this many points each way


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
        _warp_plane(plane, area, plan, index, offsets)


def _warp_plane(plane: Plane, area: Array, plan: Plan, index: int, offsets: Array | None) -> None:
    # Black bars are copied as they are, and never sampled.
    first, after = bars(plane, area)
    if first.any() or after.any():
        _copy_bars(plane, first, after)

    # Rows are only quick in the order in which they lie in memory, so the turn goes into the matrix.
    orientation = Orientation.of(plane.source)
    source = orientation.stored(inside(plane.source, first, after))
    target = orientation.stored(inside(plane.target, first, after))

    def to_luma(array: Array, offset: tuple[float, float]) -> Array:
        upright_to_luma = geometry.scale_and_shift(plane.step, first * plane.step + offset)
        return upright_to_luma @ orientation.to_upright(array.shape[::-1])

    luma_to_source = np.linalg.inv(to_luma(source, plane.offset))
    matrix = luma_to_source @ plan.output_to_source[index] @ to_luma(target, plane.target_offset or plane.offset)
    turned = None if offsets is None else orientation.stored(offsets) @ luma_to_source[:2, :2].T
    kernel = _kernel() if plan.interpolation == "bicubic" else None
    if not (kernel and kernel(source, target, matrix, turned, plane.peak, plan.filled[index] > 0)):
        reference.resample(source, target, matrix, turned, plan.interpolation, plane.peak)


@cache
def _kernel() -> Callable[..., bool] | None:
    try:
        from .kernel import resample
    except ImportError:  # no numba, or one that refuses this NumPy
        return None
    return resample


def _wobble_offsets(plan: Plan, index: int, area: Array) -> Array | None:
    """(NODES, NODES, 2): what the wobble adds to the source position, on a grid over the output's picture."""
    if plan.wobble is None or not plan.wobble[index].any():
        return None
    extent = plan._shown_size(area) - 1
    nodes = area[:2] + np.indices((NODES, NODES))[::-1].reshape(2, -1).T / (NODES - 1) * extent
    places = geometry.apply(plan.output_to_source[index], nodes)
    return mesh.at(plan.wobble[index].astype(float), places, plan.size).reshape(NODES, NODES, 2)


def bars(plane: Plane, area: Array) -> tuple[Array, Array]:
    """How many of a plane's samples lie before the picture and after it, along x and y."""
    end = -(-(area[:2] + area[2:]) // plane.step)  # rounded up
    return area[:2] // plane.step, np.array(plane.source.shape[::-1]) - end


def inside(array: Array, first: Array, after: Array) -> Array:
    return array[first[1] : array.shape[0] - after[1], first[0] : array.shape[1] - after[0]]


def _copy_bars(plane: Plane, first: Array, after: Array) -> None:
    for axis in 0, 1:
        source, target = (array if axis else array.T for array in (plane.source, plane.target))
        length = target.shape[1]
        target[: first[axis]] = source[: first[axis], :length]
        target[len(target) - after[axis] :] = source[len(source) - after[axis] :, :length]
