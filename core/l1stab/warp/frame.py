"""Warping one frame of a plan: first its own pixels, and then its border."""

from collections.abc import Iterable, Mapping, Sequence

from ..errors import UsageError
from ..records.plan import Plan
from ..types import Array
from . import deblur
from .border.choosing import output_to_donors
from .border.painting import fill_border
from .planes import Plane, warp_planes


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
    """
    planes = list(planes)
    if planes and others:
        for number in others.keys() & donors(plan, index):
            if [source.shape for source in others[number]] != [plane.source.shape for plane in planes]:
                raise UsageError(f"Frame {number} in `others` has other planes than frame {index}. Give the same ones.")
        planes = deblur.restored(plan, index, planes, others)
    warp_planes(plan, index, planes)
    if plan.filled[index] and planes:
        fill_border(plan, index, planes, others or {})
