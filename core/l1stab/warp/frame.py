"""Warping one frame of a plan: first its own pixels, and then its border."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import nullcontext

import numpy as np

from ..errors import UsageError
from ..records.plan import Plan
from ..system.threads import serial_libraries
from ..types import Array
from . import deblur
from .border.choosing import output_to_donors
from .border.painting import fill_border
from .planes import Plane, warp_planes

_SAMPLE_TYPES = {np.dtype(kind) for kind in (np.uint8, np.uint16, np.int16, np.float16, np.float32, np.float64)}


def donors(plan: Plan, index: int) -> list[int]:
    """List the other frames from which `warp_frame` would fill a frame's border, or restore its detail.

    Parameters
    ----------
    plan : Plan
        The plan that is to be applied.
    index : int
        The frame's number in the plan.

    Returns
    -------
    list of int
        The frames' numbers, nearest first. All are in the same shot, and at most `Plan.DONOR_REACH_FRAMES` away. The
        list is empty if the frame needs no other.
    """
    numbers = {*output_to_donors(plan, index), *deblur.to_donors(plan, index)}
    return sorted(numbers, key=lambda number: (abs(number - index), number))


def warp_frame(
    plan: Plan, index: int, planes: Iterable[Plane], others: Mapping[int, Sequence[Array]] | None = None
) -> None:
    """Fill each plane's target with one frame of the plan, in a single resampling.

    Frames may be warped in any order, and from several threads at once.

    Parameters
    ----------
    plan : Plan
        The corrections, for a source of the planes' size.
    index : int
        The frame's number in the plan.
    planes : iterable of Plane
        The frame's planes. Donors are aligned by the first, so it should be the luma or one like it.
    others : mapping of int to sequence of arrays, optional
        The frames that `donors` names, by number. Each is given as its planes' source arrays, in the order of `planes`.
        A border is filled from them, and with a blur where they are missing. A blurred frame is restored from them.

    Raises
    ------
    ValueError
        If an array does not fit the plan, or a target is read-only.
    """
    planes = list(planes)
    for number, plane in enumerate(planes):
        _check(plane.source, plan.size, plane.step, f"Plane {number}'s source")
        _check(plane.target, plan.output_size, plane.step, f"Plane {number}'s target")
        if not plane.target.flags.writeable:
            raise UsageError(f"Plane {number}'s target is read-only. Give an array that can be written to.")
    if planes and others:
        for number in others.keys() & donors(plan, index):
            if [source.shape for source in others[number]] != [plane.source.shape for plane in planes]:
                raise UsageError(f"Frame {number} in `others` has other planes than frame {index}. Give the same ones.")
    is_filled = bool(plan.filled[index] and planes)
    # The deblurring and the fill make many short calls, between which the libraries' threads would spin.
    with serial_libraries if is_filled or others else nullcontext():
        if planes and others:
            planes = deblur.restored(plan, index, planes, others)
        warp_planes(plan, index, planes)
        if is_filled:
            fill_border(plan, index, planes, others or {})


def _check(array: Array, size: tuple[int, int], step: tuple[int, int], name: str) -> None:
    """Raise unless an array is a plane of a frame of this size. A subsampled side may be rounded either way."""
    if not isinstance(array, np.ndarray) or array.dtype not in _SAMPLE_TYPES:
        raise UsageError(f"{name} is not an array of samples. Give a NumPy array of uint8, uint16, float16 or float32.")
    rows, columns = size[1] / step[1], size[0] / step[0]
    if array.ndim != 2 or abs(len(array) - rows) >= 1 or abs(array.shape[1] - columns) >= 1:
        raise UsageError(f"{name} has the shape {array.shape}. Give one of ({rows:g}, {columns:g}), to fit the plan.")
